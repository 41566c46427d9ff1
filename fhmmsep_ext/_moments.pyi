from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def weighted_sums(values: _Array, posterior: _Array) -> tuple[_Array, _Array]: ...
def gaussian_statistics(
    values: _Array, marginals: Sequence[_Array]
) -> tuple[_Array, _Array, _Array]: ...
def joint_marginals(joint: _Array, sizes: Sequence[int]) -> list[_Array]: ...
