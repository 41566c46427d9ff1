import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Indices = NDArray[np.intp]

def stretches(values: _Array, lengths: _Indices, resolution: float) -> tuple[_Indices, _Array]: ...
def pair_edges(
    steps: _Array, levels: _Array, tolerance: float, resolution: float
) -> tuple[_Indices, _Array]: ...
