"""NumPy is the only requirement, and whatever needs more names the extra that brings it."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import metrofit as mf

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = {
    extra: {re.match(r"[\w-]+", requirement)[0] for requirement in requirements}
    for extra, requirements in PROJECT["optional-dependencies"].items()
}

# As in an environment with nothing but NumPy installed.
BARE = """
import sys
class Refuse:
    def find_spec(self, name, *rest):
        if name.partition(".")[0] not in {"numpy", "metrofit", *sys.stdlib_module_names}:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
sys.meta_path.insert(0, Refuse())
import metrofit as mf
fit = mf.fit([1, 2, 3, 4], [1.1, 1.9, 3.2, 3.9])
"""


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=folder)


def test_numpy_alone_is_required_and_loaded(tmp_path):
    assert [requirement.partition(">")[0] for requirement in PROJECT["dependencies"]] == ["numpy"]
    done = python(
        "import sys, numpy.random; before = set(sys.modules); import metrofit, metrofit._cli\n"
        "loaded = {name.partition('.')[0] for name in set(sys.modules) - before}\n"
        "print(*loaded - sys.stdlib_module_names - {'numpy'})",
        tmp_path,
    )
    assert done.stdout.split() == ["metrofit"], done.stderr


def test_the_mathematics_needs_no_extra(tmp_path):
    work = """
print(fit, fit.invert(2.5).interval(method="profile"), fit.limits(), fit.estimate.ellipse())
fit.save("fit.json")
print(mf.load("fit.json").predict(2), mf.compare("3-1", [1, 2, 1.1], {"1a": (0, 1)}))
print(mf.propagate("a^2", {"a": mf.Normal(1, 0.1)}, method="montecarlo", trials=10_000, rng=1))
"""
    done = python(
        BARE + "sys.stdout.reconfigure(encoding='ascii', errors='replace')" + work, tmp_path
    )
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("code", "extra"),
    [
        ("fit.plot()", "plot"),
        ("fit.to_frame()", "pandas"),
        ("mf.fit([1, 2, 3], [1, 2, 4], progress=True)", "progress"),
        ("import metrofit.xarray", "xarray"),
        ("import metrofit.dask", "dask"),
    ],
)
def test_a_missing_extra_is_named(code, extra, tmp_path):
    last_line = python(BARE + code, tmp_path).stderr.splitlines()[-1]
    assert last_line.startswith("ImportError: ")
    assert f"metrofit[{extra}]" in last_line


def test_the_extra_that_a_message_names_brings_the_package():
    asked = {
        (re.search(r"\w+", ast.unparse(call.args[0]).removeprefix("f'"))[0], call.args[1].value)
        for source in Path(mf.__file__).parent.rglob("*.py")
        for call in ast.walk(ast.parse(source.read_text(encoding="utf-8")))
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "import_extra"
    }
    assert {extra for _, extra in asked} == EXTRAS.keys() - {"all", "test", "bench"}
    # Dask's data frames bring pandas with them.
    for package, extra in asked - {("pandas", "dask")}:
        assert package in EXTRAS[extra]


def test_the_core_has_the_version_of_the_project():
    assert mf.__version__ == mf.build_info()["version"] == PROJECT["version"]
