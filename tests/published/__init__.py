"""Published problems, a module per area. They are tests, and the source of docs/validation.md.

A module's `PROBLEMS` maps a title, which names the source, to a function that yields `Figure`s.
"""

import importlib
import pkgutil


def areas():
    """Yield each module that has problems."""
    for found in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{found.name}")
        if hasattr(module, "PROBLEMS"):
            yield module
