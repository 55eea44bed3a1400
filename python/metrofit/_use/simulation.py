"""New data drawn from a fit: all that the bootstrap knows of the errors."""

import numpy as np

from metrofit._checks import Floats
from metrofit._curves.points import Points
from metrofit._curves.prediction import Readings
from metrofit._curves.problem import Fitted
from metrofit._curves.readings import Layout
from metrofit._groups import Indices
from metrofit._use.sections import Sections
from metrofit._use.standards import detail_of, points_of


def simulate_points(fitted: Fitted, members: Indices, rng: np.random.Generator) -> Points:
    """Return a new calibration for each of `members`, which may repeat, as a dense batch.

    The fitted curve and the adjusted x stand for the truth. A missing point stays missing.
    """
    points = points_of(fitted, members)
    adjusted = np.split(fitted.details.x_adjusted, len(points.x))
    x = [detail_of(fitted, members, values) for values in adjusted]
    layout = Layout(points.y.shape, members.size, points.length, members, 1)
    y = Readings(fitted, layout, x).evaluate(fitted.threads)[0]["value"]

    scale = fitted.s[members, None] if fitted.settings.relative else 1.0
    errors = rng.standard_normal(y.shape)
    if points.u_x is None:
        u_y = 1.0 if points.u_y is None else points.u_y
        return points._replace(y=y + scale * u_y * errors)
    x_errors = rng.standard_normal((len(x), *y.shape))
    x = [true + scale * u * e for true, u, e in zip(x, points.u_x, x_errors, strict=True)]
    if points.r_xy is not None:
        errors = points.r_xy * x_errors[0] + np.sqrt(1 - points.r_xy**2) * errors
    return points._replace(
        x=tuple(x), y=y if points.u_y is None else y + scale * points.u_y * errors
    )


def simulate_responses(sections: Sections, expected: Floats, rng: np.random.Generator) -> Floats:
    """Return a new mean of the replicates for each of flat sections."""
    return np.asarray(expected + sections.scatter(expected).u * rng.standard_normal(expected.shape))
