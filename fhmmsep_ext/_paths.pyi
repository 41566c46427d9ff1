from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Array = NDArray[np.float64]

def joint_viterbi(
    log_h: _Array,
    startprobs: Sequence[_Array],
    transmats: Sequence[_Array],
    lengths: ArrayLike | None = None,
) -> NDArray[np.intp]: ...
def sample_path(startprob: _Array, transmat: _Array, uniforms: _Array) -> NDArray[np.intp]: ...
def dealt(counts: NDArray[np.intp], uniforms: NDArray[np.float64]) -> NDArray[np.intp]: ...
