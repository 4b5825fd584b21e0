"""The rank-and-sign score statistic of λ, with the other coefficients estimated at that λ."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .equations.base import Solution
from .equations.gaussian import maximise
from .equations.rank_and_sign import RankAndSign
from .model.problem import Problem
from .scores.base import Score
from .stepping import refine

ScoreMaker = Callable[[Problem, Array], Score]  # from a problem and a preliminary θ

_MOST_STEPS = 50
_SCAN_POINTS = 25
_SCAN_REACH = 0.96  # of the way to the upper edge of λ's space
_CLEAR_OF_ZERO = 2.0  # a statistic that comes no nearer to zero hides no root between two points of the scan


class LambdaScore(NamedTuple):
    z: float  # standard normal at the true λ, and positive below it
    theta: Array  # the restricted estimate


def lambda_score(problem: Problem, make_score: ScoreMaker, lam: float) -> LambdaScore:
    """Fit y − λWy without a lag, and evaluate the whole model's central sequence there."""
    assert problem.lag is not None
    rest = np.empty(0)
    with np.errstate(all="ignore"):
        if problem.parameters.coefficients.stop > 1:
            reduced = Problem(problem.y - lam * problem.lag.lag(problem.y), problem.X, None, problem.error)
            start = maximise(reduced).theta
            equations = RankAndSign(reduced, make_score(reduced, start), start)
            rest = reduced.coefficients(refine(equations, equations.begin(start), _MOST_STEPS).theta)
        theta = problem.standardised(np.insert(rest, problem.k, lam))
        whole = RankAndSign(problem, make_score(problem, theta), theta)
        return LambdaScore(whole.score_statistic(theta, problem.k), theta)


def search_along_lambda(failed: Solution, make_score: ScoreMaker, max_steps: int) -> Solution:
    """After steps that found no root: a root where λ's statistic changes sign, or the word that none does."""
    equations, problem = failed.equations, failed.equations.problem
    if problem.lag is None or not np.isfinite(high := problem.lag.bounds[1]):
        return failed
    grid = _SCAN_REACH * np.linspace(max(problem.lag.bounds[0], -high), high, _SCAN_POINTS)
    scores = [lambda_score(problem, make_score, lam) for lam in grid]
    z = np.array([score.z for score in scores])
    for left in np.flatnonzero((z[:-1] > 0) & (z[1:] <= 0)):
        between = np.average([scores[left].theta, scores[left + 1].theta], 0, [-z[left + 1], z[left]])
        if (found := refine(equations, equations.settle(between), max_steps)).converged:
            return found
    if not (z.min() > _CLEAR_OF_ZERO or z.max() < -_CLEAR_OF_ZERO):
        return failed
    nearest = np.abs(z).argmin()
    return failed._replace(
        failure=f"The estimator did not converge, because its equations have no root: from lambda = "
        f"{grid[0]:.2g} to {grid[-1]:.2g} the score statistic keeps one sign, and comes no nearer to zero "
        f"than {z[nearest]:.1f} (at {grid[nearest]:.2g}). No lambda makes the residuals look independent to "
        "these scores, as when outliers cluster among neighbours. Give such outliers a term of their own, "
        "or use est='np' or 'tgh', which discount them."
    )
