"""The kinds of prediction."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, check_choice
from .._linalg import SOLVE_TOLERANCE
from .._typing import Array
from .fitted import FittedModel, by_period, stacked, within
from .held_out import predict_held_out
from .quantiles import predict_quantiles
from .scenario import Scenario

_BLOCK = 2**23  # non-zeros of a sparse product held at once


def predict(
    fitted: FittedModel,
    kind: str,
    *,
    quantile: Any = None,
    draws: int | None = None,
    seed: int | None = None,
    **changes: Any,
) -> pd.Series | pd.DataFrame:
    """The result of `Fit.predict`. `changes` are the keywords of `Design.rebuild`."""
    if hasattr(kind, "columns"):
        raise SpatialEffError(
            "The first argument is the kind of prediction. For new data, use predict(data=...)."
        )
    kind = check_choice("kind", kind, _KINDS)
    if quantile is None and (draws is not None or seed is not None):
        raise SpatialEffError("draws and seed apply only with quantile=.")
    if quantile is not None and kind not in ("rform", "full"):
        raise SpatialEffError(f'Quantiles are those of y, so they need kind="rform" or "full", not {kind!r}.')
    if fitted.design.has_random_effects and (quantile is not None or kind in ("limited", "full")):
        raise SpatialEffError(
            "Quantiles and the limited and full predictions do not allow for random effects. Use "
            'kind="rform" and fixed_effects(), or fit with fixed effects.'
        )
    if fitted.design.instrumented is not None and (quantile is not None or kind in ("limited", "full")):
        raise SpatialEffError(
            "Quantiles and the limited and full predictions need errors that are independent of the "
            'regressors, and this fit has endogenous ones. Use kind="rform".'
        )
    unmodelled = fitted.estimate.specification.heteroskedastic and fitted.estimate.scale is None
    if unmodelled and (quantile is not None or kind in ("limited", "full", "scale")):
        raise SpatialEffError(
            "Quantiles and the limited, full and scale predictions need errors of equal variance or a model "
            "of their scale, and this fit allows for heteroskedasticity without one. Fit with a formula, as "
            """in heteroskedastic='x1 + x2', or use the mean, kind="rform"."""
        )
    if kind in ("rform", "direct", "indirect", "limited", "full"):
        fitted.require_reduced_form()
    varies = fitted.estimate.scale is not None and (quantile is not None or kind in ("limited", "full"))
    scenario = Scenario(fitted, varies, **changes)
    if quantile is not None:
        return predict_quantiles(scenario, kind, quantile, draws, seed)
    return scenario.design.series(stacked(_KINDS[kind](scenario)), kind)


def pseudo_r2(fitted: FittedModel) -> float:
    """corr(y, E[y | X])², after removing from both whatever any fixed effects would absorb."""
    if not fitted.has_reduced_form:
        return np.nan
    scenario = Scenario(fitted)
    y, mean = (within(fitted.design, values - values.mean()) for values in (scenario.y, scenario.mean))
    spread, explained = np.linalg.norm(y), np.linalg.norm(mean)
    if explained <= 1e-8 * spread + 1e-12 * np.linalg.norm(scenario.mean):  # a constant, but for rounding
        return 0.0
    return float((np.vdot(y, mean) / (spread * explained)) ** 2)


def _direct(s: Scenario) -> Array:
    """The part of the mean that comes from the unit's own regressors, by every path back to itself."""
    design, beta = s.design, s.fitted.beta
    unlagged, returning = s.xb + s.error_mean, 0.0
    for column in design.lagged:
        unlagged = unlagged - beta[column.position] * by_period(design, design.X[:, column.position])
        weights = s.lag.matrix if s.lag is not None and column.weights is design.lag else column.weights
        own = beta[column.position] * by_period(design, design.unlagged(column))
        returning = returning + s.spillover.own(weights)[:, None] * own
    return s.spillover.own(None)[:, None] * unlagged + returning


def _wy(s: Scenario) -> Array:
    return np.zeros_like(s.xb) if s.lag is None else s.fitted.lam * s.lag.lag(s.y)


def _limited(s: Scenario) -> Array:
    """The best linear predictor of yᵢ from X and (Wy)ᵢ, by Kelejian and Prucha (2007).

    With Σ = S⁻¹R⁻¹DR⁻ᵀS⁻ᵀ, for the squared scales D, it is E yᵢ + [WΣ]ᵢᵢ / [WΣW']ᵢᵢ · [W(y − E y)]ᵢ.
    """
    lag, error = s.lag, s.error_spillover
    if lag is None:
        return s.mean
    surprise, r = lag.lag(s.y - s.mean), lag.at(s.fitted.lam)

    def diagonal(right: Callable[[Array, float], Array]) -> Array:
        """The diagonal of GR⁻¹DR⁻ᵀ times `right`."""
        return s.diagonal_of(
            lambda v: r.g(error.solve(s.scale**2 * error.solve_t(right(v, SOLVE_TOLERANCE))), SOLVE_TOLERANCE)
        )

    covariance, variance = diagonal(r.solve_t), diagonal(r.g_t)
    slope = np.divide(covariance, variance, out=np.zeros(lag.n), where=variance > 0)  # islands learn nothing
    return s.mean + slope[:, None] * surprise


def _full(s: Scenario) -> Array:
    """The best linear predictor of yᵢ from X and every other y, by Kelejian and Prucha (2007).

    With the precision Q = (RS)'D⁻¹RS it is yᵢ − [Q(y − E y)]ᵢ / Qᵢᵢ, and RS(y − E y) is the centred ε.
    """
    if np.isnan(s.design.y).any():
        return predict_held_out(s)
    centred = (s.innovations - s.fitted.estimate.error_mean * s.scale) / s.scale**2
    return s.y - s.spillover.filter_t(s.error_spillover.filter_t(centred)) / _precision_diagonal(s)[:, None]


def _precision_diagonal(s: Scenario) -> Array:
    """The squared lengths of the columns of RS, once each row is divided by its scale."""
    precision = s.scale[:, 0] ** -2
    pairs = [(s.error, s.fitted.rho), (s.lag, s.fitted.lam)]
    lags = [value * spatial.matrix for spatial, value in pairs if spatial is not None]
    if len(lags) < 2:
        return precision + sum((precision @ lag.power(2) for lag in lags), np.zeros(s.spillover.n))
    error, lag = lags
    n = s.spillover.n
    diagonal = precision * (1 + 2 * error.multiply(lag.T).sum(axis=1))  # RS = I + A; diag A = diag(ρMλW)
    # The product fills in around hubs, so it is formed a block of rows at a time.
    work = np.cumsum(np.minimum((error != 0) @ np.diff(lag.indptr).astype(float), n))
    edges = np.unique([0, *np.searchsorted(work, np.arange(_BLOCK, work[-1], _BLOCK)), n])
    for rows in map(slice, edges[:-1], edges[1:]):
        diagonal += precision[rows] @ (error[rows] @ lag - error[rows] - lag[rows]).power(2)
    return diagonal


_KINDS: dict[str, Callable[[Scenario], Array]] = {
    "rform": lambda s: s.mean,
    "direct": _direct,
    "indirect": lambda s: s.mean - _direct(s),
    "xb": lambda s: s.xb,
    "naive": lambda s: s.xb + _wy(s),
    "wy": _wy,
    "residuals": lambda s: s.residuals,
    "limited": _limited,
    "full": _full,
    "ucresiduals": lambda s: s.innovations,
    "scale": lambda s: np.broadcast_to(s.scale, s.xb.shape),
}
