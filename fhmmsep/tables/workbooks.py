"""The rows of an Excel workbook's sheet of readings, as text."""

import datetime
import re
import zipfile
from pathlib import Path

from fhmmsep.errors import InputError
from fhmmsep.tables.layout import tidy
from fhmmsep.tables.log import Log, listed, quoted
from fhmmsep.tables.subject import Row, Subject
from fhmmsep.tables.text import UNPACKING_ERRORS, check_shape, check_size

MAX_CELLS = 20_000_000  # of a sheet's bounding box, all of which the parser holds in memory
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
FILLED_CELL = re.compile(rb"""[<:]c\s[^<>]*?\br=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")
PROBED_ROWS = 200


def is_workbook(path: Path, magic: bytes) -> bool:
    if not magic.startswith(b"PK\x03\x04"):
        return magic.startswith(OLD_EXCEL)
    try:
        with zipfile.ZipFile(path) as archive:
            if "content.xml" in archive.namelist() or "xl/workbook.bin" in archive.namelist():
                raise InputError("this kind of workbook is not read; save it as xlsx or CSV")
            if "xl/workbook.xml" not in archive.namelist():
                return False
            _check_workbook(archive, path.stat().st_size)
            return True
    except (*UNPACKING_ERRORS, UnicodeDecodeError) as error:
        raise InputError(f"the file is damaged or cut short ({error}); export it again") from error


def workbook_rows(path: Path, subject: Subject, log: Log) -> list[Row]:
    """Return the longest sheet that has readings."""
    from python_calamine import CalamineWorkbook

    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the parser is no Exception
        raise InputError("the workbook is damaged or has a password; save it as CSV") from error
    filled = [
        name
        for name, rows in sheets.items()
        if any(subject.anchor(tidy(_texts(row))) is not None for row in rows[:PROBED_ROWS])
    ]
    if not filled:
        return []
    chosen = max(filled, key=lambda name: len(sheets[name]))
    if others := [name for name in filled if name != chosen]:
        log.warn(f"only the sheet {quoted(chosen)} was read, not {listed(others)}")
    return [_texts(row) for row in sheets[chosen]]


def _check_workbook(archive: zipfile.ZipFile, packed: int) -> None:
    """Look before parsing: one far cell makes the parser ask for hundreds of gigabytes."""
    check_size(sum(member.file_size for member in archive.infolist()), packed)
    cells = 0
    for member in archive.infolist():
        rows, columns, tail = 0, 0, b""
        with archive.open(member) as file:
            while chunk := file.read(2**20):
                if found := FILLED_CELL.findall(tail + chunk):
                    letters, numbers = zip(*found, strict=True)
                    columns = max(columns, *map(_column_number, set(letters)))
                    rows = max(rows, *map(int, set(numbers)))
                tail = chunk[-256:]
        check_shape(rows, columns)
        cells += rows * columns
        if cells > MAX_CELLS:
            raise InputError(f"the sheets span more than {MAX_CELLS:,} cells; save one as CSV")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters.upper())))


def _texts(row: list) -> Row:
    return [_text(cell) for cell in row]


def _text(cell: object) -> str:
    """Times are fractions of a day in a workbook, so they come back a little off."""
    if isinstance(cell, float):
        return (
            f"{cell:.0f}" if cell.is_integer() else f"{cell!r}{'' if 'e' in repr(cell) else '000'}"
        )
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime.datetime) and cell.year < datetime.MAXYEAR:
        return (cell + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return str(cell)
