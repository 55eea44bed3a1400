import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import metrofit as mf


def curvilinear_cdf(x):
    """A mixture of rectangles about 3, with half-widths from 1.5 to 2.5."""
    widths = 1.5 + (np.arange(100) + 0.5) / 100
    return np.clip((np.asarray(x)[..., None] - 3 + widths) / (2 * widths), 0, 1).mean(axis=-1)


SHAPES = [
    (mf.Normal(3, 2), stats.norm(3, 2).cdf, 2),
    (mf.Rectangular(3, half_width=2), stats.uniform(1, 4).cdf, 2 / 3**0.5),
    (mf.Rectangular(3, u=2 / 3**0.5), stats.uniform(1, 4).cdf, 2 / 3**0.5),
    (mf.Triangular(3, half_width=2), stats.triang(0.5, 1, 4).cdf, 2 / 6**0.5),
    (mf.Arcsine(3, half_width=2), stats.arcsine(1, 4).cdf, 2**0.5),
    (
        mf.Trapezoidal(3, half_width=2, beta=0.5),
        stats.trapezoid(0.25, 0.75, 1, 4).cdf,
        (5 / 6) ** 0.5,
    ),
    (mf.CurvilinearTrapezoid(3, half_width=2, d=0.5), curvilinear_cdf, (4 / 3 + 0.25 / 9) ** 0.5),
    (mf.StudentT(3, 2, 7), stats.t(7, 3, 2).cdf, 2),
    (mf.Estimate(3, 2, 7), stats.t(7, 3, 2).cdf, 2),
    (stats.gamma(9, scale=1 / 3), stats.gamma(9, scale=1 / 3).cdf, 1),
]


@pytest.mark.parametrize(("x", "cdf", "u"), SHAPES)
def test_each_distribution_has_its_shape_alone_and_correlated(x, cdf, u):
    linear = mf.propagate("x", {"x": x})
    assert_allclose([linear.value, linear.u], [3, u])
    inputs = {"x": x, "y": mf.Rectangular(0, u=1)}
    for r in 0, 0.7:
        result = mf.propagate(["x", "y"], inputs, {("x", "y"): r}, "montecarlo", 50_000, rng=1)
        assert stats.kstest(result.samples[:, 0], cdf).pvalue > 1e-3
        assert result.corr[0, 1] == pytest.approx(r, abs=0.015 * (1 - r * r))


def test_a_correlation_that_two_shapes_cannot_have_is_refused():
    inputs = {"x": mf.Normal(0, 1), "y": mf.Rectangular(0, u=1)}
    with pytest.raises(mf.InputError, match=f"strongest is {(3 / np.pi) ** 0.5:.3f}"):
        mf.propagate("x + y", inputs, {("x", "y"): 1}, "montecarlo")


@pytest.mark.parametrize("kind", [mf.Normal, mf.Rectangular])
def test_full_correlation_between_like_shapes(kind):
    inputs = {"x": kind(0, u=1), "y": kind(0, u=1)}
    assert mf.propagate("x + y", inputs, {("x", "y"): -1}, "montecarlo", 1000, rng=1).u < 1e-6


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mf.Normal(0, -1), "u must be finite and not negative"),
        (lambda: mf.Normal(np.inf, 1), "mean must be finite"),
        (lambda: mf.Rectangular(0), "either u or half_width"),
        (lambda: mf.Arcsine(0, u=1, half_width=1), "either u or half_width"),
        (lambda: mf.Trapezoidal(0, u=1, beta=2), "beta"),
        (lambda: mf.CurvilinearTrapezoid(0, half_width=1, d=2), "d must not exceed"),
        (lambda: mf.StudentT(0, 1, 0), "dof"),
        (lambda: mf.mean(3), "must be a series"),
        (lambda: mf.mean([1, np.inf]), "finite"),
        (lambda: mf.mean({"a": [1, 2], "b": [1, 2, 3]}), "equally long"),
    ],
)
def test_wrong_parameters_are_named(make, message):
    with pytest.raises(mf.InputError, match=message):
        make()


@pytest.mark.parametrize("offset", [0, 2.0**45])
def test_a_mean_is_the_type_a_estimate(offset):
    series = np.array([3, 1, 4, 1, 5, 9, 2, 6]) / 8
    result = mf.mean(series + offset)
    assert (result.value, result.dof, result.n_points) == (series.mean() + offset, 7, 8)
    assert_allclose([result.s, result.u], [series.std(ddof=1), stats.sem(series)])


def test_missing_observations_show_in_the_count():
    with pytest.warns(mf.FitWarning, match="1 of 3 series"):
        result = mf.mean([[1, 2, 6], [1, np.nan, 3], [np.nan, 1, np.nan]])
    assert_allclose([result.value, result.dof], [[3, 2, np.nan], [2, 1, np.nan]])
    assert_array_equal(result.n_points, [3, 2, 1])
    assert "of 2 observations" in repr(mf.mean([1, np.nan, 3]))
    with pytest.raises(mf.FitError, match="2 observations or more"):
        mf.mean([1])


@pytest.mark.parametrize("table", [dict, pd.DataFrame])
def test_series_observed_together_have_a_covariance(table):
    series = np.random.default_rng(0).normal(size=(3, 8))
    series[1, 0] = np.nan
    means = mf.mean(table(dict(zip("abc", series, strict=True))))
    assert (means.names, means.n_points) == (("a", "b", "c"), 7)
    assert_allclose(means.cov, np.cov(series[:, 1:]) / 7)
    difference, paired = mf.propagate("a - b", means), mf.mean(series[0] - series[1])
    assert_allclose(difference.interval(), paired.interval())


def test_joint_means_are_drawn_from_the_t_whose_region_is_hotellings():
    means = mf.mean(dict(zip("abc", np.random.default_rng(0).normal(size=(3, 9)), strict=True)))
    result = mf.propagate(["a", "b", "c"], means, method="montecarlo", trials=200_000, rng=1)
    assert means.ellipse().contains(result.samples).mean() == pytest.approx(0.95, abs=0.002)
    assert_allclose(result.u, means.u * (8 / 4) ** 0.5, rtol=0.01)


def test_joint_means_of_too_few_observations_cannot_be_drawn():
    with pytest.raises(mf.InputError, match="more observations than"):
        mf.propagate("a", mf.mean({"a": [1, 2], "b": [3, 5]}), method="montecarlo")
