"""Draw coefficients for simulated effects, and find the multipliers at every drawn λ from a few."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from .._errors import ConvergenceWarning, DataWarning, SpatialEffError, warn
from .._limits import require_memory
from .._typing import Array
from .fitted import FittedModel
from .inference import root
from .several_lag_draws import are_stable

if TYPE_CHECKING:
    from .._linalg import SpatialFilter

_MOST_ROUNDS = 50
_MOST_DEGREE = 64
_TOLERANCE = 1e-3  # of an interpolant with half the nodes; doubling them about squares the error


def draw_coefficients(fitted: FittedModel, count: int, rng: np.random.Generator, df: float = np.inf) -> Array:
    """Draws from the estimator's normal law, or t if `df` is finite, given that λ lies in its space."""
    coef, cov = fitted.estimate.coef, fitted.estimate.cov
    require_memory(8.0 * count * (3 * len(coef) + 4 * _MOST_DEGREE), "The simulation", "Ask for fewer draws.")
    scale = root(np.diag(cov))
    if not (np.isfinite(cov).all() and np.all(scale > 0)):
        raise SpatialEffError("Effects cannot be simulated, as the fit has no valid covariance matrix.")
    variances, axes = np.linalg.eigh(cov / np.outer(scale, scale))
    factor = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T * scale

    kept = np.empty((0, len(coef)))
    for rounds in range(1, _MOST_ROUNDS + 1):
        noise = rng.standard_normal((count, len(coef))) @ factor
        drawn = coef + (noise if np.isinf(df) else noise / np.sqrt(rng.chisquare(df, (count, 1)) / df))
        if fitted.design.several_lags:
            drawn = drawn[are_stable(fitted, drawn[:, fitted.lambdas])]
        elif fitted.lag is not None:
            lams = drawn[:, len(fitted.beta)]
            low, high = _clipped(fitted.lag, lams.min() - 1e-9, lams.max() + 1e-9)
            drawn = drawn[(low < lams) & (lams < high)]
        kept = np.concatenate([kept, drawn])
        if len(kept) >= count:
            if (lost := 1 - len(kept) / (rounds * count)) > 0.05:
                warn(
                    f"{lost:.0%} of the drawn values of lambda fell outside its parameter space and were "
                    "replaced. Indirect and total effects are poorly determined so near its edge.",
                    DataWarning,
                )
            return kept[:count]
    raise SpatialEffError('Almost no drawn lambda lies in its parameter space. Use method="delta".')


def _clipped(lag: SpatialFilter, low: float, high: float) -> tuple[float, float]:
    """Cut an interval to the parameter space, whose costly bounds are found only if they are needed."""
    return low if lag.contains(low) else lag.bounds[0], high if lag.contains(high) else lag.bounds[1]


def interpolate_in_lambda(
    function: Callable[[float], Array], lag: SpatialFilter, lams: Array
) -> tuple[Array, Array]:
    """Weights (draws × nodes) and the function's values at the nodes, whose product interpolates it.

    Multipliers have poles at the ends of the parameter space. In t = logit of λ's place between two such
    ends the poles are far away, so polynomials on Chebyshev nodes converge quickly however near a draw lies.
    """
    reach = 2 * np.ptp(lams)
    low, high = _clipped(lag, lams.min() - reach, lams.max() + reach)
    t = np.log((lams - low) / (high - lams))
    middle, half = (t.max() + t.min()) / 2, np.ptp(t) / 2

    def evaluate(points: Array) -> Array:
        return np.array([function(low + (high - low) / (1 + np.exp(-middle - half * x))) for x in points])

    def weights(points: Array) -> Array:
        return np.linalg.solve(chebvander(nodes, len(nodes) - 1).T, chebvander(points, len(nodes) - 1).T).T

    nodes = np.array([-1.0, 0.0, 1.0])
    values = evaluate(nodes)
    while (degree := len(nodes) - 1) < _MOST_DEGREE:
        require_memory(4.0 * values.nbytes, "Simulating these effects", 'Use method="delta".')
        between = np.cos(np.pi * (np.arange(degree) + 0.5) / degree)
        found = evaluate(between)
        error = np.abs(np.tensordot(weights(between), values, axes=1) - found).max(axis=(2, 3))
        nodes, values = np.concatenate([nodes, between]), np.concatenate([values, found])
        if np.all(error <= _TOLERANCE * np.abs(found).max(axis=(2, 3))):
            break
    else:
        if np.any(error > _TOLERANCE * np.abs(values).max(axis=(0, 2, 3))):
            warn("The simulated effects may be in error by more than 0.1%.", ConvergenceWarning)
    return weights((t - middle) / half), values
