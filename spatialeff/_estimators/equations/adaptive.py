"""`adp`: Robinson's (2010) adaptive estimators, whose errors have mean zero.

A steps on the centred [X, Wy] as if Wy were exogenous, which is consistent only when units have many
neighbours. B also subtracts the trace term, and is consistent for any W.
"""

import numpy as np

from ..._typing import Array
from ..covariance.forms import cross_information
from ..covariance.matrices import inverse
from ..model.centring import Shares
from ..model.operators import Operators
from ..model.problem import Problem
from ..scores.base import Score
from ..scores.smooth import Linear, Smooth
from .rank_and_sign import RankAndSign


class Adaptive(RankAndSign):
    def __init__(self, problem: Problem, score: Score, start: Array, corrected: bool) -> None:
        super().__init__(problem, score, start)
        self._corrected = corrected
        self._means = problem.regressors.mean(axis=0)

    def settle(self, theta: Array) -> Array:
        # The other regressors are centred, so this makes the residuals' mean zero.
        return np.append(0.0, theta[1:]) if self.problem.has_constant else theta

    def central_sequence(self, theta: Array) -> Array:
        e, a = self.point(theta).innovations, self.scores(theta).values
        sequence = self.problem.regressors.T @ a
        if self._corrected:
            # mean(φe) is exactly 1 for the polynomial basis. With the other, it keeps the mean at zero.
            sequence[self.problem.parameters.spatial] -= self._jacobian.traces(theta) * (a @ e) / len(e)
        return sequence + self._means * e.sum() / e.var()

    def _variance(self, theta: Array, operators: Operators) -> Array:
        problem = self.problem
        level = problem.n * np.outer(self._means, self._means)
        if self._corrected:
            centred = cross_information(self._matrices(operators).centred, self._own(theta).moments)
        else:
            centred = (problem.regressors.T @ problem.regressors - level) * self.scores(theta).values.var()
        return centred + level / self.point(theta).innovations.var()

    def _anchor(self, theta: Array) -> Smooth:
        e = self.point(theta).innovations
        return Linear(e)(e)

    def _shares(self, theta: Array) -> Shares:
        values, slopes = super()._shares(theta)
        return Shares(values * self._corrected, slopes * self._corrected)

    def iid_covariance(self, theta: Array, vce: str) -> Array:
        return inverse(self._variance(theta, self._guide.exact(self.point(theta))))
