"""A table taken apart into times, columns of numbers, and the labels of its rows."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fhmmsep.errors import InputError
from fhmmsep.power.files.cells import words
from fhmmsep.power.files.cells.decimals import is_number, parse_numbers, unit_of_cells
from fhmmsep.power.files.cells.units import Unit, unit_in
from fhmmsep.power.files.log import Log, listed, quoted
from fhmmsep.power.files.sheets import days
from fhmmsep.power.files.sheets.choice import is_foreign, shortlist
from fhmmsep.power.files.sheets.timing import TimeReader, Times, choose_time_columns, time_kinds
from fhmmsep.power.files.tables.columns import Columns, Table
from fhmmsep.power.files.tables.layout import NO_TIMES
from fhmmsep.wording import counted

SERIAL_NUMBER = re.compile(r"\d{11,}")  # a counter of watt-hours has at most ten digits
MAX_UNTIMED_SHARE = 0.2  # of the readings; with more, the times were misunderstood


@dataclass(frozen=True)
class Sheet:
    """The rows that have a time. `values` holds the columns still in question."""

    times: np.ndarray
    zone: datetime.tzinfo | None
    time_names: list[str]
    values: dict[str, np.ndarray]
    units: dict[str, Unit | None]
    labels: pd.DataFrame
    numeric: list[str]  # every column of numbers
    asked_columns: bool
    asked_labels: list[str]


def take_apart(
    table: Table,
    asked: Sequence[str],
    zone: datetime.tzinfo | None,
    day_first: bool | None,
    log: Log,
) -> Sheet:
    kinds = time_kinds(table.sample)
    time_names = choose_time_columns(table.sample, kinds)
    reader = TimeReader(kinds, zone, day_first, table.separator == ";", log)
    others = [name for name in table.sample if name not in kinds]
    numeric = [name for name in others if _holds_numbers(name, table.sample[name])]
    slots = []
    if [kinds[name] for name in time_names] in (["date"], ["serial"]):
        after = list(table.sample)[list(table.sample).index(time_names[0]) :]
        slots = days.slot_columns([name for name in others if name in after], numeric)
    label_names = [n for n in others if n not in slots and _is_label(n, n in numeric, table)]
    matches = {text: _find_column(text, others) for text in asked}
    wanted = list(dict.fromkeys(filter(None, matches.values())))
    names = slots or wanted or _likely_columns(table, numeric, others)

    cells = table.load(list(dict.fromkeys([*time_names, *names, *label_names])))
    first_times = cells[time_names[0]]
    times = reader.read({name: cells.pop(name) for name in time_names})
    labels = {name: cells[name] for name in label_names if name not in names}
    if slots:
        names = numeric = [days.slots_name(slots)]
        cells = {names[0]: _stack([cells[name] for name in slots])}
    units = {name: unit_of_cells(cells[name]) or unit_in(name) for name in names}
    values = {
        name: _numbers(cells.pop(name), name, units[name], times.known, table, log)
        for name in names
    }
    _report_untimed(times, values, first_times, log)
    if slots:
        times = days.spread_times(times, slots, ~np.isnan(values[names[0]]), reader)
        labels = {name: _stack([column] * len(slots)) for name, column in labels.items()}
    rows = slice(None) if times.known.all() else times.known
    return Sheet(
        times.values[rows],
        times.zone,
        time_names,
        {name: column[rows] for name, column in values.items()},
        units,
        _categories(labels, times.known),
        numeric,
        asked_columns=bool(wanted),
        asked_labels=[text for text, match in matches.items() if not match and text not in names],
    )


def _holds_numbers(name: str, cells: list[str]) -> bool:
    """A column of readings may be mostly "unavailable", but has few other words."""
    distinct = set(cells) - {""}
    if distinct and not unit_in(name) and all(map(SERIAL_NUMBER.fullmatch, distinct)):
        return False
    numbers = {cell for cell in distinct if is_number(cell)}
    return bool(numbers) and (
        3 * len(numbers) >= len(distinct) or 3 * sum(c in numbers for c in cells) >= len(cells)
    )


def _is_label(name: str, is_numeric: bool, table: Table) -> bool:
    if is_numeric:
        is_code = all(cell.isdigit() for cell in table.sample[name] if cell)
        return (
            is_code and name in words.IDENTIFIER and not (unit_in(name) or re.search(r"\d", name))
        )
    return any(table.sample[name]) and name not in words.NEVER and not _is_reading(name, table)


def _is_reading(name: str, table: Table) -> bool:
    """An idle input may be filled with a word, under a name with a unit."""
    return bool(unit_in(name)) and not any(map(unit_in, set(table.sample[name])))


def _find_column(text: str, allowed: list[str]) -> str | None:
    """Match the name as it is, or without its case and punctuation, or a column's number."""
    for matches in (
        [name for name in allowed if name == text],
        [name for name in allowed if words.fold(name) == words.fold(text) != ""],
        [name for name in allowed if words.fold(re.sub(r"[(\[].*", "", name)) == words.fold(text)],
        [name for name in allowed if name == f"column {text}"],
    ):
        if len(matches) == 1:
            return matches[0]
    return None


def _likely_columns(table: Table, numeric: list[str], others: list[str]) -> list[str]:
    # The sample can miss the few readings of a column that is nearly all gaps.
    names = numeric or [name for name in others if not any(table.sample[name])]
    if not names:
        raise InputError(f"no column holds numbers; the columns are {listed(table.sample)}")
    varied = [name for name in names if not _counts_rows(name, table)]
    return shortlist({name: unit_in(name) for name in varied or names})


def _counts_rows(name: str, table: Table) -> bool:
    cells = table.sample[name]
    return (
        name == next(iter(table.sample))
        and (name in ("column 1", "#", "index") or is_foreign(name, unit_in(name)))
        and all(cell.isdigit() for cell in cells)
        and len(set(cells)) == len(cells)
    )


def _stack(columns: list[pa.ChunkedArray]) -> pa.ChunkedArray:
    return pa.chunked_array([chunk for column in columns for chunk in column.chunks])


def _numbers(
    cells: pa.ChunkedArray, name: str, unit: Unit | None, timed: np.ndarray, table: Table, log: Log
) -> np.ndarray:
    if not timed.all():  # a repeated header is not a reading that was lost
        keep = np.resize(timed, len(cells)) | np.asarray(pc.match_substring_regex(cells, r"^-?\d"))
        cells = pc.if_else(keep, cells, "")
    comma_groups = table.separator != ";" and unit is not None and unit.scale == 1
    return parse_numbers(cells, name, log, comma_groups)


def _report_untimed(
    times: Times, values: dict[str, np.ndarray], cells: pa.ChunkedArray, log: Log
) -> None:
    if not times.known.any():
        raise InputError(NO_TIMES)
    filled = np.zeros(len(cells), bool)
    for column in values.values():
        filled |= ~np.isnan(column).reshape(-1, len(cells)).all(axis=0)
    lost = np.flatnonzero(filled & ~times.known)
    if not len(lost):
        return
    example = quoted(cells[int(lost[0])].as_py())
    if len(lost) > max(2, MAX_UNTIMED_SHARE * filled.sum()):
        raise InputError(
            f"the time of {counted(len(lost), 'row')} cannot be read, such as {example}; "
            "write all times alike, best as 2024-01-31 18:00"
        )
    log.warn(f"left out {counted(len(lost), 'row')} with no readable time, such as {example}")


def _categories(labels: Columns, rows: np.ndarray) -> pd.DataFrame:
    columns = {name: cells.filter(rows).dictionary_encode() for name, cells in labels.items()}
    return pd.DataFrame({name: cells.to_pandas() for name, cells in columns.items()})
