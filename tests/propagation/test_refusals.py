import numpy as np
import pytest
from scipy import stats

import metrofit as mf

INPUTS = {name: mf.Normal(1, 0.1) for name in "abc"} | {"n": 2}
PAIR = mf.Estimate([1, 2], cov=[[2, 1], [1, 2]], names=["a", "b"])


@pytest.mark.parametrize("method", ["linear", "montecarlo"])
@pytest.mark.parametrize(
    ("model", "inputs", "correlation", "message"),
    [
        ("a + T + x", INPUTS, None, "no input is given for 'T', 'x'"),
        (lambda a, T: a, INPUTS, None, "no input is given for 'T'"),
        (lambda A=1: A, INPUTS, None, "did you mean 'A'"),
        ({"y": "z", "z": "a"}, INPUTS, None, "no input is given for 'z'"),
        ("pi*a", INPUTS | {"pi": 3}, None, "pi is the constant"),
        (3, INPUTS, None, "model must be"),
        ("a", {"a": (1, 0.1)}, None, r"write Normal\(value, u\)"),
        ("a", {"a": "1"}, None, "input 'a' must be a number"),
        ("a", {"a": mf.Normal(np.nan, 1)}, None, "input 'a' must be finite"),
        ("a", [PAIR, INPUTS], None, "two inputs are named 'a'"),
        ("a", mf.Estimate([1], 1), None, "without names"),
        ("a + b", {"a": [1, 2], "b": [1, 2, 3]}, None, r"a \(2,\), b \(3,\)"),
        ("a", INPUTS, {("a", "b"): 1.2}, "between -1 and 1"),
        ("a", INPUTS, {("a", "z"): 0.2}, "'z', which is no input"),
        ("a", INPUTS, {("a", "n"): 0.2}, "'n', which has no uncertainty"),
        ("a", INPUTS, {("a", "a"): 0.2}, "two different names"),
        ("a", INPUTS, {("a", "b"): 0.2, ("b", "a"): 0.3}, "given twice"),
        ("a", INPUTS, np.eye(3), "must be a mapping"),
        ("a", INPUTS, {("a", "b"): 0.9, ("a", "c"): 0.9, ("b", "c"): -0.9}, "'a', 'b', 'c' contra"),
        ("a", PAIR, {("a", "b"): 0}, "common source"),
        ("a", [PAIR, {"c": INPUTS["c"]}], {("a", "c"): 0.1}, "in common with 'b'"),
        ("a + b", {"a": mf.Normal(np.ones((10**5, 1)), 1), "b": np.ones(10**5)}, None, "limit"),
    ],
)
def test_a_wrong_problem_is_named(model, inputs, correlation, message, method):
    with pytest.raises(mf.InputError, match=message):
        mf.propagate(model, inputs, correlation, method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mc"}, "method must be one of"),
        ({"trials": 1000}, "no meaning without method"),
        ({"rng": 1}, "no meaning without method"),
        ({"method": "montecarlo", "digits": 3}, "no meaning without trials"),
        ({"method": "montecarlo", "trials": 10}, "100 or more"),
        ({"method": "montecarlo", "trials": 10**12}, "limit of 500,000,000"),
        ({"method": "montecarlo", "trials": "adaptive", "p": 1 - 1e-9}, "limit of 100,000,000"),
        ({"method": "montecarlo", "rng": "x"}, "rng must be"),
        ({"threads": 0}, "threads"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(mf.InputError, match=message):
        mf.propagate("a", INPUTS, **options)


def test_the_linear_method_needs_a_variance():
    with pytest.raises(mf.InputError, match="'x' has no variance"):
        mf.propagate("x", {"x": stats.cauchy()})


@pytest.mark.parametrize("method", ["linear", "montecarlo"])
def test_a_covariance_that_an_earlier_step_hid_is_not_taken_for_zero(method):
    total = mf.propagate("a + b", INPUTS, {("a", "b"): 0.5})
    with pytest.raises(mf.InputError, match="common input"):
        mf.propagate("total - a", INPUTS | {"total": total}, method=method)
    again = mf.propagate("total - a", INPUTS | {"total": total}, {("a", "b"): 0.5})
    assert again.u == pytest.approx(0.1)
