"""Calibration with honest uncertainty."""

from metrofit import _core
from metrofit._build import build_info
from metrofit._comparisons.compare import compare
from metrofit._comparisons.design import Design
from metrofit._comparisons.result import Comparison
from metrofit._curves.errors import Autocorrelated, BoxCox, StudentLoss
from metrofit._curves.models import Polynomial, Spline
from metrofit._errors import FitError, FitWarning, InputError, Status
from metrofit._estimate import Estimate
from metrofit._fits.calibration import Calibration, calibrate
from metrofit._fits.fitting import fit
from metrofit._fits.result import Fit, load
from metrofit._fits.selection import select
from metrofit._goodness import gammq
from metrofit._propagation.distributions import (
    Arcsine,
    CurvilinearTrapezoid,
    Normal,
    Rectangular,
    StudentT,
    Trapezoidal,
    Triangular,
)
from metrofit._propagation.mean import mean
from metrofit._propagation.propagate import propagate

__version__ = _core.version()

__all__ = [
    "Arcsine",
    "Autocorrelated",
    "BoxCox",
    "Calibration",
    "Comparison",
    "CurvilinearTrapezoid",
    "Design",
    "Estimate",
    "Fit",
    "FitError",
    "FitWarning",
    "InputError",
    "Normal",
    "Polynomial",
    "Rectangular",
    "Spline",
    "Status",
    "StudentLoss",
    "StudentT",
    "Trapezoidal",
    "Triangular",
    "build_info",
    "calibrate",
    "compare",
    "fit",
    "gammq",
    "load",
    "mean",
    "propagate",
    "select",
]
