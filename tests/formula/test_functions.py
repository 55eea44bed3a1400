"""Every function and its derivative, against mpmath and the C library's special values."""

import mpmath as mp
import numpy as np
import pytest

from metrofit._formula import compile_program, derivative, evaluate, parse
from metrofit._formula.expression import FUNCTIONS

UNARY = [name for name, function in FUNCTIONS.items() if function.nin == 1]
ORACLES = {name: getattr(mp, name, None) for name in FUNCTIONS} | {"abs": abs}
SIZES = [0, 5e-324, 1e-310, 2.3e-308, 1e-200, 1e-17, 0.5, 1, 1 + 2**-52, 1 - 2**-53, 2, 707.9]
SIZES += [708.5, 709.7, 709.8, 710.4, 711, 730, 745, 745.2, 747, 1e6, 1.7e9, 1e22, 1e200, 1.7e308]
EDGES = np.array([*SIZES, *(-s for s in SIZES), np.inf, -np.inf, np.nan])


def run(text, wrt=None, **inputs):
    expression = parse(text).expression
    output = expression if wrt is None else derivative(expression, wrt)
    return evaluate(compile_program([output], list(inputs)), list(inputs.values()))[0]


def arguments(name, count):
    rng = np.random.default_rng(1)
    x = np.concatenate([
        rng.uniform(-1, 1, count),
        rng.uniform(-30, 30, count),
        rng.choice([-1, 1], count) * 10 ** rng.uniform(-20, 7, count),
        1 + rng.choice([-1, 1], count) * 10 ** rng.uniform(-15, 0, count),
        np.pi / 2 * rng.integers(1, 600_000, count),
    ])  # fmt: skip
    with np.errstate(all="ignore"):
        size = np.abs(FUNCTIONS[name](x))
    return x[(size > 1e-300) & (size < 1e300)]


@pytest.mark.parametrize("name", UNARY)
def test_values_are_within_four_ulps(name):
    x = arguments(name, 200)
    with mp.workdps(40):
        exact = np.array([float(ORACLES[name](mp.mpf(v))) for v in x])
    np.testing.assert_array_max_ulp(run(f"{name}(x)", x=x), exact, 4)


@pytest.mark.parametrize("name", UNARY)
def test_derivatives(name):
    x = arguments(name, 12)
    x = x[np.abs(x) < 100] if name in ("tanh", "expm1") else x
    with mp.workdps(150):
        exact = [float(mp.diff(ORACLES[name], mp.mpf(v), h=mp.mpf("1e-45"))) for v in x]
    np.testing.assert_allclose(run(f"{name}(x)", "x", x=x), exact, rtol=3e-15)


@pytest.mark.parametrize("name", UNARY)
def test_edges_of_the_range(name):
    with np.errstate(all="ignore"):
        expected = FUNCTIONS[name](EDGES)
    np.testing.assert_allclose(run(f"{name}(x)", x=EDGES), expected, rtol=1e-15, atol=5e-324)


@pytest.mark.parametrize(
    ("text", "function", "rtol"),
    [
        ("atan2(x, y)", np.arctan2, 1e-15),
        ("hypot(x, y)", np.hypot, 1e-15),
        ("x^y", np.power, 3e-13),
    ],
)
def test_edges_of_two_arguments(text, function, rtol):
    x, y = np.meshgrid(EDGES, np.append(EDGES, [3, -3]))
    with np.errstate(all="ignore"):
        expected = function(x, y)
    np.testing.assert_allclose(run(text, x=x, y=y), expected, rtol=rtol, atol=1e-323)


@pytest.mark.parametrize(
    ("text", "oracle"), [("atan2(x, y)", mp.atan2), ("hypot(x, y)", mp.hypot), ("x^y", mp.power)]
)
def test_two_arguments_and_their_derivatives(text, oracle):
    x, y = np.random.default_rng(2).uniform(-4, 4, (2, 40))
    x = np.abs(x) if text == "x^y" else x
    for wrt, orders in [(None, (0, 0)), ("x", (1, 0)), ("y", (0, 1))]:
        with mp.workdps(40):
            exact = [float(mp.diff(oracle, point, orders)) for point in zip(x, y, strict=True)]
        np.testing.assert_allclose(run(text, wrt, x=x, y=y), exact, rtol=5e-15)


@pytest.mark.parametrize("n", [0, 1, 2, 3, 7, 64, 65, -1, -2, -5, 0.5, -0.5, 1.5, -2.5, 0.3])
def test_constant_powers(n):
    x = np.array([0, 0.3, 1, 2.5, -0.3, -2])
    with np.errstate(all="ignore"):
        value, slope = x ** float(n), n * x ** (n - 1.0) if n else 0 * x
    np.testing.assert_allclose(run(f"x**{n}", x=x), value, rtol=2e-14)
    np.testing.assert_allclose(run(f"x**{n}", "x", x=x), slope, rtol=2e-14)
    np.testing.assert_allclose(run("x**n", "x", x=x, n=n), slope, rtol=2e-14)


@pytest.mark.parametrize("text", [f"{n}(x)" for n in UNARY] + ["x^x", "atan2(x, 2)", "hypot(x, 1)"])
def test_a_lane_does_not_depend_on_its_neighbours(text):
    rng = np.random.default_rng(3)
    x = rng.permutation(np.concatenate([EDGES, rng.uniform(-1, 1, 200), rng.normal(0, 20, 200)]))
    alone = run(text, x=np.repeat(x, 8))[::8]
    np.testing.assert_array_equal(run(text, x=x), alone)
