"""The equations of the estimators that assume no error law: `np`, `vdw`, `wil` and `adp`.

Proposition 2 of Debarsy, Verardi and Vermandele, for any model. A parameter whose regressor is z + Aη,
with g = 1'A1 − tr A, has for the scores a and ψ

    Δ = Σ aᵢ(zᵢ − z̄) + Σ aᵢψᵢ(Aᵢᵢ − tr A/n) + Σ_{i≠j} aᵢψⱼ(Aᵢⱼ − g/(n(n−1))) + 2f(0) Σ sᵢ · (z̄ + μg/n)

where s are the innovations' signs and μ = Eψ. For β, z is the regressor and A = 0. With an intercept the
system is triangular: the intercept makes the median zero, and the rest comes from the centred sums.
"""

import numpy as np
from scipy import linalg

from ..._distributions.sample import TIE, density_at_zero
from ..._typing import Array
from ..covariance.forms import sample_moments
from ..covariance.lone_units import lone_units, with_lone_units
from ..covariance.matrices import inverse
from ..covariance.rank_information import Pairing, RankInformation
from ..covariance.unit_terms import UnitTerms
from ..error_report import variance_report
from ..estimate import Caveat, ErrorReport
from ..model.centring import Shares, pooled_shares
from ..model.operators import GuidingOperators, Operators
from ..model.point import LogJacobian
from ..model.problem import Problem
from ..scores.base import Score, UnitScores
from ..scores.feedback import Feedback
from ..scores.smooth import Smooth, sign_anchor, smoothed
from .base import Equations, Step, per_theta
from .score_system import ScoreSystem


class RankAndSign(Equations):
    """The score is fitted again at every θ."""

    def __init__(self, problem: Problem, score: Score, start: Array) -> None:
        super().__init__(problem)
        self.score, self.naming, self.rule, self.location = score, score.naming, score.rule, score.anchor
        self._guide, self._jacobian = GuidingOperators(problem), LogJacobian(problem, start, stretch=True)
        self._last_matrices: RankInformation | None = None

    def forces_step(self, taken: int, length: float) -> bool:
        return self.score.forces_step(taken, length)

    def settle(self, theta: Array) -> Array:
        return self.point(theta).at_median()

    @per_theta
    def scores(self, theta: Array) -> UnitScores:
        point = self.point(theta)
        origin = -theta[0] * float(np.mean(point.level)) if self.problem.has_constant else 0.0
        return self.score.at(point.innovations, origin)

    def _matrices(self, operators: Operators) -> RankInformation:
        if self._last_matrices is None or self._last_matrices.operators is not operators:
            self._last_matrices = RankInformation(operators)
        return self._last_matrices

    @per_theta
    def central_sequence(self, theta: Array) -> Array:
        problem, point, scores = self.problem, self.point(theta), self.scores(theta)
        n, spatial, operators = problem.n, problem.parameters.spatial, self._guide.at(point)
        e, a = point.innovations, scores.values
        psi = e if scores.psi is None else scores.psi
        total, own, mean, g = a.sum(), a @ psi, psi.mean(), operators.off_diagonal_sums
        sequence = (a - total / n) @ point.regressors
        sequence[spatial] += total * (operators.mean_lag(e.mean()) - mean * g / (n - 1))
        sequence[spatial] -= own * (self._jacobian.traces(theta) / n - g / (n * (n - 1)))
        if scores.psi is not None:  # the regressor is z + Aη, so z + Aψ needs one solve
            sequence[spatial] += a @ Operators(point).times(psi - e)
        if problem.has_constant:
            sequence[0] = 0.0
            return sequence
        balance = np.count_nonzero(e > TIE) - np.count_nonzero(e < -TIE)
        loadings = self._matrices(operators).sign_loadings(mean if scores.psi is None else scores.psi_mean)
        return sequence + 2 * scores.density * balance * loadings

    @per_theta
    def _own(self, theta: Array) -> Pairing:
        scores = self.scores(theta)
        psi = self.point(theta).innovations if scores.psi is None else scores.psi
        return Pairing(sample_moments(scores.values, psi, scores.values, psi), (scores.density,) * 2)

    @per_theta
    def _true(self, theta: Array) -> Pairing:
        e, scores = self.point(theta).innovations, self.scores(theta)
        return Pairing(
            self.score.true_score_moments(e, scores), (scores.density, density_at_zero(np.sort(e)))
        )

    def _variance(self, theta: Array, operators: Operators) -> Array:
        return self._matrices(operators).variance(self._own(theta))

    @per_theta
    def information(self, theta: Array) -> Array:
        """The variance of Δ, which is also its slope if the score is the true one."""
        return self._variance(theta, self._guide.at(self.point(theta)))

    def objective(self, theta: Array) -> float:
        """The log-likelihood if the score has one, and else minus the root of the score statistic."""
        own = self.scores(theta).log_likelihood
        return -super().step(theta).length if np.isnan(own) else own + self._jacobian.value(theta)

    def step(self, theta: Array) -> Step:
        (direction, length), scores = super().step(theta), self.scores(theta)
        self.score.note_step(scores, length)
        if self.score.steps_by_slope:
            slope = self._matrices(self._guide.at(self.point(theta))).slope(self._true(theta))
            direction = inverse(slope) @ self.central_sequence(theta)
        elif scores.derivatives is not None and self.problem.has_constant and len(theta) > 1:
            direction = np.append(0.0, self._newton(theta, scores.derivatives))
        return Step(direction, length)

    def _newton(self, theta: Array, derivatives: Array) -> Array:
        """The step for all but the intercept, by the observed slope of Δ or half the expected one if more.

        Near a sharp edge of the density the two differ so much that the expected one overshoots.
        """
        point, spatial = self.point(theta), self.problem.parameters.spatial
        weighted = point.regressors.T * derivatives
        level = weighted.sum(axis=1)
        observed = weighted @ point.regressors - np.outer(level, level) / max(derivatives.sum(), 1e-12)
        observed += point.curvature(self.scores(theta).values)
        observed[spatial, spatial] += self._jacobian.trace_squares(theta)
        expected = inverse(inverse(self.information(theta))[1:, 1:])
        ratios, axes = linalg.eigh(observed[1:, 1:], expected, check_finite=False)
        return axes @ (axes.T @ self.central_sequence(theta)[1:] / ratios.clip(0.5))

    @per_theta
    def _smooth(self, theta: Array) -> Smooth:
        e, scores = self.point(theta).innovations, self.scores(theta)
        return Smooth(scores.values, self.score.derivatives(e, scores))

    def iid_covariance(self, theta: Array, vce: str) -> Array:
        point, own, scores = self.point(theta), self._own(theta), self.scores(theta)
        matrices = self._matrices(self._guide.exact(point))
        if vce == "eim":
            return matrices.covariance(own)
        if vce == "integral":
            return matrices.covariance(own._replace(moments=self.score.law_moments(scores)))
        if (inflation := self.score.inflation(scores, len(theta))) is not None:
            e, shrunk = point.innovations, scores.values / np.sqrt(inflation)
            result = matrices.covariance(own._replace(moments=sample_moments(shrunk, e, shrunk, e)))
            if (lone := lone_units(point)) is None:
                return result
            efficient = Smooth(scores.values, np.full(len(e), scores.values.var()))
            return with_lone_units(result, lone, matrices.operators, efficient, inflation)
        true = self._true(theta)
        result = matrices.robust_covariance(own, true, lambda: self._smooth(theta))
        if np.isnan(scores.log_likelihood):
            return result
        # Steps that end when a likelihood stops rising leave the estimate this far from the root.
        left = inverse(matrices.slope(true)) @ self.central_sequence(theta)
        return result + np.outer(left, left)

    def score_statistic(self, theta: Array, position: int) -> float:
        """Neyman's C(α): one entry of Δ, less what estimating the rest takes from it, over its deviation."""
        matrices = self._matrices(self._guide.exact(self.point(theta)))
        variance = matrices.variance(self._own(theta))
        slope = matrices.slope(self._true(theta)) if self.score.steps_by_slope else variance
        contrast = np.eye(len(theta))[position]
        if (rest := contrast == 0).any():
            contrast[rest] = -slope[position, rest] @ inverse(slope[np.ix_(rest, rest)])
        return float(contrast @ self.central_sequence(theta) / np.sqrt(contrast @ variance @ contrast))

    def _anchor(self, theta: Array) -> Smooth:
        return sign_anchor(self.point(theta).innovations, 2 * self.scores(theta).density)

    def _shares(self, theta: Array) -> Shares:
        return pooled_shares(self._jacobian, theta, self.problem.n)

    def unit_terms(self, theta: Array) -> UnitTerms:
        return self._unit_terms(theta, self.score.feedback)

    def unit_terms_for_known_score(self, theta: Array) -> UnitTerms | None:
        return None if self.score.steps_by_slope else self._unit_terms(theta, None)

    def _unit_terms(self, theta: Array, feedback: Feedback | None) -> UnitTerms:
        point, psi = self.point(theta), self.scores(theta).psi
        e = point.innovations
        stand_in = None if psi is None else Smooth(psi, smoothed(e, psi)(e).derivatives)
        system = ScoreSystem(
            point, self._shares(theta), self._smooth(theta), self._anchor(theta), psi=stand_in
        )
        return system.unit_terms(feedback, triangular=self.problem.has_constant).with_variance(e)

    def errors(self, theta: Array, covariance: Array | None) -> ErrorReport:
        problem, point, scores = self.problem, self.point(theta), self.scores(theta)
        report = self.score.report(
            point.innovations, scores, problem.unit, variance_report(point, covariance)
        )
        if np.isnan(scores.log_likelihood):
            return report
        return report._replace(llf=float(self.objective(theta) - problem.n * np.log(problem.unit)))

    def caveats(self, theta: Array, vce: str) -> tuple[Caveat, ...]:
        return self.score.caveats(vce)
