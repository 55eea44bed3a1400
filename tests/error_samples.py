"""Seeded data under each error model and loss."""

import numpy as np

import metrofit as mf


def walk(rng, f):
    return f + 0.2 * rng.standard_normal(f.shape).cumsum(-1)


def autoregressive(rng, f, rho=0.6):
    errors = rng.standard_normal(f.shape)
    for i in range(1, f.shape[-1]):
        errors[..., i] = rho * errors[..., i - 1] + np.sqrt(1 - rho**2) * errors[..., i]
    return f + 0.3 * errors


def mixed(rng, f):
    return rng.normal(f, np.hypot(0.2, 0.05 * f))


def root(rng, f):
    return rng.normal(np.sqrt(f), 0.08) ** 2


def heavy(rng, f):
    return f + 0.3 * rng.standard_t(4, f.shape)


def bounded(rng, f):
    return rng.uniform(f - 0.5, f + 0.5)


def normal(rng, f):
    return rng.normal(f, 0.3)


def laplace(rng, f):
    return rng.laplace(f, 0.3)


def lognormal(rng, f):
    return rng.lognormal(np.log(f), 0.1)


# How responses are drawn about a curve f, and the options that fit them.
CASES = {
    "multiplicative": (lognormal, {"errors": "multiplicative"}),
    "proportional": (lambda rng, f: rng.normal(f, 0.1 * f), {"errors": "proportional"}),
    "mixed": (mixed, {"errors": "mixed"}),
    "BoxCox(0.5)": (root, {"errors": mf.BoxCox(0.5)}),
    "BoxCox()": (root, {"errors": mf.BoxCox()}),
    "cumulative": (walk, {"errors": "cumulative"}),
    "cumulative+additive": (
        lambda rng, f: normal(rng, walk(rng, f)),
        {"errors": "cumulative+additive"},
    ),
    "Autocorrelated(0.6)": (autoregressive, {"errors": mf.Autocorrelated(0.6)}),
    "Autocorrelated()": (autoregressive, {"errors": mf.Autocorrelated()}),
    "absolute": (laplace, {"loss": "absolute"}),
    "1.5": (laplace, {"loss": 1.5}),
    "4": (bounded, {"loss": 4}),
    "10": (bounded, {"loss": 10}),
    "max": (bounded, {"loss": "max"}),
    "StudentLoss(4)": (heavy, {"loss": mf.StudentLoss(4)}),
    "mixed, StudentLoss(4)": (
        lambda rng, f: f + np.hypot(0.2, 0.05 * f) * rng.standard_t(4, f.shape),
        {"errors": "mixed", "loss": mf.StudentLoss(4)},
    ),
}
_WIDE_RANGE = ("multiplicative", "proportional", "mixed", "BoxCox")


def line(x):
    return 1 + 2 * x


def standards(name, points):
    """Two decades for errors that grow with the response, and even steps for the others."""
    if name.startswith(_WIDE_RANGE):
        return np.geomspace(0.5, 50, points)
    return np.linspace(1, 11, points)


def sample(name, points=20, batch=(), seed=0, curve=line):
    """Return x, y and the options of `fit`."""
    draw, options = CASES[name]
    x = standards(name, points)
    return (
        x,
        draw(np.random.default_rng(seed), np.broadcast_to(curve(x), (*batch, points))),
        options,
    )
