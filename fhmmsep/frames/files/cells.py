"""A table's columns as numbers, and the choice among them."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from fhmmsep.errors import InputError
from fhmmsep.frames.files import names
from fhmmsep.parameters import Array
from fhmmsep.tables.decimals import is_number, parse_numbers
from fhmmsep.tables.log import Log, listed, quoted
from fhmmsep.tables.subject import Row, Subject
from fhmmsep.tables.table import Table
from fhmmsep.tables.undated import MISSING, is_comment

NO_NUMBERS = "no rows of numbers were found; the table needs a row of numbers for each frame"


def _anchor(row: Row) -> int | None:
    has_number = any(is_number(cell.strip(), names.UNIT) or cell.lower() == "nan" for cell in row)
    return 0 if has_number and not is_comment(row) else None


FRAMES = Subject(
    _anchor,
    NO_NUMBERS,
    names.UNIT,
    has_unit=lambda name: True,  # no number is too long to be a reading
    is_no_time=lambda name, kind: kind in ("epoch", "serial"),  # their names and order must tell
    is_dated=False,
    is_unit=names.is_unit,
)


def asked_columns(table: Table, asked: Sequence[str], numeric: list[str]) -> list[str]:
    found = {text: table.find_column(text, numeric) for text in asked}
    for text, name in found.items():
        if name is None:
            raise InputError(
                f"--column {quoted(text)} is not a column of numbers; choose from {listed(numeric)}"
            )
    return list(dict.fromkeys(filter(None, found.values())))


def expected_columns(table: Table, expected: Sequence[str], numeric: list[str]) -> list[str]:
    """The columns that a model was learnt from."""
    found = [table.find_column(name, numeric) for name in expected]
    if None in found or len(set(found)) < len(found):
        raise InputError(
            f"the model was learnt from {listed(expected)}, but the table has {listed(numeric)}; "
            "say with --column which stand for them, in that order"
        )
    return list(filter(None, found))


def numbers_of(cells: pa.ChunkedArray, name: str, grouping: str, log: Log) -> tuple[Array, str]:
    """Return the values, NaN where one is missing, and the unit that is written after them."""
    cells = pc.if_else(pc.match_substring_regex(cells, f"^(?:{MISSING})$"), "", cells)
    (endings,) = pc.extract_regex(cells, rf"\d\s*(?P<unit>{names.UNIT})$").flatten()
    units = pc.unique(endings.drop_null()).to_pylist()
    if len(units) > 1:
        raise InputError(f"{quoted(name)} has values in {listed(units)}; write all in one unit")
    unit = "".join(units)
    return parse_numbers(cells, name, log, grouping, re.escape(unit)), unit
