"""Parquet in, Parquet out on a local Dask cluster: scaling with the workers and with the rows.

    python bench/cluster.py [ROWS]

Every label has rows in two files. The peer is one process that holds all rows in memory.
"""

import logging
import os
import sys
import tempfile
from pathlib import Path

from timing import best_time, row  # isort: skip

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster
from distributed.diagnostics import MemorySampler

import metrofit as mf
import metrofit.dask

ROWS_PER_FILE = 1_000_000
POINTS = 10  # of a curve
WORKER_MEMORY = "2GB"
OPTIONS = {"by": "sensor", "u_x": "u_x", "u_y": "u_y"}


def write_points(folder: Path, files: int) -> None:
    folder.mkdir()
    rng, new = np.random.default_rng(0), ROWS_PER_FILE // POINTS
    for file in range(files):
        sensors = np.arange(file * new, (file + 2) * new) % (files * new)
        x = np.resize(np.arange(POINTS // 2) * 2.0 + file % 2, ROWS_PER_FILE)
        u_x, u_y = rng.uniform(0.01, 0.03, x.size), rng.uniform(0.05, 0.15, x.size)
        points = {"x": rng.normal(x, u_x), "y": rng.normal(1 + 2 * x, u_y), "u_x": u_x, "u_y": u_y}
        frame = pd.DataFrame({"sensor": sensors.repeat(POINTS // 2), **points})
        frame.to_parquet(folder / f"{file:05}.parquet")


def in_memory(source: Path, target: Path) -> pd.DataFrame:
    curves = mf.fit("x", "y", data=pd.read_parquet(source), threads=1, **OPTIONS).to_frame()
    curves.to_parquet(target)
    return curves


def on_cluster(source: Path, target: Path, workers: int) -> tuple[float, float, float]:
    """Return the seconds of a run, the workers' CPU seconds and their peak memory in bytes."""

    def run() -> None:
        curves = metrofit.dask.fit(dd.read_parquet(source), "x", "y", **OPTIONS)
        curves.to_parquet(target, overwrite=True)

    def cpu_seconds() -> float:
        return sum(client.run(lambda: sum(psutil.Process().cpu_times()[:2])).values())

    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=WORKER_MEMORY,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,
        local_directory=source.with_name("workers"),
    )
    memory = MemorySampler()
    with cluster, Client(cluster) as client, memory.sample("run", interval=0.1):
        run()  # The first run imports.
        before = cpu_seconds()
        seconds = best_time(run, 2)[0]
        used = (cpu_seconds() - before) / 2
    return seconds, used, max(size for _, size in memory.samples["run"])


def main(rows: int = 2_000_000) -> None:
    counts = [2**power for power in range((os.cpu_count() or 1).bit_length())]
    for files in (factor * max(rows // ROWS_PER_FILE, 2) for factor in (1, 10)):
        with tempfile.TemporaryDirectory() as folder:
            source, target = Path(folder, "points"), Path(folder, "curves")
            write_points(source, files)
            peer, expected = best_time(lambda: in_memory(source, source.with_name("local")), 1)  # noqa: B023
            for workers in counts:
                seconds, cpu_seconds, peak = on_cluster(source, target, workers)
                found = pd.read_parquet(target, columns=["sensor", "a0", "a1", "q"]).sort_index()
                np.testing.assert_array_equal(found, expected[found.columns])
                workload = (
                    f"{files * ROWS_PER_FILE:,} rows, {workers} × {WORKER_MEMORY} workers "
                    f"({cpu_seconds:.3g} s of CPU, {peak / workers / 1e6:.0f} MB each at the peak)"
                )
                row(workload, seconds, "one process, all in memory", peer)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
