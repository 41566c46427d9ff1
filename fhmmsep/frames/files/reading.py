"""Make a Trace from a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fhmmsep.errors import InputError
from fhmmsep.frames.files import names
from fhmmsep.frames.files.arrays import is_array, read_array
from fhmmsep.frames.files.cells import (
    FRAMES,
    NO_NUMBERS,
    asked_columns,
    expected_columns,
    numbers_of,
)
from fhmmsep.frames.files.clocks import Clock, find_clock, written_times
from fhmmsep.frames.files.roles import Role, lone_role, may_have_role, roles_of
from fhmmsep.frames.files.spacing import Flags, Grid, on_grid
from fhmmsep.frames.trace import Rows, Trace, same_rate
from fhmmsep.parameters import Array, Indices
from fhmmsep.tables.decimals import PLAIN, grouping_mark
from fhmmsep.tables.log import Log, listed, quoted
from fhmmsep.tables.opening import open_table
from fhmmsep.tables.table import Table
from fhmmsep.tables.undated import UnclearCommasError
from fhmmsep.validation import checked_frames
from fhmmsep.wording import hertz

LEADING_COLUMNS = 2  # may be a row's number and its time without a name that says so
SPARSE_SHARE = 0.1  # of the fullest column's values: one with fewer holds marks or settings
LISTED = 6  # names in a line of notes
_PURPOSES = {"time": "times", "count": "row numbers", "sweep": "sweep numbers", "ramp": "a ramp"}


def numeric_rows(path: Path) -> int:
    """How many rows, in a sample of a table's beginning, have numbers."""
    try:
        table = open_table(path, FRAMES, Log(), glance=True)
    except UnclearCommasError:  # they are there, and reading them will say what to do
        return 1
    except InputError:
        return 0
    return next((len(cells) for n, cells in table.sample.items() if table.holds_numbers(n)), 0)


def read_frames(
    path: Path,
    columns: Sequence[str] = (),
    rate: float | None = None,
    day_first: bool | None = None,
    expected: Sequence[str] | None = None,
) -> Trace:
    """`columns` are the features; without them, those that a model `expected`, or else all."""
    if is_array(path):
        if columns:
            raise InputError("an array has no named columns: leave --column out")
        return Trace(read_array(path), rate)
    log = Log()
    table = open_table(path, FRAMES, log)
    written = written_times(table)
    numeric = [name for name in table.sample if name not in written and table.holds_numbers(name)]
    if not numeric:
        raise InputError(NO_NUMBERS)
    has_header = not all(map(names.is_unnamed, table.sample))
    chosen = asked_columns(table, columns, numeric)
    if expected and has_header and not chosen:
        chosen = expected_columns(table, expected, numeric)
    leading = numeric[:LEADING_COLUMNS]
    loaded = [n for n in numeric if not chosen or n in (*chosen, *leading) or may_have_role(n)]
    cells = table.load([*written, *loaded])
    grouping = grouping_mark(table.sample[name] for name in numeric)
    numbers, units = {}, {}
    for name in loaded:
        numbers[name], units[name] = numbers_of(cells[name], name, grouping, log)

    roles = roles_of(numbers, has_header) if len(numeric) > 1 else lone_role(numbers)
    chosen = chosen or _features(numbers, roles)
    roles = {name: role for name, role in roles.items() if name not in chosen}
    values = np.column_stack([numbers[name] for name in chosen])
    filled = np.count_nonzero(~np.isnan(values), axis=1) > 0
    if not filled.any():
        raise InputError(f"{listed(chosen)} holds no values; choose another with --column")

    clock = find_clock(table, cells, numbers, units, roles, day_first, log)
    order = clock.order(filled, log) if clock else np.arange(len(values))
    sweeps = [name for name, role in roles.items() if role == "sweep"]
    breaks = _sweep_ends(sweeps, numbers, order, log)
    if clock and not np.diff(clock.values[order])[~breaks].any():
        clock = None  # it only says when each sweep was taken
    if clock:
        _refuse_turns(table, clock, order)
    grid = on_grid(clock.values[order] if clock else order.astype(float), breaks, log)
    rate = _rate(clock, grid, rate, log)
    frames = np.full((len(grid.times), len(chosen)), np.nan)
    frames[grid.frame_of] = values[order]

    timed = clock.columns if clock else []
    unused = [name for name in table.sample if name not in (*chosen, *timed, *sweeps)]
    unused = [name for name in unused if not names.is_unnamed(name) or any(table.sample[name])]
    as_read = np.argsort(order)
    labels = {
        name: _as_written(cells[name], numbers.get(name)).take(order[as_read])
        for name in (*sweeps, *timed)
    }
    return Trace(
        checked_frames(frames, grid.lengths),
        rate,
        grid.times / (grid.step * rate) if rate and clock else None,
        tuple(chosen),
        has_header,
        Rows(grid.frame_of[as_read], labels, timed),
        [_account(chosen, clock), *log.notes, *_left_out(unused, roles, numeric)],
        log.warnings,
    )


def _features(numbers: Mapping[str, Array], roles: Mapping[str, Role]) -> list[str]:
    counts = {n: np.count_nonzero(~np.isnan(v)) for n, v in numbers.items() if n not in roles}
    if not counts:
        raise InputError(
            f"the table has only times or row numbers, in {listed(numbers)}; "
            "if one is the signal, choose it with --column"
        )
    return [name for name, count in counts.items() if count >= SPARSE_SHARE * max(counts.values())]


def _sweep_ends(sweeps: list[str], numbers: Mapping[str, Array], rows: Indices, log: Log) -> Flags:
    ends = np.zeros(len(rows) - 1, bool)
    for name in sweeps:
        changes = np.abs(np.diff(numbers[name][rows])) > 0
        if 0 < changes.sum() <= len(ends) / 2:  # or else it numbers the rows
            log.note(f"each change of {quoted(name)} begins a new sequence")
            ends |= changes
    return ends


def _refuse_turns(table: Table, clock: Clock, rows: Indices) -> None:
    """Rows of several channels at each time look like one quick channel with a slow clock."""
    times = clock.values[rows]
    turn = int(np.argmax(times != times[0]))
    if turn < 2 or not np.array_equal(times[::turn][: len(times) // turn], times[turn - 1 :: turn]):
        return
    for name, cells in table.load(list(table.sample)).items():
        labels = cells.take(rows)
        if len(pc.unique(labels)) == turn and labels[turn:].equals(labels[:-turn]):
            raise InputError(
                f"each time has a row for each {quoted(name)}; "
                "give each a column of its own, with one row for each time"
            )


def _rate(clock: Clock | None, grid: Grid, given: float | None, log: Log) -> float | None:
    if not (clock and clock.seconds):
        return given
    own, name = float(f"{1 / (grid.step * clock.seconds):.12g}"), listed(clock.columns)
    if clock.is_assumed and not given:
        log.warn(f"{name} has no unit and was taken to be in seconds; if not, give --rate")
    if given and not clock.is_assumed and not same_rate(own, given):
        log.warn(f"{name} says {hertz(own)}, but --rate {given:g} was used")
    return given or own


def _as_written(cells: pa.ChunkedArray, values: Array | None) -> pa.ChunkedArray:
    """With all its digits, unless it is a number that other programs would not read."""
    if values is None or pc.all(pc.match_substring_regex(cells, f"^({PLAIN})?$")).as_py():
        return cells
    return pa.chunked_array([pa.array(values, from_pandas=True)])


def _account(chosen: list[str], clock: Clock | None) -> str:
    if clock is None:
        return f"read {listed(chosen, LISTED)}, a row for each frame"
    purpose = "the time" if clock.seconds else "the frame's number"
    return f"read {listed(chosen, LISTED)}, with {purpose} in {listed(clock.columns)}"


def _left_out(unused: list[str], roles: Mapping[str, Role], numeric: list[str]) -> list[str]:
    reasons = {name: "" if name in numeric else " (not numbers)" for name in unused}
    reasons |= {name: f" ({_PURPOSES[roles[name]]})" for name in unused if name in roles}
    groups = [
        listed((name for name in unused if reasons[name] == reason), LISTED) + reason
        for reason in dict.fromkeys(reasons.values())
    ]
    return [f"not used: {'; '.join(groups)}"] if groups else []
