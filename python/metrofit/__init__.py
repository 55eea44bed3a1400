"""Calibration with honest uncertainty."""

from metrofit import _core
from metrofit._build import build_info
from metrofit._comparisons.compare import compare
from metrofit._comparisons.design import Design
from metrofit._comparisons.result import Comparison
from metrofit._curves.errors import Autocorrelated, BoxCox, StudentLoss
from metrofit._curves.models import Polynomial, Spline
from metrofit._curves.prediction import CurveEstimate
from metrofit._diagnostics.result import Diagnostics
from metrofit._estimate import Estimate
from metrofit._failures import FitError, FitWarning, InputError, Status
from metrofit._fits.calibration import Calibration, calibrate
from metrofit._fits.fitting import fit
from metrofit._fits.ranking import Ranking
from metrofit._fits.result import Fit, load
from metrofit._fits.selection import select
from metrofit._goodness import gammq
from metrofit._propagation.budget import Budget
from metrofit._propagation.distributions import (
    Arcsine,
    CurvilinearTrapezoid,
    Normal,
    Rectangular,
    StudentT,
    Trapezoidal,
    Triangular,
)
from metrofit._propagation.linear import LinearEstimate
from metrofit._propagation.mean import mean
from metrofit._propagation.montecarlo import MonteCarloEstimate
from metrofit._propagation.propagate import propagate
from metrofit._regions.shapes import Region
from metrofit._use.inversion import InverseEstimate
from metrofit._use.limits import Limits

__version__ = _core.version()

__all__ = [  # noqa: RUF022
    # Calls
    "fit", "select", "calibrate", "load", "compare", "propagate", "mean", "gammq", "build_info",
    # Their arguments
    "Polynomial", "Spline", "BoxCox", "Autocorrelated", "StudentLoss", "Design",
    "Normal", "StudentT", "Rectangular", "Triangular", "Arcsine", "Trapezoidal",
    "CurvilinearTrapezoid",
    # Results
    "Estimate", "CurveEstimate", "InverseEstimate", "LinearEstimate", "MonteCarloEstimate",
    "Fit", "Ranking", "Calibration", "Comparison", "Limits", "Diagnostics", "Budget", "Region",
    # Failures
    "InputError", "FitError", "FitWarning", "Status",
]  # fmt: skip

# Tracebacks, help and pickles then give the public name, which outlives a move of its module.
for _name in __all__:
    globals()[_name].__module__ = __name__
