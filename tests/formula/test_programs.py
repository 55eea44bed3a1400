"""Algebra on expressions, and running them over arrays."""

import numpy as np
import pytest

from metrofit import InputError
from metrofit._formula import (
    Program,
    compile_program,
    evaluate,
    is_linear,
    parse,
    polynomial_coefficients,
    substitute,
)


def expression(text):
    return parse(text).expression


@pytest.mark.parametrize(
    ("text", "linear"),
    [
        ("a + b*exp(x)", True),
        ("-(a - 2*b)/x + sin(x)", True),
        ("x", True),
        ("a*b*x", False),
        ("x/a", False),
        ("a^2", False),
        ("a + abs(b)", False),
    ],
)
def test_linearity(text, linear):
    assert is_linear(expression(text), ["a", "b"]) is linear


@pytest.mark.parametrize(
    ("text", "coefficients"),
    [
        ("a*(x-5) + b", [-7, 2]),
        ("a + b*x + exp(0*a)*x**2", [2, 3, 1]),
        ("(x - b)/a", [-1.5, 0.5]),
        ("-(a - x)^3", [-8, 12, -6, 1]),
        ("a^b", [8]),
        ("a/x", None),
        ("x^a", None),
        ("x^1.5", None),
        ("x^-1", None),
        ("x^2*x^2", None),
        ("x^1e300", None),
        ("abs(x)", None),
    ],
)
def test_polynomial_coefficients(text, coefficients):
    found = polynomial_coefficients(expression(text), "x", 3)
    if found is not None:
        found = [substitute(term, {"a": 2, "b": 3}).value for term in found]
    assert found == coefficients


def test_substitution_is_simultaneous():
    swapped = substitute(
        expression("a/b + c"), {"a": expression("b"), "b": expression("a"), "c": 2}
    )
    assert swapped is expression("b/a + 2")


PROGRAM = compile_program(
    [expression(t) for t in ("k*x - y/k", "x", "k + 1", "k*x - y/k")], "kxy", 1
)


def expected(k, x, y):
    return np.stack(np.broadcast_arrays(k * x - y / k, x, k + 1.0, k * x - y / k))


@pytest.mark.parametrize(
    "shapes",
    [
        ((), ()),
        ((0,), ()),
        ((1,), (13,)),
        ((300_001,), (300_001,)),
        ((5, 1), (131,)),
        ((2, 3, 64), (3, 1)),
        ((40, 8), (40, 8)),
    ],
)
@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, np.flip])
def test_shapes_and_strides(shapes, layout):
    rng = np.random.default_rng(0)
    x, y = (layout(rng.normal(size=shape)) for shape in shapes)
    np.testing.assert_array_equal(evaluate(PROGRAM, [3.0, x, y], threads=2), expected(3.0, x, y))


def test_out_may_be_strided_or_hold_the_inputs():
    x, y = np.random.default_rng(0).normal(size=(2, 1000))
    table = np.empty((1000, 4))
    evaluate(PROGRAM, [3.0, x, y], out=table.T)
    np.testing.assert_array_equal(table.T, expected(3.0, x, y))
    shared = np.stack([x, y, x, y])
    assert evaluate(PROGRAM, [3.0, shared[0], shared[1]], out=shared) is shared
    np.testing.assert_array_equal(shared, expected(3.0, x, y))


@pytest.mark.parametrize(
    "call",
    [
        lambda: compile_program([expression("a + b")], ["a"]),
        lambda: compile_program([expression("a")], ["a", "a"]),
        lambda: evaluate(PROGRAM, [1, 2]),
        lambda: evaluate(PROGRAM, [[1, 2], 2, 3]),
        lambda: evaluate(PROGRAM, [1, [1, 2], [1, 2, 3]]),
        lambda: evaluate(PROGRAM, [1, 2, 3], out=np.empty(3)),
        lambda: Program((0, 0, 0, 1, 1, 0), [], []),
        lambda: Program((0, 0, 0, 1, 1, 0), [], [(0, 1, 1, 0, 0)]),
        lambda: Program((0, 0, 0, 1, 1, 0), [], [(0, 2, 0, 0, 0)]),
        lambda: Program((0, 0, 0, 1, 1, 0), [], [(-1, 1, 0, 0, 0)]),
    ],
)
def test_wrong_calls_are_refused(call):
    with pytest.raises(InputError):
        call()
