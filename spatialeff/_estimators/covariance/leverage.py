"""Leverage for any score: how much of its own error each unit's fitted value takes up."""

import numpy as np

from ..._typing import Array
from ..model.point import Point
from ..scores.smooth import Smooth

_LEAST_SLOPE = 0.02  # of the mean slope: a score that is flat or falls still holds a coefficient this firmly
_MOST_LEVERAGE = 0.95


def _reach(point: Point, derivatives: Array) -> tuple[Array, Array]:
    """qᵢ = rᵢ'J⁻¹rᵢ for J = Σ a′rr', and the slopes a′ that it used."""
    regressors = point.regressors[:, point.problem.parameters.coefficients]
    slopes = derivatives.clip(_LEAST_SLOPE * derivatives.clip(0).mean())
    factor = np.linalg.cholesky(np.linalg.inv((regressors.T * slopes) @ regressors))
    whitened = regressors @ factor
    return np.einsum("ij,ij->i", whitened, whitened), slopes


def left_out_residuals(point: Point, score: Smooth) -> Array:
    """Each unit's innovation under a fit that leaves it out, by one Newton step: η + aq/(1 − h), h = a′q."""
    reach, slopes = _reach(point, score.derivatives)
    return point.innovations + score.values * reach / (1 - (reach * slopes).clip(max=_MOST_LEVERAGE))


def leverage_factor(point: Point, derivatives: Array) -> float:
    """By how much p fitted coefficients raise the variance above the plain sandwich's.

    A score's variance is mean(a²)/(1 − p/n), and its slope is mean(a′(1 − h))/(1 − p/n). For least squares
    that gives the usual n/(n − p). It gives more where a few units carry the slope.
    """
    reach, slopes = _reach(point, derivatives)
    spare = 1 - point.problem.parameters.coefficients.stop / point.problem.n
    kept = 1 - (reach * slopes) @ derivatives / derivatives.sum()
    return float(spare / max(kept, 0.1) ** 2)
