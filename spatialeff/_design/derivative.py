"""The derivative of a transform in every row, by differences whose step each row chooses for itself."""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from .collinearity import precision

_AGREEMENT = 1e-6  # between two estimates of second order; their extrapolation is then good to about 1e-9
_FIRST_STEP = 0.0137  # standard deviations; not round, so that no step function looks linear


def derivative(function: Callable[[Array, Array], Array], x: Array) -> Array:
    """d function(rows, x[rows]) / dx as an (N, m) array, with NaN in the rows that have none.

    Steps go up from x, or down at the top of its range. So they never leave the range, where a logarithm or
    a spline may not exist, and at a kink they give the effect of an increase.
    """
    rows = np.arange(len(x))
    base, top = function(rows, x), x.max()
    spread = float(np.std(x)) if top > x.min() else abs(top) or 1.0
    negligible = 1e-3 * base.std(axis=0) / spread
    result, step = np.full(base.shape, np.nan), _FIRST_STEP * spread
    while len(rows):
        start, value = x[rows], base[rows]
        signed = np.where((start + step > top) & (top > x.min()), -step, step)
        points = [start + signed * share for share in (1, 1 / 2, 1 / 4)]
        moved = [function(rows, point) for point in points]
        with np.errstate(all="ignore"):
            h1, h2, h3 = steps = [(point - start)[:, None] for point in points]
            d1, d2, d3 = [(end - value) / h for end, h in zip(moved, steps, strict=True)]
            # Neville's scheme takes the difference quotients to a step of zero.
            coarse, fine = (h1 * d2 - h2 * d1) / (h1 - h2), (h2 * d3 - h3 * d2) / (h2 - h3)
            estimate = (h1 * fine - h3 * coarse) / (h1 - h3)
            rounding = 100 * precision(moved[0]) * np.abs(value) / step
            settled = (
                np.abs(fine - coarse) <= _AGREEMENT * np.maximum(np.abs(estimate), negligible) + rounding
            )
        settled = (settled & np.isfinite(estimate)).all(axis=1)
        result[rows[settled]] = estimate[settled]
        step /= 8
        rows = rows[~settled & (step > 1e-14 * np.where(start == 0, spread, np.abs(start)))]
    return result
