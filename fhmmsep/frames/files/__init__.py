"""Frames in: a .npy array, or any table of numbers."""

from fhmmsep.frames.files.reading import numeric_rows, read_frames

__all__ = ["numeric_rows", "read_frames"]
