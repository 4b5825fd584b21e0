"""A flexible family's score, fitted by maximum likelihood to a sample of innovations and then held."""

import numpy as np

from ..._distributions.family import QuantileFamily
from ..._typing import Array
from ..equations.base import Solution
from ..equations.likelihood import Likelihood
from ..error_report import iid_law_caveats
from ..estimate import Caveat, ErrorReport, Naming
from ..model.problem import Problem
from ..stepping import refine
from .base import SmoothScore
from .feedback import through_density
from .smooth import Interpolated, ScoreFunction, normal_grid

_MOST_POINTS = 20_000  # a larger sample's quantiles at this many levels fix the score well enough
_KNOTS, _STEPS = 200, 50


class FamilyScore(SmoothScore):
    feedback = staticmethod(through_density)

    def __init__(self, naming: Naming, family: QuantileFamily) -> None:
        self.naming, self._family = naming, family

    def caveats(self, vce: str) -> tuple[Caveat, ...]:
        return iid_law_caveats(vce)

    def _fit(self, sample: Array) -> Solution:
        likelihood = Likelihood(
            Problem(sample, np.ones((len(sample), 1))), self.naming, self._family, np.zeros(1)
        )
        return refine(likelihood, likelihood.begin(np.zeros(1)), _STEPS)

    def function(self, sample: Array) -> ScoreFunction:
        """Interpolated within the sample, so that it has a value beyond a bounded support too."""
        stride = -(-len(sample) // _MOST_POINTS)
        ordered = np.sort(sample)[stride // 2 :: stride]
        likelihood, theta, *_ = self._fit(ordered)
        law, points = likelihood.errors(theta, None).law, ordered[normal_grid(len(ordered), _KNOTS)]
        return Interpolated(points, law.score(points - np.median(ordered)))

    def held_report(
        self, e: Array, function: ScoreFunction, unit: float, variance: ErrorReport
    ) -> ErrorReport:
        likelihood, theta, *_ = self._fit(unit * e)
        covariance = None if np.isnan(variance.std[0]) else likelihood.iid_covariance(theta, "robust")
        return likelihood.errors(theta, covariance)
