"""`vdw`, `wil` and `reference=`: the scores of a fixed reference law, at the residuals' ranks and signs."""

import numpy as np

from ..._distributions.reference import Reference, signed_ranks, true_score_stand_ins
from ..._typing import Array
from ..covariance.forms import Moments, sample_moments
from ..estimate import Naming
from .base import Score, StepRule, UnitScores
from .feedback import through_ranks


class RankScore(Score):
    """Section 4.2 of the rank-and-sign paper. `sigma` is the scale given to the reference law."""

    rule = StepRule(tolerance=0.01, halvings=3, stall=0.5)  # ranks jump, so the root is a small region
    feedback, steps_by_slope = staticmethod(through_ranks), True

    def __init__(self, naming: Naming, reference: Reference, sigma: float) -> None:
        self.naming, self._reference, self._sigma = naming, reference, sigma

    def at(self, e: Array, origin: float) -> UnitScores:
        order, a, psi = np.argsort(e), np.empty_like(e), np.empty_like(e)
        a[order], psi[order] = self._reference.scores(signed_ranks(e[order]))
        (_, density, mean), sigma = self._reference, self._sigma
        return UnitScores(a / sigma, density / sigma, psi * sigma, mean * sigma, fit=order)

    def true_score_moments(self, e: Array, scores: UnitScores) -> Moments:
        order = scores.fit
        ordered, a = e[order], scores.values[order]
        psi = ordered if scores.psi is None else scores.psi[order]
        moments = sample_moments(a, psi, true_score_stand_ins(ordered, a), ordered)
        return moments._replace(bv=1.0)
