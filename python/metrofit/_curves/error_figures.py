"""What a fit found out about its errors, and what follows for uncertainties read from it."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from metrofit._checks import Floats
from metrofit._core import special
from metrofit._curves.errors import ErrorKind, Errors

# As in cpp/metrofit/errors/errors.hpp.
HIGHEST_SANDWICH_POWER = 4
RESAMPLES = 200


class Column(IntEnum):
    """The core's ErrorFigure, which cpp/metrofit/errors/errors.hpp explains."""

    LOG_LIKELIHOOD = 0
    SCALE = 1
    SHAPE = 2
    ADDITIVE = 3
    SHAPE_LIMIT = 4
    SHAPE_U = 5
    MEAN_SHIFT = 6
    FIRST_X = 7
    LAST_X = 8


class ErrorFigures(NamedTuple):
    """`table` is the core's, with a row per member."""

    errors: Errors
    table: Floats
    n_points: Any
    residual_dof: Any
    relative: bool

    def column(self, column: Column) -> Floats:
        return self.table[:, column]

    @property
    def bootstrapped(self) -> bool:
        return not self.errors.student and self.errors.loss_parameter > HIGHEST_SANDWICH_POWER

    def named(self) -> dict[str, Floats]:
        """Return the parameters of the error model and of the loss, by their public names."""
        errors, shape = self.errors, self.column(Column.SHAPE)
        if errors.two_components:
            limit = self.column(Column.SHAPE_LIMIT)
            other = "relative" if errors.kind == ErrorKind.MIXED else "cumulative"
            return {
                "sigma_additive": np.where(limit == 1, 0.0, self.column(Column.ADDITIVE)),
                f"sigma_{other}": np.where(limit == -1, 0.0, shape),
            }
        named = {}
        if errors.kind == ErrorKind.AUTOCORRELATED:
            named["rho"] = shape if errors.estimates_shape else errors.given_shape + 0 * shape
        if errors.kind == ErrorKind.BOX_COX and errors.given != "multiplicative":
            named["power"] = shape
        if self.relative and not errors.squares:
            named["scale"] = self.column(Column.SCALE)
        elif self.relative:
            name = {
                ErrorKind.PROPORTIONAL: "sigma_relative",
                ErrorKind.CUMULATIVE: "sigma_cumulative",
            }.get(errors.kind, "sigma")
            named["sigma_relative" if errors.given == "multiplicative" else name] = self.scatter()
        return named

    def scatter(self) -> Floats:
        """Return the standard uncertainty of one weighted residual, as the residuals estimate it.

        For least squares that is s. Student's t may have no variance, so it counts as the normal
        distribution that has the same 95 % interval.
        """
        p = self.errors.loss_parameter
        inflation = self.n_points / np.where(self.residual_dof > 0, self.residual_dof, np.nan)
        if self.errors.student:
            width = special.t_quantile(0.975, p) / special.t_quantile(0.975, math.inf)
        else:
            width = p ** (1 / p) * math.sqrt(math.gamma(1 + 3 / p) / math.gamma(1 + 1 / p) / 3)
        exponent = 1.0 if self.bootstrapped else 0.5
        return np.asarray(width * self.column(Column.SCALE) * inflation**exponent)

    def scale_dof(self) -> Floats:
        """Return the degrees of freedom of the curve's uncertainty if the shape were known."""
        dof = np.where(self.residual_dof > 0, self.residual_dof, np.nan)
        if not self.relative:
            return np.full(dof.shape, np.inf)
        return np.asarray(1 / (1 / dof + 1 / RESAMPLES) if self.bootstrapped else dof)

    def variance_shift(self, components: Floats, spread: Any) -> Floats:
        """Return how much the variance |components|² changes as the shape moves by its own u.

        `spread` takes a value per member to the shape of the components, less their last axis.
        """
        size = components.shape[-1]
        matrices = self.table[spread(np.arange(len(self.table))), len(Column) :]
        matrices = matrices.reshape(*matrices.shape[:-1], size, size)
        return np.asarray(np.einsum("...i,...ij,...j->...", components, matrices, components))


def effective_dof(dof: Any, shift: Floats, variance: Floats) -> Floats:
    """Return Satterthwaite's degrees of freedom of a variance whose shape was estimated too."""
    fraction = shift / np.where(variance > 0, variance, np.inf)
    with np.errstate(divide="ignore"):
        return np.asarray(np.maximum(1 / (1 / dof + fraction**2 / 2), 1))
