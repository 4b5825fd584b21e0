"""`ranks=True`: a flexible family's score at Q(Rᵢ/(n + 1)), for the residuals' ranks Rᵢ.

This is the shortcut of section 5.4.2 of the flexible paper. The sums of the law's own scores are then the
same for all data, so the steps cannot improve the law. It stays at its quantile least-squares fit, and what
remains is a rank estimator with that law's scores.
"""

from functools import partial

import numpy as np
from scipy.special import ndtri

from ..._distributions.family import QuantileFamily
from ..._distributions.quantile_fit import VENTILES, fit_quantiles, quantile_design
from ..._distributions.reference import Reference, signed_ranks
from ..._distributions.sample import quantile
from ..._distributions.transform import Transform
from ..._typing import Array
from ..error_report import iid_law_caveats, law_report
from ..estimate import Caveat, ErrorReport, Naming
from .base import UnitScores
from .ranks import RankScore

_MEDIAN = len(VENTILES) // 2


def _law_scores(transform: Transform, shape: Array, u: Array) -> tuple[Array, Array]:
    at = transform.scores(ndtri(u), shape)
    return at.location, at.jet.value


class FamilyRankScore(RankScore):
    def __init__(self, naming: Naming, family: QuantileFamily, preliminary_residuals: Array) -> None:
        self._family, transform = family, family._transform
        law = self._fit(np.sort(preliminary_residuals))
        density = np.exp(transform.scores(np.zeros(1), law[2:]).log_density[0])
        super().__init__(naming, Reference(partial(_law_scores, transform, law[2:]), density), np.exp(law[1]))

    def caveats(self, vce: str) -> tuple[Caveat, ...]:
        return iid_law_caveats(vce)

    def _fit(self, ordered: Array) -> Array:
        ventiles = quantile(ordered, VENTILES)
        return fit_quantiles(self._family._transform, ventiles - ventiles[_MEDIAN], median=0.0)

    def at(self, e: Array, origin: float) -> UnitScores:
        order, a = np.argsort(e), np.empty_like(e)
        u = 2 * signed_ranks(e[order] - e[order[0]] + 1) - 1  # all positive, so these are R/(n + 1)
        a[order] = self._reference.scores(u)[0]
        return UnitScores(a / self._sigma, self._reference.density / self._sigma, fit=order)

    def report(self, e: Array, scores: UnitScores, unit: float, variance: ErrorReport) -> ErrorReport:
        """The law of the final residuals. Sample quantiles have covariance (p ∧ p′ − pp′) Q′(p)Q′(p′)/n."""
        ordered, p = e[scores.fit], VENTILES
        law = self._fit(ordered)
        weights = np.zeros((law.size, p.size))
        weights[1:] = np.linalg.pinv(quantile_design(self._family._transform, ndtri(p), law)[1][1:]).T
        weights[:, _MEDIAN] -= weights.sum(axis=1)
        weights *= (quantile(ordered, p + 0.02) - quantile(ordered, p - 0.02)) / 0.04
        own = weights @ (np.minimum.outer(p, p) - np.outer(p, p)) @ weights.T / len(e)
        return law_report(self._family, law, own, unit, located=False)
