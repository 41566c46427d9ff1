"""The little of a WAV's header that libsndfile keeps to itself."""

import io
import re
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

EXTENSIBLE = b"\xfe\xff"  # the format tag of a header with a speaker mask
MASK_OFFSET = 20  # bytes into such a header
WRAP = 2**32  # bytes, at which a chunk's size starts again
STREAMED_SIZES = (0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF)  # put in headers that are written to a pipe
MAX_PADDING = 4096  # bytes after the samples: a disk's block, or too little to hear
MAX_CHUNKS = 1000
TAG = re.compile(rb"ID3[\x02-\x04]|TAG|APETAGEX|LYRICSBEGIN")


class Chunk(NamedTuple):
    start: int  # of the content
    size: int


def after_tags(file: IO[bytes] | io.RawIOBase, at: int = 0) -> int:
    """Return where the file goes on after any ID3 tags."""
    file.seek(at)
    while len(head := file.read(10) or b"") == 10 and head.startswith(b"ID3"):
        size = sum((byte & 0x7F) << 7 * i for i, byte in enumerate(reversed(head[6:])))
        at = file.seek(size + (10 if head[5] & 0x10 else 0), 1)  # with or without a footer
    return at


def find_chunk(file: IO[bytes], name: bytes, at: int = 0) -> Chunk | None:
    """None also if what starts `at` is no WAV."""
    file.seek(at)
    if not re.fullmatch(rb"(?s)(RIFF|RF64|BW64)....WAVE", file.read(12)):
        return None
    return next((chunk for own, chunk in _chunks(file, at + 12) if own == name), None)


def mask_position(file: IO[bytes], at: int = 0) -> int | None:
    if header := find_chunk(file, b"fmt ", at):
        file.seek(header.start)
        if file.read(2) == EXTENSIBLE:
            return header.start + MASK_OFFSET
    return None


def data_sizes(file: IO[bytes], at: int, end: int) -> tuple[Chunk, int] | None:
    """Return the samples as the header states them, and how many bytes they truly take."""
    if not (data := find_chunk(file, b"data", at)):
        return None
    if sizes := find_chunk(file, b"ds64", at):
        file.seek(sizes.start + 8)
        data = Chunk(data.start, int.from_bytes(file.read(8), "little"))
    for size in range(data.size, end - data.start + 1, WRAP):
        # Writers disagree on the byte that pads an odd size.
        if any(_is_past_samples(file, data.start + size + pad, end) for pad in (0, size % 2)):
            return data, size
    return data, end - data.start


def _is_past_samples(file: IO[bytes], at: int, end: int) -> bool:
    file.seek(at)
    if end - at <= MAX_PADDING or TAG.match(head := file.read(12)) or head.startswith(b"RIFF"):
        return True
    return any(chunk.start + chunk.size <= end + 1 for _, chunk in _chunks(file, at, 1))


def _chunks(file: IO[bytes], at: int, most: int = MAX_CHUNKS) -> Iterator[tuple[bytes, Chunk]]:
    for _ in range(most):
        file.seek(at)
        if not re.fullmatch(rb"(?s)[ -~]{4}....", head := file.read(8)):
            return
        name, size = struct.unpack("<4sI", head)
        yield name, Chunk(at + 8, size)
        at += 8 + size + size % 2
