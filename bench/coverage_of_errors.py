"""The seeded coverage table of docs/error-models.md: how often 95 % intervals hold the truth."""

import sys
import warnings
from pathlib import Path

import numpy as np

import metrofit as mf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from error_samples import CASES, line, normal, standards

TRIALS = 4000
SIZES = (8, 20, 60)


def covered(truth, estimate):
    """An interval that is NaN counts as a miss."""
    low, high = estimate.interval()
    return 100 * np.mean((low <= truth) & (truth <= high), axis=0)


def cells(name, points, draw, options):
    x = standards(name, points)
    rng, curve = np.random.default_rng(points), np.broadcast_to(line(x), (TRIALS, points))
    fit, new = mf.fit(x, draw(rng, curve), **options), draw(rng, curve)
    ends = [points // 8, -1 - points // 8]
    yield "{:.0f}, {:.0f}".format(*covered([1, 2], fit.estimate))
    yield "{:.0f}, {:.0f}".format(*covered(x[ends], fit.invert(new[:, ends])))


def main():
    warnings.simplefilter("ignore", mf.FitWarning)
    rows = [(f"`{name}`", name, *case) for name, case in CASES.items()]
    rows += [
        (f"`{name}`, normal errors", name, normal, CASES[name][1])
        for name in ("absolute", "4", "max", "StudentLoss(4)")
    ]
    rows += [
        (f"least squares, {name} errors", name, CASES[name][0], {})
        for name in ("proportional", "cumulative")
    ]
    header = [f"{what}, n = {n}" for n in SIZES for what in ("a0, a1", "x low, high")]
    print(f"| | {' | '.join(header)} |\n|{'---|' * (len(header) + 1)}")
    for title, name, draw, options in rows:
        found = [cell for n in SIZES for cell in cells(name, n, draw, options)]
        print(f"| {title} | {' | '.join(found)} |", flush=True)


if __name__ == "__main__":
    main()
