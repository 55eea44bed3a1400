"""The chain rule, and its limits at the edges of a domain."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metrofit._core.formula import operations
from metrofit._formula import compile_program, derivative, evaluate, parse

FOUR_PL = "d + (a-d)/(1+(x/c)**b)"
LOG_LOGISTIC = "a0/(1+exp(a1+a2*log(x)))"


def gradient(text, **values):
    """Return the derivatives by name; all but the last name are compiled as parameters."""
    expression, names = parse(text).expression, list(values)
    program = compile_program([derivative(expression, n) for n in names], names, len(names) - 1)
    return dict(zip(names, evaluate(program, list(values.values())).tolist(), strict=True))


@pytest.mark.parametrize(
    ("b", "slope"),
    [(0.3, np.inf), (1, 1.0), (1.2, 0), (4, 0), (-0.3, -np.inf), (-1, -1.0), (-2, 0)],
)
def test_four_parameter_logistic_at_zero(b, slope):
    expected = {"a": float(b > 0), "b": 0, "c": 0, "d": float(b < 0), "x": slope}
    assert gradient(FOUR_PL, a=1, b=b, c=2, d=3, x=0) == pytest.approx(expected)


@pytest.mark.parametrize(("b", "slope"), [(0.3, np.inf), (1, 3), (1.2, 0), (2, 0)])
def test_power_at_zero(b, slope):
    assert gradient("a*x**b", a=3, b=b, x=0) == {"a": 0, "b": 0, "x": slope}


@pytest.mark.parametrize(
    ("a2", "slope"),
    [(0.5, -np.inf), (1, -3 * np.e), (2, 0), (-0.5, np.inf), (-1, 3 / np.e), (-2, 0)],
)
def test_log_logistic_at_zero(a2, slope):
    expected = {"a0": float(a2 > 0), "a1": 0, "a2": 0, "x": slope}
    assert gradient(LOG_LOGISTIC, a0=3, a1=1, a2=a2, x=0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a/(1 + b/x)", (0, 0, 1.5)),
        ("a/(1 + (b/x)^2)", (0, 0, 0)),
        ("a/(1 + exp(-(log(x) - log(b))))", (0, 0, 1.5)),
        ("a/(1 + exp(b - log(x)/1))", (0, 0, 3 / np.e**2)),
        ("exp(a + b*log(x))", (0, 0, 0)),
        ("a/(1 + (x/b)^1.5)^a", (1, 0, 0)),
        ("a*x*sqrt(x) + b*x", (0, 0, 2)),
        ("sqrt(x*(a + b*x))", (0, 0, np.inf)),
        ("a*sqrt(x) + b", (0, 1, np.inf)),
        ("a*abs(x) + b*x*abs(x)", (0, 0, 3)),
    ],
)
def test_removable_edges(text, expected):
    assert tuple(gradient(text, a=3, b=2, x=0).values()) == pytest.approx(expected)


@pytest.mark.parametrize("x", [-1e4, -710, -700, 800, 1e300])
@pytest.mark.parametrize("text", ["a/(1 + exp(-k*(x - m)))", "a*exp(-exp(k*(m - x)))"])
def test_saturated_sigmoids_are_flat(text, x):
    expected = {"a": float(x > 0), "k": 0, "m": 0, "x": 0}
    assert gradient(text, a=2, k=1, m=0.5, x=x) == pytest.approx(expected, abs=1e-290)


@pytest.mark.parametrize(
    "text",
    ["sqrt(x)^2", "sqrt(x*x)", "sqrt(x^2 + y^2)", "hypot(x, y)", "cos(sqrt(x))", "sqrt(x)*sqrt(x)"],
)
def test_a_real_edge_is_not_given_a_slope_of_zero(text):
    assert np.isnan(gradient(text, y=0, x=0)["x"])


@pytest.mark.parametrize(
    "text", ["a + log(x)", "a*sqrt(x)", "0*log(x) + a", "x**0.3 + a", "a + atanh(x)"]
)
def test_no_value_means_no_derivatives(text):
    assert np.isnan(list(gradient(text, a=0, x=-2).values())).all()


def test_a_negative_base_has_no_derivative_in_the_exponent():
    found = gradient("x**b", b=3, x=-2)
    assert np.isnan(found["b"])
    assert found["x"] == 12


def test_an_absent_name_gives_the_number_zero():
    assert derivative(parse("a*x").expression, "b").value == 0


def test_second_derivatives():
    expression = parse("sin(a*x) + x**a").expression
    outputs = [derivative(derivative(expression, "x"), name) for name in "xa"]
    found = evaluate(compile_program(outputs, "ax"), [1.7, 0.6])
    f = lambda a, x: mp.sin(a * x) + x**a  # noqa: E731
    assert found == pytest.approx([float(mp.diff(f, (1.7, 0.6), n)) for n in [(0, 2), (1, 1)]])


def test_the_four_parameter_logistic_shares_its_work():
    expression = parse(FOUR_PL).expression
    outputs = [expression, *(derivative(expression, name) for name in "abcd")]
    used = [operations()[i] for i in compile_program(outputs, "abcdx", 4).operations_per_point]
    assert [used.count(name) for name in ("log", "power", "exp", "power_slope")] == [1, 1, 0, 0]
    assert used.count("divide") <= 3


def _larger(parts):
    """Combine (text, function) pairs by operations that keep every value positive."""
    forms = [
        ("({} + {})", lambda u, v: u + v),
        ("({} * {})", lambda u, v: u * v),
        ("({} / {})", lambda u, v: u / v),
        ("({} ^ tanh({}))", lambda u, v: u ** mp.tanh(v)),
        ("exp(-atan({}) * sin(log({})))", lambda u, v: mp.exp(-mp.atan(u) * mp.sin(mp.log(v)))),
        ("(1 + ({} - {})^2)", lambda u, v: 1 + (u - v) ** 2),
    ]
    return st.builds(
        lambda form, u, v: (form[0].format(u[0], v[0]), lambda *p: form[1](u[1](*p), v[1](*p))),
        st.sampled_from(forms),
        parts,
        parts,
    )


LEAVES = st.sampled_from(
    [("a", lambda a, x: a), ("x", lambda a, x: x), ("2", lambda a, x: mp.mpf(2))]
)


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(st.recursive(LEAVES, _larger, max_leaves=10))
def test_random_formulas(formula):
    text, function = formula
    with mp.workdps(40):
        exact = [float(mp.diff(function, (0.7, 1.3), orders)) for orders in [(1, 0), (0, 1)]]
    assert list(gradient(text, a=0.7, x=1.3).values()) == pytest.approx(exact, rel=1e-11, abs=1e-12)
