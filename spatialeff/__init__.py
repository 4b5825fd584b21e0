"""Efficient estimators for regression with spillovers, y = λWy + Xβ + ε."""

import importlib as _importlib
import typing as _typing_module

from ._commands.compare_estimators import compare_estimators
from ._commands.lm_tests import lm_tests
from ._commands.panel import spxtregress
from ._commands.regress import sarflex, sarnp, spregress
from ._errors import ConvergenceWarning, DataWarning, SpatialEffError, SpatialEffWarning
from ._reporting.comparison import Comparison, compare
from ._results import Fit

if _typing_module.TYPE_CHECKING:
    from . import datasets, distributions, simulation, spmatrix

__version__ = "0.2.0"

__all__ = [
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "SpatialEffError",
    "SpatialEffWarning",
    "compare",
    "compare_estimators",
    "datasets",
    "distributions",
    "lm_tests",
    "sarflex",
    "sarnp",
    "simulation",
    "spmatrix",
    "spregress",
    "spxtregress",
]


def __getattr__(name: str) -> _typing_module.Any:
    # The public modules load on first use, since a plain fit needs none of them.
    if name in __all__:
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
