"""Published problems, found through the variable METROFIT_REFERENCE."""

import json
import os
from pathlib import Path

import pytest


def path(name):
    folder = os.environ.get("METROFIT_REFERENCE")
    if not folder:
        pytest.skip("METROFIT_REFERENCE does not name the folder of reference problems")
    return Path(folder) / name


def problem(name):
    return json.loads(path(f"{name}.json").read_text(encoding="utf-8"))
