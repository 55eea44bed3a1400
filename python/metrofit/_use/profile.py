"""The profile-likelihood interval: the x at which the response fits in with the standards.

For each trial x the response joins the standards as one more point, and the curve is fitted again.
The interval ends where χ² has risen by t², times s² if the scale was estimated.
"""

from typing import Any

import numpy as np

from metrofit._checks import Floats, warn
from metrofit._curves.error_summary import describe_errors
from metrofit._curves.errors import ErrorKind
from metrofit._curves.points import Points
from metrofit._curves.problem import Fitted
from metrofit._curves.working import Kind
from metrofit._execution import Report
from metrofit._failures import InputError
from metrofit._groups import Indices
from metrofit._use.crossing import first_crossing
from metrofit._use.fieller import fieller_interval, with_both_rays
from metrofit._use.response import kind_of
from metrofit._use.sections import Sections
from metrofit._use.standards import points_of, portions, refit

# An exact target is given this fraction of the curve's uncertainty, which moves an end by 5e-7.
_NEARLY_EXACT = 1e-3
_TOLERANCE = 1e-8
# Farther than this many half-widths, a point would swamp the range of the standards.
_REACH = 1e4


def profile_interval(
    sections: Sections, x: Floats, u: Floats, t: Floats, report: Report | None
) -> Floats:
    fitted = sections.fitted
    _check_errors(sections)
    if _is_quadratic(fitted) and sections.u_given is None:
        return fieller_interval(sections, x, u, t, report)
    if fitted.settings.iterated and fitted.points.u_x is not None:
        raise InputError("the iterated method maximises no likelihood; profile an exact fit")
    if fitted.curve.kind == Kind.SPLINE and fitted.settings.lower is not None:
        raise InputError("a spline with bounds cannot be profiled; use method='bootstrap'")
    fitted.check_points()

    ends, done = np.empty((2, x.size)), 0
    for rows in portions(fitted, sections.members):
        ends[:, rows] = _ends(sections.take(rows), x[rows], u[rows], t[rows])
        done += rows.size
        if report:
            report(done, x.size)
    lost = np.isnan(ends).any(axis=0) & np.isfinite(u * t)
    if lost.any():
        warn(
            f"the profile has an end of NaN for {np.count_nonzero(lost):,} of {x.size:,} "
            "readings, because the curve could not be fitted there; try method='fieller'"
        )
    return with_both_rays(sections, ends)


def _check_errors(sections: Sections) -> None:
    """Refuse a fit whose likelihood, with one more response, is not a sum of squares."""
    fitted, errors = sections.fitted, sections.fitted.settings.errors
    if errors is None:
        return
    transforms = errors.kind == ErrorKind.BOX_COX and sections.u_given is None
    whitens = errors.kind in (ErrorKind.CUMULATIVE, ErrorKind.AUTOCORRELATED)
    solvable = transforms or (whitens and _is_quadratic(fitted) and sections.u_given is None)
    if errors.estimates_shape or not errors.squares or not solvable:
        raise InputError(
            f"a fit with {' and '.join(describe_errors(errors))} has no profile interval; "
            "method='fieller' and 'bootstrap' follow its errors"
        )


def _is_quadratic(fitted: Fitted) -> bool:
    """Say whether χ² is quadratic in the parameters, which makes the interval Fieller's."""
    plain = fitted.points.u_x is None and kind_of(fitted) != ErrorKind.BOX_COX
    return plain and fitted.curve.linear and fitted.settings.lower is None


def _ends(sections: Sections, x: Floats, u: Floats, t: Floats) -> Floats:
    fitted, at_x = sections.fitted, sections.band(x)
    scale = fitted.s[sections.members] if fitted.settings.relative else np.ones(x.size)
    u_y = np.maximum(at_x.u_response, _NEARLY_EXACT * at_x.u_curve)

    def excess(rows: Indices, trial: Floats) -> Floats:
        some = sections.take(rows)
        points = _joined(some, trial, at_x.value[rows], u_y[rows], scale[rows])
        chi2 = refit(fitted, some.members, points).solution.chi2
        rise = np.maximum(chi2 - fitted.solution.chi2[some.members], 0)
        return np.asarray(np.sqrt(rise) / scale[rows] - t[rows])

    ends = []
    for side in (-1, 1):
        end, undefined_at = first_crossing(excess, x, side * t * u, _TOLERANCE, _REACH)
        # Only the edge of the curve's own domain may end an interval.
        failed = np.isfinite(undefined_at) & np.isfinite(sections.band(undefined_at).value)
        ends.append(np.where(failed, np.nan, end))
    return np.array(ends)


def _joined(sections: Sections, x: Floats, y: Floats, u_y: Floats, scale: Floats) -> Points:
    """Return the standards and one more point, whose uncertainties are put on their scale."""
    points = points_of(sections.fitted, sections.members)

    def joined(table: Floats | float, last: Floats | float) -> Floats:
        result = np.empty((x.size, points.length + 1))
        result[:, :-1], result[:, -1] = table, last
        return result

    def bordered(table: Floats) -> Floats:
        matrices = table.reshape(-1, points.length, points.length)
        return np.pad(matrices, ((0, 0), (0, 1), (0, 1))).reshape(len(table), -1)

    u_x, exact = None, (np.zeros(()),) * len(points.x)
    if points.u_x is not None or sections.u_given is not None:
        pairs = zip(points.u_x or exact, sections.u_given or exact, strict=True)
        u_x = tuple(joined(table, last / scale) for table, last in pairs)
    absent: Any = 1.0 if points.u_x is None else 0.0
    if (errors := sections.fitted.settings.errors) is not None:
        absent = points.y ** (1 - errors.given_shape)
    return points._map_matrices(bordered)._replace(
        cov_size=points.cov_size and points.length + 1,
        x=tuple(map(joined, points.x, sections.variables(x))),
        y=joined(points.y, y),
        u_x=u_x,
        u_y=joined(absent if points.u_y is None else points.u_y, u_y / scale),
        r_xy=None if points.r_xy is None else joined(points.r_xy, 0.0),
        length=points.length + 1,
    )
