"""Each unit's influence on the equations through the score, which was fitted to all the units.

It vanishes if the errors are i.i.d. Otherwise the regressors' mean m(e), among the units with innovation e,
is not zero, and a change in the score changes Σ (xᵢ − x̄)aᵢ.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from ..._distributions.sample import quantile, robust_scale
from ..._typing import Array
from .smooth import Smooth

Feedback = Callable[[Array, Smooth, Array], Smooth]  # from the innovations, their scores and x − x̄

_DEGREE = 3


def _regression(e: Array, centred: Array) -> tuple[Array, Array]:
    """m(e) as a polynomial in a bounded function of e: the basis and its two derivatives, and the fit."""
    ordered = np.sort(e)
    spread = 2 * robust_scale(ordered)
    s = (e - quantile(ordered, 0.5)) / spread
    shrink = 1 / np.sqrt(1 + s * s)
    t, rate = s * shrink, shrink**3 / spread
    bend = -3 * t * shrink * rate / spread
    powers, orders = polynomial.polyvander(t, _DEGREE), np.arange(_DEGREE + 1)
    first = np.roll(powers, 1, axis=1) * orders
    second = np.roll(first, 1, axis=1) * orders
    basis = np.array([powers, first * rate[:, None], second * (rate * rate)[:, None] + first * bend[:, None]])
    return basis, np.linalg.lstsq(powers.T @ powers, powers.T @ centred, rcond=1e-12)[0]


def dependence_on_regressors(e: Array, regressors: Array) -> tuple[float, int]:
    """A χ² statistic for m(e) = 0, and its degrees of freedom."""
    centred = regressors - regressors.mean(axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred / len(e))
    kept = values > 1e-9 * np.mean(regressors * regressors)
    (level, _, _), fit = _regression(e, centred @ (vectors[:, kept] / np.sqrt(values[kept])))
    # The fit itself has removed one of the polynomial's directions.
    return float(np.sum((level @ fit) ** 2)), (_DEGREE - 1) * int(kept.sum())


def through_density(e: Array, score: Smooth, centred: Array) -> Smooth:
    """m′ − mφ. That holds for any estimate of the true score φ, whatever its method (Newey 1994)."""
    (level, first, second), fit = _regression(e, centred)
    a, slope = score.values[:, None], score.derivatives[:, None]
    return Smooth((first - level * a) @ fit, (second - first * a - level * slope) @ fit)


def through_ranks(e: Array, score: Smooth, centred: Array) -> Smooth:
    """∫ m da above the unit's innovation, since it raises the rank of each unit there."""
    (level, _, _), fit = _regression(e, centred)
    order, above = np.argsort(e), np.empty_like(level)
    rises = level[order] * np.gradient(score.values[order])[:, None]
    above[order] = rises / 2 - np.cumsum(rises, axis=0)
    return Smooth(above @ fit, -(level * score.derivatives[:, None]) @ fit)
