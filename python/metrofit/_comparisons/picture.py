"""What the picture of a comparison shows, as plain data for `_plot` to draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from metrofit._comparisons import printing
from metrofit._plot.batch import Scores
from metrofit._plot.canvas import Canvas, Figure, percent
from metrofit._plot.comparison import Items, run_picture, runs_picture


def comparison_picture(
    result: Any, canvas: Canvas, k: float | None, p: float | None, sums: Sequence[str] = ()
) -> Figure:
    """Return the picture of a Comparison, with further `sums` among its items."""
    problem = result._problem
    names = list(dict.fromkeys([*result.names, *sums]))
    stated = result.combine(names) if sums else result
    expanded = stated.expanded(k, p=p)
    coverage = f"k = {k or 2:g}" if p is None else f"p = {percent(p)}"
    items = Items(names, stated.value, expanded, problem.references.labels, coverage)
    lines = [printing.title_of(problem, result._solution), *result._notes()[:2]]
    if not problem.batch:
        return run_picture(canvas, items, result.design.rows, result.normalized_residuals, lines)
    value, expanded = (array.reshape(-1, len(names)) for array in (stated.value, expanded))
    scores = Scores(np.ravel(result.q), np.ravel(result.s))
    labels = [f"run {run}" for run in scores.worst()]
    return runs_picture(
        canvas, items._replace(value=value, expanded=expanded), scores, labels, lines
    )
