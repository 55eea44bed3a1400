"""Many runs in one call."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import metrofit as mf

FIELDS = ["value", "u", "dof", "cov", "chi2", "s", "q", "residual_dof", "residuals", "n_points"]
FIELDS += ["normalized_residuals", "minimum_norm", "minimum_norm_cov", "u_process", "u_references"]
REFERENCES = {"1a": (1, 0.5), "1b": (2, 0.3)}


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("errors", ["none", "shared", "each", "cov", "each cov"])
@pytest.mark.parametrize("gaps", [False, True])
def test_each_run_equals_its_own_solution(errors, gaps):
    y, u = noise(3, 7, 6), 1 + noise(7, 6) ** 2
    if gaps:
        y[0, 2, 1] = y[2, 2, 1] = y[1, 5, 4] = np.nan
    cov = u[:, :, None] * (np.eye(6) + 0.3) * u[:, None, :]
    options = {
        "none": lambda j: {},
        "shared": lambda j: {"u": u[0]},
        "each": lambda j: {"u": u[j], "adjust": True},
        "cov": lambda j: {"cov": cov[0], "relative": True},
        "each cov": lambda j: {"cov": cov[j]},
    }[errors]
    batch = mf.compare("4-1", y, REFERENCES, u_between=0.1, **options(...))
    for i, j in np.ndindex(3, 7):
        one = mf.compare("4-1", y[i, j], REFERENCES, u_between=0.1, **options(j))
        assert_array_equal(batch.value[i, j], one.value)
        for field in FIELDS:
            assert_allclose(
                getattr(batch, field)[i, j], getattr(one, field), rtol=1e-12, atol=1e-15
            )
        assert_allclose(batch[i, j].cov, one.cov, rtol=1e-12)
        assert_allclose(batch.combine("1c - 1d").dof[i, j], one.combine("1c - 1d").dof)


@pytest.mark.parametrize("where", ["difference", "mask", "u", "cov"])
def test_a_missing_difference_is_left_out(where):
    design, y, cov = mf.Design("4-1"), noise(6), np.eye(6) + 0.3 * (where != "u")
    kept = np.arange(6) != 2
    rows = [row for row, keep in zip(design.rows, kept, strict=True) if keep]
    expected = mf.compare(rows, y[kept], REFERENCES, cov=cov[kept][:, kept], names=design.names)
    y, given = {
        "difference": (np.where(kept, y, np.nan), {"cov": cov}),
        "mask": (np.ma.array(y, mask=~kept), {"cov": cov}),
        "u": (y, {"u": np.where(kept, 1, np.nan)}),
        "cov": (y, {"cov": np.where(kept & kept[:, None], cov, np.nan)}),
    }[where]
    result = mf.compare(design, y, REFERENCES, **given)
    for field in ("value", "cov", "chi2", "residual_dof", "n_points", "minimum_norm"):
        assert_allclose(getattr(result, field), getattr(expected, field), atol=1e-14)
    assert_allclose(result.normalized_residuals[kept], expected.normalized_residuals)
    assert np.isnan(result.residuals[2])


def test_bad_runs_get_a_status_and_one_warning_and_change_no_other():
    y, u = noise(9, 6), np.ones((9, 6))
    clean = mf.compare("4-1", y, {"1a": (0, 1)}, u=u, relative=True)
    y[1, [2, 4, 5]], y[3, 3:], y[4, 0], u[6, 2], y[7] = np.nan, np.nan, np.inf, -1, np.nan
    with pytest.warns(mf.FitWarning, match="5 of 9 runs.*Run 1.*'1d' is not tied") as caught:
        result = mf.compare("4-1", y, {"1a": (0, 1)}, u=u, relative=True)
    assert len(caught) == 1
    assert [mf.Status(status).name for status in result.status[~result.ok]] == [
        "SINGULAR", "TOO_FEW_POINTS", "INVALID_INPUT", "INVALID_INPUT", "SINGULAR",
    ]  # fmt: skip
    for field in ("value", "u", "dof", "cov", "s", "residuals", "normalized_residuals"):
        assert_array_equal(getattr(result, field)[result.ok], getattr(clean, field)[result.ok])
        assert np.isnan(getattr(result, field)[~result.ok]).all(), field
    assert not result.f_test(10).passed[~result.ok].any()
    assert "2 SINGULAR" in repr(result)


def test_a_bad_run_has_no_uncertainty_though_the_others_share_theirs():
    y = noise(3, 3)
    y[1, 0] = np.inf
    with pytest.warns(mf.FitWarning, match="must be finite"):
        result = mf.compare("3-1", y, {"1a": (0, 1)}, u=1)
    for part in (result.u, result.cov, result["1b"].u, result.combine("1b + 1c").u):
        assert np.isnan(part[1]).all()
        assert np.isfinite(part[::2]).all()


def test_without_references_a_run_that_loses_an_item_fails():
    y = noise(2, 6)
    y[1, [2, 4, 5]] = np.nan
    with pytest.warns(mf.FitWarning, match="loses rank"):
        result = mf.compare("4-1", y, u=1)
    assert result.ok.tolist() == [True, False]
    assert np.isnan([result.value[1], result.u[1], result.minimum_norm[1]]).all()


def test_runs_share_the_references_error_and_not_the_scatter():
    result = mf.compare("3-1", noise(4, 3), {"1a": (0, 5)}, u=3, u_between=2)
    assert_allclose(result["1b"].cov, 25 + np.eye(4) * (9 * 2 / 3 + 4 * 2))


def test_a_shared_covariance_is_not_stored_for_each_run():
    result = mf.compare("5-3-2-1-1-1", noise(50_000, 11), {"5 + 3 + 2": (0, 5)}, u=1, u_between=1)
    tracemalloc.start()
    parts = result.u, result.dof, result.cov, result["5"].u, result.combine("5 + 3").u
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert all(part.strides[0] == 0 for part in parts)
    assert peak < 1.5 * result.value.nbytes
    assert len(pickle.dumps(result[7])) < 5_000


def test_threads_change_nothing_and_progress_is_reported():
    y, calls = noise(30_001, 6), []
    y[::50, 2] = np.nan
    one = mf.compare("4-1", y, REFERENCES, threads=1)
    many = mf.compare("4-1", y, REFERENCES, threads=3, progress=lambda *call: calls.append(call))
    assert_array_equal(one.value, many.value)
    assert_array_equal(one.u, many.u)
    assert calls[-1] == (30_001, 30_001)


def test_a_report_can_stop_the_factorisation_of_one_large_design():
    def stop(done, total):
        raise KeyboardInterrupt(done)

    rows = [f"x{j} - x{(j + 1) % 20}" for j in range(20)] * 200
    with pytest.raises(KeyboardInterrupt, match="0"):
        mf.compare(rows, np.zeros(4000), {"x0": 0}, cov=np.eye(4000) + 1, progress=stop)


def test_runs_of_a_parent_series_are_the_references_of_the_next():
    y, later = noise(5, 6), noise(2, 5, 3)[1]
    parent = mf.compare("4-1", y, {"1a": (0, 1)})
    child = mf.compare(["1c - X", "1d - X", "1c - 1d"], later, parent, u=1, adjust=True)
    for run in range(5):
        own = mf.compare("4-1", y[run], {"1a": (0, 1)})
        one = mf.compare(["1c - X", "1d - X", "1c - 1d"], later[run], own, u=1, adjust=True)
        for field in ("value", "cov", "dof", "chi2"):
            assert_allclose(getattr(child, field)[run], getattr(one, field))


def test_a_failed_parent_run_fails_only_its_child():
    y = noise(3, 3)
    y[1] = np.nan
    with pytest.warns(mf.FitWarning):
        parent = mf.compare("3-1", y, {"1a": (0, 1)})
    with pytest.warns(mf.FitWarning, match="references.'1b'. must have a finite value"):
        child = mf.compare(["1b - X", "1c - X"], [1, 2], parent, u=1)
    assert child.ok.tolist() == [True, False, True]
    assert np.isfinite([child.u[::2], child.dof[::2]]).all()


def test_the_frame_has_a_row_for_each_item_of_each_run():
    result = mf.compare("3-1", noise(4, 3), {"1a": (0, 1)}, u=1)
    frame = result.to_frame().set_index(["run", "item"])
    assert frame.loc[(2, "1c"), "value"] == result.value[2, 2]
    assert frame.loc[(2, "1c"), "q"] == result.q[2]
    assert set(frame["status"]) == {"OK"}
    assert list(result.to_dict()) == list(result.to_frame().columns)


def test_too_much_is_refused_before_it_is_allocated():
    with pytest.raises(mf.InputError, match="limit is 536,870,912"):
        mf.compare("4-1", np.broadcast_to(0.0, (10**10, 6)), REFERENCES)
    result = mf.compare("3-1", noise(100_000, 3), REFERENCES)
    with pytest.raises(mf.InputError, match="6,000 sums would take"):
        result.combine([f"{j + 1} * 1a" for j in range(6000)])
    with pytest.raises(mf.InputError, match="at most 10,000"):
        result.combine(["1a"] * 10_001)
