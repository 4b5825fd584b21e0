"""The relative efficiency of fits of one model."""

from collections.abc import Sequence

import numpy as np

from .._errors import SpatialEffError
from .._postestimation.fitted import FittedModel, same_matrix
from .._postestimation.hausman import comparable_terms, hausman
from .._typing import Array

MOST_TESTED_ROWS = 30_000  # beyond which Hausman tests would keep a table waiting


def why_incomparable(fitted: FittedModel, baseline: FittedModel, terms: Sequence[str] = ()) -> str | None:
    """Why two fits' precision on `terms`, or on every slope, cannot be compared, or None if it can."""
    if fitted.design is not baseline.design:
        if not fitted.design.same_sample(baseline.design):
            return "a different sample or response"
        if set(slopes(fitted)) != set(slopes(baseline)):
            return "different terms"
        for ours, theirs in zip(_regressors(fitted), _regressors(baseline), strict=True):
            if np.abs(ours - theirs).max() > 1e-6 * np.abs(theirs).max():
                return "different regressors or weights"
        if not fitted.design.same_effects(baseline.design):
            return "different fixed effects"
    if not slopes(fitted):
        return "no coefficient but the intercept"
    terms = terms or slopes(fitted)
    if len(terms) > min(fitted.estimate.df, baseline.estimate.df):  # singular, though rounding may hide it
        return "too few clusters for so many coefficients"
    if np.isnan(sum(_log_determinant(own, terms) for own in (fitted, baseline))):
        return "a singular covariance matrix in one of the two"
    return None


def relative_efficiency(fitted: FittedModel, baseline: FittedModel, terms: Sequence[str] = ()) -> float:
    """(det V_baseline / det V)^(1/K) over K `terms`: by default, all but the intercept."""
    terms = terms or slopes(fitted)
    return float(np.exp((_log_determinant(baseline, terms) - _log_determinant(fitted, terms)) / len(terms)))


def mean_variance_ratio(fitted: FittedModel, baseline: FittedModel, terms: Sequence[str]) -> float:
    """The geometric mean over `terms` of the baseline's variance over the fit's."""
    return float(np.exp(np.mean([np.log(relative_efficiency(fitted, baseline, [term])) for term in terms])))


def has_noisy_determinant(fitted: FittedModel) -> bool:
    """A clustered or Conley covariance sums few independent terms, which biases its determinant down."""
    dependence = fitted.estimate.specification.dependence
    return dependence.clusters is not None or dependence.kernel is not None


def same_assumptions(fitted: FittedModel, baseline: FittedModel) -> bool:
    """Whether the standard errors of two fits of one sample allow for the same things."""
    ours, theirs = (own.estimate.specification.dependence.kernel for own in (fitted, baseline))
    if ours is not None and theirs is not None:
        return same_matrix(ours, theirs)
    return fitted.estimate.assumes == baseline.estimate.assumes


def hausman_p_value(fitted: FittedModel, baseline: FittedModel, terms: Sequence[str]) -> float:
    """Of the test that two fits of one model agree on `terms`; NaN where it cannot be run."""
    ours, theirs = ([own.terms.index(term) for term in terms] for own in (fitted, baseline))
    gaps = fitted.estimate.coef[ours] - baseline.estimate.coef[theirs]
    if np.all(gaps**2 <= 1e-8 * np.diag(baseline.estimate.cov)[theirs]):  # one estimate, with another vce
        return 1.0
    try:
        with np.errstate(all="ignore"):
            return hausman(fitted, baseline, [t for t in comparable_terms(fitted) if t in terms]).pvalue
    except (SpatialEffError, np.linalg.LinAlgError, MemoryError):
        return np.nan


def slopes(fitted: FittedModel) -> tuple[str, ...]:
    """Every term but the intercept, so lambda and rho too."""
    return fitted.terms[fitted.design.intercept :]


def _log_determinant(fitted: FittedModel, terms: Sequence[str]) -> float:
    """log det of the terms' covariance, or NaN. Going by the correlations makes their scales harmless."""
    at = [fitted.terms.index(term) for term in terms]
    cov = fitted.estimate.cov[np.ix_(at, at)]
    variances = np.diag(cov)
    if not (np.isfinite(cov).all() and np.all(variances > 0)):
        return np.nan
    sign, volume = np.linalg.slogdet(cov / np.outer(np.sqrt(variances), np.sqrt(variances)))
    return volume + np.log(variances).sum() if sign > 0 else np.nan


def _regressors(fitted: FittedModel) -> list[Array]:
    """What each slope multiplies, by name. Values are sorted, as two fits may order the rows differently."""
    design = fitted.design
    columns = dict(zip(design.names, design.X.T, strict=True))
    for name, weights in design.spatial_terms.items():
        columns[name] = design.spatial_lag(weights, design.y)
    return [np.sort(columns[name]) for name in sorted(slopes(fitted))]
