"""The covariance when a few units hold much of what is known of a coefficient.

A sandwich credits every unit with the information of the errors' whole law. A coefficient that rests on
one or two errors is only as precise as those errors are, and no central limit theorem helps it.

So take such units out. The rest give a normal estimate. Then put them back one at a time, by Bayes' rule
with the residuals' own law for the error, keeping a mean and a covariance (assumed-density filtering).
With a flat prior that is Pitman's conditional inference. What is reported is the mean square about the
estimate, so it holds for a score that is not efficient too.
"""

import numpy as np

from ..._typing import Array
from ..model.operators import Operators
from ..model.point import Point
from ..scores.smooth import Smooth
from .matrices import inverse, made_positive

# Huber (1981) calls a leverage above 0.2 risky. If a unit has that, all with half as much are taken out.
_RISKY = 0.2
_TIMES_THE_MEAN = 3.0  # leverage that every unit has is not a matter of a few
_MOST_POINTS = 2000  # quantiles that stand for a larger sample's law
_VAGUE = 1e-6  # the precision, relative to the whole sample's, of a coefficient that the rest leave free


def lone_units(point: Point) -> Array:
    """The rows of high leverage, the highest first."""
    columns = point.regressors[:, point.problem.parameters.coefficients]
    if point.problem.parts:
        leverage = np.einsum("ij,ij->i", columns @ inverse(columns.T @ columns), columns)
    else:  # they are orthogonal
        leverage = np.einsum("ij,ij,j->i", columns, columns, 1 / np.einsum("ij,ij->j", columns, columns))
    usual = _TIMES_THE_MEAN * leverage.mean()
    if leverage.max() <= max(_RISKY, usual):
        return np.zeros(0, int)
    lone = np.flatnonzero(leverage > max(_RISKY / 2, usual))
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
    columns = (point.regressors - means)[:, rest]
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

    # The other parameters keep their regression on these, and their variance given them.
    loadings = covariance[:, rest] @ inverse(covariance[rest, rest])
    return covariance + loadings @ (spread + np.outer(shift, shift) - covariance[rest, rest]) @ loadings.T
