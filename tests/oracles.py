"""Independent solutions of the fitting problems, and data to try them on."""

import mpmath
import numpy as np
from scipy.optimize import least_squares, minimize_scalar

PEARSON_YORK = {
    "x": np.array([0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4]),
    "y": np.array([5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5]),
    "u_x": np.array([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1]) ** -0.5,
    "u_y": np.array([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]) ** -0.5,
}


def instruments(seed, count, points, curvature=0.0):
    """Return the arguments of a batch of well-measured curves."""
    rng = np.random.default_rng(seed)
    true_x = np.linspace(1, 100, points)
    u_x, u_y = rng.uniform(0.1, 0.5, (2, count, points))
    true_y = rng.normal(0, 1, (count, 1)) + rng.uniform(0.8, 1.2, (count, 1)) * true_x
    true_y += curvature * true_x**2
    return {"x": rng.normal(true_x, u_x), "y": rng.normal(true_y, u_y), "u_x": u_x, "u_y": u_y}


def weak_lines(seed, count, points=8):
    """Return lines whose uncertainties are log-uniform from 3 % to 200 % of the span."""
    rng = np.random.default_rng(seed)
    true_x = np.linspace(0, 1, points)
    u_x, u_y = np.exp(rng.uniform(np.log(0.03), np.log(2), (2, count, points)))
    return {"x": rng.normal(true_x, u_x), "y": rng.normal(true_x, u_y), "u_x": u_x, "u_y": u_y}


def member(arguments, index):
    return {name: array[index] for name, array in arguments.items()}


def scan_angles(x, y, u_x, u_y, r_xy=0.0, anchor=None, angles=3000):
    """Return the least χ² of each line over a grid of directions."""
    least = np.inf
    for angle in np.linspace(-np.pi / 2, np.pi / 2, angles, endpoint=False) + 1e-4:
        c, s = np.cos(angle), np.sin(angle)
        w = 1 / ((c * u_y) ** 2 + (s * u_x) ** 2 - 2 * c * s * r_xy * u_x * u_y)
        e = c * y - s * x
        if anchor is None:
            e = e - np.sum(w * e, -1, keepdims=True) / np.sum(w, -1, keepdims=True)
        else:
            e = e - (c * anchor[1] - s * anchor[0])
        least = np.minimum(least, np.sum(w * e**2, -1))
    return least


def scan_correlated(x, y, cov_x, cov_y):
    """Return the least generalised χ² of one line, over all directions."""

    def chi2(angle):
        c, s = np.cos(angle), np.sin(angle)
        rows = np.array([np.ones_like(x), c * y - s * x])
        (ones, cross), (_, whole) = rows @ np.linalg.solve(c * c * cov_y + s * s * cov_x, rows.T)
        return whole - cross**2 / ones

    grid = np.linspace(-np.pi / 2, np.pi / 2, 200)
    best = min(grid, key=chi2)
    return minimize_scalar(chi2, bounds=(best - 0.02, best + 0.02)).fun


def precise_line(x, y, u_x, u_y, r_xy, slope):
    """Return the intercept, slope and χ² of the minimum near `slope`, in 40 digits."""
    with mpmath.workdps(40):
        rows = [list(map(mpmath.mpf, row)) for row in np.broadcast(x, y, u_x, u_y, r_xy)]

        def profile(m):
            w = [1 / (v**2 + (m * u) ** 2 - 2 * m * r * u * v) for _, _, u, v, r in rows]
            e = [b - m * a for a, b, *_ in rows]
            level = mpmath.fdot(w, e) / sum(w)
            return level, mpmath.fdot(w, [(d - level) ** 2 for d in e])

        near = (slope, slope * (1 + 1e-7))
        m = mpmath.findroot(lambda m: mpmath.diff(lambda t: profile(t)[1], m), near, tol=1e-40)
        return float(profile(m)[0]), float(m), float(profile(m)[1])


def orthogonal_fit(f, start, x, y, joint):
    """Minimise over the parameters and the true x's at once, with complex-step derivatives.

    `joint` is the covariance of (x, y) stacked. Returns the parameters, their covariance, χ² and
    the true x's.
    """
    x, m = np.asarray(x), len(start)
    whiten = np.linalg.inv(np.linalg.cholesky(joint))

    def residuals(unknowns):
        true_x = unknowns[m:].reshape(x.shape)
        return whiten @ np.concatenate([(x - true_x).ravel(), y - f(true_x, *unknowns[:m])])

    def jacobian(unknowns):
        return np.array(
            [residuals(unknowns + 1e-30j * e).imag / 1e-30 for e in np.eye(m + x.size)]
        ).T

    found = least_squares(residuals, [*start, *x.ravel()], jacobian, method="lm", x_scale="jac").x
    for _ in range(30):
        found -= np.linalg.lstsq(jacobian(found), residuals(found), rcond=1e-15)[0]
    inverse = np.linalg.inv(np.linalg.qr(jacobian(found), "r"))
    chi2 = np.sum(residuals(found) ** 2)
    return found[:m], (inverse @ inverse.T)[:m, :m], chi2, found[m:].reshape(x.shape)


def joint_covariance(u_x, u_y, r_xy=0.0):
    cross = np.diag(r_xy * u_x * u_y)
    return np.block([[np.diag(u_x**2), cross], [cross, np.diag(u_y**2)]])


def generalised_least_squares(design, y, cov):
    """Return the parameters, their covariance and χ²."""
    whiten = np.linalg.inv(np.linalg.cholesky(cov))
    inverse = np.linalg.pinv(whiten @ design, rcond=1e-15)
    params = inverse @ whiten @ y
    return params, inverse @ inverse.T, np.sum((whiten @ (y - design @ params)) ** 2)


def assert_solves(fit, params, cov, chi2, *_):
    """The parameters must lie within 1e-6 of their uncertainty of the optimum."""
    u = np.sqrt(np.diag(cov))
    np.testing.assert_allclose((fit.params - params) / u, 0, atol=1e-6)
    np.testing.assert_allclose((fit.cov - cov) / np.outer(u, u), 0, atol=1e-5)
    np.testing.assert_allclose(fit.chi2, chi2, rtol=1e-8)
