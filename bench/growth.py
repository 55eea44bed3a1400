"""How time and memory grow at ten times the members or the points. Linux only.

Each size runs in a new process, whose peak memory beyond the input is read from the kernel.
"""

from timing import best_time  # isort: skip

import multiprocessing
import re
from pathlib import Path

import numpy as np

import metrofit as mf

BOTH = {"u_x": 0.01, "u_y": 0.02}
# The options, and the smaller (members, points).
WORKLOADS = {
    "lines": (BOTH, (200_000, 12)),
    "logistics": (BOTH | {"model": "4pl"}, (5_000, 16)),
    "one line": (BOTH, (1, 500_000)),
    "one quadratic": (BOTH | {"model": "quadratic"}, (1, 500_000)),
    "one logistic": (BOTH | {"model": "4pl"}, (1, 100_000)),
    "one spline": (BOTH | {"model": mf.Spline(8)}, (1, 100_000)),
    "one line, autocorrelated": ({"errors": mf.Autocorrelated()}, (1, 50_000)),
    "one line, cumulative and additive": ({"errors": "cumulative+additive"}, (1, 50_000)),
}


def megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def measure(options, members, points):
    rng, x = np.random.default_rng(0), np.linspace(1, 30, points)
    curve = 3 - 2 / (1 + (x / 9) ** 2) if options.get("model") == "4pl" else 1 + x / 10
    y = rng.normal(curve, 0.02, (members, points))
    if "errors" in options:
        y += np.cumsum(rng.normal(0, 1e-3, y.shape), axis=1)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = megabytes("VmRSS")
    seconds, solved = best_time(lambda: mf.fit(x, y, threads=1, **options).ok.all(), 3)
    assert solved
    return seconds, megabytes("VmHWM") - before


def main():
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name, (options, (members, points)) in WORKLOADS.items():
            larger = (10 * members, points) if members > 1 else (1, 10 * points)
            small, large = (
                pool.apply(measure, (options, *size)) for size in ((members, points), larger)
            )
            size = f"{members:,} members" if members > 1 else f"{points:,} points"
            print(
                f"| {name}, {size} | {small[0] * 1e3:.3g} ms | × {large[0] / small[0]:.1f} "
                f"| {small[1]:.0f} MB | × {large[1] / small[1]:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
