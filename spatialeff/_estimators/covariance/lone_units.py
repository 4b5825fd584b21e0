"""The covariance when a few units hold much of what is known of a coefficient.

A sandwich credits every unit with the information of the errors' whole law. A coefficient that rests on
one or two errors is only as precise as those errors are, and no central limit theorem helps it.

So take such units out. The rest give a normal estimate. Then put them back one at a time, by Bayes' rule
with the residuals' own law for the error, keeping a mean and a covariance (assumed-density filtering).
With a flat prior that is Pitman's conditional inference. What is reported is the mean square about the
estimate, so it holds for a score that is not efficient too.
"""

import numpy as np

from ..._linalg import SpatialFilter
from ..._typing import Array
from ..model.operators import Operators
from ..model.point import Point
from ..scores.smooth import Smooth
from .matrices import inverse, larger_of, made_positive

_RISKY = 1 / 3  # a unit with this leverage, or with half this share of Σw², calls for the correction
_LONE = 0.1  # and then all with this leverage are taken out
_TIMES_THE_MEAN = 3.0  # leverage that every unit has is not a matter of a few
_MOST_POINTS = 2000  # quantiles that stand for a larger sample's law
_VAGUE = 1e-6  # the precision, relative to the whole sample's, of a coefficient that the rest leave free


def _is_lopsided(spatial: SpatialFilter) -> bool:
    """Whether one unit's row is much of the weights, as when two points nearly coincide under 1/distance."""
    matrix = spatial.matrix
    total, largest = matrix.data @ matrix.data, max(matrix.data.max(), -matrix.data.min())
    if largest**2 * np.diff(matrix.indptr).max() < _RISKY / 2 * total:  # a bound that spares the sums
        return False
    return bool(
        (matrix.power(2) @ np.ones(spatial.n)).max() > max(_RISKY / 2, _TIMES_THE_MEAN / spatial.n) * total
    )


def lone_units(point: Point) -> Array | None:
    """The rows of high leverage, the highest first; None if no correction is called for."""
    if point.problem.parts:
        columns = point.regressors[:, point.problem.parameters.coefficients]
        leverage = np.einsum("ij,ij->i", columns @ inverse(columns.T @ columns), columns)
    else:
        leverage = point.problem.leverages
    usual = _TIMES_THE_MEAN * leverage.mean()
    if leverage.max() <= max(_RISKY, usual) and not any(
        _is_lopsided(part.filter) for part in point.problem.spatial
    ):
        return None
    lone = np.flatnonzero(leverage > max(_LONE, usual))
    return lone[np.argsort(-leverage[lone])]


def _mixture(e: Array) -> tuple[Array, Array]:
    """The centres and variances of normal kernels, each about as wide as the gaps around it."""
    stride = -(-len(e) // _MOST_POINTS)
    centres = np.sort(e)[stride // 2 :: stride]
    reach = round(len(centres) ** (1 / 3))
    padded = np.pad(centres, reach, mode="edge")
    return centres, ((padded[2 * reach :] - padded[: -2 * reach]) / 2) ** 2 + 1e-12


def with_lone_units(
    covariance: Array, lone: Array, operators: Operators, score: Smooth, factor: float
) -> Array:
    """`covariance` mended for these units. `factor` is how far it is above the plain sandwich already."""
    point = operators.point
    problem, where, e = point.problem, point.problem.parameters, point.innovations
    rest = slice(problem.has_constant, where.coefficients.stop)
    means = point.regressors.mean(axis=0) * problem.has_constant
    if not (columns := (point.regressors - means)[:, rest]).size:
        return covariance
    a = score.values - score.values.mean()
    weight = score.derivatives.mean() / a.var()  # which makes the score's variance equal its slope
    information = weight**2 * a.var() / factor

    others, spatial = columns.copy(), slice(where.spatial.start - rest.start, None)
    others[:, spatial] -= operators.traces.diagonals * (e - e.mean())[:, None]
    others[lone] = 0.0
    precision = information * (others.T @ others + _VAGUE * columns.T @ columns)
    precision[spatial, spatial] += (
        operators.traces.products - np.outer(*[operators.traces.traces] * 2) / problem.n
    )
    spread = inverse(made_positive(precision))
    shift = -spread @ (weight / factor * a[lone] @ columns[lone])

    centres, widths = _mixture(e)
    for unit in lone:
        reach = spread @ columns[unit]
        variances, gaps = columns[unit] @ reach + widths, e[unit] - columns[unit] @ shift - centres
        logs = -0.5 * (gaps * gaps / variances + np.log(variances))
        shares = np.exp(logs - logs.max())
        shares, pulls = shares / shares.sum(), gaps / variances
        pull = shares @ pulls
        shift = shift + reach * pull
        spread = spread - np.outer(reach, reach) * (shares @ (1 / variances - (pulls - pull) ** 2))

    square = spread + np.outer(shift, shift)
    if not problem.has_constant:  # the rest were credited with the score's precision for the median too
        square = larger_of(square, covariance[rest, rest])
    # The other parameters keep their regression on these, and their variance given them.
    loadings = covariance[:, rest] @ inverse(covariance[rest, rest])
    return covariance + loadings @ (square - covariance[rest, rest]) @ loadings.T
