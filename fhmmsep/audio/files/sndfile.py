"""WAV, AIFF, FLAC and the other formats that libsndfile reads exactly, while they are whole."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import soundfile

from fhmmsep.audio.files import riff
from fhmmsep.audio.files.ffmpeg import speaker_names
from fhmmsep.audio.files.links import Link
from fhmmsep.audio.files.recording import BLOCK_FRAMES, Block
from fhmmsep.audio.files.speakers import mask_of, wav_order
from fhmmsep.audio.files.timeline import Faults

UNKNOWN_LENGTH = 2**63 - 1  # what libsndfile reports for a stream
# libsndfile trims a length that runs past the end of the file, and says so only in its log.
TRIMMED_CHUNK = re.compile(r"(?:data|SSND|Data Size|Riff size|riff) *: (\d+) \(should be (\d+)\)")
SEEKS_EXACTLY = re.compile("PCM|FLOAT|DOUBLE|[UA]LAW")  # other codecs carry a state along


class DamagedError(Exception):
    """Decoding cannot go on past the samples that were already yielded."""


def native_name(path: Path) -> str | bytes:
    """soundfile cannot encode a name that is not valid in the locale, but it takes bytes."""
    return os.fsencode(path) if os.name == "posix" else str(path)


@dataclass(frozen=True)
class Sndfile:
    path: Path
    rate: int
    channels: int
    speakers: int
    order: list[int]  # of the channels, as a WAV has them
    promised: int  # frames, by the header
    cut: bool

    @classmethod
    def open(cls, path: Path, link: Link) -> "Sndfile | None":
        if _is_lossy(path):
            return None
        try:
            file = soundfile.SoundFile(native_name(path))
        except (soundfile.SoundFileError, TypeError):  # TypeError: a name that ends in .raw
            return None
        with file:
            if file.frames in (0, UNKNOWN_LENGTH):
                return None
            cut = link.cut or any(
                int(said) > int(real) + 1 and int(said) not in riff.STREAMED_SIZES
                for said, real in TRIMMED_CHUNK.findall(file.extra_info)
            )
            speakers, order = _speakers(path, link, file)
            return cls(path, file.samplerate, file.channels, speakers, order, file.frames, cut)

    def pieces(self, start: int, faults: Faults) -> Iterator[Block]:
        try:
            with soundfile.SoundFile(native_name(self.path)) as file:
                position = 0
                if start and SEEKS_EXACTLY.match(file.subtype):
                    position = file.seek(min(start, file.frames))
                while len(piece := file.read(BLOCK_FRAMES, "float32", always_2d=True)):
                    if position + len(piece) > start:
                        yield piece.T[self.order, max(start - position, 0) :]
                    position += len(piece)
        except soundfile.SoundFileError as error:
            raise DamagedError from error
        faults.cut |= self.cut or position < self.promised


def _is_lossy(path: Path) -> bool:
    """libsndfile guesses an MP3's length and prints to the terminal. In Ogg it closes up holes."""
    with path.open("rb") as file:
        header = riff.find_chunk(file, b"fmt ")
        file.seek(header.start if header else 0)
        marks = (b"\x50\x00", b"\x55\x00") if header else (b"ID3", b"\xff", b"OggS")
        return file.read(4).startswith(marks) or (not header and path.suffix.lower() == ".mp3")


def _speakers(path: Path, link: Link, file: soundfile.SoundFile) -> tuple[int, list[int]]:
    as_it_is = list(range(file.channels))
    if file.format in ("WAV", "WAVEX", "RF64"):
        with path.open("rb") as raw:
            if position := riff.mask_position(raw):
                raw.seek(position)
                return int.from_bytes(raw.read(4), "little"), as_it_is
    elif file.channels > 2 and len(names := speaker_names(path, link)) == file.channels:
        return mask_of(names), wav_order(names)
    return 0, as_it_is
