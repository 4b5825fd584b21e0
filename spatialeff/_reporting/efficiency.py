"""The relative efficiency of fits of one model."""

import numpy as np

from .._postestimation.fitted import FittedModel
from .._typing import Array


def why_incomparable(fitted: FittedModel, baseline: FittedModel) -> str | None:
    """Why two fits' precision cannot be compared, or None if it can."""
    if fitted.design is not baseline.design:
        if not fitted.design.same_sample(baseline.design):
            return "a different sample or response"
        if set(_slopes(fitted)) != set(_slopes(baseline)):
            return "different terms"
        for ours, theirs in zip(_regressors(fitted), _regressors(baseline), strict=True):
            if np.abs(ours - theirs).max() > 1e-6 * np.abs(theirs).max():
                return "different regressors or weights"
        if not fitted.design.same_effects(baseline.design):
            return "different fixed effects"
    if not _slopes(fitted):
        return "no coefficient but the intercept"
    if np.isnan(_log_determinant(fitted) + _log_determinant(baseline)):
        return "a singular covariance matrix in one of the two"
    return None


def relative_efficiency(fitted: FittedModel, baseline: FittedModel) -> float:
    """(det V_baseline / det V)^(1/K), over the K coefficients other than the intercept."""
    return float(np.exp((_log_determinant(baseline) - _log_determinant(fitted)) / len(_slopes(fitted))))


def _slopes(fitted: FittedModel) -> tuple[str, ...]:
    """Every term but the intercept, so lambda and rho too."""
    return fitted.terms[fitted.design.intercept :]


def _log_determinant(fitted: FittedModel) -> float:
    """log det of the slopes' covariance, or NaN. Going by the correlations makes their scales harmless."""
    first = int(fitted.design.intercept)
    cov = fitted.estimate.cov[first:, first:]
    variances = np.diag(cov)
    if not (np.isfinite(cov).all() and np.all(variances > 0)):
        return np.nan
    sign, volume = np.linalg.slogdet(cov / np.outer(np.sqrt(variances), np.sqrt(variances)))
    return volume + np.log(variances).sum() if sign > 0 else np.nan


def _regressors(fitted: FittedModel) -> list[Array]:
    """What each slope multiplies, by name. Values are sorted, as two fits may order the rows differently."""
    design = fitted.design
    columns = dict(zip(design.names, design.X.T, strict=True))
    for name, weights in (("lambda", design.lag), ("rho", design.error)):
        if weights is not None:
            columns[name] = design.spatial_lag(weights, design.y)
    return [np.sort(columns[name]) for name in sorted(_slopes(fitted))]
