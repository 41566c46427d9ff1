"""Keep decoded sound in time: what is lost to damage or a dropout becomes as much silence."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fhmmsep.audio.files import riff
from fhmmsep.audio.files.links import Window

if TYPE_CHECKING:
    from av import AudioFrame, Packet
    from av.container import InputContainer

# Streams of frames with no container, and so no times, by the first byte of each frame.
SYNC = {"mp3": b"\xff", "aac": b"\xff", "ac3": b"\x0b", "eac3": b"\x0b"}
RESTARTING = ("mpegts", "mpeg")  # their clocks may jump anywhere
LONGEST_JUMP = 60.0  # seconds; in those, a longer one is a new clock and no dropout
JITTER = 0.05  # seconds by which the times of a live capture wander
ROUNDING = 0.002  # seconds: Matroska counts milliseconds
PADDING = 0.25  # seconds by which a lossy codec's stated length may exceed its samples
# An MP3's first frame may state the size of the stream, in either of two tags.
STATED_SIZE = re.compile(
    rb"(?s).{0,40}?(?:(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f].{4}|VBRI.{6})(.{4})"
)
SEARCHED_BYTES = (0, 2**12, 2**18, 2**24)  # for the next frame, one reach after the other
MAX_TAG_BYTES = 128  # of a tag at the end, which some encoders count and some editors remove
TRANSPORT_PACKETS = (188, 192, 204)  # bytes; a transport stream is a whole number of one
CHECKSUMS = {"err_detect": "crccheck+explode"}  # only for FLAC: old MP3 encoders got theirs wrong


@dataclass
class Faults:
    """What a decoder met on its way. Times are in seconds of the recording."""

    cut: bool = False
    damaged: bool = False  # at some place that is not known
    holes: list[tuple[float, float]] = field(default_factory=list)  # start and length
    converted: bool = False  # from another rate or number of channels


class Timeline:
    """The frames of the first sound track, and between them the seconds that are missing."""

    def __init__(self, container: "InputContainer", file: Window, faults: Faults) -> None:
        """`file` has the same bytes as the container, and a position of its own."""
        self.container, self.file, self.faults = container, file, faults
        self.stream, self.format = container.streams.audio[0], container.format.name
        self.seconds = 0.0  # that were given out
        self.reached = 0.0  # by the times of any track
        if self.format == "flac":
            self.stream.codec_context.options = dict(CHECKSUMS)

    def __iter__(self) -> Iterator["AudioFrame | float"]:
        for item in self._by_bytes() if self.format in SYNC else self._by_times():
            self.seconds += item if isinstance(item, float) else item.samples / item.sample_rate
            yield item
        self.faults.cut |= self._is_short()

    def _decoded(self) -> Iterator[tuple["Packet", list[Any], bool]]:
        """Yield each packet, its frames, and whether it is whole."""
        import av

        for packet in self.container.demux():
            if packet.pts is not None and packet.time_base:
                end = (packet.pts + (packet.duration or 0)) * packet.time_base
                self.reached = max(self.reached, float(end))
            if packet.stream is self.stream:
                try:  # FFmpeg calls a WAV's last packet corrupt if it has no length to go by
                    yield packet, packet.decode(), not packet.is_corrupt or self.format == "wav"
                except av.FFmpegError:
                    yield packet, [], False

    def _by_times(self) -> Iterator["AudioFrame | float"]:
        origin, damaged = self._picture_start(), False
        for _, frames, is_whole in self._decoded():
            for frame in frames:
                late = 0.0
                if frame.time is not None:
                    origin = self._first(frame.time) if origin is None else origin
                    late = frame.time - origin - self.seconds
                    if late < -JITTER or (late > LONGEST_JUMP and self.format in RESTARTING):
                        origin, late = origin + late, 0.0
                if damaged or late > (ROUNDING if self.format == "flac" else JITTER):
                    yield late if late > ROUNDING else 0.0
                damaged = False
                yield frame
            damaged |= not is_whole
        self.faults.cut |= damaged

    def _by_bytes(self) -> Iterator["AudioFrame | float"]:
        """Bytes that are no frames and no tag held as much sound as the frames before them."""
        end, size, count = riff.after_tags(self.file), 0, 0
        sizes: dict[bytes, int] = {}
        is_short = False
        for packet, frames, is_whole in self._decoded():
            content = bytes(packet)
            if not (frames and is_whole and content.startswith(SYNC[self.format])):
                continue
            start = self._place(content, end)
            self.file.seek(end)
            if count and start > end and not riff.TAG.match(self.file.read(12)):
                lost = round((start - end) * count / size)
                yield lost * frames[0].samples / frames[0].sample_rate
            end, size, count = start + len(content), size + len(content), count + 1
            yield from frames
            # Equal headers of MP3 mean equal sizes. Its decoder takes a shorter frame as it is.
            is_short = len(content) < sizes.setdefault(content[:3], len(content))
        self.file.seek(end)
        self.faults.cut |= self.file.read(1) == SYNC[self.format] or (
            is_short and self.format == "mp3"
        )

    def _place(self, content: bytes, after: int) -> int:
        """A packet's own position leaves out what FFmpeg skipped."""
        for reach in SEARCHED_BYTES:
            self.file.seek(after)
            if (skipped := self.file.read(reach + len(content)).find(content)) >= 0:
                return after + skipped
        return after

    def _first(self, time: float) -> float:
        """A capture may begin at any time, but a damaged file may have lost its beginning."""
        has_lost = self.format in ("ogg", "flac") and self.faults.damaged and time < LONGEST_JUMP
        return min(time, 0) if has_lost else time

    def _picture_start(self) -> float | None:
        """Sound that sets in late stays in time with the picture."""
        for video in self.container.streams.video:
            if video.start_time is not None and video.time_base and video.average_rate:
                return float(video.start_time * video.time_base)
        return None

    def _is_short(self) -> bool:
        size = self.file.seek(0, io.SEEK_END)
        if self.format == "mp3":
            self.file.seek(riff.after_tags(self.file))
            stated = STATED_SIZE.match(self.file.read(64))
            return bool(stated and int.from_bytes(stated[1], "big") > size + MAX_TAG_BYTES)
        if self.format == "mpegts":
            return all(size % packet for packet in TRANSPORT_PACKETS)
        if self.format in (*SYNC, "mpeg", "amr", "ogg", "wav"):  # FFmpeg estimates their length
            return False
        start, length = (self.container.start_time or 0) / 1e6, (self.container.duration or 0) / 1e6
        return self.reached - min(start, 0) + PADDING < length
