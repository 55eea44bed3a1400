"""Comparison designs: the paper's example, NIST's designs and reports, MSL's, levelling nets."""

from dataclasses import replace
from functools import partial

import numpy as np

import metrofit as mf
import reference
from published.figure import Figure, figures

ROUNDED_INPUT = "the differences are rebuilt from rounded printed readings, densities and volumes"


def three_comparisons():
    result = mf.compare(["R - A", "R - B", "A - B"], [-54.5, 20.1, 101.4], {"R": (10, 50)})
    yield from figures(
        ["σ1²", "σ2²", "σ3²"], result.singular_values**2, ["3.000", "3.000", "0.000"]
    )
    yield from figures(["R*", "A*", "B*"], result.minimum_norm, ["-11.467", "51.967", "-40.500"])
    yield from figures(result.names, result.value, ["10.000", "73.433", "-19.033"])
    yield Figure("s", result.s, "15.473")
    yield from figures(
        [f"cov({a}, {b})" for a in result.names for b in result.names],
        result.cov,
        [["2500.00"] * 3, ["2500.00", "2659.61", "2579.80"], ["2500.00", "2579.80", "2659.61"]],
    )
    yield from figures(["U(R)", "U(A)", "U(B)"], result.expanded(k=2), ["100.0", "103.1", "103.1"])
    yield Figure("dof(A)", result["A"].dof, "278")


def load(name):
    problem = reference.problem(f"comparisons/{name}")
    return problem["data"], problem["expected"], problem["checked"]["got"]


def text(row, names):
    return mf.Design([row], names).rows[0]


def labelled(symbol, names):
    return [f"{symbol}({name})" for name in names]


def handbook_design(name):
    data, expected, checked = load(name)
    names = data["names"]
    design = mf.Design(data["design"], names)
    restraint = text(data["references"][0]["combination"], names)
    factors = design.variance_factors(restraint)
    yield Figure("dof", factors.residual_dof, expected["dof"])

    ours = factors.solution.T * int(expected["divisor"])
    if "solution_matrix_abs" in expected:
        ours = np.abs(ours)
    printed = expected.get("solution_matrix") or expected["solution_matrix_abs"]
    for (row, column), weight in np.ndenumerate(ours):
        source = f"y{row + 1}" if row < len(ours) - 1 else "the restraint"
        quantity = f"weight of {source} in {names[column]}, times {expected['divisor']}"
        figure = Figure(quantity, weight, printed[row][column], tolerance=1e-12, note="exact")
        if names[column] == "P" and row < len(ours) - 1:
            recomputed = checked["solution_matrix_times_divisor"][row][column]
            note = "the handbook's divisor does not apply to P, the mean of the differences"
            figure = replace(figure, recomputed=recomputed, tolerance=1e-6, note=note)
        yield figure

    for symbol, field in (("K1", "within"), ("K2", "between")):
        for position, entry in enumerate(expected.get(symbol, [])):
            combination = text(entry["combination"], names)
            factor = getattr(design.variance_factors(restraint, combination), field)[0] ** 0.5
            figure = Figure(f"{symbol}({combination})", factor, entry["factor"])
            if entry["factor"] == "1.4141":
                figure = replace(
                    figure, recomputed=checked[symbol][position], note="misprint of √2"
                )
            yield figure


def mass_code(name):
    data, expected, checked = load(name)
    names, restraint = data["names"], data["references"][0]

    def solve(u_restraint):
        held = {text(restraint["combination"], names): (restraint["value"], u_restraint)}
        u, between = data["s_within_accepted"], data["s_between_accepted"]
        return mf.compare(
            data["design"], data["differences"], held, names=names, u=u, u_between=between
        )

    type_a, type_b = solve(restraint["u_type_a"]), solve(restraint["u_type_b"])
    total = solve(np.hypot(restraint["u_type_a"], restraint["u_type_b"]))
    check = text(data["check_standard"], names)
    f_test = total.f_test()
    ours = {
        "values": total.value,
        "u_type_a": type_a.u,
        "u_type_b": type_b.u_references,
        "U_k2": total.expanded(k=2),
        "residuals": total.residuals,
        "s": total.s * data["s_within_accepted"],
        "dof": total.residual_dof,
        "F": f_test.statistic,
        "F_critical": f_test.critical,
        "check_value": total.combine(check).value,
        "check_sd": type_a.combine(check).u,
        "t": type_a.t_test(check, data["check_accepted"], with_references=True).statistic,
    }
    for field, values in ours.items():
        labels = range(1, len(values) + 1) if field == "residuals" else names
        quantities = labelled(field, labels) if np.ndim(values) else [field]
        found = figures(quantities, values, expected[field])
        for figure, recomputed in zip(found, np.ravel(checked[field]).tolist(), strict=True):
            if replace(figure, ours=recomputed).agrees() and figure.agrees():
                yield figure
            else:
                note = (
                    "the report's quantile is approximate"
                    if field == "F_critical"
                    else ROUNDED_INPUT
                )
                yield replace(figure, recomputed=recomputed, tolerance=5.01e-7, note=note)


def msl_set(name):
    data, expected, _ = load(name)
    names = data["names"]
    standards = {r["name"]: (r["value"], r["u"] * 1e-6) for r in data["references"]}
    u = np.array(data["u"]) * 1e-6
    result = mf.compare(
        data["design"], data["differences"], standards, names=names, u=u, adjust=True
    )
    # MSL adds a relative uncertainty for the buoyancy that it does not correct.
    buoyancy = (
        data["no_buoyancy_relative_u"] * result.value * (np.array(data["roles"]) != "Standard")
    )
    residuals = np.concatenate([result.residuals, result.reference_residuals]) * 1e6
    yield from figures(names, result.value, expected["values_g"])
    yield from figures(labelled("u", names), np.hypot(result.u, buoyancy) * 1e6, expected["u_ug"])
    yield from figures(
        labelled("e", range(1, len(residuals) + 1)), residuals, expected["residuals_ug"]
    )


def msl_correlated():
    data, expected, _ = load("msl_buoyancy_covariance")
    names, kilogram = data["names"], data["references"][0]
    standards = {"1Kr": (kilogram["value"], kilogram["u"] * 1e-6)}
    cov = np.array(data["covariance_ug2"]) * 1e-12
    result = mf.compare(
        data["design"], data["differences"], standards, names=names, cov=cov, adjust=True
    )
    residuals = np.concatenate([result.residuals, result.reference_residuals]) * 1e6
    pairs = [f"{a}, {b}" for a in names for b in names]
    yield from figures(names, result.value, expected["values_g"])
    yield from figures(labelled("u", names), result.u * 1e6, expected["u_ug"])
    yield from figures(labelled("cov", pairs), result.cov * 1e12, expected["covariance_ug2"])
    yield from figures(labelled("e", range(1, 6)), residuals, expected["residuals_ug"])


def circular_weighing(name):
    data, expected, _ = load(name)
    names, design, readings = data["names"], np.array(data["design"]), data["differences"]
    result = mf.compare(design, readings, names=names)
    loads = names[:-2]
    sums = [f"{a} - {b}" for a, b in zip(loads, [*loads[1:], loads[0]], strict=True)]
    cyclic = result.combine(sums)
    yield from figures(sums, cyclic.value, expected["cyclic_differences"])
    yield from figures(names[-2:], result.value[-2:], expected["drift"])
    if "u_cyclic_differences" in expected:
        yield from figures(labelled("u", sums), cyclic.u, expected["u_cyclic_differences"])
    for order, printed in enumerate(expected.get("s_by_drift_order", [])):
        drift = np.vander(np.arange(len(readings)), order + 1, increasing=True)[:, 1:]
        matrix = np.hstack([design[:, :-2], drift])
        s = mf.compare(matrix, readings, names=loads + ["t", "t²", "t³"][:order]).s
        yield Figure(f"s with drift of order {order}", s, printed)


def levelling(name):
    data, expected, _ = load(name)
    names = data["names"]
    result = mf.compare(
        data["design"],
        data["differences"],
        {text(point["combination"], names): point["value"] for point in data["references"]},
        names=names,
        u=data["u"],
        relative=True,
        reference_cov=data.get("reference_covariance"),
        adjust=data["reference_treatment"] == "observation",
    )[expected["names"]]
    yield from figures(labelled("H", result.names), result.value, expected["values_m"])
    yield from figures(labelled("u", result.names), result.u * 1e3, expected["u_mm"])


HANDBOOK = {
    "2.3.4.1.1, design 1,1,1": "nist_111",
    "2.3.4.1.2, design 1,1,1,1": "nist_1111",
    "2.3.4.1, design 1,1,1,1,1": "nist_11111",
    "2.3.4.1.7, design 2,2,2,1,1": "nist_22211",
    "2.3.4.1.15, design 5,5,3,2,1,1,1": "nist_5532111",
    "2.3.4.1.19, design 1,1,1 with six weighings": "nist_111_increasing",
    "2.3.4.2.12, four gauge blocks with drift": "nist_gauge4_drift",
    "2.3.4.3.2, four standard cells": "nist_cells4",
    "2.3.4.3.3, five standard cells": "nist_cells5",
    "2.3.4.3.9, three reference resistors": "nist_resistors_3ref_1test",
    "2.3.4.3.10, four reference resistors": "nist_resistors_4ref_1test",
}
MASS_CODE = {
    "four kilograms": "masscode_1111_twice",
    "3000 lb, out of control": "masscode_111_out_of_control",
    "1 kg to 1 mg, series 1": "masscode_chain_series1",
    "1 kg to 1 mg, series 2": "masscode_chain_series2",
    "1 kg to 1 mg, series 3": "masscode_chain_series3",
}

PROBLEMS = {
    "Mitsas and Navrozidis, three comparisons (design corrected)": three_comparisons,
    **{
        f"NIST/SEMATECH e-Handbook {title}": partial(handbook_design, name)
        for title, name in HANDBOOK.items()
    },
    **{
        f"NIST Mass Code output, {title}": partial(mass_code, name)
        for title, name in MASS_CODE.items()
    },
    "MSL program output, 100 g to 1 g": partial(msl_set, "msl_100g_to_1g"),
    "MSL program output, 10 kg to 1 mg": partial(msl_set, "msl_10kg_to_1mg"),
    "MSL program output, correlated buoyancy corrections": msl_correlated,
    "MSL program output, circular weighing of three loads": partial(
        circular_weighing, "msl_circular_3x4"
    ),
    "MSL program output, circular weighing of four loads": partial(
        circular_weighing, "msl_circular_4x3"
    ),
    "Ghilani, Adjustment Computations 12.6, levelling net": partial(levelling, "levelling_ghilani"),
    "Niemeier, Ausgleichungsrechnung, levelling net": partial(
        levelling, "levelling_niemeier_fixed"
    ),
    "Krumm, levelling net with correlated references": partial(
        levelling, "levelling_krumm_correlated_refs"
    ),
}
