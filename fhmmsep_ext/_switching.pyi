import numpy as np
from numpy.typing import ArrayLike, NDArray

_Array = NDArray[np.float64]

def sample_switching(
    log_odds: _Array,
    rise: float,
    stay: float,
    silence_weight: float,
    lengths: ArrayLike | None,
    uniforms: _Array,
) -> _Array: ...
