from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Indices = NDArray[np.intp]

class Scorer:
    def __init__(
        self,
        table: _Array,
        sizes: Sequence[int],
        states: _Array,
        hazard: _Array,
        affinity: _Array,
        bins: _Indices,
        background: float,
        noise: Mapping[str, float],
        channel_noise: _Array,
    ) -> None: ...
    def place(self, chain: int, path: _Indices | None) -> None: ...
    def placed(self) -> _Indices: ...
    def residuals(self) -> tuple[_Array, _Array]: ...
    def edge_statistics(self) -> dict[str, _Array | float]: ...
    def dwell_statistics(self) -> dict[str, _Array | float]: ...
