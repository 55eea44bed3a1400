# Samples are (rows, trials), with the trials next to each other, and read as (x − shift) · scale.
import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

# (4, rows): the sum, the sum of squares, the lowest and the highest.
def moments(samples: _Floats, shifts: _Floats, scales: _Floats, /) -> _Floats: ...

# (rows, size): sums of products within each run of `size` rows, with zeros on the diagonals.
def products(samples: _Floats, shifts: _Floats, scales: _Floats, size: int, /) -> _Floats: ...
def squared_distances(samples: _Floats, center: _Floats, whitening: _Floats, /) -> _Floats: ...
