"""The package's imports run one way, counting those inside functions and for type checkers."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import metrofit

PACKAGE = Path(metrofit.__file__).parent
FILES = {
    path.relative_to(PACKAGE.parent).with_suffix("").as_posix().removesuffix("/__init__"): path
    for path in PACKAGE.rglob("*.py")
}
MODULES = {name.replace("/", "."): path for name, path in FILES.items()}


def imported_by(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES or name == "metrofit._core" else node.module


@pytest.mark.parametrize("depth", [None, 2], ids=["modules", "sub-packages"])
def test_there_is_no_cycle(depth):
    def unit(module):
        return ".".join(module.split(".")[:depth])

    order = TopologicalSorter()
    for module in MODULES:
        order.add(unit(module), *{unit(name) for name in imported_by(module)} - {unit(module)})
    ranks = list(order.static_order())  # A CycleError names the cycle.
    assert ranks.index("metrofit._checks") < ranks.index("metrofit._estimate")
