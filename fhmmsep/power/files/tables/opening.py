"""Text, workbooks and Parquet behind one face: names, a sample, and columns of text on demand."""

import random
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

import pyarrow as pa

from fhmmsep.paths import check_file
from fhmmsep.power.files.log import Log
from fhmmsep.power.files.tables import columns, layout, text, workbooks
from fhmmsep.power.files.tables.columns import Columns, Table
from fhmmsep.power.files.tables.layout import Layout, Row

HEAD_ROWS = 300  # in which the header is looked for
TITLE_ROWS = 30  # in which a header of dates is looked for
SAMPLE_ROWS = 600  # from all over the file, to tell what each column holds


def open_table(path: Path, log: Log) -> Table:
    check_file(path)
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(b"PAR1"):
        from fhmmsep.power.files.tables.parquet import open_parquet

        return open_parquet(path)
    if workbooks.is_workbook(path, magic):
        return _from_all_rows(workbooks.workbook_rows(path, log), "", log)
    return _open_text(path, log)


def _from_all_rows(rows: list[Row], separator: str, log: Log) -> Table:
    if (header := layout.dates_across(rows[:TITLE_ROWS])) is not None:
        rows = layout.stood_up(rows, header)
    found = layout.find_layout(rows[:HEAD_ROWS], separator)
    return _from_rows(
        found, lambda: [columns.packed(rows)], _pick(rows[found.start :]), separator, log
    )


def _open_text(path: Path, log: Log) -> Table:
    encoding = text.find_encoding(path)
    if not encoding.startswith("utf"):
        log.note(f"the text is not UTF-8 and was decoded as {encoding}")
    chunks = text.line_chunks(path, encoding)
    first = next(chunks, [])
    picked = _pick([line for lines in chunks for line in _pick(lines, SAMPLE_ROWS // 4)])
    separator = layout.find_separator(first[:HEAD_ROWS])
    head = layout.split(first, separator)
    if not picked:  # the file is all here
        return _from_all_rows(head, separator, log)
    found = layout.find_layout(head[:HEAD_ROWS], separator)
    sample = _pick(head[found.start :]) + layout.split(picked, separator)

    def row_chunks() -> Iterator[pa.ListArray]:
        return (columns.split_lines(lines, separator) for lines in text.line_chunks(path, encoding))

    return _from_rows(found, row_chunks, sample, separator, log)


def _pick(items: list, count: int = SAMPLE_ROWS) -> list:
    """Choose at random, since rows of import and export may take turns."""
    return items if len(items) <= count else random.Random(0).sample(items, count)


def _from_rows(
    found: Layout,
    row_chunks: Callable[[], Iterable[pa.ListArray]],
    sample: list[Row],
    separator: str,
    log: Log,
) -> Table:
    def load(names: list[str]) -> Columns:
        chunks = iter(row_chunks())
        body: Iterable[pa.ListArray] = chain([next(chunks)[found.start :]], chunks)
        if separator == "," and found.named:
            body = columns.without_overfull(body, found.named, log)
        places = {name: found.names.index(name) for name in names}
        return columns.gather(
            {name: columns.column(rows, i) for name, i in places.items()}
            for rows in body
            if len(rows)
        )

    rows = [layout.tidy(row[: len(found.names)]) for row in sample]
    rows = [row + [""] * (len(found.names) - len(row)) for row in rows if _has_time(row)]
    cells = {name: [row[i] for row in rows] for i, name in enumerate(found.names)}
    return Table(cells, load, found.title, separator)


def _has_time(row: Row) -> bool:
    return layout.time_position(row) is not None or "clock" in map(layout.kind_of, row[:4])
