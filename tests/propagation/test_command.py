import csv
import json
import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from metrofit._cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
SUM = """model = "a + b"
[inputs]
a = { value = 1, expanded = 0.6, k = 2 }
b = { distribution = "rectangular", value = 2, u = 0.4 }
"""


@pytest.fixture
def run(tmp_path, capsys):
    def run(text, *options, encoding="utf-8"):
        path = tmp_path / "model.toml"
        path.write_bytes(text.encode(encoding))
        return main(["propagate", str(path), *options]), *capsys.readouterr()

    return run


def example(name):
    return (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")


def test_the_impedance_example_gives_the_gums_figures(run):
    status, out, err = run(example("impedance"))
    assert (status, err) == (0, "")
    assert re.search(r"R +127\.732 +0\.071 +4 ", out)
    assert re.search(r"R, X +-0\.588", out)
    document = json.loads(run(example("impedance"), "--format", "json")[1])
    assert_allclose([row["u"] for row in document["outputs"]], [0.236, 0.071, 0.2956], atol=5e-4)
    assert document["ellipse"]["volume"] == 0
    assert len(document["budget"]) == 9


def test_the_gauge_block_example_by_both_methods(run):
    document = json.loads(run(example("gauge_block"), "--format", "json")[1])
    (row,) = document["outputs"]
    # The length of a shortest interval settles much sooner than its place.
    assert_allclose([row["value"], row["u"], row["high"] - row["low"]], [838, 36, 187], atol=1)
    equal_tails = run(example("gauge_block"), "--no-shortest", "--format", "json")[1]
    (other,) = json.loads(equal_tails)["outputs"]
    assert_allclose([other["low"], other["high"]], [745, 932], atol=1)
    assert other["high"] - other["low"] > row["high"] - row["low"]
    assert document["validation"]["quantities"][0] == "low end of deviation"
    assert re.search(r"deviation +838 +32 ", run(example("gauge_block"), "--method", "linear")[1])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_csv_has_every_digit(run, tmp_path, encoding):
    text = (SUM + "[correlation]\na.b = 0.5\n").replace("\n", "\r\n")
    assert run(text, "--output", str(tmp_path / "out.csv"), encoding=encoding) == (0, "", "")
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8-sig").splitlines())
    assert_allclose([float(row[k]) for k in ("u", "cov_result")], [0.37**0.5, 0.37], rtol=1e-15)


@pytest.mark.parametrize("trials", ["1e4", "adaptive"])
def test_the_reported_seed_repeats_the_run(run, trials):
    options = "--method", "montecarlo", "--trials", trials, "--format", "json"
    first = run(SUM, *options)[1]
    assert run(SUM, *options, "--seed", str(json.loads(first)["seed"]))[1] == first


def test_an_unused_input_is_noted(run):
    status, _, err = run(SUM + "p = 0.99\n")
    assert (status, err) == (0, "metrofit: note: the model does not use 'p'\n")


def test_monte_carlo_works_where_the_linear_method_has_no_slope(run):
    text = SUM.replace("a + b", "hypot(a - 1, b - 2)")
    assert run(text)[0] == 1
    status, out, _ = run(text, "--method", "montecarlo", "--trials", "10000")
    assert status == 0
    assert "not validated" in out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "model is missing"),
        ("model = ", "not valid TOML"),
        ("model = " + "[" * 5000, "not valid TOML"),
        ("#" * 5_000_000, "limit of 4 MiB"),
        ("[model]\ny = 3", "y must be a formula"),
        ("seed = 1\n" + SUM, "belongs under [options]"),
        (SUM.replace("inputs", "input"), "did you mean 'inputs'"),
        (SUM.replace("a + b", "a + c"), "no input is given for 'c'"),
        (SUM.replace("a + b", "__import__('os')"), "formula"),
        (SUM.replace(", k = 2", ""), "[inputs] a: a normal distribution: give either u"),
        (SUM.replace("k = 2", "k = 0"), "k must be positive"),
        (SUM.replace("0.4", '"0.4"'), "u must be a number"),
        (SUM.replace("0.4", "true"), "u must be a number"),
        (SUM.replace("0.4", "-0.4"), "not negative"),
        (SUM.replace("u = 0.4", "halfwidth = 0.4"), "did you mean 'half_width'"),
        (SUM.replace("u = 0.4", "u = 0.4, dof = 3"), "'dof' is unknown"),
        (SUM.replace("rectangular", "rectangle"), "did you mean 'rectangular'"),
        (SUM + "c = [1, 2]", "observations = [...]"),
        (SUM + "c = { observations = [1] }", "2 observations or more"),
        (SUM + "[observations]\na = [1, 2]", "under both"),
        (SUM + "[correlation]\nab = 0.5", "x1.x2 = 0.3"),
        (SUM + "[correlation]\na.b = 5", "between -1 and 1"),
        (SUM + "[options]\ntrials = 1000", "unless the method is montecarlo"),
        (SUM + "[options]\np = 95", "between 0 and 1"),
        (SUM + "[options]\nmethod = 'montecarlo'\ntrials = 1e15", "limit"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_wrong_file_gets_one_line(run, text, message):
    status, out, err = run(text)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_the_model_file_is_not_overwritten(run, tmp_path):
    assert run(SUM, "--output", str(tmp_path / "model.toml"))[0] == 2
    assert (tmp_path / "model.toml").read_text() == SUM


def test_the_file_in_the_manual(run):
    manual = (EXAMPLES.parent / "docs" / "propagation.md").read_text(encoding="utf-8")
    text = re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1]
    status, out, err = run(text, "--trials", "10000", "--seed", "1", "--format", "json")
    assert (status, err) == (0, "")
    assert json.loads(out)["outputs"][0]["value"] == pytest.approx(5**2 / 100.02, rel=1e-3)


def test_digits_shortest_and_encoding_are_options(run):
    skewed = '# Größe\nmodel = "exp(a)"\n[inputs]\na = { value = 0, u = 0.5 }\n'
    sampled = ["--method", "montecarlo", "--seed", "1", "--format", "json", "--encoding", "cp850"]

    def row(*options):
        return json.loads(run(skewed, *sampled, *options, encoding="cp850")[1])["outputs"][0]

    equal_tails, shortest = row("--trials", "100000"), row("--trials", "100000", "--shortest")
    assert_allclose([equal_tails["low"], equal_tails["high"]], [0.3753, 2.6644], rtol=0.02)
    assert shortest["high"] - shortest["low"] < 0.95 * (equal_tails["high"] - equal_tails["low"])
    status, _, err = run(SUM, "--digits", "3")
    assert status == 2 and "digits has no meaning unless the method is montecarlo" in err
