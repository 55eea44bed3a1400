"""The exceptions, the warning and the status codes."""

from enum import IntEnum


class InputError(ValueError):
    """A wrong call: an argument, or a combination of them, that has no meaning."""


class FitError(RuntimeError):
    """A single problem that cannot be solved."""


class FitWarning(UserWarning):
    """Some members of a batch have no result; the others are unaffected."""


class Status(IntEnum):
    """How the solution of one member of a batch ended."""

    OK = 0
    TOO_FEW_POINTS = 1
    INVALID_INPUT = 2
    SINGULAR = 3
    NOT_CONVERGED = 4
