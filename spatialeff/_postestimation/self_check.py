"""What a fit's own residuals say against its assumptions, where that is both clear and large."""

import re
import warnings
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._design import is_nested
from .._errors import SpatialEffError, SpatialEffWarning
from .._estimators.catalogue import entry_of
from .._estimators.estimate import Caveat
from .._estimators.standard_errors import analytic
from .fitted import FittedModel
from .neighbour_correlation import NeighbourCorrelation, neighbour_correlation
from .other_vce import BY_UNIT, dependence_of
from .residual_sample import ResidualSample, is_instrumented
from .serial_correlation import serial_correlation
from .unequal_variances import NEIGHBOURS, UnequalVariances, unequal_variances

LEVEL = 0.01  # of each test
# What is large enough to mention: any one of these.
_SPREAD_RATIO, _ERROR_CHANGE, _SLOPE_GAP = 1.5, 0.1, 0.5
_NEIGHBOURS_RATIO = 1.2  # less, since a scale that follows the weights biases λ directly
_RHO = 0.1
_FEWEST_SPARE_ROWS = 20
_NAMED_DRIVERS = 3


class Finding(NamedTuple):
    text: str  # for a summary, with the remedy
    brief: str  # the fact alone, for a table
    remedy: str


class SelfCheck(NamedTuple):
    """The findings that matter, and that the fit does not already allow for."""

    variances: Finding | None = None
    correlation: Finding | None = None
    serial: Finding | None = None

    @property
    def caveats(self) -> list[Finding]:
        return [caveat for caveat in self if caveat is not None]


_FOUND: WeakKeyDictionary[FittedModel, SelfCheck] = WeakKeyDictionary()


def self_check(fitted: FittedModel) -> SelfCheck:
    """Computed when it is first asked for, and kept as long as the fit is."""
    if fitted not in _FOUND:
        e = fitted.estimate.innovations
        spare = len(e) - len(fitted.terms) - fitted.estimate.df_absorbed
        testable = spare >= _FEWEST_SPARE_ROWS and np.isfinite(e).all() and np.ptp(e) > 0
        # Both tests take the regressors to be exogenous, and one lag of each kind.
        testable = testable and fitted.design.instrumented is None and not fitted.has_several_lags
        with np.errstate(all="ignore"):
            _FOUND[fitted] = _check(fitted) if testable else SelfCheck()
    return _FOUND[fitted]


def _check(fitted: FittedModel) -> SelfCheck:
    specification = fitted.estimate.specification
    dependence = specification.dependence
    allows_variances = allows_any_variances(fitted)
    allows_correlation = (
        fitted.error is not None or dependence.kernel is not None or _clusters_span_units(fitted)
    )
    if allows_variances and allows_correlation:
        return SelfCheck(serial=_serial_caveat(fitted))
    sample = ResidualSample(fitted)
    variances = None if allows_variances else unequal_variances(sample, LEVEL)
    correlation = None if allows_correlation else neighbour_correlation(sample, LEVEL)
    return SelfCheck(
        None if variances is None else _variance_caveat(fitted, variances),
        None if correlation is None else _correlation_caveat(fitted, correlation),
        _serial_caveat(fitted),
    )


def allows_any_variances(fitted: FittedModel) -> bool:
    """Whether neither the estimate nor its standard errors rest on equal variances or a scale formula."""
    unequal = fitted.estimate.specification.heteroskedastic
    return unequal is True or not (unequal or _errors_assume_iid(fitted) or _estimate_assumes_iid(fitted))


def _clusters_span_units(fitted: FittedModel) -> bool:
    """A panel's clusters that each hold one unit allow nothing between neighbours."""
    clusters, panel = fitted.estimate.specification.dependence.clusters, fitted.design.panel
    return clusters is not None and (panel is None or not is_nested(clusters, panel.unit))


def _errors_assume_iid(fitted: FittedModel) -> bool:
    return fitted.estimate.assumes == "i.i.d."


def _estimate_assumes_iid(fitted: FittedModel) -> bool:
    """Least squares and 2SLS need no equal variances, unless they have an error lag to estimate."""
    estimate = fitted.estimate
    by_likelihood = fitted.lag is not None and not is_instrumented(fitted)
    if fitted.is_absorbed and estimate.estimator != "qml" and not is_instrumented(fitted):
        return True
    return estimate.location == "median" or by_likelihood or fitted.error is not None


def _p(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def _listed(names: tuple[str, ...]) -> str:
    shown = list(names[:_NAMED_DRIVERS]) + ["others"] * (len(names) > _NAMED_DRIVERS)
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def _variance_caveat(fitted: FittedModel, found: UnequalVariances) -> Finding | None:
    estimate, change = fitted.estimate, found.error_ratio - 1
    test = _p(found.pvalue) + ", in a test that ignores the clusters" * _clusters_span_units(fitted)
    evidence = f"varies by a factor of {found.ratio:.1f} with {_listed(found.drivers)} ({test})"
    if estimate.specification.heteroskedastic:
        if not found.ratio >= _SPREAD_RATIO:
            return None
        return Finding(
            f"The scale formula leaves unequal variances: the rescaled residuals' spread still {evidence}. "
            "That costs precision"
            + (", and biases the slopes if the errors are skewed" if _needs_right_scale(fitted) else "")
            + ". Add terms to the formula, or let heteroskedastic=True replace it.",
            "the scale formula leaves unequal variances.",
            "",
        )
    wrong_errors = _errors_assume_iid(fitted) and abs(change) >= _ERROR_CHANGE
    wrong_slopes = estimate.location == "median" and found.slope_gap >= _SLOPE_GAP
    least = _NEIGHBOURS_RATIO if NEIGHBOURS in found.drivers else _SPREAD_RATIO
    if not (wrong_errors or wrong_slopes or found.ratio >= least):
        return None
    text = [f"The variances are unequal: the residuals' spread {evidence}."]
    if wrong_errors:
        text.append(
            f"The standard errors assume equal ones; that of {found.error_term} should be roughly "
            f"{abs(change):.0%} {'larger' if change > 0 else 'smaller'}."
        )
    elif not _errors_assume_iid(fitted):
        text.append("The standard errors allow for that, but the estimate still assumes equal variances.")
    if wrong_slopes:
        text.append(
            "The errors are skewed too, so the estimate itself is in doubt: the slopes of the mean and of "
            f"the median differ, for {found.slope_term} by about {found.slope_gap:.1f} standard errors, and "
            "this fit's need be neither."
        )
    elif _estimate_assumes_iid(fitted) and fitted.problem.spatial:
        text.append(f"The estimate of {fitted.problem.spatial[0].name} may be biased.")
    formula = ""
    if fitted.design.has_random_effects:
        remedy = (
            "Use " + "cluster=, or " * _errors_assume_iid(fitted) + "fixed effects with heteroskedastic=True."
        )
    elif fitted.design.panel is not None and _errors_assume_iid(fitted):
        remedy = "Use heteroskedastic=True, which also clusters by unit, or cluster= for the errors alone."
    elif "heteroskedastic" in entry_of(estimate.specification).keywords:
        remedy, formula = "Use heteroskedastic=True.", _formula_remedy(fitted, found.drivers)
    else:
        remedy = "Use heteroskedastic=True, with est='qml' or 'np'."
    problem = "unequal variances, which the fit assumes away"
    if wrong_slopes:
        problem = "skewed errors of unequal variance, so the estimates are in doubt"
    elif not _errors_assume_iid(fitted):
        problem = "unequal variances, which the standard errors allow but the estimate does not"
    return Finding(" ".join([*text, remedy]) + formula, f"{problem}.", remedy)


def _formula_remedy(fitted: FittedModel, drivers: tuple[str, ...]) -> str:
    """The scale formula of those drivers that can be written as they are named, unlike a dummy or a lag."""
    written = fitted.design.formula.replace(" ", "")
    terms = [
        name
        for name in drivers[:_NAMED_DRIVERS]
        if re.fullmatch(r"\w+(\(.*\))?", name) and name.replace(" ", "") in written
    ]
    if not terms or is_instrumented(fitted):
        return ""
    return f" Or model the scale by a formula, such as heteroskedastic={' + '.join(terms)!r}."


def _correlation_caveat(fitted: FittedModel, found: NeighbourCorrelation) -> Finding | None:
    if not abs(found.rho) >= _RHO:
        return None
    remedy = "Use errorlag=, cluster= or hac=."
    if fitted.design.panel is not None:
        remedy = "Use errorlag=, hac=, or cluster= with groups of neighbouring units."
    elif "errorlag" not in entry_of(fitted.estimate.specification).keywords:
        remedy = "Use cluster= or hac=, or errorlag= with est='qml' or 'np'."
    return Finding(
        f"Neighbours' residuals are correlated: Moran's I is {found.moran:.2g} ({_p(found.pvalue)}). "
        "The standard errors assume that they are not"
        + (", and lambda may be biased" if fitted.lag is not None else "")
        + f". {remedy}",
        "spatially correlated residuals.",
        remedy,
    )


def _serial_caveat(fitted: FittedModel) -> Finding | None:
    """Once the test rejects, the errors are clustered by unit, to see whether it matters."""
    panel, estimate = fitted.design.panel, fitted.estimate
    clusters = estimate.specification.dependence.clusters
    if panel is None or estimate.draws is not None:  # the bootstrap resamples whole units
        return None
    if clusters is not None and is_nested(panel.unit, clusters):
        return None
    if not (found := serial_correlation(fitted)).pvalue < LEVEL:
        return None
    dependence, count = dependence_of(fitted.design, BY_UNIT, None), len(fitted.terms)
    text = (
        f"The residuals are correlated over time, as from an AR(1) of roughly {found.coefficient:.1f} "
        f"({_p(found.pvalue)}). The standard errors assume that they are not"
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SpatialEffWarning)
            cov = analytic(
                estimate.solution, replace(estimate.specification, vce="cr3", dependence=dependence)
            ).cov
    except SpatialEffError:
        pass
    else:
        ratios = np.sqrt(np.diag(cov)[-count:] / np.diag(estimate.cov))
        most = int(np.argmax(np.abs(np.log(ratios))))
        if not abs(ratios[most] - 1) >= _ERROR_CHANGE:
            return None
        text += f"; clustered by unit, that of {fitted.terms[most]} is {ratios[most]:.2f} times as large"
    remedy = (
        "Use cluster= with the units." if panel.units.name is None else f"Use cluster={dependence.name!r}."
    )
    return Finding(f"{text}. {remedy}", "serially correlated residuals.", remedy)


def _needs_right_scale(fitted: FittedModel) -> bool:
    """Whether the slopes are the median's only under symmetry or a right scale. Signs need neither."""
    return fitted.estimate.location == "median" and fitted.estimate.estimator != "l1"


def effects_location(fitted: FittedModel) -> str:
    """What `impacts` gives effects on. The "centre" is the mean or median only under symmetric errors."""
    estimate = fitted.estimate
    assumed = estimate.location == "median" and not estimate.specification.heteroskedastic
    return "centre" if assumed and self_check(fitted).variances is not None else estimate.location


def median_claim(fitted: FittedModel) -> Caveat | None:
    """What the slopes of a fit whose errors have median zero are effects on."""
    if fitted.estimate.location != "median":
        return None
    if fitted.estimate.specification.heteroskedastic:
        condition = " if the errors are symmetric or the model of the scale is right" * _needs_right_scale(
            fitted
        )
        return Caveat(
            f"The slopes are those of the equation's median{condition}. Effects on the mean may differ.",
            f"a median regression{condition}.",
        )
    if self_check(fitted).variances is not None:
        return Caveat(
            "The intercept makes the errors' median zero. With unequal variances, the slopes are effects on "
            "the mean or the median only if the errors are symmetric.",
            "effects on the mean or the median only if the errors are symmetric.",
        )
    if not _errors_assume_iid(fitted):
        return Caveat(
            "The intercept makes the errors' median zero. The standard errors allow unequal variances, but "
            "the estimate assumes equal ones. If they are unequal, the slopes are effects on the mean or the "
            "median only if the errors are symmetric. A fit with heteroskedastic=True is a check.",
            "effects on the mean or the median only if the errors are symmetric or have one law.",
        )
    return Caveat(
        "The intercept makes the errors' median zero. With i.i.d. errors, the slopes and impacts() are "
        "effects on the mean, the median and every other quantile.",
        "with i.i.d. errors, effects on the mean and on every quantile.",
    )
