"""`np`: the score of an adaptive kernel density, as published (section 5 of the rank-and-sign paper)."""

import numpy as np

from ..._distributions.kernel import AdaptiveKernel
from ..._distributions.sample import silverman_bandwidth
from ..._typing import Array
from ..covariance.forms import Moments, sample_moments
from ..estimate import Caveat, ErrorReport, Naming
from .base import OPTIMISM_NOTE, Score, StepRule, UnitScores
from .smooth import Interpolated, ScoreFunction, normal_grid
from .spline import SplineScore

_KNOTS = 200
_UNUSUAL = 2.0  # a ratio of bandwidths


class KernelScore(Score):
    """Whole steps, the first always taken, until the log-likelihood stops rising."""

    naming = Naming("np", "Rank-and-sign, kernel score", "NP")
    rule = StepRule(halvings=0, stall=np.inf)

    def __init__(self, bandwidth: float | None = None, unit: float = 1.0) -> None:
        """`bandwidth` is the pilot's, in the user's units. An innovation of 1 is `unit` of those."""
        self._bandwidth = None if bandwidth is None else bandwidth / unit
        if bandwidth is not None:
            self.naming = self.naming._replace(title=f"{self.naming.title}, bandwidth {bandwidth:.4g}")

    def at(self, e: Array, origin: float) -> UnitScores:
        kernel = AdaptiveKernel(e, self._bandwidth)
        density = float(kernel.at(np.zeros(1))[0][0])
        return UnitScores(kernel.scores, density, log_likelihood=kernel.log_likelihood, fit=kernel)

    def smooth(self, e: Array, scores: UnitScores) -> ScoreFunction:
        points = np.sort(e)[normal_grid(len(e), _KNOTS)]
        middles = (points[1:] + points[:-1]) / 2  # the score turns sharply around a point that is alone
        points = np.sort(np.concatenate([points, points - 1e-3 * e.std(), middles]))
        density, values = scores.fit.at(points)
        known = density > 1e-200
        points, density = points[known], density[known]
        return Interpolated(points, values[known], scores.fit.own_bend(points) / (len(e) * density))

    def true_score_moments(self, e: Array, scores: UnitScores) -> Moments:
        """The spline stands for the true score. The kernel's own slope follows noise, and is too steep."""
        values, derivatives = SplineScore().function(e).honest(e)
        true = values * derivatives.mean() / values.var()
        return sample_moments(scores.values, e, true, e)._replace(bv=1.0, bu=1.0)

    def law_moments(self, scores: UnitScores) -> Moments:
        x, values, weights = scores.fit.quadrature()
        return sample_moments(values, x, values, x, weights)

    def derivatives(self, e: Array, scores: UnitScores) -> Array:
        own = super().derivatives(e, scores)
        return own * self.true_score_moments(e, scores).ab / own.mean()

    def forces_step(self, taken: int, length: float) -> bool:
        return taken == 0

    def report(self, e: Array, scores: UnitScores, unit: float, variance: ErrorReport) -> ErrorReport:
        # A kernel would exploit the repeats in a plain resample, and look more precise than it is.
        smoothing = float(unit * len(e) ** -0.2 / scores.values.std())
        return variance._replace(smoothing=smoothing, notes=(*variance.notes, *self._unusual(e, unit)))

    def held_report(
        self, e: Array, function: ScoreFunction, unit: float, variance: ErrorReport
    ) -> ErrorReport:
        report = super().held_report(e, function, unit, variance)
        return report._replace(notes=(*report.notes, *self._unusual(e, unit)))

    def _unusual(self, e: Array, unit: float) -> tuple[str, ...]:
        """A note on a bandwidth of the user's that is far from Silverman's."""
        if self._bandwidth is None:
            return ()
        usual = silverman_bandwidth(np.sort(e))
        if 1 / _UNUSUAL <= (ratio := self._bandwidth / usual) <= _UNUSUAL:
            return ()
        effect = (
            "follows noise, and the information's standard errors are too small"
            if ratio < 1
            else "is too flat, and the information's standard errors are too large"
        )
        return (f"The bandwidth is {ratio:.2g} times Silverman's, {unit * usual:.4g}. The score {effect}.",)

    def caveats(self, vce: str) -> tuple[Caveat, ...]:
        return (OPTIMISM_NOTE,) if vce in ("eim", "integral") else ()
