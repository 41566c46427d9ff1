import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Indices = NDArray[np.intp]

def sharp_edges(
    values: _Array, least: float, spill: float, share: float, longest: int
) -> _Indices: ...
def stretches(values: _Array, lengths: _Indices, resolution: float) -> tuple[_Indices, _Array]: ...
def pair_edges(
    steps: _Array, levels: _Array, leans: _Array, tolerance: float, resolution: float
) -> tuple[_Indices, _Array]: ...
