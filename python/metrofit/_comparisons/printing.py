"""What a printed comparison says around its table."""

import numpy as np

from metrofit._comparisons.solving import Problem, Solution
from metrofit._comparisons.sums import listed
from metrofit._errors import Status
from metrofit._goodness import describe_q


def title_of(problem: Problem, solution: Solution) -> str:
    m, n = problem.layout.matrix.shape
    if problem.batch:
        counts = f"{solution.outcome.size:,} runs of {m:,} differences"
    else:
        present = int(solution.present.sum())
        counts = f"{present:,} differences" + (f" ({m - present:,} missing)" if present < m else "")
    return f"Comparison of {n:,} items by {counts}"


def describe_references(problem: Problem) -> str:
    labels = problem.references.labels
    if labels:
        treatment = "adjusted" if problem.adjust else "held"
        return f"{'References' if len(labels) > 1 else 'Reference'} {treatment}: {listed(labels)}"
    if problem.layout.factored.rank == len(problem.layout.names):
        return "No references: the design has full rank"
    return "MINIMUM-NORM SOLUTION: with no reference, only what the design compares has a meaning"


def describe_scatter(problem: Problem, chi2: float, dof: int, s: float, q: float) -> str:
    if problem.scaled:
        return f"Uncertainties scaled by the scatter: s = {s:.3g}, residual dof = {dof}"
    if dof == 0:
        return "Uncertainties as given; there is no redundancy to check them"
    return f"Uncertainties as given: chi2 = {chi2:.4g}, residual dof = {dof}, {describe_q(q)}"


def describe_runs(problem: Problem, solution: Solution) -> str:
    scale = "scaled by each run's scatter" if problem.scaled else "as given"
    counts = zip(*np.unique(solution.status, return_counts=True), strict=True)
    statuses = ", ".join(f"{count:,} {Status(status).name}" for status, count in counts)
    return f"Uncertainties {scale}; runs: {statuses}"
