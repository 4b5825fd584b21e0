"""The shape of the package: its layers, its public names and what importing it costs."""

import ast
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import spatialeff

ROOT = Path(spatialeff.__file__).parent

# From the bottom up. A module may import from its own line and from those above it here.
LAYERS = [
    {"_errors", "_limits", "_typing", "_parallel", "_plotting"},
    {"_linalg"},
    {"_weights", "spmatrix", "datasets", "_datasets"},
    {"_distributions", "distributions"},
    {"_estimators"},
    {"_design"},
    {"_postestimation"},
    {"_results", "_reporting"},
    {"_commands"},
    {"_simulation", "simulation"},
    {"__init__", "__main__"},
]
# What a layer must know nothing of, although it lies lower or outside.
STRANGERS = {
    "_linalg": {"pandas", "formulaic"},
    "_distributions": {"_linalg", "_weights", "pandas"},
    "_estimators": {"_weights", "pandas", "formulaic"},
    "_design": {"_estimators", "_distributions"},
}

# Whatever is listed here stays for good.
PUBLIC = {
    "spatialeff": "Comparison ConvergenceWarning DataWarning Fit SpatialEffError SpatialEffWarning compare "
    "compare_estimators datasets distributions lm_tests sarflex sarnp simulation spmatrix spregress "
    "spxtregress",
    "spatialeff.datasets": "load",
    "spatialeff.distributions": "Laplace QuantileFamily SinhArcsinh TukeyGH",
    "spatialeff.simulation": "ERROR_LAWS design_weights plot simulate study",
    "spatialeff.spmatrix": "SpatialWeights contiguity flows idistance kernel knn lattice read write",
}


def imported_by(path):
    """The first part of each name that a module imports, the package's own name aside."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            parts = [*base, *(node.module.split(".") if node.module else [])]
            yield from parts[:1] or (alias.name for alias in node.names)


def test_imports_point_only_down_the_layers():
    level = {name: position for position, names in enumerate(LAYERS) for name in names}
    faults = []
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for name in imported_by(path) if level[own] < len(LAYERS) - 1 else ():
            if level.get(name, -1) > level[own] or name in {"spatialeff", *STRANGERS.get(own, ())}:
                faults.append(f"{path.relative_to(ROOT)} imports {name}")
    assert faults == []


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_each_have_an_example(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == PUBLIC[name].split()
    assert {key for key in dir(module) if not key.startswith("_")} == set(module.__all__)
    for key in module.__all__:
        item = getattr(module, key)
        if inspect.isclass(item) or inspect.isfunction(item):
            assert ">>>" in item.__doc__, key
        if inspect.isclass(item) and not issubclass(item, Exception):
            for member, value in inspect.getmembers(item, inspect.isfunction):
                assert member.startswith("_") or ">>>" in (inspect.getdoc(value) or ""), f"{key}.{member}"


def test_a_plain_fit_loads_no_heavy_module():
    heavy = {"libpysal", "matplotlib", "joblib", "dask", "geopandas"}
    code = (
        "import sys, runpy; runpy.run_module('spatialeff', run_name='__main__');"
        f"print('loaded', *sorted({heavy} & set(sys.modules)))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    shown = output.split("\n\n")[1].splitlines()  # the call that it prints must give the fit that it prints
    names = {"datasets": spatialeff.datasets, "sarnp": spatialeff.sarnp}
    exec("\n".join(shown[:-1]), names)
    assert str(eval(shown[-1], names)) in output and "QML" in output
    assert output.splitlines()[-1] == "loaded"
