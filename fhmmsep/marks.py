"""Files that say when named sources are on: Audacity's labels, or a Raven selection table."""

import codecs
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from fhmmsep.errors import InputError
from fhmmsep.paths import check_file

COLUMNS = ["start", "end", "source"]
RAVEN_TIMES = ("begin time (s)", "end time (s)")
RAVEN_NAMES = ("annotation", "species", "common name", "label", "class", "call type", "name")
LAYOUT = "write start, end and name, with tabs between"


def read_marks(path: Path, time: Callable[[str], Any]) -> pd.DataFrame:
    """``start``, ``end`` and ``source`` of each mark. ``time`` reads one, or raises ValueError."""
    marks = []
    for number, (first, last, name) in _rows(path):
        where = f"line {number} of {path.name}"
        if not name:
            raise InputError(f"{where} names no source: {LAYOUT}")
        try:
            start, end = time(first), time(last)
        except ValueError:
            raise InputError(f"{where} does not start with two times: {LAYOUT}") from None
        if not start <= end:
            raise InputError(f"{where} ends before it starts: {LAYOUT}")
        marks.append((start, end, name))
    if not marks:
        raise InputError(f"{path.name} holds no labels: {LAYOUT}")
    return pd.DataFrame(marks, columns=COLUMNS).drop_duplicates(ignore_index=True)


def checked_marks(table: pd.DataFrame) -> pd.DataFrame:
    """The same columns of a table that is like a result's ``events``."""
    if not (isinstance(table, pd.DataFrame) and set(COLUMNS) <= set(table) and len(table)):
        raise InputError("labels must be a file, or a DataFrame with rows of source, start and end")
    if table[COLUMNS].isna().any(axis=None) or (table["end"] < table["start"]).any():
        raise InputError("a label lacks a value, or ends before it starts: mend or drop that row")
    return table[COLUMNS].astype({"source": str}).reset_index(drop=True)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    places = [0, 1, 2]
    for number, line in enumerate(_text(path).splitlines(), start=1):
        cells = [cell.strip() for cell in line.split("\t")]
        if not any(cells) or cells[0] == "\\":  # Audacity's line for a label's frequencies
            continue
        header = [cell.casefold() for cell in cells]
        if set(RAVEN_TIMES) <= set(header):
            places = [*map(header.index, RAVEN_TIMES), _name_column(header, path)]
        elif header[:2] != COLUMNS[:2]:
            yield number, [cells[place] if place < len(cells) else "" for place in places]


def _name_column(header: list[str], path: Path) -> int:
    for name in RAVEN_NAMES:
        if name in header:
            return header.index(name)
    raise InputError(f"{path.name} has no column of names: call one Annotation or Species")


def _text(path: Path) -> str:
    try:
        check_file(path)
    except InputError as error:
        raise InputError(f"the labels {path.name}: {error}") from None
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
