from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

class Callback:
    def __init__(self, function: Callable[[_Floats, _Floats], _Floats], /) -> None: ...
