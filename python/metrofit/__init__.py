"""Calibration with honest uncertainty."""

from metrofit import _core
from metrofit._build import build_info
from metrofit._choice.selection import select
from metrofit._comparisons.compare import compare
from metrofit._comparisons.design import Design
from metrofit._comparisons.result import Comparison
from metrofit._curves.errors import Autocorrelated, BoxCox, StudentLoss
from metrofit._curves.fitting import fit
from metrofit._curves.models import Polynomial, Spline
from metrofit._curves.result import Fit
from metrofit._errors import FitError, FitWarning, InputError, Status
from metrofit._estimate import Estimate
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
from metrofit._saved.loading import load
from metrofit._use.calibration import Calibration, calibrate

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
