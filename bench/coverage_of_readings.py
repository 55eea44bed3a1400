"""The seeded coverage tables of docs/using-a-curve.md: how often 95 % intervals hold the truth."""

import warnings

import numpy as np

import metrofit as mf

TRIALS = 20_000
BOOTSTRAP_TRIALS = 4_000
RESAMPLES = 399

EVEN, DILUTIONS = np.linspace(1, 10, 10), np.repeat(np.geomspace(0.1, 100, 8), 2)


def line(x):
    return 1 + 2 * x


def logistic(x):
    return 3 - 2.9 / (1 + (x / 4) ** 1.3)


# The standards, the curve, its model, u(x), u(y), and the unknown.
DESIGNS = {
    "line": (EVEN, line, "line", None, 0.3, 8),
    "line with `u_x`": (EVEN, line, "line", 0.15, 0.3, 8),
    "weak line (slope 4.5 u)": (EVEN, line, "line", None, 4, 10),
    "quadratic with `u_x`": (EVEN, lambda x: line(x) - 0.05 * x**2, "quadratic", 0.1, 0.1, 8),
    "4pl, mid-range": (DILUTIONS, logistic, "4pl", None, 0.04, 4),
    "4pl, near the top": (DILUTIONS, logistic, "4pl", None, 0.04, 30),
}


def covered(truth, ends):
    """An interval that is NaN counts as a miss."""
    return f"{100 * np.mean((ends[0] <= truth) & (truth <= ends[1])):.1f}"


def table(header, rows):
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for cells in rows:
        print(f"| {' | '.join(cells)} |", flush=True)


def interval_methods():
    for name, (x, curve, model, u_x, u_y, unknown) in DESIGNS.items():
        for known in (True, False):
            rng, shape = np.random.default_rng(0), (TRIALS, x.size)
            points = rng.normal(x, u_x or 0, shape), rng.normal(curve(x), u_y, shape)
            fit = mf.fit(*points, model, u_x=u_x, u_y=u_y, relative=not known)
            found = fit.invert(rng.normal(curve(unknown), u_y, TRIALS), u_y)
            drawn = found[:BOOTSTRAP_TRIALS].interval(
                method="bootstrap", resamples=RESAMPLES, rng=rng
            )
            yield [
                name,
                "known" if known else "estimated",
                covered(curve(unknown), fit.predict(unknown).interval()),
                *(
                    covered(unknown, found.interval(method=m))
                    for m in ("wald", "fieller", "profile")
                ),
                covered(unknown, drawn),
            ]


def kinds():
    targets = np.array([2, 4, 4.5, 5, 5, 6, 6.5, 6.5, 7.75, 8, 9, 9.5, 10.5])
    for name, options, u_target in [
        ("classical", {}, 0),
        ("inverse", {"kind": "inverse"}, 0),
        ("orthogonal, with errors in the targets too", {"kind": "orthogonal"}, 0.5),
        ("combined", {"kind": "combined"}, 0),
        ("classical, `shrink=0.9`", {"shrink": 0.9}, 0),
    ]:
        rng, shape, mean = np.random.default_rng(0), (TRIALS, targets.size), targets.mean()
        points = rng.normal(targets, u_target, shape), rng.normal(2.5 + 0.94 * targets, 0.5, shape)
        calibration, cells = mf.calibrate(*points, **options), [name]
        for truth, count in [
            (mean, 1),
            (mean + 4, 1),
            (mean + 4, 9),
            (rng.choice(targets, TRIALS), 1),
        ]:
            signal = rng.normal(2.5 + 0.94 * truth, 0.5 / np.sqrt(count), TRIALS)
            cells.append(covered(truth, calibration.estimate(signal, count).interval()))
        yield cells


def main():
    with warnings.catch_warnings(action="ignore", category=mf.FitWarning):
        methods = ["`predict`", "Wald", "Fieller", "profile", "bootstrap"]
        table(["Curve", "Scale", *methods], interval_methods())
        places = ["at the mean", "4 above it", "there, 9 replicates", "drawn from the standards"]
        table(["Kind", *places], kinds())


if __name__ == "__main__":
    main()
