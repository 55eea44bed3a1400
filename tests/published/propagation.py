"""Propagation and coverage regions: the examples of JCGM 100, 101 and 102, and two papers."""

from dataclasses import replace
from functools import partial

import numpy as np

import metrofit as mf
import reference
from published.figure import Figure, figures

SAMPLED = "both figures are from random samples"
BIVARIATE = {"y1": "X1 + X3", "y2": "X2 + X3"}
PAIRS = ["12", "13", "23"]


def load(name):
    problem = reference.problem(f"propagation/{name}")
    return problem["data"], problem["expected"], problem["checked"]["got"]


def simulate(model, inputs, correlation=None, trials=1_000_000, rng=1, **options):
    return mf.propagate(model, inputs, correlation, "montecarlo", trials, rng, **options)


def centred(pdf, u):
    return mf.Normal(0, u) if pdf == "normal" else mf.Rectangular(0, u=u)


def last_unit(printed):
    return 10.0 ** -len(printed.partition(".")[2])


def sampled(quantity, ours, printed, error):
    """Allow the rounding, and three standard errors of a difference between two such runs."""
    tolerance = last_unit(printed) / 2 + 3 * 2**0.5 * error
    return Figure(f"Monte Carlo {quantity}", ours, printed, tolerance=tolerance, note=SAMPLED)


def upper(matrix):
    return matrix[np.triu_indices(len(matrix), 1)]


def bivariate_regions(pdfs, k_p, k_q, area):
    inputs = {f"X{i + 1}": centred(pdfs[i], u) for i, u in enumerate([1, 1, 3])}
    linear, result = mf.propagate(BIVARIATE, inputs), simulate(BIVARIATE, inputs)
    yield from figures(["U11", "U12", "U22"], linear.cov.flat[[0, 1, 3]], ["10.0", "9.0", "10.0"])
    yield Figure("r", linear.corr[0, 1], "0.900")
    yield Figure("k_p", linear.ellipse().k, "2.4477")
    yield Figure("k_q", linear.rectangle().k, "2.2414")
    long, short = linear.ellipse().semi_axes
    exact = np.sqrt(-2 * np.log(0.05) * 19)
    yield Figure("long semi-axis", long, "10.68", exact, 1e-9, "printed from the rounded k_p")
    yield Figure("short semi-axis", short, "2.448")
    yield sampled("k_p", result.ellipse().k, k_p, 0.0015)
    yield sampled("k_q", result.rectangle().k, k_q, 0.0015)
    yield sampled("smallest area", result.smallest_region().volume, area, 0.1)


def line_band(offset):
    y = [1.14, -0.41, 12.43, 10.83, 5.65, 13.04, 16.06, 10.33, 17.62, 19.49]
    line = mf.fit(np.arange(1, 11) + offset, y).estimate
    inputs = {"a0": line["a0"], "a1": line["a1"], "x": 5 + offset}
    result = mf.propagate("a0 + a1*x", inputs)
    yield from figures(
        ["y", "u", "dof"], [result.value, result.u, result.dof], ["9.6970", "1.2577", "8.0"]
    )


def end_gauge():
    data, expected, checked = load("gum_h1")
    dof = [np.inf if count is None else count for count in data["dof"]]
    result = mf.propagate(
        data["model"][0], mf.Estimate(data["x"], data["u"], dof, names=data["names"])
    )
    yield Figure("l", result.value, expected["y"])
    budget = result.budget()
    *parts, last = figures(
        [f"u({n})" for n in budget.names], budget.contribution, expected["contributions"]
    )
    yield from parts
    yield replace(
        last, recomputed=checked["contributions"][-1], note="printed from an unrounded input"
    )
    yield Figure("u", result.u, expected["u"])
    yield Figure("dof", result.dof, expected["dof"])
    truncated = int(result.dof)
    yield Figure("truncated dof", truncated, expected["dof_truncated"])
    expanded = result.expanded(p=data["p"], dof=truncated)
    yield from figures(["k", "U"], [expanded / result.u, expanded], [expected["k"], expected["U"]])
    normal = simulate(data["model"][0], mf.Estimate(data["x"], data["u"], names=data["names"]))
    yield sampled("u, against that to second order", normal.u, expected["u_second_order"], 0.02)


def joint_means(data, observations, expected):
    means = mf.mean(dict(zip(data["names"], np.transpose(observations), strict=True)))
    found = figures(means.names, means.value, expected["x"])
    found += figures([f"u({name})" for name in means.names], means.u, expected["u_x"])
    return means, found + figures(
        [f"input r{p}" for p in PAIRS], upper(means.corr), expected["r_x"]
    )


def five_impedances():
    data, expected, checked = load("gum_h2")
    means, found = joint_means(data, data["observations"], expected)
    yield from found
    result = mf.propagate(data["model"], means)
    yield from figures("RXZ", result.value, expected["y"])
    u_r, u_x, u_z = figures(["u(R)", "u(X)", "u(Z)"], result.u, expected["u_y"])
    yield from (u_r, replace(u_x, recomputed=checked["u_y"][1], note="printed cut short"), u_z)
    yield from figures([f"r{p}" for p in PAIRS], upper(result.corr), expected["r_y"])
    yield Figure("rank", np.count_nonzero(result.ellipse().semi_axes), "2")
    apart = mf.propagate(data["model"], mf.Estimate(means.value, means.u, names=means.names))
    yield from figures(
        [f"uncorrelated u({y})" for y in "RXZ"], apart.u, expected["u_y_uncorrelated"]
    )
    yield from figures(
        [f"uncorrelated r{p}" for p in PAIRS], upper(apart.corr), expected["r_y_uncorrelated"]
    )


def six_impedances():
    data, expected, _ = load("jcgm102_9_4_impedance")
    means, found = joint_means(data, [*data["observations"][:5], data["set6_unrounded"]], expected)
    yield from found

    def row(result):
        r = upper(result.corr)
        return [*result.value, *result.u, r[0], r[1], 100 * (1 - r[2])]

    wider = mf.Estimate(means.value, cov=5 * means.cov, names=means.names)
    for title, inputs in ("GUF", means), ("alt_GUF", wider):
        names = [f"{title} {name}" for name in expected[title]]
        yield from figures(
            names, row(mf.propagate(data["model"], inputs)), [*expected[title].values()]
        )
    # A t with 3 degrees of freedom has no fourth moment, so its variance scatters by about 1 %,
    # and in the odd run by far more: hence the median of five.
    errors = [1e-4, 5e-4, 4e-4, 0.0013, 0.005, 0.004, 0.007, 0.007, 0.015]
    ours = np.median([row(simulate(data["model"], means, rng=seed)) for seed in range(5)], axis=0)
    for (name, printed), value, error in zip(expected["MCM"].items(), ours, errors, strict=True):
        yield sampled(name, value, printed, error)


def additive(case):
    data, expected, _ = load(f"jcgm101_9_2_case{case}")
    inputs = {f"X{i + 1}": centred(data["pdf"], u) for i, u in enumerate(data["sd"])}
    model, rows = data["model"][0], expected["rows"]
    linear, result = mf.propagate(model, inputs), simulate(model, inputs)
    names, ours = ["y", "u", "low", "high"], [result.value, result.u, *result.interval()]
    guf, mcm = ([row["y"], row["u"], *row["interval"]] for row in (rows[0], rows[3]))
    yield from figures(names, [linear.value, linear.u, *linear.interval()], guf)
    errors = linear.u / 1000 * np.array([1, 0.7, 2.7, 2.7])
    yield from map(sampled, names, ours, mcm, errors)
    validation = result.validate()
    yield Figure("tolerance", validation.tolerance[0], str(data["delta"]))
    # The second case lies at the edge: the standard's two runs give opposite verdicts.
    if case != 2:
        yield Figure("validated", validation.ok, str(int(rows[4]["validated"] == "Yes")))


def comparison_loss(kind):
    data, expected, _ = load(f"jcgm101_9_4_loss_{kind}")
    model, correlation = f"({data['model'][0]})/{expected['scale']}", {("X1", "X2"): data["r"]}
    for x1, row in zip(data["x1"], expected["rows"], strict=True):
        inputs = {"X1": mf.Normal(x1, data["u"][0]), "X2": mf.Normal(data["x2"], data["u"][1])}
        result = simulate(model, inputs, correlation)
        linear = result._linear
        names = [f"{name}, x1 = {x1}" for name in ("y", "u", "low", "high")]
        guf, mcm = ([row[k]["y"], row[k]["u"], *row[k]["interval"]] for k in ("GUF1", "MCM"))
        yield from figures(names, [linear.value, linear.u, *linear.interval()], guf)
        ours = [result.value, result.u, *result.interval(shortest=True)]
        # The place of a shortest interval settles only as the cube root of the trials.
        yield from map(sampled, names, ours, mcm, result.u * np.array([1e-3, 1.5e-3, 0.01, 0.01]))


def gauge_block():
    data, expected, _ = load("jcgm101_9_5_gauge_block")

    def distribution(name, pdf, **p):
        if pdf == "t":
            return mf.StudentT(p["location"], p["scale"], p["dof"])
        if pdf == "normal":
            return mf.Normal(p["mean"], p["sd"])
        a, b = p.pop("a"), p.pop("b")
        kind = {"rectangular": mf.Rectangular, "arcsine": mf.Arcsine}.get(
            pdf, mf.CurvilinearTrapezoid
        )
        return kind((a + b) / 2, half_width=(b - a) / 2, **p)

    inputs = {item["name"]: distribution(**item) for item in data["inputs"]}
    linear, result = mf.propagate(data["model"][0], inputs), simulate(data["model"][0], inputs)
    yield from figures(["y", "u"], [linear.value, linear.u], [expected["GUF"][k] for k in "yu"])
    yield Figure("dof", linear.dof, expected["GUF"]["dof"])
    note = "the standard leaves d out of the trapezoids' u"
    for end in figures(["low", "high"], linear.interval(data["p"]), expected["GUF"]["interval"]):
        yield replace(end, tolerance=1.0, note=note)
    ours = [result.value, result.u, *result.interval(data["p"], shortest=True)]
    printed = [expected["MCM"]["y"], expected["MCM"]["u"], *expected["MCM"]["interval"]]
    yield from map(sampled, ["y", "u", "low", "high"], ours, printed, [0.04, 0.03, 0.5, 0.5])


def areas():
    data, expected, checked = load("jcgm102_6_5_2_areas")
    estimate = mf.Estimate(data["y"], cov=data["covariances"])
    yield from figures(
        ["ellipse 1", "ellipse 2"], estimate.ellipse().volume, expected["ellipse_area"]
    )
    first, second = figures(
        ["rectangle 1", "rectangle 2"], estimate.rectangle().volume, expected["rectangle_area"]
    )
    yield first
    yield replace(
        second, recomputed=checked["rectangle_area"][1], note="printed from the rounded k_q"
    )


def coverage_factors():
    data, expected, _ = load("jcgm102_tables_1_2")
    for m, k_p, k_q in zip(data["m"], expected["k_p"], expected["k_q"], strict=True):
        estimate = mf.Estimate(np.zeros(m), 1)
        yield Figure(f"k_p, m = {m}", estimate.ellipse(data["p"]).k, k_p)
        yield Figure(f"k_q, m = {m}", estimate.rectangle(data["p"]).k, k_q)


def sampled_regions():
    data, expected, checked = load("jcgm102_7_7_regions")
    inputs = {x["name"]: centred(x["pdf"], x["variance"] ** 0.5) for x in data["inputs"]}
    result = simulate(data["model"], inputs)
    yield from figures(["U11", "U12", "U21", "U22"], result.cov, expected["U_y"])
    for name, region in ("k_p", result.ellipse()), ("k_q", result.rectangle()):
        note = "printed from 1000 trials, recomputed from 2 million"
        yield Figure(name, region.k, expected["M_1000"][name], checked[name], 0.005, note)
    area = expected["M_1000000"]["smallest_area_100x100"]
    yield sampled("smallest area", result.smallest_region().volume, area, 0.015)


def bivariate(case):
    data, expected, _ = load(f"jcgm102_9_2_case{case}")
    inputs = {x["name"]: centred(x["pdf"], x["sd"]) for x in data["inputs"]}
    names = ["y1", "y2", "u1", "u2", "r", "k_p", "k_q"]

    def row(result):
        return [
            *result.value,
            *result.u,
            result.corr[0, 1],
            result.ellipse().k,
            result.rectangle().k,
        ]

    guf, mcm = ([expected["rows"][place][name] for name in names] for place in (0, 3))
    yield from figures(names, row(mf.propagate(data["model"], inputs)), guf)
    result = simulate(data["model"], inputs, trials="adaptive", digits=data["adaptive_ndig"])
    errors = np.array([*result.u, *0.7 * result.u, 0.75, 1.5, 1.5]) / result.trials**0.5
    yield from map(sampled, names, row(result), mcm, errors)
    yield Figure(
        "validated", result.validate(digits=data["validation_ndig"]).ok, str(int(case == 1))
    )


def polar():
    data, expected, _ = load("jcgm102_9_3_polar_correlated")
    names = ["y1", "y2", "u1", "u2", "r"]
    for row in expected["rows"]:
        inputs = {"X1": mf.Normal(float(row["x1"]), data["u"][0]), "X2": mf.Normal(0, data["u"][1])}
        solve = mf.propagate if row["method"] == "GUF" else simulate
        result = solve(data["model"], inputs, {("X1", "X2"): data["r"]})
        ours, printed = [*result.value, *result.u, result.corr[0, 1]], [row[n] for n in names]
        labels = [f"{name}, x1 = {row['x1']}" for name in names]
        if solve is simulate:
            yield from map(
                sampled, labels, ours, printed, np.array([*result.u, *result.u, 1]) / 1000
            )
        else:
            yield from figures(labels, ours, printed)


def thermometer():
    data, expected, _ = load("jcgm102_9_5_thermometer")
    x, u = np.array(data["x"]), np.array(data["u"])
    inputs = [mf.Estimate(x[:4], u[:4], names=data["names"][:4]), {"r": mf.Normal(x[4:], u[4:])}]
    # The model is implicit: this is the root of its quadratic.
    root = "2*(r*RS/R0 - 1)/(A + sqrt(A^2 + 4*B*(r*RS/R0 - 1)))"
    result = mf.propagate(root, inputs, {(a, b): r for a, b, r in data["correlations"]})
    yield from figures([f"θ{j}" for j in range(1, 11)], result.value, expected["theta"])
    yield from figures([f"u(θ{j})" for j in range(1, 11)], result.u, expected["u"])
    pairs = [f"r(θ{i + 1}, θ{j + 1})" for i, j in zip(*np.triu_indices(10, 1), strict=True)]
    yield from figures(pairs, upper(result.corr), np.concatenate(expected["r_upper_rows"]))


PAPER = "Puchalski and Fotowicz, regions for"
NORMAL, FLAT = "normal", "rectangular"

PROBLEMS = {
    f"{PAPER} three normal inputs": partial(
        bivariate_regions, [NORMAL] * 3, "2.45", "2.11", "82.0"
    ),
    f"{PAPER} a rectangular common input": partial(
        bivariate_regions, [NORMAL, NORMAL, FLAT], "2.28", "1.87", "67.6"
    ),
    f"{PAPER} three rectangular inputs": partial(
        bivariate_regions, [FLAT] * 3, "2.21", "1.88", "63.6"
    ),
    **{
        f"Lecture notes, a line's band through propagate, x + {offset:g}": partial(
            line_band, offset
        )
        for offset in (0, 100, 1e9)
    },
    "JCGM 100, H.1: end gauge": end_gauge,
    "JCGM 100, H.2: resistance and reactance": five_impedances,
    **{f"JCGM 101, 9.2.{case + 1}: additive model": partial(additive, case) for case in (1, 2, 3)},
    **{
        f"JCGM 101, 9.4: comparison loss, {kind}": partial(comparison_loss, kind)
        for kind in ("uncorrelated", "correlated")
    },
    "JCGM 101, 9.5: gauge block": gauge_block,
    "JCGM 102, 6.5.2: areas of regions": areas,
    "JCGM 102, 6.5.3: coverage factors": coverage_factors,
    "JCGM 102, 7.7: regions from samples": sampled_regions,
    **{
        f"JCGM 102, 9.2.{case + 1}: bivariate model": partial(bivariate, case) for case in (1, 2, 3)
    },
    "JCGM 102, 9.3: polar coordinates": polar,
    "JCGM 102, 9.4: resistance and reactance": six_impedances,
    "JCGM 102, 9.5: resistance thermometer": thermometer,
}
