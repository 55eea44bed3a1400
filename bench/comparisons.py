"""Comparison designs beside NumPy, on one thread."""

from timing import best_time, row  # isort: skip

import numpy as np

import metrofit as mf


def many_runs(runs=100_000):
    """Six items: ours gives values and uncertainties, the loop only the values."""
    design, rng = mf.Design("5-3-2-1-1-1"), np.random.default_rng(0)
    differences = design.matrix @ rng.normal(0, 50, 6) + rng.normal(0, 3, (runs, 11))
    restraint = np.array([1.0, 1, 1, 0, 0, 0])
    bordered = np.vstack([design.matrix, restraint])
    data = np.column_stack([differences, np.full(runs, 73.0)])

    def solve(u):
        result = mf.compare("5-3-2-1-1-1", differences, {"5 + 3 + 2": (73, 9)}, u=u, threads=1)
        return result.value, result.u

    theirs, expected = best_time(
        lambda: [np.linalg.lstsq(bordered, y, rcond=None)[0] for y in data], 2
    )
    for u, label in (3, "u given"), (None, "u from each run's scatter"):
        ours, (values, _) = best_time(lambda u=u: solve(u), 15)
        np.testing.assert_allclose(values, expected, rtol=0, atol=1e-10)
        row(f"{runs:,} runs of 6 items, {label}", ours, "loop over numpy.linalg.lstsq", theirs)


def one_large_design(differences, items=1_000):
    """A ring with random chords: ours gives values and uncertainties, NumPy only the factors."""
    rng, rows = np.random.default_rng(1), np.arange(differences)
    steps = np.where(rows < items, 1, rng.integers(1, items, differences))
    matrix = np.zeros((differences, items))
    matrix[rows, rows % items], matrix[rows, (rows + steps) % items] = 1, -1
    y, names = rng.normal(size=differences), [f"x{j}" for j in range(items)]

    def solve():
        result = mf.compare(matrix, y, {"x0": (0, 1)}, names=names, u=1, threads=1)
        return result.value, result.u, result.singular_values

    ours, (values, u, singular) = best_time(solve, 3)
    theirs, (left, sigma, right) = best_time(lambda: np.linalg.svd(matrix, full_matrices=False), 3)
    factor = (right[:-1] - right[:-1, :1]).T / sigma[:-1]
    np.testing.assert_allclose(singular, sigma, atol=1e-11)
    np.testing.assert_allclose(values, factor @ (y @ left[:, :-1]), atol=1e-8)
    np.testing.assert_allclose(u**2, 1 + np.square(factor).sum(axis=1), rtol=1e-8)
    row(f"{items:,} items, {differences:,} differences", ours, "numpy.linalg.svd", theirs)


def main():
    many_runs()
    one_large_design(1_000)
    one_large_design(3_000)


if __name__ == "__main__":
    main()
