"""WAV, AIFF, FLAC and the other formats that libsndfile reads exactly, while they are whole."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import soundfile

from fhmmsep.audio.files import riff
from fhmmsep.audio.files.ffmpeg import speaker_names
from fhmmsep.audio.files.links import Link, Window
from fhmmsep.audio.files.recording import BLOCK_FRAMES, Block
from fhmmsep.audio.files.speakers import mask_of, wav_order
from fhmmsep.audio.files.timeline import Faults

UNKNOWN_LENGTH = 2**63 - 1  # what libsndfile reports for a stream
# libsndfile trims a length that runs past the end of the file, and says so only in its log.
TRIMMED_CHUNK = re.compile(r"(?:data|SSND|Data Size|Riff size|riff) *: (\d+) \(should be (\d+)\)")
SAMPLE_BYTES = dict.fromkeys(("PCM_S8", "PCM_U8", "ULAW", "ALAW"), 1)
SAMPLE_BYTES |= {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
MPEG_IN_WAV = (b"\x50\x00", b"\x55\x00")  # the format tags of layers 1 and 2, and of MP3
WAVS = ("WAV", "WAVEX", "RF64")
BYTE_ORDERS = dict.fromkeys(WAVS, "LITTLE") | dict.fromkeys(("AIFF", "AU", "CAF"), "BIG")


class DamagedError(Exception):
    """Decoding cannot go on past the samples that were already yielded."""


def native_name(path: Path) -> str | bytes:
    """soundfile cannot encode a name that is not valid in the locale, but it takes bytes."""
    return os.fsencode(path) if os.name == "posix" else str(path)


@dataclass(frozen=True)
class Bare:
    """Plain samples, to be read without the header that understates their length."""

    link: Link
    subtype: str
    endian: str


@dataclass(frozen=True)
class Sndfile:
    path: Path
    rate: int
    channels: int
    speakers: int
    order: list[int]  # of the channels, as a WAV has them
    promised: int  # frames, by the header
    cut: bool
    bare: Bare | None
    is_plain: bool  # whole numbers, as many as promised: reading them could reveal nothing

    @classmethod
    def open(cls, path: Path, link: Link) -> "Sndfile | None":
        if _is_lossy(path):
            return None
        try:
            file = soundfile.SoundFile(native_name(path))
        except (soundfile.SoundFileError, TypeError):  # TypeError: a name that ends in .raw
            return None
        with file:
            bare = _bare(path, link) if file.format in BYTE_ORDERS else None
            if not bare and (link.understated or file.frames in (0, UNKNOWN_LENGTH)):
                return None
            cut = link.cut or any(
                int(said) > int(real) + 1 and int(said) not in riff.STREAMED_SIZES
                for said, real in TRIMMED_CHUNK.findall(file.extra_info)
            )
            form = file.samplerate, file.channels, *_speakers(path, link, file)
            is_plain = not bare and file.format in BYTE_ORDERS and file.subtype.startswith("PCM")
            return cls(path, *form, 0 if bare else file.frames, cut, bare, is_plain)

    def pieces(self, start: int, faults: Faults) -> Iterator[Block]:
        faults.understated |= bool(self.bare)
        try:
            with self._opened() as file:
                position = 0
                if start and file.subtype in SAMPLE_BYTES:  # other codecs carry a state along
                    position = file.seek(min(start, file.frames))
                while len(piece := file.read(BLOCK_FRAMES, "float32", always_2d=True)):
                    if position + len(piece) > start:
                        yield piece.T[self.order, max(start - position, 0) :]
                    position += len(piece)
        except soundfile.SoundFileError as error:
            raise DamagedError from error
        faults.cut |= self.cut or position < self.promised

    @contextmanager
    def _opened(self) -> Iterator[soundfile.SoundFile]:
        with ExitStack() as stack:
            if bare := self.bare:
                window = Window(stack.enter_context(self.path.open("rb")), bare.link)
                form = self.rate, self.channels, bare.subtype, bare.endian, "RAW"
                yield stack.enter_context(soundfile.SoundFile(window, "r", *form))
            else:
                yield stack.enter_context(soundfile.SoundFile(native_name(self.path)))


def _bare(path: Path, link: Link) -> Bare | None:
    """libsndfile leaves a file at its first sample, and so shows where the header ends."""
    with path.open("rb") as raw, soundfile.SoundFile(Window(raw, link)) as file:
        if file.subtype not in SAMPLE_BYTES:
            return None
        start = link.start + file.name.tell()
        stated = start + file.frames * file.channels * SAMPLE_BYTES[file.subtype]
        endian = BYTE_ORDERS[file.format] if file.endian == "FILE" else file.endian
        # A WAV's chunks were looked at already.
        if (
            link.understated
            if file.format in WAVS
            else not riff.is_past_samples(raw, stated, link.end)
        ):
            return Bare(Link(start, link.end), file.subtype, endian)
    return None


def _is_lossy(path: Path) -> bool:
    """libsndfile guesses an MP3's length and prints to the terminal. In Ogg it closes up holes."""
    with path.open("rb") as file:
        header = riff.find_chunk(file, b"fmt ")
        file.seek(header.start if header else 0)
        marks = MPEG_IN_WAV if header else (b"ID3", b"\xff", b"OggS")
        return file.read(4).startswith(marks) or (not header and path.suffix.lower() == ".mp3")


def _speakers(path: Path, link: Link, file: soundfile.SoundFile) -> tuple[int, list[int]]:
    as_it_is = list(range(file.channels))
    if file.format in WAVS:
        with path.open("rb") as raw:
            if position := riff.mask_position(raw):
                raw.seek(position)
                return int.from_bytes(raw.read(4), "little"), as_it_is
    elif file.channels > 2 and len(names := speaker_names(path, link)) == file.channels:
        return mask_of(names), wav_order(names)
    return 0, as_it_is
