import numpy as np
from numpy.typing import NDArray

from fhmmsep_ext._noise import Processes

_Array = NDArray[np.float64]

def regression(
    processes: Processes,
    x: _Array,
    lengths: NDArray[np.intp] | None,
    signals: _Array,
    spreads: _Array,
    design: _Array | None,
    crossed: bool,
) -> dict[str, _Array]: ...
def coloured(
    processes: Processes, innovations: _Array, signals: _Array, first: _Array
) -> _Array: ...
