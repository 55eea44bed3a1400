"""Published and worked curve fits."""

import numpy as np

import metrofit as mf
import reference
from oracles import PEARSON_YORK
from published.figure import Figure, figures

LINE = ["a0", "a1", "u(a0)", "u(a1)"]


def pearson_york():
    for method, printed in {
        "exact": "5.479910 -0.480533 0.294971 0.057985 11.866353 0.157267",
        "iterated": "5.396052 -0.463449 0.295667 0.057801 11.956449 0.153158",
    }.items():
        fit = mf.fit(**PEARSON_YORK, method=method)
        names = [f"{name}, {method}" for name in (*LINE, "χ²", "Q")]
        yield from figures(names, [*fit.params, *fit.u, fit.chi2, fit.q], printed.split())


def lecture_line():
    x = np.arange(1, 11)
    y = [1.14, -0.41, 12.43, 10.83, 5.65, 13.04, 16.06, 10.33, 17.62, 19.49]
    fit = mf.fit(x, y)
    ours = [*fit.params, *fit.u, fit.chi2, fit.s, fit.r]
    printed = "0.486667 1.842061 2.676717 0.431392 122.8254 3.918313 0.833693"
    yield from figures([*LINE, "Σe²", "s", "r"], ours, printed.split())
    moved = mf.fit(x + 100, y)
    names = ["a0, x + 100", "u(a0), x + 100"]
    yield from figures(names, [moved.params[0], moved.u[0]], ["-183.7194", "45.52873"])
    for offset in (0, 100, 10**9):
        at = mf.fit(x + offset, y).predict(5 + offset)
        names = [f"ŷ(5), x + {offset:,}", f"u(ŷ(5)), x + {offset:,}"]
        yield from figures(names, [at.value, at.u], ["9.696970", "1.257713"])


def _flatten(results):
    """Return by name the figures that both a source and its recomputation may hold."""
    flat = {}
    for j, value in enumerate(results.get("params", ())):
        flat[f"a{j}"] = value
    for j, value in enumerate(results.get("u", ())):
        flat[f"u(a{j})"] = value
    for i, row in enumerate(results.get("cov", ())):
        flat |= {f"cov(a{i}, a{j})": value for j, value in enumerate(row) if j > i}
    names = {"cov_a0_a1": "cov(a0, a1)", "r_a0_a1": "r(a0, a1)", "chi2": "χ²", "dof": "ν", "s": "s"}
    flat |= {name: results[key] for key, name in names.items() if key in results}
    for k, reading in enumerate(results.get("forward", ()), 1):
        flat |= {f"ŷ{k}": reading["y"], f"u(ŷ{k})": reading.get("u_y")}
    return {name: value for name, value in flat.items() if value is not None}


def _worked_example(name, model="line", start=None, **options):
    def solve():
        problem = reference.problem(f"curves/{name}")
        data = {key: values for key, values in problem["data"].items() if not key.startswith("w_")}
        values = start or problem.get("start")
        named = {f"a{j}": value for j, value in enumerate(values or ())}
        fit = mf.fit(**data, model=model, start=named or None, **options)
        readings = problem["expected"].get("forward", ())
        read = [fit.predict(reading["x"], reading["u_x"]) for reading in readings]
        ours = _flatten(
            {
                "params": fit.params,
                "u": fit.u,
                "cov": fit.cov,
                "r_a0_a1": fit.corr[0, 1],
                "chi2": fit.chi2,
                "dof": fit.residual_dof,
                "s": fit.s,
                "forward": [{"y": estimate.value, "u_y": estimate.u} for estimate in read],
            }
        )
        checked = problem["checked"]
        recomputed = _flatten(checked["got"] | checked.get("gauss_newton", {}))
        for quantity, printed in _flatten(problem["expected"]).items():
            figure = Figure(quantity, ours[quantity], str(printed))
            other = recomputed.get(quantity)
            if other is None or Figure(quantity, other, str(printed)).agrees():
                yield figure
                continue
            note = (
                "the source propagates through the whole estimator"
                if quantity.startswith(("u(", "cov(")) and checked["agrees"]
                else "an independent recomputation also differs from the printed figure"
            )
            # A parameter is known no better than a fraction of its uncertainty.
            scale = ours.get(f"u({quantity})", abs(other))
            tolerance = max(1e-5 * scale, 1e-8 * abs(other))
            yield Figure(quantity, ours[quantity], str(printed), other, tolerance, note)

    return solve


PROBLEMS = {
    "Pearson's points with York's weights, by both methods (recomputed figures)": pearson_york,
    "A least-squares line and its band, with offsets in x (recomputed figures)": lecture_line,
    "Pearson (1901) and York (1966), Williamson's solution": _worked_example("pearson_york_line"),
    "Pearson (1901), orthogonal line": _worked_example("pearson_orthogonal"),
    "Mahon (1996), York line": _worked_example("mahon_york_uncorrelated"),
    "Ripley and Thompson (1987), arsenate": _worked_example("ripley_thompson_arsenate"),
    "Therneau, Deming regression of arsenate": _worked_example("deming_arsenate_unweighted"),
    "JCGM 100:2008, H.3, thermometer": _worked_example("gum_h3_thermometer"),
    "ISO/TS 28037:2010, 6.3, weighted line": _worked_example("iso28037_wls_equal"),
    "ISO/TS 28037:2010, 7.4, generalised distance regression": _worked_example("iso28037_gdr"),
    "ISO/TS 28037:2010, 10, generalised Gauss-Markov regression": _worked_example("iso28037_ggmr"),
    "ISO/TS 28037:2010, Annex E, unknown scale": _worked_example("iso28037_annexE_unknown_scale"),
    "ISO 6143:2001, B.2.1, line": _worked_example("iso6143_ex1_line"),
    "ISO 6143:2001, B.2.2, line": _worked_example("iso6143_ex2_line"),
    "ISO 6143:2001, B.2.2, quadratic": _worked_example("iso6143_ex2_quadratic", "quadratic"),
    "ISO 6143:2001, B.2.3, line": _worked_example("iso6143_ex3_line"),
    "ISO 6143:2001, B.2.3, power function": _worked_example(
        "iso6143_ex3_power", "a0 + a1*x^(1 + a2)", start=[0, 1e-3, 0]
    ),
    "ISO 6143:2001, B.2.3, exponential function": _worked_example(
        "iso6143_ex3_exponential", "a0 + a1*exp(a2*x)", start=[-10, 10, 1e-4]
    ),
    "ODRPACK95 guide, 2.B.i, sandstone": _worked_example(
        "odrpack_guide_explicit", "a0 + a1*(exp(a2*x) - 1)^2", relative=True
    ),
}
