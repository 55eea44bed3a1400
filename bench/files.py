"""`metrofit fit` on large files, from the start of its process to the end.

    python bench/files.py [ROWS]

The peer is a process that only imports pandas and reads the file. Needs a POSIX system.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from timing import row  # isort: skip

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

import metrofit as mf

POINTS = 10  # of a curve
COLUMNS = ["--x", "x", "--y", "y", "--u-x", "u_x", "--u-y", "u_y"]

# A child's peak memory starts from that of its parent, so a small process stands between.
MEASURE = """
import os, sys, time
began = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
child = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet)
_, status, used = os.wait4(child, 0)
print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss)
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def cost(*arguments: object, repeats: int = 3) -> Cost:
    """Return the least that Python with these arguments takes in several runs."""
    command = [sys.executable, "-S", "-c", MEASURE, sys.executable, *map(str, arguments)]
    runs = [subprocess.check_output(command).split() for _ in range(repeats)]
    seconds, cpu_seconds, peak = np.array(runs, float).min(axis=0)
    return Cost(seconds, cpu_seconds, peak / (1e6 if sys.platform == "darwin" else 1e3))


def readings(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = np.resize(np.arange(1.0, POINTS + 1), rows)
    u_x, u_y = rng.uniform(0.01, 0.03, rows), rng.uniform(0.05, 0.15, rows)
    points = {"x": rng.normal(x, u_x), "y": rng.normal(1 + 2 * x, u_y), "u_x": u_x, "u_y": u_y}
    sensors = pd.Series(np.arange(rows // POINTS)).map("S{:07}".format).repeat(POINTS)
    return pd.DataFrame({"sensor": sensors.array, **points}).round(5)


def save(frame: pd.DataFrame, path: Path) -> Path:
    plain = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(pyarrow.Table.from_pandas(frame, preserve_index=False), path, plain)
    return path


def fitting(path: Path, frame: pd.DataFrame, by: str | None, form: str = "csv") -> Cost:
    output = path.with_name("results")
    options = [*COLUMNS, *(["--by", by] if by else []), "--format", form, "--output", output]
    measured = cost("-m", "metrofit", "fit", path, *options, "--threads", 1)
    expected = mf.fit("x", "y", u_x="u_x", u_y="u_y", by=by, data=frame).params[..., 1]
    if form == "table":
        found = pd.read_csv(output, sep=r"\s+", skiprows=1, nrows=expected.size)
    else:
        found = {"csv": pd.read_csv, "json": pd.read_json}[form](output)
    np.testing.assert_allclose(found["a1"], expected, rtol=1e-3 if form == "table" else 1e-12)
    return measured


def reading(path: Path, options: str = "") -> Cost:
    return cost("-c", f"import pandas, sys; pandas.read_csv(sys.argv[1], {options})", path)


def compare(workload: str, ours: Cost, theirs: Cost) -> None:
    row(workload, ours.seconds, "pandas, starting and reading", theirs.seconds)
    row(f"{workload}, CPU time", ours.cpu_seconds, "the same", theirs.cpu_seconds)


def main(rows: int = 1_000_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        frame = readings(rows)
        path = save(frame, Path(folder, "points.csv"))
        peer = reading(path)
        compare(f"{rows:,} rows, one line", fitting(path, frame, None), peer)
        batch = {form: fitting(path, frame, "sensor", form) for form in ("csv", "json", "table")}
        for form, ours in batch.items():
            compare(f"{rows:,} rows, {rows // POINTS:,} lines as {form}", ours, peer)

        path.write_bytes(path.read_bytes().translate(bytes.maketrans(b",.", b";,")))
        peer = reading(path, "sep=';', decimal=','")
        compare(f"{rows:,} rows, decimal commas", fitting(path, frame, "sensor"), peer)

        frame = frame.sample(frac=1, random_state=0)
        ours = fitting(save(frame, path), frame, "sensor")
        compare(f"{rows:,} rows in random order", ours, reading(path))

        frame = readings(10 * rows)
        larger = fitting(save(frame, path), frame, "sensor")
        compare(f"{10 * rows:,} rows, {rows:,} lines as csv", larger, reading(path))
        time, cpu_time, memory = np.divide(larger, batch["csv"])
        print(
            f"\nTen times the rows take {time:.1f} times the time, {cpu_time:.1f} times the CPU "
            f"time and {memory:.1f} times the memory ({larger.megabytes:,.0f} MB for a file of "
            f"{path.stat().st_size / 1e6:,.0f} MB)."
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
