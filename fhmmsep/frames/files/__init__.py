"""Frames in: a .npy array, or any table of numbers."""

from fhmmsep.frames.files.reading import columns_beside_unread_dates, numeric_rows, read_frames

__all__ = ["columns_beside_unread_dates", "numeric_rows", "read_frames"]
