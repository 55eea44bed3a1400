"""What a fit or a comparison found enters `propagate` with its covariance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metrofit as mf

X = np.arange(1.0, 11)
Y = np.array([1.14, -0.41, 12.43, 10.83, 5.65, 13.04, 16.06, 10.33, 17.62, 19.49])
AT_5, U_AT_5 = 9.696970, 1.257713


def weighing():
    return mf.compare(["R - A", "R - B", "A - B"], [-54.5, 20.1, 101.4], {"R": (10, 50)})


@pytest.mark.parametrize("offset", [0, 100, 1e4, 1e6, 1e9])
@pytest.mark.parametrize(
    ("model", "slope"),
    [
        ("a0 + a1*x", 1),
        (lambda a0, a1, x: a0 + a1 * x, 1),
        ("exp((a0 + a1*x)/10)", np.exp(AT_5 / 10) / 10),
        (lambda a0, a1, x: np.exp((a0 + a1 * x) / 10), np.exp(AT_5 / 10) / 10),
        (lambda a0, a1, x: [np.log(a0 + a1 * x)] * 2, 1 / AT_5),
    ],
)
def test_a_line_far_from_zero(model, slope, offset):
    line, x = mf.fit(X + offset, Y).estimate, {"x": 5 + offset}
    for inputs in [line, x], {"a0": line["a0"], "a1": line["a1"], **x}:
        result = mf.propagate(model, inputs)
        assert_allclose(result.u, slope * U_AT_5, rtol=1e-5)
        assert_allclose(result.dof, 8)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_monte_carlo_draws_a_line_as_a_t(offset):
    line = mf.fit(X + offset, Y).estimate
    inputs = {"a0": line["a0"], "a1": line["a1"], "x": 5 + offset}
    result = mf.propagate("a0 + a1*x", inputs, method="montecarlo", trials=300_000, rng=1)
    assert_allclose(result.interval(), stats.t.interval(0.95, 8, AT_5, U_AT_5), atol=0.03)
    assert result.validate()


@pytest.mark.parametrize("model", ["a0 + a1*x", lambda a0, a1, x: (a0 + a1 * x) ** 2 / (2 * AT_5)])
def test_a_batch_of_fits(model):
    offsets = np.array([0, 1e9, 1e3])
    lines = mf.fit(X + offsets[:, None], Y).estimate
    result = mf.propagate(model, [lines, {"x": 5 + offsets}])
    assert_allclose(result.cov, U_AT_5**2 * np.eye(3), rtol=1e-5)


def test_predictions_are_correlated_with_each_other_and_with_the_parameters():
    fit = mf.fit(X, Y)
    ends = fit.predict([2, 9])
    for low, high in (ends[0], ends[1]), (fit.predict(2), fit.predict(9)):
        slope = mf.propagate("(high - low)/7", {"low": low, "high": high})
        assert_allclose([slope.value, slope.u, slope.dof], [1.842061, 0.431392, 8], rtol=1e-5)
    assert mf.propagate("y - a0 - 2*a1", [fit.estimate, {"y": ends[0]}]).u < 1e-12


def test_two_unknowns_share_the_curve_but_not_their_readings():
    fit = mf.fit(X, Y)
    inputs = {"one": fit.invert(12.0), "other": fit.invert(12.0)}
    difference = mf.propagate("one - other", inputs)
    assert_allclose([difference.u, difference.dof], [2**0.5 * 3.918313 / 1.842061, 8], rtol=1e-6)
    drawn = mf.propagate("one - other", inputs, method="montecarlo", trials=300_000, rng=1)
    assert_allclose(drawn.interval(), difference.interval(), rtol=0.01)


def test_a_fits_region_is_where_the_sum_of_squares_allows():
    fit = mf.fit(X, Y)
    a0, a1 = fit.estimate.ellipse().boundary().T
    squares = ((Y - a0[:, None] - a1[:, None] * X) ** 2).sum(axis=1)
    assert_allclose(squares, fit.chi2 * (1 + 2 / 8 * stats.f.ppf(0.95, 2, 8)))


def test_a_comparisons_items():
    items = weighing()
    for inputs in items, {"A": items["A"], "B": items["B"]}:
        result = mf.propagate(["A + B", "A - B"], inputs)
        assert_allclose(result.u**2, 2 * (2659.61 + np.array([1, -1]) * 2579.80), atol=0.02)
        assert_allclose(result.dof[1], 1)
    assert_allclose(mf.propagate("A", items).dof, items["A"].dof)
    assert items.ellipse().contains(items.value)


def test_a_reference_stays_correlated_with_the_items_calibrated_from_it():
    standard = mf.Estimate(10, 50)
    items = mf.compare(["R - A"] * 2, [-54.5, -54.5], {"R": standard}, u=2)
    inputs = {"A": items["A"], "standard": standard}
    assert_allclose(mf.propagate("A - standard", inputs).u, 2**0.5)
    drawn = mf.propagate("A - standard", inputs, method="montecarlo", trials=50_000, rng=1)
    assert_allclose(drawn.u, 2**0.5, rtol=0.01)


def test_a_fit_and_a_comparison_in_one_model():
    items = weighing()
    result = mf.propagate("A + a0 + 5*a1", [items, mf.fit(X, Y).estimate])
    assert_allclose(result.u**2, 2659.61 + U_AT_5**2, atol=0.01)
