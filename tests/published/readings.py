"""Using a curve: inverse prediction, its intervals, limits, and the kinds of calibration."""

from functools import partial

import numpy as np

import metrofit as mf
import reference
from published.figure import Figure, figures

# Martens and Næs's example, as Militký and Meloun quote it.
TARGET = [2, 4, 4.5, 5, 5, 6, 6.5, 6.5, 7.75, 8, 9, 9.5, 10.5]
SIGNAL = [5, 6.5, 6.25, 6.5, 8, 6.5, 8, 9, 10.5, 11, 12.5, 10.5, 12]


def kinds_of_calibration():
    lines = {
        "classical": ["-2.67805", "1.06071"],
        "inverse": ["-1.43238", "0.916445"],
        "orthogonal": ["-2.02333", "0.984884"],
    }
    for kind, printed in lines.items():
        at_0, at_1 = mf.calibrate(TARGET, SIGNAL, kind=kind).estimate([0, 1]).value
        yield from figures([f"{kind} intercept", f"{kind} slope"], [at_0, at_1 - at_0], printed)
    classical = mf.calibrate(TARGET, SIGNAL)
    fit, advice = classical.fit, classical.advice()
    yield from figures(
        ["a0", "a1", "s²"], [*fit.params, fit.s**2], ["2.52477", "0.942765", "0.894272"]
    )
    yield from figures(
        ["R²", "F", "A"], [advice.r2, advice.F, advice.A], ["0.863993", "69.878", "5.3752"]
    )
    yield Figure(
        "r", fit.r, "0.9051", 0.9295, note="the printed r is not the root of the printed R²"
    )
    note = "printed from a sum of squares where a variance belongs"
    yield Figure(
        "half-width of the inverse range", np.ptp(advice.inverse_range) / 2, "11.9", 5.5, note=note
    )

    limits = fit.limits(0.025, 0.025, method="din32645")
    note = "DIN 32645 at α = β = 0.025; the paper gives no formula"
    yield Figure("critical level", limits.critical, "2.859", 2.857, note=note)
    yield Figure("detection limit", limits.detection, "5.718", 5.713, note=note)


def least_a():
    """The A above which the two estimates agree within 1 %, with a chance of 95 %."""
    for n, wanted in ((13, 151), (20, 143)):
        target = np.linspace(-1, 1, n)
        noise = target**2 - np.mean(target**2)
        a = np.arange(130, 170, 0.1)
        size = np.sqrt(target @ target * (n - 2) / (n * a) / (noise @ noise))
        advice = mf.calibrate(target, target + size[:, None] * noise).advice()
        ours = np.interp(-0.05, -advice.chance_of_difference, advice.A)
        note = "the paper gives one figure for all n, and has the inequality reversed"
        yield Figure(f"least A, n = {n}", ours, "152", wanted, note=note)


def biases():
    rng, count, truth = np.random.default_rng(0), 50_000, np.mean(TARGET) + 4
    errors = rng.normal(0, 0.5, (count, 13))
    signals = 2.52477 + 0.942765 * np.array(TARGET) + np.concatenate([errors, -errors])
    for kind, printed in (("classical", "0.016"), ("inverse", "-0.155"), ("combined", "0.001")):
        # Each estimate is linear in the new signal, so its mean serves.
        found = mf.calibrate(TARGET, signals, kind=kind).estimate(2.52477 + 0.942765 * truth)
        note = "a simulation, with the weights of the combined estimate corrected"
        yield Figure(
            f"{kind} bias", found.value.mean() - truth, printed, tolerance=0.002, note=note
        )


def x_intercept():
    y = [1.14, -0.41, 12.43, 10.83, 5.65, 13.04, 16.06, 10.33, 17.62, 19.49]
    for offset in (0, 100, 10**9):
        found = mf.fit(np.arange(1, 11) + offset, y).invert(0, u_y=0)
        names = [f"x-intercept less {offset:g}", "its u"]
        yield from figures(names, [found.value - offset, found.u], ["-0.264197", "1.508226"])


def load(name, **options):
    problem = reference.problem(f"curves/{name}")
    data = problem["data"]
    return problem, mf.fit(data["x"], data["y"], u_y=data.get("u_y"), **options)


def unknown(found, printed, dof=None):
    yield Figure("x", found.value, printed["x"])
    if "u_x" in printed:
        yield Figure("u(x)", found.u, printed["u_x"])
    for key, method in (("wald", "wald"), ("inversion", "fieller")):
        if key in printed:
            ends = found.interval(printed["level"], dof, method=method)
            yield from figures([f"{method} low", f"{method} high"], ends, printed[key])
    if "half_width_95" in printed:
        yield Figure("half-width", found.expanded(p=0.95), printed["half_width_95"])


def observed(name, dof=None, **options):
    problem, fit = load(name, **options)
    for printed in problem["expected"]["inverse"]:
        responses = printed["y_obs"]
        yield from unknown(fit.invert(np.mean(responses), replicates=len(responses)), printed, dof)


def chamber():
    problem, fit = load("graybill_chamber")
    [printed] = problem["expected"]["inverse"]
    yield from unknown(fit.invert(printed["y_mean"], u_y=0), printed)


def equal_weights():
    problem, fit = load("iso28037_wls_equal")
    [printed] = problem["expected"]["inverse"]
    yield from unknown(fit.invert(printed["y"], printed["u_y"]), printed)


def relative_weights():
    problem, fit = load("massart_ex3_ex8", relative=True)
    peers = problem["peer_output"]["inverse_chemcal"]
    for printed, peer in zip(problem["expected"]["inverse"], peers, strict=True):
        found = fit.invert(printed["y_obs"][0], printed["weight"] ** -0.5)
        yield from unknown(found, printed)
        yield from figures(
            ["x (chemCal)", "u(x) (chemCal)"], [found.value, found.u], [peer["x"], peer["u_x"]]
        )


def carbon_in_water():
    problem, fit = load("din32645")
    printed, peer = problem["expected"], problem["peer_output"]
    limits = fit.limits(printed["alpha"], printed["beta"], printed["k"], method="din32645")
    yield Figure("decision limit", limits.critical, printed["decision_limit"])
    yield Figure("decision limit (Dintest)", limits.critical, peer["decision_limit_dintest"])
    yield Figure("detection limit", limits.detection, printed["detection_limit"])
    yield Figure("quantification limit", limits.quantification, peer["quantification_limit"])
    exact = problem["checked"]["got"]["quantification_limit"]
    note = "Procontrol puts k times the decision limit under the root, and does not solve for x"
    text = peer["quantification_limit_procontrol"]
    yield Figure(
        "quantification limit (Procontrol)", limits.quantification, text, exact, 1e-9, note
    )
    yield Figure(
        "half-width at 3500", fit.invert(3500).expanded(p=0.99), peer["half_width_99_at_y3500"]
    )
    by_iso = f"{problem['checked']['detection_limit_noncentral_t_own_value']:.8f}"
    note = "an independent recomputation; DIN does not print it"
    yield Figure(
        "detection limit by ISO 11843-2", fit.limits(0.01, 0.01).detection, by_iso, note=note
    )


PROBLEMS = {
    "Kinds of calibration (Militký and Meloun)": kinds_of_calibration,
    "Where the kinds agree (Militký and Meloun)": least_a,
    "Bias of each kind, by independent simulation": biases,
    "The x-intercept of a line (lecture notes)": x_intercept,
    "Inverse evaluation (ISO/TS 28037, 6.3)": equal_weights,
    "Reaction chamber (Graybill and Iyer)": chamber,
    "Arsenic field test (Greenwell and Schubert Kabban)": partial(observed, "investr_arsenic"),
    # The article takes s from the standards, but counts the three responses in t.
    "Nasturtium bioassay (Greenwell and Schubert Kabban)": partial(
        observed,
        "investr_nasturtium",
        dof=41,
        model="a0/(1 + exp(a1)*x^a2)",
        start={"a0": 1000, "a1": -1, "a2": 1},
    ),
    "Weighted inverse prediction (Massart et al., example 8)": relative_weights,
    "Limits for carbon in water (DIN 32645)": carbon_in_water,
}
