"""Two ways to turn a file into samples: libsndfile, and FFmpeg's libraries for the rest."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, groupby
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import soundfile

from fhmmsep.audio.files.recording import BLOCK_FRAMES, Block
from fhmmsep.errors import InputError

if TYPE_CHECKING:
    from av.container import InputContainer

UNKNOWN_LENGTH = 2**63 - 1  # what libsndfile reports for a stream
# libsndfile trims a length that runs past the end of the file, and says so only in its log.
TRIMMED_CHUNK = re.compile(r"(?:data|SSND|Data Size|Riff size) *: (\d+) \(should be (\d+)\)")
STREAMED_SIZES = (0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF)  # put in headers that are written to a pipe
PADDING_SECONDS = 0.25  # a lossy codec's stated length may exceed its samples by this much


class DamagedError(Exception):
    """Decoding cannot go on past the samples that were already yielded."""


def native_name(path: Path) -> str | bytes:
    """soundfile cannot encode a name that is not valid in the locale, but it takes bytes."""
    return os.fsencode(path) if os.name == "posix" else str(path)


@dataclass(frozen=True)
class Sndfile:
    """WAV, AIFF, FLAC and the other formats that libsndfile reads exactly."""

    path: Path
    rate: int
    channels: int
    promised: int | None  # frames, by the header
    cut_short: bool

    @classmethod
    def open(cls, path: Path) -> "Sndfile | None":
        try:
            file = soundfile.SoundFile(native_name(path))
        except (soundfile.SoundFileError, TypeError):  # TypeError: a name that ends in .raw
            return None
        with file:
            if file.frames in (0, UNKNOWN_LENGTH):
                return None
            cut_short = any(
                int(said) > int(real) + 1 and int(said) not in STREAMED_SIZES
                for said, real in TRIMMED_CHUNK.findall(file.extra_info)
            )
            return cls(path, file.samplerate, file.channels, file.frames, cut_short)

    def pieces(self, start: int) -> Iterator[Block]:
        try:
            with soundfile.SoundFile(native_name(self.path)) as file:
                if start:
                    file.seek(min(start, file.frames))
                while len(piece := file.read(BLOCK_FRAMES, "float32", always_2d=True)):
                    yield piece.T
        except soundfile.SoundFileError as error:
            raise DamagedError from error


@dataclass(frozen=True)
class Ffmpeg:
    """Lossy codecs, and the first sound track of a video."""

    path: Path
    rate: int
    channels: int
    promised: int | None
    cut_short: bool = False

    @classmethod
    def open(cls, path: Path) -> "Ffmpeg":
        import av

        try:
            with _container(path) as container:
                if not container.streams.audio:
                    raise InputError("the file has no sound track")
                stream = container.streams.audio[0]
                first = next(_frames(container))
                promised = None
                if stream.duration and stream.time_base and _states_length(container):
                    seconds = stream.duration * stream.time_base - PADDING_SECONDS
                    promised = int(seconds * first.sample_rate)
                return cls(path, first.sample_rate, first.layout.nb_channels, promised)
        except StopIteration:
            raise InputError("the file holds no samples") from None
        except (av.FFmpegError, OSError) as error:
            raise InputError(
                "not a sound file that can be decoded; convert it to WAV or FLAC"
            ) from error

    def pieces(self, start: int) -> Iterator[Block]:
        """Decode from the beginning, since seeking in a lossy stream is not exact."""
        import av

        try:
            with _container(self.path) as container:
                for piece in self._converted(container):
                    if start < piece.shape[1]:
                        yield piece[:, max(start, 0) :]
                    start -= piece.shape[1]
        except (av.FFmpegError, OSError) as error:
            raise DamagedError from error

    def _converted(self, container: "InputContainer") -> Iterator[Block]:
        """Bring every frame to the rate and layout of the first: joined files change both."""
        import av

        layout = None
        for _, alike in groupby(
            _frames(container), lambda f: (f.sample_rate, f.layout.name, f.format.name)
        ):
            first = next(alike)
            layout = layout or first.layout
            resampler = av.AudioResampler("flt", layout, self.rate, frame_size=BLOCK_FRAMES)
            for frame in chain([first], alike, [None]):
                for packed in resampler.resample(frame):
                    samples = np.asarray(packed.to_ndarray(), np.float32)
                    yield samples.reshape(-1, self.channels).T


@contextmanager
def _container(path: Path) -> Iterator["InputContainer"]:
    """Open this file alone: a playlist must not lead FFmpeg to other files or to a network."""
    import av

    with (
        path.open("rb") as file,
        av.open(file, "r", options={"protocol_whitelist": "none"}, metadata_errors="ignore") as box,
    ):
        yield box


def _states_length(container: "InputContainer") -> bool:
    """For bare streams of frames FFmpeg estimates the length from the bit rate."""
    return container.format.name not in ("mp3", "aac", "ac3", "eac3", "amr", "mpegts", "mpeg")


def _frames(container: "InputContainer") -> Iterator:
    """Pass over packets that do not decode, as players do: tags often sit among the frames."""
    import av

    for packet in container.demux(container.streams.audio[0]):
        with suppress(av.InvalidDataError):
            yield from packet.decode()
