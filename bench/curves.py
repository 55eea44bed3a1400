"""Curve fits beside the fastest ways to do the same without metrofit, on one thread."""

from timing import best_time, row  # isort: skip

import math

import numba
import numpy as np
import odrpack
from scipy.interpolate import BSpline
from scipy.optimize import curve_fit
from scipy.special import gammaincc

import metrofit as mf

# A peer that loops in Python is timed on this many members, and scaled up.
SAMPLE = 200


def instruments(count, points, curvature=0.0):
    rng, nominal = np.random.default_rng(0), np.linspace(1, 100, points)
    u_x, u_y = rng.uniform(0.1, 0.5, (2, count, points))
    offset, gain = rng.normal(0, 1, (count, 1)), rng.uniform(0.8, 1.2, (count, 1))
    y = rng.normal(offset + nominal * (gain + curvature * nominal), u_y)
    return rng.normal(nominal, u_x), y, u_x, u_y


def time_ours(*arguments, threads=1, **options):
    def run():
        fit = mf.fit(*arguments, threads=threads, **options)
        return fit, fit.params, fit.cov, fit.q

    seconds, (fit, *_) = best_time(run)
    return seconds, fit


def time_loop(solve, count):
    seconds, found = best_time(lambda: [solve(k) for k in range(min(count, SAMPLE))], 3)
    return seconds * count / len(found), np.array(found)


def agree(fit, params, within):
    """Check the first members' parameters, in standard uncertainties."""
    ours, u = (np.atleast_2d(array)[: len(params)] for array in (fit.params, fit.u))
    np.testing.assert_allclose((ours - params) / u, 0, atol=within)


@numba.njit(fastmath=True, error_model="numpy")
def compiled_lines(x, y, u_x, u_y):
    """York's fixed point in one sweep per step, from the chord between the end points."""
    results = np.empty((len(x), 6))
    for k in range(len(x)):
        x0, y0 = x[k, 0], y[k, 0]
        slope, level = (y[k, -1] - y0) / (x[k, -1] - x0), 0.0
        for _ in range(50):
            sw = se = sx = sxx = sxe = see = 0.0
            for i in range(x.shape[1]):
                lean = slope * u_x[k, i] ** 2
                w = 1 / (u_y[k, i] ** 2 + slope * lean)
                e = y[k, i] - y0 - level - slope * (x[k, i] - x0)
                foot = x[k, i] - x0 + w * e * lean
                sw, se, see = sw + w, se + w * e, see + w * e * e
                sx, sxx, sxe = sx + w * foot, sxx + w * foot * foot, sxe + w * foot * e
            centre = sx / sw
            variance = 1 / (sxx - centre * sx)
            step = (sxe - centre * se) * variance
            slope, level = slope + step, level + se / sw - centre * step
            if abs(step) + abs(se) * math.sqrt(variance / sw) < 1e-6 * math.sqrt(variance):
                break
        centre += x0
        results[k, 0], results[k, 1] = y0 + level - slope * x0, slope
        results[k, 2], results[k, 3] = 1 / sw + centre * centre * variance, variance
        results[k, 4], results[k, 5] = -centre * variance, see
    return results


def odr_polynomial(x, y, u_x, u_y, degree):
    def curve(x, b):
        return b[0] + x * b[1] if degree == 1 else b[0] + x * (b[1] + x * b[2])

    start = np.array([1, 1, 1e-3])[: degree + 1]
    return odrpack.odr_fit(curve, x, y, start, weight_x=1 / u_x**2, weight_y=1 / u_y**2).beta


def lines(count=400_000):
    x, y, u_x, u_y = data = instruments(count, 12)
    name = f"{count:,} lines of 12 points, u in x and y"
    ours, fit = time_ours(x, y, u_x=u_x, u_y=u_y)

    def compiled():
        results = compiled_lines(*data)
        return results[:, :2], gammaincc(5, results[:, 5] / 2)

    theirs, (params, q) = best_time(compiled)
    agree(fit, params, 1e-5)
    np.testing.assert_allclose(fit.q, q, rtol=1e-6)
    row(name, ours, "Numba loop", theirs)
    theirs, params = time_loop(lambda k: odr_polynomial(*(a[k] for a in data), 1), count)
    agree(fit, params, 0.05)
    row(name, ours, "odrpack", theirs)

    two, threaded = time_ours(x, y, u_x=u_x, u_y=u_y, threads=2)
    agree(fit, threaded.params, 0)
    row("the same on two threads", two, "one thread", ours)
    labels = np.repeat(np.arange(count), 12)
    ragged, grouped = time_ours(x.ravel(), y.ravel(), u_x=u_x.ravel(), u_y=u_y.ravel(), by=labels)
    agree(fit, grouped.params, 0)
    row("the same with sorted `by=` labels", ragged, "the dense batch", ours)
    kept = np.arange(12) < np.random.default_rng(1).integers(8, 13, (count, 1))
    uneven = dict(zip(("x", "y", "u_x", "u_y"), (a[kept] for a in data), strict=True))
    ragged, grouped = time_ours(**uneven, by=labels[kept.ravel()])
    agree(mf.fit(x, np.where(kept, y, np.nan), u_x=u_x, u_y=u_y), grouped.params, 0)
    row("the same with 8 to 12 points each", ragged, "the dense batch", ours)


def iterated(count=100_000):
    x, y, u_x, u_y = instruments(count, 12)

    def reweighted():
        slope = np.zeros((count, 1))
        for _ in range(5):
            w = 1 / (u_y**2 + (slope * u_x) ** 2)
            w /= w.sum(axis=1, keepdims=True)
            x_mean, y_mean = (np.einsum("ij,ij->i", w, a)[:, None] for a in (x, y))
            lever = w * (x - x_mean)
            slope = (np.einsum("ij,ij->i", lever, y) / np.einsum("ij,ij->i", lever, x))[:, None]
        return np.hstack([y_mean - slope * x_mean, slope])

    ours, fit = time_ours(x, y, u_x=u_x, u_y=u_y, method="iterated")
    theirs, params = best_time(reweighted, 3)
    agree(fit, params, 1e-5)
    row(f"{count:,} lines, iterated method", ours, "NumPy over the batch", theirs)


def quadratics(count=100_000, points=16):
    x, y, u_x, u_y = data = instruments(count, points, 1e-3)
    ours, fit = time_ours(x, y, "quadratic", u_x=u_x, u_y=u_y)
    theirs, params = time_loop(lambda k: odr_polynomial(*(a[k] for a in data), 2), count)
    agree(fit, params, 0.1)
    name = f"{count:,} quadratics" if count > 1 else "one quadratic"
    row(f"{name} of {points:,} points, u in x and y", ours, "odrpack", theirs)


def logistics(count=20_000):
    def curve(x, a, b, c, d):
        return d + (a - d) / (1 + (x / c) ** b)

    rng, x, start = np.random.default_rng(0), np.geomspace(0.1, 300, 16), [0.1, 1, 5, 2]
    y, u_y = (
        rng.normal(curve(x, 0.05, 1.2, rng.uniform(5, 12, (count, 1)), 2.5), 0.02),
        0.02 + 0 * x,
    )
    theirs, params = time_loop(lambda k: curve_fit(curve, x, y[k], start, u_y, True)[0], count)
    for label, given in ("from a start", dict(zip("abcd", start, strict=True))), ("no start", None):
        ours, fit = time_ours(x, y, "4pl", u_y=0.02, start=given)
        agree(fit, params, 0.01)
        row(f"{count:,} logistics of 16 points, {label}", ours, "curve_fit", theirs)


def splines(count=20_000):
    x, y, _, u_y = instruments(count, 30, 1e-3)

    def solve(k):
        knots = np.pad(np.linspace(x[k].min(), x[k].max(), 5), 2, "edge")
        design = BSpline.design_matrix(x[k], knots, 2).toarray() / u_y[k, :, None]
        return np.linalg.solve(design.T @ design, design.T @ (y[k] / u_y[k]))

    ours, fit = time_ours(x, y, mf.Spline(3), u_y=u_y)
    theirs, params = time_loop(solve, count)
    agree(fit, params, 1e-6)
    row(f"{count:,} splines of 30 points, 3 knots", ours, "SciPy's B-splines", theirs)


def correlated(count=100_000):
    x, y, _, _ = instruments(count, 12)
    cov = 0.09 * np.eye(12) + 0.04

    def whitened():
        whiten = np.linalg.inv(np.linalg.cholesky(cov)).T
        design = np.stack([np.broadcast_to(whiten.sum(axis=0), x.shape), x @ whiten], axis=1)
        inverse = np.linalg.inv(design @ design.swapaxes(1, 2))
        return (inverse @ (design @ (y @ whiten)[..., None]))[..., 0]

    ours, fit = time_ours(x, y, cov_y=cov)
    theirs, params = best_time(whitened, 3)
    agree(fit, params, 1e-6)
    row(f"{count:,} lines with a shared `cov_y`", ours, "NumPy over the batch", theirs)


def single(calls=1000):
    x, y, u_x, u_y = (a[0] for a in instruments(1, 12))
    ours, fits = best_time(lambda: [mf.fit(x, y, u_x=u_x, u_y=u_y).params for _ in range(calls)])
    theirs, _ = best_time(
        lambda: [np.polyfit(x, y, 1, w=1 / u_y, cov="unscaled") for _ in range(calls)]
    )
    np.testing.assert_allclose(fits[0], odr_polynomial(x, y, u_x, u_y, 1), atol=1e-3)
    row(f"{calls:,} calls of one line each", ours, "numpy.polyfit, without u(x)", theirs)


def main():
    lines()
    iterated()
    quadratics()
    quadratics(count=1, points=500_000)
    logistics()
    splines()
    correlated()
    single()


if __name__ == "__main__":
    main()
