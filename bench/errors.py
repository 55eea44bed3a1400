"""Batches under each error model and loss, beside statsmodels or SciPy fitting one at a time.

A peer gives the parameters alone, and is timed on the first members of the batch.
"""

from timing import best_time, row  # isort: skip

import sys
import warnings
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from scipy import linalg, optimize, special

import metrofit as mf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from error_samples import sample

MEMBERS, CHECKED, POINTS = 2000, 20, 30
ORDER = np.arange(POINTS)
STEPS = np.minimum.outer(ORDER, ORDER) + 1.0


def transformed(power):
    def fit(design, y):
        wanted = special.boxcox(y, power)
        return optimize.least_squares(
            lambda p: wanted - special.boxcox(design @ p, power), [1, 2]
        ).x

    return "least_squares", fit


def gamma(design, y):
    return sm.GLM(y, design, sm.families.Gamma(sm.families.links.Identity())).fit().params


def generalised(cov):
    return "statsmodels GLS", lambda design, y: sm.GLS(y, design, cov).fit().params


def minimised(cost, *start):
    """`cost(y, f, *others)` is minimised over the line and the others, from the true values."""

    def fit(design, y):
        return optimize.minimize(lambda p: cost(y, design @ p[:2], *p[2:]), [1, 2, *start]).x[:2]

    return "minimize", fit


def normal(residuals, variance):
    return 0.5 * np.sum(residuals**2 / variance + np.log(variance))


def student(residuals, variance):
    return np.sum(2.5 * np.log1p(residuals**2 / (4 * variance)) + 0.5 * np.log(variance))


def box_cox(y, f, power):
    residuals = special.boxcox(y, power) - special.boxcox(f, power)
    return POINTS / 2 * np.log(residuals @ residuals) + (1 - power) * np.log(y).sum()


def walk_and_noise(y, f, noise, step):
    root = np.linalg.cholesky(noise**2 * np.eye(POINTS) + step**2 * STEPS)
    whitened = linalg.solve_triangular(root, y - f, lower=True)
    return whitened @ whitened / 2 + np.log(np.diag(root)).sum()


def autoregressive(y, f, angle):
    e, rho = y - f, np.tanh(angle)
    squares = (1 - rho**2) * e[0] ** 2 + np.sum((e[1:] - rho * e[:-1]) ** 2)
    return POINTS / 2 * np.log(squares) - np.log(1 - rho**2) / 2


def norm(p):
    return minimised(lambda y, f: np.linalg.norm(y - f, p))


def programme(slack):
    def fit(design, y):
        return optimize.linprog(
            np.concatenate([[0, 0], np.ones(slack.shape[1])]),
            np.block([[design, -slack], [-design, -slack]]),
            np.concatenate([y, -y]),
            bounds=(None, None),
        ).x[:2]

    return "linprog", fit


PEERS = {
    "multiplicative": transformed(0),
    "proportional": ("statsmodels GLM", gamma),
    "mixed": minimised(lambda y, f, a, b: normal(y - f, a**2 + (b * f) ** 2), 0.2, 0.05),
    "BoxCox(0.5)": transformed(0.5),
    "BoxCox()": minimised(box_cox, 0.5),
    "cumulative": generalised(STEPS),
    "cumulative+additive": minimised(walk_and_noise, 0.3, 0.2),
    "Autocorrelated(0.6)": generalised(linalg.toeplitz(0.6**ORDER)),
    "Autocorrelated()": minimised(autoregressive, 0.7),
    "absolute": programme(np.eye(POINTS)),
    "1.5": norm(1.5),
    "4": norm(4),
    "10": norm(10),
    "max": programme(np.ones((POINTS, 1))),
    "StudentLoss(4)": minimised(lambda y, f, s: student(y - f, s**2), 0.3),
    "mixed, StudentLoss(4)": minimised(
        lambda y, f, a, b: student(y - f, a**2 + (b * f) ** 2), 0.2, 0.05
    ),
}


def compare(name, peer, solve):
    members = MEMBERS // 10 if name in ("10", "max") else MEMBERS
    x, y, options = sample(name, POINTS, (members,))
    design = np.vander(x, 2, increasing=True)
    ours, fit = best_time(lambda: mf.fit(x, y, threads=1, **options), 3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Trial steps leave the domain.
        theirs, wanted = best_time(lambda: [solve(design, row) for row in y[:CHECKED]], 3)
    # A local search may stop at the lesser of two maxima, and a programme have several vertices.
    apart = np.abs((fit.params[:CHECKED] - wanted) / fit.u[:CHECKED]).max(axis=1)
    assert np.mean(apart < 0.01) >= 0.8, (name, apart)
    option = "errors" if "errors" in options else "loss"
    workload = f"{members:,} lines of {POINTS} points, {option} {name}"
    row(workload, ours, peer, theirs * members / CHECKED)


def main():
    for name, (peer, solve) in PEERS.items():
        compare(name, peer, solve)


if __name__ == "__main__":
    main()
