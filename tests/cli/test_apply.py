import csv
import io

import numpy as np
import pytest

import metrofit as mf

X = np.tile([1.0, 2, 3, 4, 5], 2)
Y = X * np.repeat([2, 3], 5) + np.resize([0.03, -0.05, 0.02], 10)
LABELS = np.repeat(["007", "B"], 5)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{label},{x},{y}\n" for label, x, y in zip(LABELS, X, Y, strict=True))
    (tmp_path / "standards.csv").write_text("probe,x,y\n" + rows)
    (tmp_path / "new.csv").write_text("name,probe,value\ns1,B,4\ns2,007,20\ns3,7,4\ns4,B,\n")
    return tmp_path


def columns(done):
    rows = list(csv.DictReader(io.StringIO(done.out)))
    return {name: [row[name] for row in rows] for name in rows[0]}


def numbers(cells):
    return [float(cell or "nan") for cell in cells]


@pytest.mark.parametrize("saved", ["cal.json", "cal.npz"])
def test_applies_what_fit_saved_and_reports_every_row(metrofit, saved):
    assert (
        metrofit(
            *["fit", "standards.csv", "--x", "x", "--y", "y", "--by", "probe", "--save"], saved
        ).status
        == 0
    )
    fit = mf.fit(X, Y, by=LABELS)
    line = f"apply {saved} new.csv --reading value --by probe --keep name --format csv".split()
    for extra, wanted in [
        ("--u-reading 0.1", fit.predict([4, 20], 0.1, by=["B", "007"])),
        ("--invert --replicates 2", fit.invert([4, 20], replicates=2, by=["B", "007"])),
    ]:
        done = metrofit(*line, *extra.split(), "--coverage", 0.9)
        found = columns(done)
        assert done.status == 1
        assert "1 of 4 readings have a label with no calibration" in done.err
        assert found["name"] == ["s1", "s2", "s3", "s4"]
        assert found["input_value"][0] in ("4", "4.0")
        assert found["status"] == ["OK", "OK", "NO_CALIBRATION", "MISSING_READING"]
        assert found["extrapolated"][:2] == ["false", "true"]
        for name, values in zip(
            ("value", "u", "high"), (wanted.value, wanted.u, wanted.interval(0.9)[1]), strict=True
        ):
            np.testing.assert_array_equal(numbers(found[name]), [*values, np.nan, np.nan])


@pytest.mark.parametrize(
    ("labels", "cell"),
    [
        ([6, 7], "7"),
        ([6.5, 7.0], "7"),
        (np.array(["2024-01-01", "2024-01-02"], "M8[s]"), "2024-01-02"),
    ],
)
def test_matches_labels_that_are_not_text(metrofit, folder, labels, cell):
    fit = mf.fit(X, Y, by=np.repeat(labels, 5))
    fit.save("cal.json")
    (folder / "new.csv").write_text(f"id,r\n{cell},2\nother,2\n")
    found = columns(
        metrofit(
            *["apply", "cal.json", "new.csv", "--reading", "r", "--by", "id", "--format", "csv"]
        )
    )
    assert found["status"] == ["OK", "NO_CALIBRATION"]
    assert float(found["value"][0]) == fit.predict(2).value[1]


def test_several_variables_and_other_intervals(metrofit):
    fit = mf.fit({"t": X, "g": np.repeat([2, 3], 5)}, Y, "a + b*t*g")
    fit.save("cal.json")
    line = [
        "apply",
        "cal.json",
        "new.csv",
        "--reading",
        "value",
        "--given",
        "g=2",
        "--u-given",
        "g=0.01",
        "--format",
        "csv",
    ]
    done = metrofit(*line, "--invert", "--interval", "fieller")
    assert done.status == 0
    wanted = fit.invert(4, given={"g": 2}, u_given={"g": 0.01}).interval(method="fieller")
    assert float(columns(done)["low"][0]) == wanted[0]
    assert float(columns(metrofit(*line))["u"][0]) == fit.predict({"t": 4, "g": 2}, {"g": 0.01}).u


def test_a_response_without_a_root_has_a_status(metrofit):
    mf.fit(X, 9 * X / (1 + X) + Y / 1000, "a*x/(b + x)", start={"a": 5, "b": 2}).save("cal.json")
    done = metrofit(
        *["apply", "cal.json", "new.csv", "--reading", "value", "--invert", "--format", "csv"]
    )
    assert (done.status, columns(done)["status"][:2]) == (1, ["OK", "NO_RESULT"])
    assert "no root" in done.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("apply batch.json new.csv --reading value", "give --by"),
        ("apply one.json new.csv --reading value --by probe", "single curve"),
        ("apply one.json new.csv --reading value --invert", "use --u-reading 0"),
        ("apply one.json new.csv --reading value --replicates 2", "without --invert"),
        ("apply one.json new.csv --reading value --seed 2", "--seed"),
        ("apply one.json new.csv --reading value --given x=1", "all but one"),
        ("apply one.json new.csv --reading value -o one.json", "would be lost"),
        ("apply new.csv new.csv --reading value", "not a saved fit"),
        ("apply none.json new.csv --reading value", "none.json"),
        ("fit standards.csv --x x --y y --save cal.txt", ".npz"),
        ("fit standards.csv --x x --y y --save a.json -o a.json", "same file"),
    ],
)
def test_a_wrong_call_is_one_line(metrofit, line, message):
    mf.fit(X, Y, u_y=1).save("one.json")
    mf.fit(X, Y, by=LABELS).save("batch.json")
    done = metrofit(*line.split())
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
