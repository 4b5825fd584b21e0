"""The covariance of the difference between two estimates of one model, for Hausman's test."""

import numpy as np
from scipy.special import chdtrc

from .._typing import Array
from .covariance.dependence import Dependence, Influence, covariance, influence
from .equations.base import Solution
from .scores.feedback import dependence_on_regressors
from .solvers import untransformed
from .standard_errors import is_exact

_LEVEL = 0.01  # of the test for whether the errors' law depends on the regressors


def _influence(solution: Solution, vce: str, dependence: Dependence) -> Influence:
    """On the user's coefficients.

    Units also act through a fitted score, but only if their errors' law depends on the regressors. Otherwise
    that part is noise, which is slight beside an estimate's variance but not beside a difference's. So it
    is then left out, and what is of second order in the gap gets its usual size, 1/n of that variance.
    """
    equations, theta, where = solution.equations, solution.theta, solution.equations.problem.parameters
    units, size = equations.unit_terms_for_known_score(theta), where.coefficients.stop
    if units is not None:
        point = equations.point(theta)
        statistic, df = dependence_on_regressors(point.innovations, point.regressors[:, where.beta])
        units = None if df and chdtrc(df, statistic) < _LEVEL else units
    own = influence(equations.unit_terms(theta) if units is None else units, vce, dependence, size)
    own = own.mapped(equations.problem.jacobian() @ np.eye(size, own.moves.shape[1]))
    if units is None:
        return own
    second_order = np.linalg.qr(own.moves, mode="r") / np.sqrt(equations.problem.n)
    return own._replace(bias=np.vstack([own.bias, second_order]))


def covariance_of_difference(
    first: Solution, second: Solution, dependence: Dependence, seed: int, order: Array | None = None
) -> Array:
    """The covariance of one solution's coefficients less the other's, in the user's units.

    Both must have the same rows in the same order. `order` says where each of the first's coefficients is
    among the second's. The terms of both enter one covariance, so neither needs to be efficient.
    """
    vce = "hac" if dependence.kernel is not None else "cr3" if dependence.count else "hc1"
    with np.errstate(all="ignore"):
        first, second = untransformed(first), untransformed(second)
        mine, theirs = (_influence(solution, vce, dependence) for solution in (first, second))
        eye = np.eye(theirs.moves.shape[1])
        parts = mine, theirs.mapped(-(eye if order is None else eye[order]))
        return covariance(parts, dependence, is_exact(second.equations.problem), seed)
