"""Text, workbooks and Parquet behind one face: names, a sample, and columns of text on demand."""

import random
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from fhmmsep.errors import InputError
from fhmmsep.power.files import layout, text, workbooks
from fhmmsep.power.files.layout import Layout, Row
from fhmmsep.power.files.log import Log, counted, quoted

HEAD_ROWS = 300  # in which the header is looked for
SAMPLE_ROWS = 600  # from all over the file, to tell what each column holds
MAX_CELLS = 200_000_000  # in the columns that are loaded
MAX_OVERFULL_SHARE = 0.02

Columns = dict[str, pa.ChunkedArray]


@dataclass(frozen=True)
class Table:
    """Only the columns that matter are loaded, so a wide file costs little memory."""

    sample: dict[str, list[str]]
    load: Callable[[list[str]], Columns]
    title: list[Row] = field(default_factory=list)
    separator: str = ""
    zone: str | None = None


def open_table(path: Path, log: Log) -> Table:
    try:
        if path.exists() and not path.is_file():
            raise InputError("not a regular file; save the table to a file first")
        with path.open("rb") as file:
            magic = file.read(8)
    except OSError as error:
        raise InputError(f"cannot read {path.name}: {error.strerror}") from error
    if not magic:
        raise InputError("the file is empty")
    if magic.startswith(b"PAR1"):
        return _open_parquet(path)
    if workbooks.is_workbook(path, magic):
        rows = workbooks.workbook_rows(path, log)
        found = layout.find_layout(rows[:HEAD_ROWS])
        return _from_rows(found, lambda: [rows], _pick(rows[found.start :]), "", log)
    return _open_text(path, log)


def _open_text(path: Path, log: Log) -> Table:
    encoding = text.find_encoding(path)
    if not encoding.startswith("utf"):
        log.note(f"the text is not UTF-8 and was decoded as {encoding}")
    chunks = text.line_chunks(path, encoding)
    first = next(chunks, [])
    picked = _pick([line for lines in chunks for line in _pick(lines, SAMPLE_ROWS // 4)])
    separator = layout.find_separator(first[:HEAD_ROWS])
    head = layout.split(first, separator)
    found = layout.find_layout(head[:HEAD_ROWS], separator)
    sample = _pick(head[found.start :]) + layout.split(picked, separator)

    def row_chunks() -> Iterator[list[Row]]:
        return (layout.split(lines, separator) for lines in text.line_chunks(path, encoding))

    return _from_rows(found, row_chunks, sample, separator, log)


def _pick(items: list, count: int = SAMPLE_ROWS) -> list:
    """Choose at random, since rows of import and export may take turns."""
    return items if len(items) <= count else random.Random(0).sample(items, count)


def _from_rows(
    found: Layout,
    row_chunks: Callable[[], Iterable[list[Row]]],
    sample: list[Row],
    separator: str,
    log: Log,
) -> Table:
    def load(names: list[str]) -> Columns:
        chunks = iter(row_chunks())
        body: Iterable[list[Row]] = chain([next(chunks)[found.start :]], chunks)
        if separator == "," and found.named:
            body = _without_overfull(body, found.named, log)
        places = {name: found.names.index(name) for name in names}
        return _gather(
            {
                name: pa.array([row[i] if i < len(row) else "" for row in rows], pa.string())
                for name, i in places.items()
            }
            for rows in body
            if rows
        )

    rows = [layout.tidy(row[: len(found.names)]) for row in sample]
    rows = [row + [""] * (len(found.names) - len(row)) for row in rows if _has_time(row)]
    columns = {name: [row[i] for row in rows] for i, name in enumerate(found.names)}
    return Table(columns, load, found.title, separator)


def _has_time(row: Row) -> bool:
    return layout.time_position(row) is not None or "clock" in map(layout.kind_of, row[:4])


def _without_overfull(chunks: Iterable[list[Row]], width: int, log: Log) -> Iterator[list[Row]]:
    """A row with numbers past the header has a comma inside a number, or is two rows run on."""
    total, overfull, example = 0, 0, ""
    for rows in chunks:
        total += len(rows)
        bad = [row for row in rows if len(row) > width and row[width][:1].isdigit()]
        if bad:
            overfull, example = overfull + len(bad), example or quoted(",".join(bad[0]))
            rows = [row for row in rows if len(row) <= width or not row[width][:1].isdigit()]
        yield rows
    if overfull > max(1, MAX_OVERFULL_SHARE * total):
        raise InputError(
            f"rows such as {example} have more cells than the header; if the numbers have "
            "commas in them, save the table with semicolons, or else name every column"
        )
    if overfull:
        log.warn(f"left out {counted(overfull, 'row')} with too many cells, such as {example}")


def _gather(chunks: Iterable[dict[str, pa.Array]]) -> Columns:
    columns: dict[str, list[pa.Array]] = {}
    count = 0
    for chunk in chunks:
        for name, cells in chunk.items():
            count += len(cells)
            columns.setdefault(name, []).append(_tidy(cells))
        if count > MAX_CELLS:
            raise InputError(f"more than the limit of {MAX_CELLS:,} cells; pick with --column")
    if not columns:
        raise InputError(layout.NO_TIMES)
    return {name: pa.chunked_array(pieces) for name, pieces in columns.items()}


def _tidy(cells: pa.Array) -> pa.Array:
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.utf8_normalize(cells, "NFKC")  # wide digits, and spaces that do not break
    cells = pc.utf8_trim_whitespace(cells)
    if pc.any(pc.match_substring_regex(cells, "^[=']")).as_py():
        cells = pc.replace_substring_regex(cells, layout.WRAPPING, r"\1\2")
    return cells


def _open_parquet(path: Path) -> Table:
    import pyarrow.parquet as pq

    def batches(names: list[str] | None, size: int) -> Iterator[dict[str, pa.Array]]:
        try:
            with path.open("rb") as raw, pq.ParquetFile(raw) as file:
                meta = file.metadata
                text.check_shape(meta.num_rows, meta.num_columns)
                unpacked = sum(
                    meta.row_group(i).total_byte_size for i in range(meta.num_row_groups)
                )
                text.check_size(unpacked, path.stat().st_size)
                zones.extend(getattr(column.type, "tz", None) for column in file.schema_arrow)
                for batch in file.iter_batches(size, columns=names, use_threads=False):
                    pairs = zip(batch.schema.names, batch.columns, strict=True)
                    yield {name: _as_text(column) for name, column in pairs}
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            raise InputError("the Parquet file is damaged; export it again") from error

    zones: list[str | None] = []
    sample: dict[str, list[str]] = {}
    for batch in islice(batches(None, 2**14), 16):
        for name, cells in batch.items():
            rows = _pick(list(range(len(cells))))
            sample.setdefault(name, []).extend(cells.take(rows).to_pylist())
    zone = next(filter(None, zones), None)
    return Table(sample, lambda names: _gather(batches(names, 2**16)), zone=zone)


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
        return pa.repeat("", len(column))
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    cells = column.cast(pa.string()).fill_null("")
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        cells = pc.replace_substring_regex(cells, r"(\.\d{3})$", r"\10")  # never a thousands mark
    return cells
