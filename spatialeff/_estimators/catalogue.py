"""The table of estimators, and the check of a user's keywords against it."""

import numbers
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np

from .._distributions.family import QuantileFamily
from .._distributions.own_reference import OwnReference
from .._errors import SpatialEffError, check_choice, check_count, check_flag, first_few
from .._parallel import check_jobs
from .._typing import Array
from . import solvers
from .covariance.dependence import KINDS
from .equations.base import Solution
from .model.problem import Problem
from .specification import EstimatorKeywords, Specification, Vce


class Entry(NamedTuple):
    """An estimator: how it is solved, its i.i.d. kinds of `vce` (the default first), and what it honours."""

    solve: Callable[[Problem, Specification, Array], Solution]
    vces: tuple[str, ...]
    keywords: tuple[str, ...]
    needs_density: bool = True  # whether it leans on the errors' density


_STEPS = ("start", "max_steps")
_SCORED = (*_STEPS, "errorlag", "heteroskedastic", "absorb")
_NP_SCORES = ("score", "reference", "bandwidth")
_FLEXIBLE = Entry(solvers.solve_flexible, ("robust", "eim", "oim"), (*_SCORED, "ranks"))
_REFERENCE = Entry(solvers.solve_reference, ("robust", "eim"), _SCORED)
_GAUSSIAN = Entry(
    solvers.solve_gaussian, ("robust", "eim", "oim"), ("errorlag", "heteroskedastic", "absorb"), False
)
_TWO_STAGE = Entry(
    solvers.solve_two_stage, ("robust", "eim"), ("errorlag", "heteroskedastic", "impower", "absorb"), False
)

ESTIMATORS = {
    "np": Entry(solvers.solve_kernel, ("eim", "robust", "integral"), (*_SCORED, *_NP_SCORES)),
    "tgh": _FLEXIBLE,
    "sas": _FLEXIBLE,
    "l1": _FLEXIBLE,
    "vdw": _REFERENCE,
    "wil": _REFERENCE,
    "qml": _GAUSSIAN,
    "gmm": Entry(solvers.solve_gmm, ("robust", "eim"), _STEPS, False),
    "2sls": _TWO_STAGE,
    "adp": Entry(solvers.solve_adaptive, ("eim",), (*_STEPS, "variant", "basis", "degree")),
    "ml": _GAUSSIAN._replace(vces=("oim", "eim", "robust")),
    "gs2sls": _TWO_STAGE,
}
_SPLINE = Entry(solvers.solve_spline, ("robust", "eim"), ESTIMATORS["np"].keywords)
_STARTS = {"qml": "qml", "2sls": "2sls", "gmm": "gmm", "ml": "qml", "gs2sls": "2sls"}


def _check_degree(keyword: str, value: Any) -> int:
    if check_count(keyword, value) > 12:
        raise SpatialEffError(f"{keyword}={value} would fit noise. Use 12 or less; the default is 4.")
    return int(value)


def _check_heteroskedastic(keyword: str, value: Any) -> bool | str:
    if isinstance(value, str) and value.strip():
        return value
    if type(value).__name__ not in ("bool", "bool_"):
        raise SpatialEffError(
            f"{keyword} must be True, False, or a formula for the log scale such as "
            f"'x1 + log(pop)'; got {value!r}."
        )
    return bool(value)


def _check_bandwidth(keyword: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise SpatialEffError(f"{keyword} must be a positive number, in the units of y; got {value!r}.")
    return float(value)


def _check_one_score(values: dict[str, Any]) -> None:
    if "reference" in values and ("score" in values or "bandwidth" in values):
        raise SpatialEffError(
            "reference= fixes the score, so none is estimated. Leave out score and bandwidth."
        )
    if "bandwidth" in values and values.get("score") == "spline":
        raise SpatialEffError("score='spline' has no bandwidth. Leave it out, or use score='kernel'.")


def _check_start(keyword: str, value: Any) -> str | Array:
    return value if isinstance(value, np.ndarray) else _STARTS[check_choice(keyword, value, _STARTS)]


# The keywords that only some estimators honour, and those of the bootstrap, each with its check.
OWN_KEYWORDS: dict[str, Callable[[str, Any], Any]] = {
    "start": _check_start,
    "max_steps": check_count,
    "score": partial(check_choice, choices=("kernel", "spline")),
    "reference": lambda _, law: OwnReference(law),
    "bandwidth": _check_bandwidth,
    "ranks": check_flag,
    "heteroskedastic": _check_heteroskedastic,
    "impower": check_count,
    "variant": partial(check_choice, choices=("a", "b")),
    "basis": partial(check_choice, choices=("bounded", "polynomial")),
    "degree": _check_degree,
}
_BOOTSTRAP_KEYWORDS: dict[str, Callable[[str, Any], Any]] = {
    "reps": partial(check_count, minimum=2),
    "n_jobs": lambda _, value: check_jobs(value),
}
_STATA_CLUSTER = re.compile(r"cl(?:uster(?:ed)?)?\b[\s(]*(?P<column>.*?)[\s)]*", re.IGNORECASE)
_COVARIANCE_KEYWORDS = ("vce", "cluster", "hac")
KEYWORDS = (*_COVARIANCE_KEYWORDS, *OWN_KEYWORDS, *_BOOTSTRAP_KEYWORDS)


def lookup(est: object, score: str | None = None) -> Entry:
    """The entry for a name or for a user's family."""
    if isinstance(est, QuantileFamily) or (isinstance(est, type) and issubclass(est, QuantileFamily)):
        return _FLEXIBLE
    if not isinstance(est, str):
        raise SpatialEffError(
            f"est must be one of {first_few(ESTIMATORS, 20)}, or a subclass of "
            f"spatialeff.distributions.QuantileFamily; got {est!r}."
        )
    if est.lower() in ("kernel", "spline"):
        raise SpatialEffError(f"{est!r} is a score, not an estimator. Use est='np' with score={est!r}.")
    name = check_choice("est", est, ESTIMATORS)
    return _SPLINE if (name, score) == ("np", "spline") else ESTIMATORS[name]


def entry_of(specification: Specification) -> Entry:
    return lookup(specification.est, specification.score) if specification.reference is None else _REFERENCE


def takers(keyword: str) -> str:
    """The estimators that honour a keyword, for a message."""
    return " or ".join(repr(name) for name, entry in ESTIMATORS.items() if keyword in entry.keywords)


def specify(keywords: EstimatorKeywords) -> Specification:
    """Check each keyword that was given, and that the estimator can honour it."""
    est, panel, entry = keywords.est, keywords.panel, lookup(keywords.est)
    given = {
        name: value
        for name in (*KEYWORDS, "errorlag", "absorb")
        if (value := getattr(keywords, name)) is not None
    }
    if panel and "absorb" not in entry.keywords:
        raise SpatialEffError(f"spxtregress has no est={est!r}. Use est={takers('absorb')}.")
    for name in given:
        if name not in (*entry.keywords, *_COVARIANCE_KEYWORDS, *_BOOTSTRAP_KEYWORDS):
            raise SpatialEffError(
                f"est={est!r} cannot honour {name}=. Leave it out, or use est={takers(name)}."
            )
    checks = OWN_KEYWORDS | _BOOTSTRAP_KEYWORDS
    values = {name: checks[name](name, value) for name, value in given.items() if name in checks}
    _check_one_score(values)
    if "errorlag" in given and isinstance(values.get("start"), str) and values["start"] == "gmm":
        raise SpatialEffError("start='gmm' has no error lag. Use start='qml' or '2sls'.")
    if (panel or "absorb" in given) and isinstance(values.get("start"), str) and values["start"] == "gmm":
        raise SpatialEffError("start='gmm' has no fixed effects. Use start='qml'.")
    checked = Specification(est.lower() if isinstance(est, str) else est, **values)
    return replace(checked, vce=choose_vce(checked, keywords), seed=check_count("seed", keywords.seed, 0))


def choose_vce(specification: Specification, keywords: EstimatorKeywords) -> str:
    """The kind of covariance that the keywords ask of an estimator, or its default."""
    entry, est, unequal = entry_of(specification), specification.est, specification.heteroskedastic
    given = [name for name in ("cluster", "hac") if getattr(keywords, name) is not None]
    if len(given) > 1:
        raise SpatialEffError("cluster= and hac= are two ways to allow correlated errors. Give only one.")
    # 2SLS has White's errors under the name "robust" with heteroskedastic=True, as in Stata.
    white = unequal is True and entry is _TWO_STAGE
    jackknife = unequal and (not white or keywords.absorb is not None)
    default = "hc3" if jackknife else "eim" if keywords.panel and est == "qml" else entry.vces[0]
    if default == "eim" and keywords.absorb is not None:
        default = "robust"
    if given:
        default = {"cluster": "cr3", "hac": "hac"}[given[0]]
    if isinstance(keywords.vce, str) and (stata := _STATA_CLUSTER.fullmatch(keywords.vce.strip())):
        raise SpatialEffError(
            f"vce={keywords.vce!r} is not known. Leave vce out, and name the column of the groups, as in "
            f"cluster={stata['column'] or 'region'!r}. Add vce='cr1' for Stata's formula."
        )
    vce = check_choice("vce", default if keywords.vce is None else keywords.vce, get_args(Vce))
    vce = "hc3" if vce == "hc" else vce
    needs = KINDS[vce].needs if vce in KINDS else ""
    if needs and needs not in given:
        raise SpatialEffError(f"vce={vce!r} needs {needs}=, which says whose errors may be correlated.")
    if given and needs != given[0]:
        kinds = " or ".join(repr(name) for name, kind in KINDS.items() if kind.needs == given[0])
        raise SpatialEffError(f"vce={vce!r} cannot honour {given[0]}=. Leave vce out, or use {kinds}.")
    if vce not in (*entry.vces, *KINDS, "bootstrap"):
        choices = first_few((*entry.vces, "hc3", "hc1", "bootstrap"), 10)
        raise SpatialEffError(f"est={est!r} has no vce={vce!r}. Use {choices}.")
    if unequal and vce in entry.vces and not (white and vce == "robust"):
        raise SpatialEffError(f"vce={vce!r} assumes i.i.d. errors. With heteroskedastic=, leave vce out.")
    stray = [name for name in _BOOTSTRAP_KEYWORDS if getattr(keywords, name) is not None]
    if stray and vce != "bootstrap":
        raise SpatialEffError(f"{stray[0]}= belongs to the bootstrap. Add vce='bootstrap', or leave it out.")
    return vce
