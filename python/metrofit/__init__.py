"""Calibration with honest uncertainty."""

from metrofit import _core
from metrofit._build import build_info
from metrofit._errors import FitError, FitWarning, InputError, Status
from metrofit._estimate import Estimate
from metrofit._goodness import gammq

__version__ = _core.version()

__all__ = [
    "Estimate",
    "FitError",
    "FitWarning",
    "InputError",
    "Status",
    "build_info",
    "gammq",
]
