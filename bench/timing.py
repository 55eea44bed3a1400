"""What the benchmarks share. Import it before NumPy, so that peers run on one thread too."""

import os
import time
from collections.abc import Callable
from typing import TypeVar

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

T = TypeVar("T")


def best_time(run: Callable[[], T], repeats: int = 5) -> tuple[float, T]:
    """Return the shortest of several runs, in seconds, and the last answer."""
    shortest = float("inf")
    for _ in range(repeats):
        began = time.perf_counter()
        answer = run()
        shortest = min(shortest, time.perf_counter() - began)
    return shortest, answer


def row(workload: str, ours: float, peer: str, theirs: float) -> None:
    """Print a row of a Markdown table: the workload, our time, the peer, its time over ours."""
    print(f"| {workload} | {ours * 1e3:.3g} ms | {peer} | {theirs / ours:.3g} |", flush=True)
