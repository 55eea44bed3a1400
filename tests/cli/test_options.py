"""Options that reach the reader, the printer and Monte Carlo."""

import json
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def line_of(done):
    assert done.status == 0, done.err
    found = json.loads(done.out)
    found = found[0] if isinstance(found, list) else found
    return [found["n_points"], found["a0"], found["a1"]]


def test_delimiter_encoding_and_header_row(metrofit, tmp_path):
    path = tmp_path / "points.txt"
    path.write_bytes("a|b\nщи|y\n0|1\n1|3\n2|5\n".encode("koi8-r"))
    options = ["--delimiter", "|", "--encoding", "koi8-r", "--header-row", 2, "--format", "json"]
    done = metrofit("fit", path, "--x", "щи", "--y", "y", *options)
    assert line_of(done) == pytest.approx([3, 1, 2])


def test_sheet(metrofit, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for sheet, slope in ((book.active, 2), (book.create_sheet("later"), 7)):
        for row in (["x", "y"], *([x, 1 + slope * x] for x in range(4))):
            sheet.append(row)
    book.save(path := tmp_path / "points.xlsx")
    done = metrofit("fit", path, "--x", "x", "--y", "y", "--sheet", "later", "--format", "json")
    assert line_of(done) == pytest.approx([4, 1, 7])


def test_mixed_errors_show_their_components_and_no_s(metrofit, tmp_path):
    columns = ["--x", "pressure", "--y", "voltage", "--by", "sensor", "--errors", "mixed"]
    report = tmp_path / "report.html"
    done = metrofit("fit", EXAMPLES / "sensors.csv", *columns, "--report", report)
    header, page = done.out.splitlines()[1].split(), report.read_text(encoding="utf-8")
    assert {"error_sigma_additive", "error_sigma_relative"} < set(header) and "s" not in header
    assert ">sigma_relative</th>" in page and ">s</th>" not in page
