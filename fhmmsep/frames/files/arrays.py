"""A .npy file of frames."""

from pathlib import Path
from tokenize import TokenError

import numpy as np

from fhmmsep.errors import InputError
from fhmmsep.parameters import Frames
from fhmmsep.validation import checked_frames

MAX_VALUES = 2**28  # 2 GiB as float64
MAX_FEATURES = 2**14


def is_array(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() == ".npy" or file.read(6) == np.lib.format.MAGIC_PREFIX


def read_array(path: Path) -> Frames:
    try:
        # A map reads nothing, and fails if the file is shorter than its header claims.
        array = np.lib.format.open_memmap(path, mode="r")
    except (ArithmeticError, SyntaxError, TokenError, TypeError, ValueError):
        raise InputError(
            "this is not a whole .npy file of plain numbers: write it with numpy.save(path, X)"
        ) from None
    if array.size > MAX_VALUES or max(array.shape[1:], default=1) > MAX_FEATURES:
        raise InputError(
            f"an array of shape {array.shape} is over the limit of {MAX_VALUES:,} values and "
            f"{MAX_FEATURES:,} features: split it, with one frame in each row"
        )
    return checked_frames(np.array(array), None)
