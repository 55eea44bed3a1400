"""The error model and the loss of a saved fit."""

from typing import Any

import numpy as np

from metrofit._checks import Floats
from metrofit._curves.error_figures import Column
from metrofit._curves.errors import (
    NAMED_ERRORS,
    NAMED_LOSSES,
    Autocorrelated,
    BoxCox,
    ErrorKind,
    Errors,
    StudentLoss,
    errors_of,
)
from metrofit._saved.containers import Document
from metrofit._saved.fields import Fields


def encode_errors(errors: Errors) -> Document:
    given, loss = errors.given, errors.loss
    described: Document = {"model": given}
    if isinstance(given, BoxCox):
        described = {"model": "box-cox", "power": given.power}
    elif isinstance(given, Autocorrelated):
        described = {"model": "autocorrelated", "rho": given.rho}
    if isinstance(loss, StudentLoss):
        return described | {"loss": "student", "dof": loss.dof}
    return described | ({"loss": loss} if isinstance(loss, str) else {"loss": "power", "p": loss})


def read_errors(settings: Fields) -> Errors | None:
    if not settings.has("errors"):
        return None
    with settings.section("errors") as fields:
        given: Any = fields.choice("model", (*NAMED_ERRORS, "box-cox", "autocorrelated"))
        if given not in NAMED_ERRORS:
            kind, name = (BoxCox, "power") if given == "box-cox" else (Autocorrelated, "rho")
            given = kind(fields.take(name, int, float) if fields.has(name) else None)
        loss: Any = fields.choice("loss", (*NAMED_LOSSES, "power", "student"))
        if loss == "student":
            loss = StudentLoss(fields.take("dof", int, float))
        elif loss == "power":
            loss = fields.take("p", int, float)
    return errors_of(given, loss)


def read_figures(solution: Fields, errors: Errors, ok: Any, size: int) -> Floats:
    table = solution.array("errors", (ok.size, len(Column) + size * size))
    may_lack = [Column.LOG_LIKELIHOOD, Column.FIRST_X, Column.LAST_X]
    needed = np.delete(table[ok, : Column.SCALE_INFLATION], may_lack, axis=1)
    solution.require(np.isfinite(needed), "errors", "must be finite where a member was fitted")
    solution.require(table[ok, Column.SCALE] > 0, "errors", "has a scale that is not positive")
    correlates = errors.kind == ErrorKind.AUTOCORRELATED
    solution.require(
        not correlates or np.abs(table[ok, Column.SHAPE]) <= 1, "errors", "has a rho beyond ±1"
    )
    return table
