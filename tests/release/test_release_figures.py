"""Today's numbers are those of the first release, but for the corrections listed here."""

import json
import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from release.cases import CASES

FIGURES = json.loads((Path(__file__).parent / "figures.json").read_text())


class Correction(NamedTuple):
    quantities: tuple[str, ...]
    bound: float  # on their `distance` from the release
    why: str


# Results that were wrong in the release, by case name, where * stands for any text. The changelog
# names each.
_ERRORS = ("params_se", "error_params_se", "effects_se", "correlations")
_FIT = ("params", "error_params", "effects", "predictions", *_ERRORS)
_MANY = (
    "With 12 units a coefficient, intervals covered as little as 80%: the law followed the fit's residuals."
)
_LONE = "One unit has a leverage above 1/3, and was credited with the information of the whole law."
CORRECTED: dict[str, Correction] = {
    # The bound is wide for the law's own standard errors, which are now a sandwich's under any vce.
    "columbus/tgh*": Correction((*_FIT, "likelihood"), 3.0, _MANY),
    "columbus/sas*": Correction((*_FIT, "likelihood"), 3.0, _MANY),
    "columbus/spline*": Correction(_FIT, 0.7, _MANY),
    "columbus/vdw": Correction(_ERRORS, 0.07, "The sandwich left out the degrees of freedom."),
    "columbus/wil": Correction(_ERRORS, 0.07, "The sandwich left out the degrees of freedom."),
    **{
        f"skewed/{name}/ivarlag=True": Correction(_ERRORS, 0.35, _LONE)
        for name in ("spline", "vdw", "wil", "tgh", "sas")
    },
}

CLOSED_FORM = 1e-8
# The release's Gaussian ML takes its last Newton step only if the log-likelihood ℓ rises. Rounding hides
# the rise of a step below √(2ε|ℓ|) standard errors, which is 1e-6 for |ℓ| = 2,000. So its own figures
# differ from one BLAS or NumPy to another by more than 1e-8; we have seen 1.6e-7.
MAXIMISED = 1e-6
ITERATED = {
    "params": 0.01,
    "error_params": 0.01,
    "effects": 0.01,
    "predictions": 0.01,
    "likelihood": 0.01,
    "params_se": 0.001,
    "error_params_se": 0.001,
    "effects_se": 0.001,
    "correlations": 0.001,
    "statistics": 0.001,
}


def numbers(values):
    return np.ravel(np.array(values, dtype=float))


def distance(quantity, found, released, closed_form):
    """How far a quantity has moved: the most over its entries, and infinite if a NaN came or went.

    An estimate moves in its standard errors, a prediction in standard errors of the mean residual, and
    a standard error in proportion to itself. A correlation or log-likelihood moves in absolute terms, as
    does a test statistic below 1. For a closed form, an entry larger than that unit is its own unit.
    """
    new, old = numbers(found[quantity]), numbers(released[quantity])
    if new.shape != old.shape or (np.isnan(new) != np.isnan(old)).any():
        return np.inf
    if quantity.endswith("_se"):
        unit = old
    else:
        unit = numbers(released.get(f"{quantity}_unit", released.get(f"{quantity}_se", 1)))
    # What is fixed by the model, as an indirect effect without W, has no standard error to move in.
    unit = np.where(unit > 1e-12, unit, 1)
    if closed_form or quantity == "statistics":
        unit = np.fmax(unit, np.abs(old))
    return np.nanmax(np.abs(new - old) / unit, initial=0)


def moved(name, found):
    """The quantities that are further from the release than they may be, with their distances."""
    released, closed_form = FIGURES[name], CASES[name].closed_form
    tight = MAXIMISED if re.search(r"\bq?ml\b", name) else CLOSED_FORM
    allowed = {key: tight if closed_form else ITERATED[key] for key in ITERATED if key in released}
    allowed |= {key: 0 for key in ("labels", "converged") if key in released}
    assert set(allowed) == {key for key in released if not key.endswith("_unit")}
    for pattern, correction in CORRECTED.items():
        if fnmatchcase(name, pattern):
            allowed |= {
                key: max(allowed[key], correction.bound) for key in allowed.keys() & correction.quantities
            }
    distances = {
        key: distance(key, found, released, closed_form) if key in ITERATED else found[key] != released[key]
        for key in allowed
    }
    return {key: float(value) for key, value in distances.items() if value > allowed[key]}


@pytest.mark.parametrize("name", CASES)
def test_the_figures_are_those_of_the_release(name):
    changes = moved(name, CASES[name].run())
    assert not changes, ", ".join(f"{key} moved by {value:.2g}" for key, value in changes.items())


def test_every_recorded_case_is_run_and_every_correction_has_a_case():
    assert set(CASES) == set(FIGURES)
    for pattern, correction in CORRECTED.items():
        recorded = {key for name in CASES if fnmatchcase(name, pattern) for key in FIGURES[name]}
        assert set(correction.quantities) <= recorded and correction.why, pattern


@pytest.mark.parametrize(
    ("name", "shift"), [("columbus/2sls", 1e-7), ("columbus/qml", 1e-5), ("skewed/tgh", 0.02)]
)
def test_a_small_change_is_noticed(name, shift):
    released = FIGURES[name]
    params = numbers(released["params"]) + shift * numbers(released["params_se"])
    assert list(moved(name, released | {"params": params})) == ["params"]
    assert list(moved(name, released | {"params": np.nan * params})) == ["params"]
