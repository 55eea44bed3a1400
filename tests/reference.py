"""Published problems, found through the variable METROFIT_REFERENCE."""

import json
import os
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest


def path(name):
    folder = os.environ.get("METROFIT_REFERENCE")
    if not folder:
        pytest.skip("METROFIT_REFERENCE does not name the folder of reference problems")
    return Path(folder) / name


def problem(name):
    return json.loads(path(f"{name}.json").read_text(encoding="utf-8"))


def assert_as_printed(got, printed):
    """Assert that each value rounds to its printed figure, given as text."""
    for value, text in zip(np.ravel(got), np.ravel(printed), strict=True):
        half_unit = 0.5 * 10.0 ** Decimal(str(text)).as_tuple().exponent
        assert abs(value - float(text)) <= half_unit * (1 + 1e-6), f"{value} is not {text}"
