"""The solution against textbook formulas, on random designs."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import metrofit as mf

SEEDS = range(25)


class Case:
    """A subdivision with drift, correlated differences, and correlated references that are sums."""

    def __init__(self, seed, surplus=None, items=None):
        rng = self.rng = np.random.default_rng(seed)
        n = items or int(rng.integers(3, 9))
        nominal = rng.choice([1.0, 2.0, 5.0], n)
        pairs = [(i, i + 1) for i in range(n - 1)]
        pairs += [rng.choice(n, 2, replace=False) for _ in range(n + 2)]
        a = np.zeros((len(pairs), n + 1))
        for row, (i, j) in enumerate(pairs):
            a[row, [i, j, n]] = nominal[j], -nominal[i], row * row / 10
        self.a, self.names = a, [f"w{i}" for i in range(n)] + ["drift"]
        k = 1 + (int(rng.integers(0, 3)) if surplus is None else surplus)
        self.r_rows = np.eye(k, n + 1) + np.eye(k, n + 1, 1) * rng.integers(0, 2, (k, 1))
        self.r_rows[:, n] = 0
        self.labels = mf.Design(self.r_rows, self.names).rows
        self.y, self.r = rng.normal(size=len(a)), rng.normal(size=k)
        self.cov, self.r_cov = self.covariance(len(a)), self.covariance(k)

    def covariance(self, size):
        factor = self.rng.normal(size=(size, size + 3)) * self.rng.uniform(0.2, 2, (size, 1))
        return factor @ factor.T / size

    def solve(self, **options):
        references = dict(zip(self.labels, self.r, strict=True))
        return mf.compare(
            self.a, self.y, references, names=self.names, reference_cov=self.r_cov, **options
        )

    def lagrange(self, cov):
        """Return H and G from the bordered normal equations."""
        n, k, weight = len(self.names), len(self.r), np.linalg.inv(cov)
        bordered = np.block(
            [[self.a.T @ weight @ self.a, self.r_rows.T], [self.r_rows, np.zeros((k, k))]]
        )
        inverse = np.linalg.inv(bordered)
        return inverse[:n, :n] @ self.a.T @ weight, inverse[:n, n:]

    def gauss_markov(self, cov):
        a, y = np.vstack([self.a, self.r_rows]), np.concatenate([self.y, self.r])
        weight = np.linalg.inv(linalg.block_diag(cov, self.r_cov))
        x_cov = np.linalg.inv(a.T @ weight @ a)
        x = x_cov @ a.T @ weight @ y
        return x, x_cov, (y - a @ x) @ weight @ (y - a @ x)


def close(ours, theirs):
    assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("correlated", [False, True])
def test_held_references_give_the_lagrange_solution(seed, correlated):
    case = Case(seed)
    cov = case.cov if correlated else np.diag(case.cov.diagonal())
    between = case.rng.uniform(0, 1, len(case.names)) * (seed % 2)
    given = {"cov": cov} if correlated else {"u": np.sqrt(cov.diagonal())}
    result = case.solve(u_between=between, **given)
    h, g = case.lagrange(cov)
    total = cov + case.a * between**2 @ case.a.T
    close(result.value, h @ case.y + g @ case.r)
    close(result.cov, h @ total @ h.T + g @ case.r_cov @ g.T)
    close(result.u**2, result.cov.diagonal())
    close(result.u_references**2, (g @ case.r_cov @ g.T).diagonal())
    close(result.u_process**2, (h @ total @ h.T).diagonal())
    close(result.residuals, case.y - case.a @ result.value)
    assert np.all(result.dof == np.inf)

    # The consistency of the data is the same question, however the references are then used.
    close(result.chi2, case.gauss_markov(total)[2])
    assert result.residual_dof == len(case.y) + len(case.r) - len(case.names)
    close(result.q, stats.chi2.sf(result.chi2, result.residual_dof))
    left, passed = np.eye(len(case.y)) - case.a @ h, case.a @ g
    variances = (left @ total @ left.T + passed @ case.r_cov @ passed.T).diagonal()
    checked = variances > 1e-8
    close(
        result.normalized_residuals[checked], result.residuals[checked] / variances[checked] ** 0.5
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_adjusted_references_give_the_gauss_markov_solution(seed):
    case = Case(seed)
    between = 0.7 * (seed % 2)
    result = case.solve(cov=case.cov, adjust=True, u_between=between)
    total = case.cov + between**2 * case.a @ case.a.T
    x, cov, chi2 = case.gauss_markov(total)
    close(result.value, x)
    close(result.cov, cov)
    close(result.chi2, chi2)
    close(result.reference_residuals, case.r - case.r_rows @ x)
    close(
        result.normalized_residuals,
        result.residuals / (total - case.a @ cov @ case.a.T).diagonal() ** 0.5,
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_relative_uncertainties_are_scaled_by_the_residuals(seed):
    case = Case(seed)
    result = case.solve(cov=case.cov, relative=True)
    h, g = case.lagrange(case.cov)
    residuals = case.y - case.a @ (h @ case.y + g @ case.r)
    variance = residuals @ np.linalg.solve(case.cov, residuals) / result.residual_dof
    scatter, references = variance * h @ case.cov @ h.T, g @ case.r_cov @ g.T
    close(result.s**2, variance)
    close(result.cov, scatter + references)
    close(1 / result.dof, (scatter.diagonal() / result.u**2) ** 2 / result.residual_dof)
    assert np.isnan(result.q)
    assert result.verdict == "unknown"

    adjusted = case.solve(cov=case.cov, relative=True, adjust=True)
    x, cov, chi2 = case.gauss_markov(case.cov)
    close(adjusted.value, x)
    close(adjusted.cov, cov * chi2 / adjusted.residual_dof)
    close(adjusted.dof, adjusted.residual_dof)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_minimum_norm_solution_is_the_pseudo_inverse(seed):
    case = Case(seed)
    inverse = np.linalg.pinv(case.a, 1e-10)
    free, referenced = mf.compare(case.a, case.y, names=case.names), case.solve()
    variance = np.sum((case.y - case.a @ inverse @ case.y) ** 2) / (len(case.y) - free.rank)
    for value, cov in (
        (free.value, free.cov),
        (referenced.minimum_norm, referenced.minimum_norm_cov),
    ):
        close(value, inverse @ case.y)
        close(cov, variance * inverse @ inverse.T)
    assert free.is_minimum_norm
    assert not referenced.is_minimum_norm
    assert "MINIMUM-NORM" in repr(free)
    deviating = mf.compare(case.a, case.y, names=case.names, u=1, u_between=2)
    close(deviating.cov, inverse @ inverse.T + 4 * inverse @ case.a)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("adjust", [False, True])
def test_the_order_of_rows_items_and_references_does_not_matter(seed, adjust):
    case = Case(seed)
    first = case.solve(cov=case.cov, adjust=adjust, u_between=0.3)
    rows, items, refs = (case.rng.permutation(len(a)) for a in (case.y, case.names, case.r))
    case.a, case.y, case.names = (
        case.a[rows][:, items],
        case.y[rows],
        [case.names[i] for i in items],
    )
    case.labels, case.r, case.r_cov = (
        [case.labels[i] for i in refs],
        case.r[refs],
        case.r_cov[refs][:, refs],
    )
    second = case.solve(cov=case.cov[rows][:, rows], adjust=adjust, u_between=0.3)
    close(second.value, first.value[items])
    close(second.cov, first.cov[items][:, items])
    close(second.chi2, first.chi2)
    close(second.normalized_residuals, first.normalized_residuals[rows])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("errors", ["none", "u", "cov", "mixed"])
def test_update_equals_solving_everything_at_once(seed, errors):
    case = Case(seed)
    cut, u = len(case.y) - 2, np.sqrt(case.cov.diagonal())
    blocks = (
        case.cov[:cut, :cut],
        np.diag(u[cut:] ** 2) if errors == "mixed" else case.cov[cut:, cut:],
    )
    whole, early, late = {
        "none": ({}, {}, {}),
        "u": ({"u": u}, {"u": u[:cut]}, {"u": u[cut:]}),
        "cov": ({"cov": linalg.block_diag(*blocks)}, {"cov": blocks[0]}, {"cov": blocks[1]}),
        "mixed": ({"cov": linalg.block_diag(*blocks)}, {"cov": blocks[0]}, {"u": u[cut:]}),
    }[errors]
    options = {"adjust": errors == "cov", "u_between": 0.2}
    at_once, a, y = case.solve(**whole, **options), case.a, case.y
    case.a, case.y = a[:cut], y[:cut]
    updated = case.solve(**early, **options).update(a[cut:], y[cut:], **late)
    for field in (
        "value",
        "cov",
        "u",
        "dof",
        "chi2",
        "residual_dof",
        "residuals",
        "singular_values",
    ):
        close(getattr(updated, field), getattr(at_once, field))
    close(updated[:].dof, at_once.dof)


@pytest.mark.parametrize("adjust", [False, True])
def test_a_design_larger_than_the_blocks_of_the_factorisations(adjust):
    case = Case(0, surplus=60, items=130)
    result = case.solve(cov=case.cov, adjust=adjust)
    h, g = case.lagrange(case.cov)
    x, cov, chi2 = case.gauss_markov(case.cov)
    close(result.value, x if adjust else h @ case.y + g @ case.r)
    close(result.cov, cov if adjust else h @ case.cov @ h.T + g @ case.r_cov @ g.T)
    close(result.chi2, chi2)


@pytest.mark.parametrize("adjust", [False, True])
@pytest.mark.parametrize("surplus", [False, True])
def test_whole_masses_lose_no_precision_against_corrections(adjust, surplus):
    design = mf.Design("5-3-2-1-1-1")
    nominal = np.array([500, 300, 200, 100, 100, 100.0])
    y = np.random.default_rng(1).normal(0, 3e-6, 11)
    whole = {"5 + 3 + 2": (1000.000073, 5e-6)} | ({"1b": (100.000009, 2e-6)} if surplus else {})
    corrections = {
        name: (float(Fraction(value) - round(value)), u) for name, (value, u) in whole.items()
    }
    large, small = (mf.compare(design, y, r, u=2e-6, adjust=adjust) for r in (whole, corrections))
    assert_array_equal(large.value, nominal + small.value)
    assert_allclose(large.residuals, small.residuals, rtol=0, atol=1e-19)
    assert_allclose(large.chi2, small.chi2, rtol=1e-13)
    assert_allclose(large.cov, small.cov, rtol=1e-13)


def test_uncertainties_of_very_different_sizes_agree_with_long_arithmetic():
    design = mf.Design("5-1")
    u = np.array([1e-6, 1, 1, 1e2, 1, 1e-5, 1, 1, 1, 1e-3])
    y, r_u = np.random.default_rng(2).normal(size=10) * u, [1e7, 1e-2, 1.0]
    references = {name: (0.0, size) for name, size in zip(["1a", "1c", "1e"], r_u, strict=True)}
    result = mf.compare(design, y, references, u=u, adjust=True)
    with mpmath.workdps(60):
        weight = mpmath.diag([1 / mpmath.mpf(size) for size in [*u, *r_u]])
        a = weight * mpmath.matrix(np.vstack([design.matrix, np.eye(5)[::2]]))
        cov = (a.T * a) ** -1
        x = cov * a.T * weight * mpmath.matrix([*y, 0, 0, 0])
    assert_allclose((result.value - np.array(x.T.tolist()[0], float)) / result.u, 0, atol=1e-8)
    assert_allclose(result.cov, np.array(cov.tolist(), float), rtol=1e-8)


def test_q_is_uniform_with_uncertain_surplus_references_held():
    rng, design = np.random.default_rng(3), mf.Design("4-1")
    y = rng.normal(0, 0.5, (4000, 4)) @ design.matrix.T + rng.normal(0, 1, (4000, 6))
    references = {name: (rng.normal(0, 10, 4000), 10) for name in ("1a", "1b")}
    result = mf.compare(design, y, references, u=1, u_between=0.5)
    assert stats.kstest(result.q, "uniform").pvalue > 0.01
    assert_allclose(np.std(result.value / result.u, axis=0), 1, rtol=0.04)
    assert_allclose(np.std(result.normalized_residuals, axis=0), 1, rtol=0.04)


def test_a_held_reference_keeps_its_value_and_uncertainty_exactly():
    references = {"1a": (0.1, 0.3), "1c": (0.7, 0)}
    result = mf.compare("4-1", [1, 2, 3, 1.1, 2.3, 0.9], references)
    assert_array_equal(result.value[::2], [0.1, 0.7])
    assert_array_equal(result.u[::2], [0.3, 0])
    assert_array_equal(result.dof[::2], np.inf)
    assert mf.compare("4-1", np.arange(6), references, u=1, adjust=True)["1c"].u == 0


def test_dependent_references_are_used_at_their_least_variance():
    y, sums = [1, 2, 3, 1.1, 2.3, 0.9], {"1a": (3, 1), "1b": (2, 2), "1a + 1b": (5, 1)}
    r_rows, weight = np.array([[1, 0], [0, 1], [1, 1]]), np.diag([1, 1 / 4, 1])
    held = mf.compare("4-1", y, sums, u=0.5)
    close(held.value[:2], [3, 2])
    close(held.cov[:2, :2], np.linalg.inv(r_rows.T @ weight @ r_rows))
    assert held.residual_dof == 4

    sums["1a + 1b"] = (7, 1)
    adjusted = mf.compare("4-1", y, sums, u=0.5, adjust=True)
    a = np.vstack([mf.Design("4-1").matrix / 0.5, np.pad(weight**0.5 @ r_rows, [(0, 0), (0, 2)])])
    x, chi2, *_ = np.linalg.lstsq(a, [*(np.array(y) / 0.5), 3, 1, 7], rcond=None)
    close(adjusted.value, x)
    close(adjusted.cov, np.linalg.inv(a.T @ a))
    close(adjusted.chi2, chi2[0])
    assert adjusted.residual_dof == 5
