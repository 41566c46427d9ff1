from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Array = NDArray[np.float64]

def forward_backward(
    log_h: ArrayLike, startprob: ArrayLike, transmat: ArrayLike, lengths: ArrayLike | None = None
) -> tuple[_Array, _Array, float]: ...
def joint_forward_backward(
    log_h: _Array,
    startprobs: Sequence[_Array],
    transmats: Sequence[_Array],
    lengths: ArrayLike | None = None,
) -> tuple[_Array, list[_Array], float]: ...
