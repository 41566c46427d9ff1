"""Sound in and out: any file or array as a stream of blocks, and stems back to files."""

from fhmmsep.audio.files.opening import open_recording, recording_from_array
from fhmmsep.audio.files.recording import Recording
from fhmmsep.audio.files.stems import FORMATS, check_format, write_stems

__all__ = [
    "FORMATS",
    "Recording",
    "check_format",
    "open_recording",
    "recording_from_array",
    "write_stems",
]
