"""Error models and losses."""

import metrofit as mf
import reference
from published.figure import figures


def median_line():
    problem = reference.problem("curves/engel_lad")
    fit = mf.fit(problem["data"]["x"], problem["data"]["y"], loss="absolute")
    yield from figures(fit.names, fit.params, problem["expected"]["params"])


PROBLEMS = {"Engel's food expenditure (Koenker, Quantile Regression in R)": median_line}
