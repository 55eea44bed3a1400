"""The choice of the working curve and the settings that solve a model best."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from metrofit._checks import Shape
from metrofit._curves.callables import AdaptedFunction
from metrofit._curves.knots import place_knots
from metrofit._curves.models import MOST_DEGREE, Form, Spline
from metrofit._curves.points import Points
from metrofit._curves.problem import solve
from metrofit._curves.settings import (
    Settings,
    by_name,
    per_member,
    side_by_side,
    with_start_and_bounds,
)
from metrofit._curves.working import Kind, WorkingCurve, expression_of, is_straight
from metrofit._failures import InputError
from metrofit._formula import polynomial_coefficients
from metrofit._groups import Labels


def plan(
    form: Form,
    points: Points,
    batch: Shape,
    settings: Settings,
    start: Any,
    fixed: Any,
    bounds: Any,
) -> tuple[WorkingCurve, Settings]:
    start = by_name(start, "start", form.names)
    fixed = by_name(fixed, "fixed", form.names)
    bounds = by_name(bounds, "bounds", form.names)
    curve = None if fixed or bounds or form.expression is None else as_polynomial(form)
    if curve is not None and not start:
        return curve, settings

    labels = None if points.groups is None else points.groups.labels
    curve = curve or _as_given(form, points, batch, labels, fixed)
    settings = with_start_and_bounds(
        settings, form, curve.free, curve.linear, start, bounds, batch, labels
    )
    if callable(form.model) and 0 not in batch:
        _check_function(form.model, curve, points, settings)
    if curve.kind == Kind.POLYNOMIAL:
        # Its start is the least-squares solution, in other coefficients than the user's.
        return curve, Settings(settings.iterated, settings.relative, settings.errors)
    if points.u_x is None or settings.iterated or not is_straight(curve):
        return curve, settings
    line, plain = _as_line(curve, settings, anchoring=not (points.cov_size or settings.errors))
    if not bounds:
        return line, plain
    if line.as_line and settings.errors is None and 0 not in batch:
        settings = _started_at_best_line(settings, line, plain, points, math.prod(batch))
    return curve, settings


def _started_at_best_line(
    settings: Settings, line: WorkingCurve, unbounded: Settings, points: Points, count: int
) -> Settings:
    """Start a bounded line at the global minimum of χ², wherever that is within the bounds."""
    found = solve(line, points, unbounded, count, threads=1).solution
    with np.errstate(all="ignore"):
        named = line.named_values(found.coefficients, found.parameters, found.range)
    best = named[:, [line.form.names.index(name) for name in line.free]]
    lower, upper = np.asarray(settings.lower), np.asarray(settings.upper)
    inside = np.all((best >= lower) & (best <= upper), axis=1, keepdims=True)
    if settings.start is None:
        return settings._replace(start=np.where(inside, best, np.nan))
    allowed = ~((settings.start < lower) | (settings.start > upper))
    return settings._replace(start=np.where(inside & allowed, best, settings.start))


@lru_cache(maxsize=256)
def as_polynomial(form: Form) -> WorkingCurve | None:
    """Recognise a polynomial whose coefficients are its parameters, one each."""
    if len(form.symbols) > 1:
        return None
    coefficients = polynomial_coefficients(expression_of(form), form.symbols[0], MOST_DEGREE)
    names = tuple(coefficient.name or "" for coefficient in coefficients or ())
    return (
        WorkingCurve(form, Kind.POLYNOMIAL, names) if sorted(names) == sorted(form.names) else None
    )


def _as_given(
    form: Form, points: Points, batch: Shape, labels: Labels | None, fixed: Any
) -> WorkingCurve:
    if isinstance(form.model, Spline):
        if fixed:
            raise InputError("a spline's coefficients cannot be fixed; bounds can confine them")
        return WorkingCurve(form, Kind.SPLINE, form.names, knots=place_knots(form.model, points))
    free = tuple(name for name in form.names if name not in fixed)
    held = tuple(name for name in form.names if name in fixed)
    if not free:
        raise InputError("fixed holds every parameter, which leaves nothing to fit")
    values = [per_member(fixed[name], f"fixed[{name!r}]", batch, labels) for name in held]
    kind = Kind.CALLBACK if form.expression is None else Kind.FORMULA
    return WorkingCurve(form, kind, free, held, side_by_side(values) if held else None)


def _check_function(function: Any, curve: WorkingCurve, points: Points, settings: Settings) -> None:
    first = points.take(np.zeros(1, np.int64), alone=True)
    x = np.stack([array.reshape(-1) for array in first.x])
    values = [table[0] for table in (settings.start, curve.fixed_values) if table is not None]
    AdaptedFunction(function, curve.free, curve.fixed).check_pointwise(x, np.concatenate(values))


def _as_line(
    curve: WorkingCurve, settings: Settings, anchoring: bool
) -> tuple[WorkingCurve, Settings]:
    """Hand a straight line to the line solver, if its slope is free and it is determined."""
    levels, slopes = curve.line_terms(0.0)
    line = replace(curve, kind=Kind.POLYNOMIAL, as_line=True)
    plain = Settings(settings.iterated, settings.relative, settings.errors)
    if len(curve.free) == 2:
        first, second = levels[1] * slopes[2], levels[2] * slopes[1]
        if not np.any(np.abs(first - second) <= 1e-12 * np.abs(first)):
            return line, plain
    if anchoring and len(curve.free) == 1 and np.all(slopes[1] != 0):
        # Every such line passes through the point where the parameter has no effect.
        x = -levels[1] / slopes[1]
        return line, plain._replace(anchor=side_by_side([x, levels[0] + slopes[0] * x]))
    return curve, settings
