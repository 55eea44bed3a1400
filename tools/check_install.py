"""Check an installed copy that has only NumPy beside it: its files, and its command at work."""

import csv
import io
import os
import subprocess
import sysconfig
from importlib.metadata import files
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_raises_regex

import metrofit as mf


def fit_file(path, *options):
    command = Path(sysconfig.get_path("scripts"), "metrofit")
    output = subprocess.check_output([command, "fit", path, *options, "--format", "csv"])
    return list(csv.DictReader(io.StringIO(output.decode("utf-8-sig"))))


def check_files():
    installed = {file.name: file for file in files("metrofit")}
    assert {"LICENSE", "py.typed", "fit.pyi"} <= installed.keys()
    notices = installed["THIRD_PARTY_NOTICES.txt"].read_text(encoding="utf-8")
    for project in ("Eigen", "xsimd", "Boost", "pybind11"):
        assert f"\n{project}" in notices, project


def check_published_line():
    example = Path(__file__).parents[1] / "examples/pearson_york.csv"
    (row,) = fit_file(example, "--x", "x", "--y", "y", "--u-x", "u_x", "--u-y", "u_y")
    found = [float(row[name]) for name in ("a0", "a1", "u_a0", "u_a1", "chi2")]
    assert_allclose(found, [5.479910, -0.480533, 0.294971, 0.057985, 11.866353], atol=1e-6, rtol=0)


def check_refused_reading():
    """The message is looked up in an enum, whose rules differ between versions of Python."""
    parabola = mf.fit([-2, -1, 0, 1, 2], [4, 1, 0, 1, 4], "quadratic", u_y=0.1)
    assert_raises_regex(mf.FitError, "several roots", parabola.invert, 1, u_y=0.1)


def check_peptides(reference):
    path = Path(reference, "real/yeast_peptides_lcms/long.csv")
    rows = fit_file(path, "--x", "concentration", "--y", "area", "--by", "peptide")
    points = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    assert len(rows) == 27
    for row in rows:
        own = [point for point in points if point["peptide"] == row["peptide"] and point["area"]]
        x, y = ([float(point[name]) for point in own] for name in ("concentration", "area"))
        line, cov = np.polyfit(x, y, 1, cov=True)
        found = [float(row[name]) for name in ("a1", "a0", "u_a1", "u_a0")]
        assert_allclose(found, [*line, *np.sqrt(np.diag(cov))], rtol=1e-9)
    print("27 peptide curves agree with numpy.polyfit")


if __name__ == "__main__":
    print(mf.build_info())
    check_files()
    check_published_line()
    check_refused_reading()
    print("the files are complete, and the published line is reproduced")
    if reference := os.environ.get("METROFIT_REFERENCE"):
        check_peptides(reference)
    else:
        print("the peptide curves are skipped: METROFIT_REFERENCE is unset")
