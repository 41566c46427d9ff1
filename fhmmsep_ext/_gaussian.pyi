import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

def gaussian_potentials(
    residual: _Array, weights: _Array, precision: _Array, bias: _Array
) -> _Array: ...
def add_contribution(residual: _Array, marginal: _Array, weights: _Array, sign: float) -> None: ...
