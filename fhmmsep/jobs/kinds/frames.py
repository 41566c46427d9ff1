"""A .npy file in, contributions.npy out."""

from pathlib import Path
from typing import Any

import numpy as np

from fhmmsep.frames import Decomposition
from fhmmsep.frames.files import read_frames
from fhmmsep.jobs.job import Job
from fhmmsep.jobs.settings import FramesSettings
from fhmmsep.parameters import Frames

BLOCK_VALUES = 2**20


def read(job: Job[FramesSettings]) -> Frames:
    return read_frames(job.path)


def write(
    job: Job[FramesSettings], outcome: Decomposition, summary: dict[str, Any], folder: Path
) -> None:
    n_frames, n_features = outcome.frames.values.shape
    shape = (len(outcome.fitted.names), n_frames, n_features)
    block = max(BLOCK_VALUES // n_features, 1)
    with (folder / "contributions.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for chain, path in zip(outcome.fitted.model.chains, outcome.states.T, strict=True):
            for first in range(0, n_frames, block):
                file.write(chain.weights[path[first : first + block]].astype("<f8").tobytes())
