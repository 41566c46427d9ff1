"""Frames in: a .npy array, or any table of numbers."""

from fhmmsep.frames.files.reading import holds_frames, read_frames

__all__ = ["holds_frames", "read_frames"]
