"""Propagation beside the same calculations written directly in NumPy, and its memory."""

import tracemalloc
from functools import partial

from timing import best_time, row

# isort: split
import numpy as np

import metrofit as mf

TRIALS = 1_000_000
MODEL = {"y1": "x1 + x3", "y2": "x2 + x3"}
# Which of x1, x2 and x3 are rectangular, and the k of the 95 % ellipse (JCGM 102, 9.2).
CASES = {
    "all normal": ((False, False, False), 2.45),
    "one rectangular": ((False, False, True), 2.28),
    "all rectangular": ((True, True, True), 2.21),
}
U = (1, 1, 3)
MOST_EXTRA_BYTES = 8e6


def sampled(flat, trials=TRIALS, threads=1):
    inputs = {
        f"x{i + 1}": mf.Rectangular(0, u=u) if flat[i] else mf.Normal(0, u) for i, u in enumerate(U)
    }
    result = mf.propagate(MODEL, inputs, method="montecarlo", trials=trials, rng=1, threads=threads)
    return result.cov, result.ellipse().k


def sampled_in_numpy(flat, trials=TRIALS):
    rng = np.random.default_rng(1)
    x1, x2, x3 = (
        rng.uniform(-(3**0.5) * u, 3**0.5 * u, trials) if flat[i] else rng.normal(0, u, trials)
        for i, u in enumerate(U)
    )
    y = np.stack([x1 + x3, x2 + x3])
    offsets = y - y.mean(axis=1, keepdims=True)
    cov = offsets @ offsets.T / (trials - 1)
    white = np.linalg.inv(np.linalg.cholesky(cov)) @ offsets
    squares, rank = np.einsum("it,it->t", white, white), round(0.95 * trials) - 1
    squares.partition(rank)
    return cov, squares[rank] ** 0.5


def peak_bytes(run):
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def main():
    for title, (flat, k) in CASES.items():
        theirs, answer = best_time(partial(sampled_in_numpy, flat))
        for threads, label in (1, "1 thread"), (None, "all cores"):
            ours, found = best_time(partial(sampled, flat, threads=threads))
            for cov, factor in found, answer:
                np.testing.assert_allclose(cov, [[10, 9], [9, 10]], atol=0.06)
                np.testing.assert_allclose(factor, k, atol=0.012)
            row(f"10⁶ trials, covariance and ellipse, {title}, {label}", ours, "NumPy", theirs)

    flat = CASES["one rectangular"][0]
    for trials in TRIALS, 10 * TRIALS:
        samples = 8 * len(MODEL) * trials
        ours, theirs = (peak_bytes(partial(f, flat, trials)) for f in (sampled, sampled_in_numpy))
        assert ours <= samples + MOST_EXTRA_BYTES
        print(
            f"| Peak memory, {trials:,} trials ({samples / 1e6:.0f} MB of samples) "
            f"| {ours / 1e6:.1f} MB | NumPy | {theirs / ours:.3g} |"
        )


if __name__ == "__main__":
    main()
