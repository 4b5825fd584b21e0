"""Find collinear columns, whatever their scale and their distance from zero."""

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._typing import Array

_TOLERANCE = 1e-7  # the share of a column's variation that must be its own
_ROUNDING = 1e-13  # what is left of a constant after centring, relative to its size


def precision(values: Array) -> float:
    """The relative rounding of `values`. Stata's files hold single precision, even once read as double."""
    with np.errstate(over="ignore"):
        single = np.array_equal(values.astype(np.float32), values, equal_nan=True)
    return 2.0**-24 if single and not np.array_equal(np.rint(values), values) else 2.0**-53


def lengths(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))


def vanished(residuals: Array, sizes: Array) -> Array:
    """The columns of which nothing but rounding is left, given their lengths before."""
    return lengths(residuals) <= _ROUNDING * sizes


def first_dependent(residuals: Array, sizes: Array, originals: Array) -> tuple[int, list[int]] | None:
    """The first column that is a combination of earlier ones, and those.

    `residuals` are the columns `originals`, scaled to length `sizes` and then centred. None has vanished.
    """
    spread = lengths(residuals)
    offsets = sizes / spread  # how far centring has magnified the rounding
    correlations = residuals.T @ residuals / np.outer(spread, spread)
    if len(spread) < 2 or np.linalg.eigvalsh(correlations)[0] > max(1e-5, 1e-6 * offsets.max()) ** 2:
        return None
    # In X = QR, |Rⱼⱼ| is the length of the part of column j that the earlier columns do not explain.
    r = qr(residuals / spread, mode="raw", overwrite_a=True, check_finite=False)[1]
    rounding = offsets * [precision(column) for column in originals.T]
    for j in range(1, len(spread)):
        weights = np.abs(solve_triangular(r[:j, :j], r[:j, j]))
        if abs(r[j, j]) <= max(_TOLERANCE, 2 * (rounding[j] + weights @ rounding[:j])):
            return j, np.flatnonzero(weights > min(1e3 * abs(r[j, j]) + 1e-10, weights.max() / 2)).tolist()
    return None
