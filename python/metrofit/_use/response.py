"""The uncertainty of one new response: all that inversion and limits know of the errors."""

from typing import Any, NamedTuple

from metrofit._checks import Floats
from metrofit._curves.problem import Fitted
from metrofit._errors import InputError


class Scatter(NamedTuple):
    u: Any  # standard uncertainties, in the units of y
    estimated: bool  # they share the scale, and the degrees of freedom, of the fit


def knows_scatter(fitted: Fitted) -> bool:
    """Say whether the fit alone gives the uncertainty of a new response."""
    return fitted.points.u_x is None and fitted.points.u_y is None


def response_scatter(fitted: Fitted, members: Any, expected: Any, u_y: Floats | None) -> Scatter:
    """Return the scatter of single responses about their `expected` values, on those curves.

    `u_y` is the user's. The arrays broadcast against each other, and so does the result.
    """
    if fitted.settings.errors is not None:
        raise InputError("invert and limits need a fit with additive errors and least squares")
    if knows_scatter(fitted):
        return Scatter(fitted.s[members], True) if u_y is None else Scatter(u_y, False)
    if u_y is None:
        scale = ", relative like theirs" if fitted.settings.relative else ""
        raise InputError(
            "the fit was given uncertainties, so u_y must give that of one new response"
            f"{scale}; use u_y=0 for an exact target"
        )
    if fitted.settings.relative:
        return Scatter(u_y * fitted.s[members], True)
    return Scatter(u_y, False)
