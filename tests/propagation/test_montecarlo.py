import math
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import metrofit as mf

MODEL = {"y1": "x1 + x3", "y2": "x2 + x3"}
X = {"x": mf.Normal(0, 1)}


def normal(u):
    return mf.Normal(0, u)


def flat(u):
    return mf.Rectangular(0, u=u)


def bivariate(own=normal, common=flat):
    return {"x1": own(1), "x2": own(1), "x3": common(3)}


def simulate(model, inputs, trials=100_000, rng=1, **options):
    return mf.propagate(model, inputs, method="montecarlo", trials=trials, rng=rng, **options)


@pytest.mark.parametrize("trials", [100_001, "adaptive"])
def test_a_seed_gives_the_same_samples_on_any_number_of_threads(trials):
    first = simulate(MODEL, bivariate(), trials, threads=1).samples
    for options in {"threads": 2}, {"threads": 5}, {"rng": np.random.default_rng(1)}:
        assert_array_equal(simulate(MODEL, bivariate(), trials, **options).samples, first)
    assert np.unique(first).size == first.size
    assert not np.isin(simulate(MODEL, bivariate(), trials, rng=2).samples, first).any()


def test_a_callable_gets_the_draws_that_a_formula_gets():
    wanted = simulate("exp(x)", X, 500).samples
    for model in (lambda x: np.exp(x)), (lambda x: math.exp(x)):
        assert_allclose(simulate(model, X, 500).samples, wanted, rtol=1e-14)


@pytest.mark.parametrize(("outputs", "trials"), [(3, 1000), (3, 150_020), (5, 50_000)])
def test_every_statistic_is_that_of_the_samples(outputs, trials):
    model = ["1e6 + x1*x3", "exp(x2/2)", "x1 + x3", "x1*x2", "sin(x3)"][:outputs]
    result = simulate(model, bivariate(), trials)
    samples, count = result.samples, round(0.9 * trials)
    assert samples.shape == (trials, outputs)
    assert_allclose(result.value, samples.mean(axis=0))
    assert_allclose(result.cov, np.cov(samples.T), rtol=1e-8)
    ordered, start = np.sort(samples, axis=0), (trials - count) // 2 - 1
    assert_array_equal(result.interval(0.9), ordered[[start, start + count]])
    low, high = result.interval(0.9, shortest=True)
    assert_array_equal(high - low, (ordered[count:] - ordered[:-count]).min(axis=0))
    for region in result.ellipse(0.9), result.rectangle(0.9):
        assert abs(region.contains(samples).sum() - count) <= 1
    within = (abs(samples - result.value) <= result.expanded(p=0.9)).sum(axis=0)
    assert_allclose(within, count, atol=1)
    assert_array_equal(result[[2, 0]].samples, samples[:, [2, 0]])


def test_members_of_any_size_have_their_own_statistics():
    scales = np.array([1e-200, 1, 1e200])
    result = simulate(["s*x1", "s*(x1 + x2)"], bivariate() | {"s": scales}, 1001)
    samples = result.samples[:, 1]
    assert_allclose(result.u / scales[:, None], [samples.std(axis=0, ddof=1)] * 3)
    assert_allclose(result.corr, [np.corrcoef(samples.T)] * 3)
    assert_allclose(result.ellipse().k, result[1].ellipse().k)


def test_intervals_of_a_skewed_and_of_a_discrete_output():
    result = simulate("x^2 + y^2", X | {"y": normal(1)}, 400_000)
    assert_allclose(result.interval(), stats.chi2.interval(0.95, 2), rtol=0.03)
    assert_allclose(result.interval(shortest=True), [0, stats.chi2.ppf(0.95, 2)], atol=0.05)
    assert simulate("n", {"n": stats.poisson(0.5)}).interval(shortest=True) == (0, 2)


def test_singular_outputs_have_a_flat_ellipse():
    result = simulate(["x1", "x2", "x1 + x2"], bivariate())
    region = result.ellipse()
    assert region.volume == 0
    assert region.k == pytest.approx(stats.chi2.ppf(0.95, 2) ** 0.5, abs=0.02)
    assert region.contains(result.samples).mean() == pytest.approx(0.95, abs=1e-4)


@pytest.mark.parametrize(
    ("own", "common", "area"), [(normal, normal, 82.0), (normal, flat, 67.6), (flat, flat, 63.6)]
)
def test_the_smallest_region_has_the_exact_area_and_holds_fresh_samples(own, common, area):
    region = simulate(MODEL, bivariate(own, common), 10**6).smallest_region()
    assert region.volume == pytest.approx(area, rel=0.02)
    fresh = simulate(MODEL, bivariate(own, common), 10**6, rng=2).samples
    assert region.contains(fresh).mean() == pytest.approx(0.95, abs=0.003)


def test_a_smallest_region_can_have_a_hole():
    inputs = {"r": mf.Normal(10, 1), "a": mf.Rectangular(0, half_width=np.pi)}
    region = simulate(["r*cos(a)", "r*sin(a)"], inputs, 300_000).smallest_region()
    assert region.volume == pytest.approx(2 * np.pi * 10 * 2 * 1.96, rel=0.02)
    assert region.contains([[0, 0], [0, 10], [1e9, 0], [np.nan, 0]]).tolist() == [0, 1, 0, 0]
    x, y = region.boundary().T
    assert abs(np.nansum(x[:-1] * y[1:] - x[1:] * y[:-1])) / 2 == pytest.approx(region.volume)


def test_a_smallest_region_needs_two_outputs_with_an_area():
    with pytest.raises(mf.InputError, match="exactly two"):
        simulate("x", X, 1000).smallest_region()
    for model in ["x", "2*x"], ["x", "1"]:
        with pytest.raises(mf.FitError, match="on a line"):
            simulate(model, X, 1000).smallest_region()


def test_an_adaptive_run_meets_its_tolerance():
    exact = [0, 2, *stats.norm.interval(0.95, 0, 2)]
    coarse, fine = (simulate("2*x", X, "adaptive", digits=digits) for digits in (2, 3))
    # The tolerance, 0.005, is two standard errors of the quantile.
    needed = (2 * 2 * (0.025 * 0.975) ** 0.5 / stats.norm.pdf(1.96) / 0.005) ** 2
    assert coarse.trials < 500_000
    assert fine.trials == pytest.approx(needed, rel=0.25)
    assert_allclose([fine.value, fine.u, *fine.interval()], exact, atol=0.0075)


def test_an_adaptive_run_that_cannot_settle_says_so():
    with pytest.raises(mf.FitError, match="has not settled to 6 digits"):
        simulate("x", X, "adaptive", digits=6)


@pytest.mark.parametrize(
    ("model", "inputs", "ok"),
    [
        ("1.5*x", X, True),
        ("x", {"x": mf.StudentT(0, 1.1, 9)}, True),
        ("x", {"x": flat(1)}, False),
        ("x^2", X, False),
        ("hypot(x, y)", X | {"y": normal(1)}, False),
        (MODEL, bivariate(normal, normal), True),
        (MODEL, bivariate(), False),
    ],
)
def test_validation_says_whether_the_linear_result_holds(model, inputs, ok):
    validation = simulate(model, inputs, 400_000).validate()
    assert (validation.ok, bool(validation), validation.conclusive) == (ok, ok, True)
    assert ("not validated" in repr(validation)) != ok


def test_few_trials_validate_nothing_for_sure():
    assert not simulate("3*x", X, 1000).validate().conclusive


@pytest.mark.parametrize("model", ["log(x)", lambda x: math.log(x)])
def test_samples_outside_the_domain_are_counted(model):
    inputs = {"x": mf.Normal(1, 1)}
    count = np.count_nonzero(simulate("x", inputs, 2000).samples < 0)
    with pytest.raises(mf.FitError, match=f"in {count} of 2,000 trials.*'x'"):
        simulate(model, inputs, 2000)


@pytest.mark.parametrize("trials", [20_000, "adaptive"])
def test_a_bad_member_changes_no_other(trials):
    good = simulate("sqrt(x)", {"x": mf.Normal([100, 100, 100], 4)}, trials)
    with pytest.warns(mf.FitWarning, match="2 of 3 members"):
        result = simulate("sqrt(x)", {"x": mf.Normal([1, 100, np.nan], 4)}, trials)
    assert_array_equal(result.samples[:20_000, 1], good.samples[:20_000, 1])
    for figures in result.value, result.u, *result.interval():
        assert np.isnan(figures).tolist() == [True, False, True]
    assert result[1].status == mf.Status.OK != result[0].status


@pytest.mark.parametrize(
    ("model", "x", "message"),
    [("x", mf.mean([1, 2, 4]), "'x' has no variance"), ("1/x", mf.Normal(1, 1), "a single trial")],
)
def test_a_deviation_that_means_nothing_is_pointed_out(model, x, message):
    with pytest.warns(mf.FitWarning, match=message):
        result = simulate(model, {"x": x})
    assert message in repr(result)


def test_draws_that_a_double_cannot_resolve_are_pointed_out():
    with pytest.warns(mf.FitWarning, match="'f' is lost in the rounding"):
        simulate("f - 4.29e14", {"f": mf.Normal(4.29e14, 0.01)}, 1000)


def test_a_result_enters_the_next_step_with_its_shape_and_its_sources():
    inputs = {"a": flat(1), "b": normal(2)}
    total = pickle.loads(pickle.dumps(simulate("a + b", inputs)))
    rest = simulate("total - b", inputs | {"total": total}, rng=2)
    assert stats.kstest(rest.samples, stats.uniform(-(3**0.5), 12**0.5).cdf).pvalue > 1e-3
    assert mf.propagate("total - b", inputs | {"total": total}).u == pytest.approx(1, abs=0.01)
    both = simulate(MODEL, bivariate())
    assert_allclose(mf.propagate("y1 - y2", both).u, np.diff(both.samples).std(ddof=1))


def test_a_linear_result_is_normal_and_still_depends_on_its_inputs():
    inputs = {"a": flat(0.5)}
    inputs["y"] = mf.propagate("2*a", inputs)
    assert stats.kstest(simulate("y", inputs).samples, stats.norm.cdf).pvalue > 1e-3
    assert simulate("y - 2*a", inputs).u < 1e-15


def test_a_callable_that_has_changed_is_not_drawn_again():
    gain = 1
    first = simulate(lambda x: gain * x + gain, X, 1000)
    gain = 2
    with pytest.raises(mf.InputError, match="has since changed"):
        simulate("y", {"y": first}, 1000)


def test_progress_counts_trials_and_can_stop_a_run():
    seen = []
    simulate("x", X, progress=lambda *counts: seen.append(counts))
    assert seen == sorted(seen)
    assert seen[0][0] < seen[-1][0] == seen[-1][1] == 100_000

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate("x", X, progress=interrupt, threads=2)


def test_memory_is_the_samples_and_little_more():
    tracemalloc.start()
    try:
        result = simulate(MODEL, bivariate(), 3_000_000, threads=1)
        result.ellipse(), result.rectangle(), result.interval()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < result.samples.nbytes + 4e6
