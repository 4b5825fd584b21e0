"""The rank-and-sign score test of λ, and the interval that inverts it."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.special import ndtr, ndtri

from .._errors import DataWarning, SpatialEffError, check_choice, check_probability, warn
from .._estimators.covariance.dependence import KINDS
from .._estimators.lambda_score import lambda_score
from .._estimators.model.problem import Problem
from .._estimators.solvers import rank_and_sign_score
from .._linalg import SpatialFilter
from .._parallel import with_progress
from .fitted import FittedModel
from .inversion import furthest_accepted

_RELATIONS = {"two-sided": "!=", "less": "<", "greater": ">"}
_MOST_MOVES = 30  # in search of a λ that is not rejected


@dataclass(frozen=True, repr=False)
class ScoreTest:
    """The result of `Fit.score_test`.

    Attributes
    ----------
    statistic : float
        χ² with `df` = 1 degree of freedom under the null.
    z : float
        Its signed root, which is positive if the data ask for a greater λ.
    pvalue : float
    null : tuple of (str, float)
    alternative : str

    Examples
    --------
    >>> from spatialeff import datasets, sarnp
    >>> df, w = datasets.load("boston")
    >>> sarnp("log(CMEDV) ~ RM + log(LSTAT)", df, w, est="wil").score_test({"lambda": 0}).z > 2
    True
    """

    statistic: float
    df: int
    pvalue: float
    z: float
    null: tuple[tuple[str, float], ...]
    alternative: str

    def __repr__(self) -> str:
        ((name, value),) = self.null
        return (
            f"Rank-and-sign score test of {name} = {value:g} against {name} {_RELATIONS[self.alternative]} "
            f"{value:g}\nz = {self.z:.2f}, chi2(1) = {self.statistic:.2f}, p = {self.pvalue:.4f}"
        )


def _statistic(fitted: FittedModel) -> tuple[Callable[[float], float], SpatialFilter]:
    """The signed statistic as a function of λ, and λ's filter; an error for a fit that has none."""
    specification, problem = fitted.estimate.specification, fitted.problem
    if fitted.design.panel is not None or type(problem) is not Problem:
        raise SpatialEffError("The score test is for cross-sections without absorbed effects. Use wald_test.")
    if specification.est not in ("np", "vdw", "wil"):
        other = "saddlepoint_test or wald_test" if fitted.estimate.estimator == "qml" else "wald_test"
        raise SpatialEffError(
            f"The score test is for the rank-and-sign estimators, and this fit has "
            f"est={fitted.estimate.estimator!r}. Refit with sarnp, or use {other}."
        )
    if problem.lag is None:
        raise SpatialEffError("The score test is of lambda, and this model has no lag of y. Refit with W=.")
    if specification.heteroskedastic or specification.vce in KINDS:
        asked = "heteroskedastic=" if specification.heteroskedastic else f"vce={specification.vce!r}"
        raise SpatialEffError(
            f"The score test needs i.i.d. errors, so it cannot honour this fit's {asked}. Use wald_test."
        )
    if (ties := problem.ties) is not None and ties.fatal:
        raise SpatialEffError(f"The score test does not hold here. {ties.text}")
    make_score = partial(rank_and_sign_score, specification)
    return cache(lambda lam: lambda_score(problem, make_score, lam).z), problem.lag


def score_test(fitted: FittedModel, null: object, *, alternative: str = "two-sided") -> ScoreTest:
    alternative = check_choice("alternative", alternative, _RELATIONS)
    statistic, lag = _statistic(fitted)
    if not isinstance(null, Mapping) or list(null) != ["lambda"]:
        raise SpatialEffError(
            f"The score test is of lambda alone, as in {{'lambda': 0}}; got {null!r}. For other "
            "coefficients, use wald_test."
        )
    if not (isinstance(given := null["lambda"], numbers.Real) and lag.contains(value := float(given))):
        low, high = lag.bounds
        raise SpatialEffError(
            f"lambda must be a number inside its parameter space ({low:.4g}, {high:.4g}); got {given!r}."
        )
    z = statistic(value)
    pvalue = {"two-sided": 2 * ndtr(-abs(z)), "less": ndtr(z), "greater": ndtr(-z)}[alternative]
    return ScoreTest(z * z, 1, float(pvalue), z, (("lambda", value),), alternative)


def _accepted(
    statistic: Callable[[float], float],
    critical: float,
    lam: float,
    stride: float,
    space: tuple[float, float],
) -> float | None:
    """A λ that is not rejected: the estimate if it can be, or one in the way that the statistic points."""
    low, high = space
    for _ in range(_MOST_MOVES):
        if abs(z := statistic(lam)) < critical:
            return lam
        low, high = (lam, high) if z > 0 else (low, lam)
        lam = min(lam + stride, (lam + high) / 2) if z > 0 else max(lam - stride, (lam + low) / 2)
        if not high - low > 1e-3 * stride:
            break
    return None


def score_interval(fitted: FittedModel, term: object, *, alpha: float = 0.05) -> tuple[float, float]:
    critical = -ndtri(check_probability("alpha", alpha) / 2)
    statistic, lag = _statistic(fitted)
    if not isinstance(term, str) or term != "lambda":
        raise SpatialEffError(f"The score interval is for 'lambda' alone; got {term!r}. Use conf_int.")
    position = fitted.terms.index("lambda")
    deviation = float(np.sqrt(fitted.estimate.cov[position, position]))
    centre = _accepted(statistic, critical, fitted.lam, deviation, lag.bounds)
    if centre is None:
        warn(
            "The score test rejects every lambda that was tried, so the interval is empty. That speaks "
            "against the model: see fit.diagnostics().",
            DataWarning,
        )
        return np.nan, np.nan

    def excess(steps: float) -> float:
        return abs(statistic(centre + steps * deviation)) - critical

    def end(edge: float) -> float:
        steps = furthest_accepted(excess, np.sign(edge - centre), abs(edge - centre) / deviation, 1.0, 1e-3)
        return edge if steps is None else centre + steps * deviation

    low, high = map(end, with_progress(lag.bounds, "Inverting the test", 2))
    return float(low), float(high)
