from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def joint_forward(
    log_h: _Array, belief: _Array, transmats: Sequence[_Array]
) -> tuple[_Array, float]: ...
