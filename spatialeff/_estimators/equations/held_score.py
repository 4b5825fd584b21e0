"""Equations whose score is fitted to leave-one-out residuals and then held, a few times in turn.

They serve every score under unequal variances, and the spline when there are many coefficients. A fit's
own residuals are more sharply peaked than the errors, and a score that follows them overstates the precision.

A score with a shape has a location m of its own, last in θ, which solves Σ a(ηᵢ − m) = 0. The anchor, which
is noisier, then does not move the score off the errors' sharpest feature.
"""

from dataclasses import replace

import numpy as np

from ..._distributions.sample import density_at_zero
from ..._typing import Array
from ..covariance.forms import sample_moments
from ..covariance.leverage import left_out_residuals
from ..covariance.matrices import inverse, is_positive, made_positive
from ..covariance.rank_information import Pairing, RankInformation, moments_by_parts
from ..covariance.unit_terms import UnitTerms
from ..error_report import variance_report, with_scale_coefficients
from ..estimate import Caveat, ErrorReport
from ..model.centring import Centring
from ..model.operators import Operators
from ..model.point import LogJacobian
from ..model.problem import Problem
from ..model.scale import ScaleScore, fit_scale, refuse_collapse
from ..scores.base import SmoothScore, StepRule
from ..scores.smooth import ScoreFunction, Smooth, SmoothSign, monotone
from ..stepping import refine
from .base import Equations, Solution, Step, per_theta
from .score_system import ScoreSystem

_REFITS = 3
_EARLY = StepRule(tolerance=0.3, halvings=20)  # before the last fit of the score
_EARLY_STEPS = 8
_LAST = StepRule(tolerance=2e-3, halvings=20)
_LEAST_SLOPE = 0.02  # of the mean, where Newton's step needs the score to rise
_MOST_CENTRINGS = 5
_OVERSHOOT = 0.5
_NO_LIKELIHOOD = Caveat(
    "With so many coefficients the law is fitted to leave-one-out residuals, and no likelihood is maximised. "
    "The expected information stands in for the observed.",
    "",
)


class HeldScore(Equations):
    """With `by_unit`, the equations have mean zero under unequal variances too."""

    _function: ScoreFunction
    _sign: SmoothSign | None = None
    _scale: ScaleScore | None = None

    def __init__(self, problem: Problem, score: SmoothScore, start: Array, by_unit: bool) -> None:
        super().__init__(problem)
        self.score, self.naming, self.location, self.needs_traces = (
            score,
            score.naming,
            score.anchor,
            not by_unit,
        )
        self._by_unit, self._jacobian = by_unit, LogJacobian(problem, start)

    def begin(self, preliminary: Array) -> Array:
        problem, where = self.problem, self.problem.parameters
        theta = np.append(preliminary, np.zeros(where.model.stop - len(preliminary) + self.score.has_shape))
        point = self.point(theta)
        shift = point.median_shift() if self.location == "median" else 0.0
        least_squares = Smooth(point.innovations, np.ones(problem.n))
        errors = left_out_residuals(point, least_squares) - shift * point.level
        theta = theta.copy()
        theta[:1] += shift
        if problem.scale_model is not None:
            theta[where.scale] = fit_scale(problem.scale_model, errors)
            errors = self.point(theta).filtered(errors, first=len(problem.parts) - 1)
        self._centre(theta)
        return self._hold(theta, errors)

    def _centre(self, theta: Array) -> None:
        self._centring = Centring(Operators(self.point(theta), 1e-4), self._jacobian, self._by_unit)
        self.forget()

    def _hold(self, theta: Array, sample: Array, rising: bool = True) -> Array:
        """Fit the score to a sample, and weigh it so that its variance equals its slope.

        A score that falls in the tails has many roots when the start is poor or coefficients are many.
        """
        self._function = self.score.function(sample)
        if rising and self.score.has_shape:
            self._function = monotone(self._function, sample)
        values, derivatives = self._function.honest(sample)
        self._weight = max(derivatives.mean(), 1e-3 * values.std() / sample.std()) / values.var()
        self._information = self._weight**2 * values.var()
        if self.score.has_shape:
            self._sign = SmoothSign(sample)
        if self.problem.scale_model is not None:
            self._scale = ScaleScore(sample)
        self.forget()
        return np.append(theta[self.problem.parameters.model], [0.0] * self.score.has_shape)

    def _shifted(self, theta: Array) -> Array:
        return self.point(theta).innovations - theta[self.problem.parameters.law].sum()

    @per_theta
    def _system(self, theta: Array) -> ScoreSystem:
        point, (values, derivatives) = self.point(theta), self._function(self._shifted(theta))
        return ScoreSystem(
            point,
            self._centring.at(theta),
            Smooth(self._weight * values, self._weight * derivatives),
            anchor=None if self._sign is None else self._sign(point.innovations),
            scale=None if self._scale is None else Smooth(*self._scale(point.innovations)),
        )

    @per_theta
    def central_sequence(self, theta: Array) -> Array:
        system = self._system(theta)
        return np.append(system.sums(), [system.score.values.sum()] * self.score.has_shape)

    def information(self, theta: Array) -> Array:
        """The observed slope; where that could lead uphill, with the score taken to rise everywhere."""
        system, regressors = self._system(theta), self.point(theta).regressors
        slopes, own = system.score.derivatives, regressors[:, self.problem.parameters.coefficients]
        least = _LEAST_SLOPE * self._information
        if slopes.min() < least and not is_positive(
            (own.T * (slopes + slopes.clip(max=0) / 2 - least)) @ own
        ):
            slopes = slopes.clip(least)
        slope = system.slope(system.sensitivity(slopes))
        if not self.score.has_shape:
            return slope
        slope = np.pad(slope, (0, 1))
        slope[-1] = np.append(slopes @ regressors, slopes.sum())
        slope[self.problem.parameters.coefficients, -1] = slopes @ system.centred
        return slope

    def _newton(self, slope: Array, central: Array) -> Array:
        """Newton's step; or, far from the root where that goes against the equations, a safer one."""
        direction = inverse(slope) @ central
        if direction @ central > 0:
            return direction
        is_scale = np.zeros(len(slope), bool)
        is_scale[self.problem.parameters.scale] = True
        return inverse(made_positive((slope + slope.T) / 2 * (is_scale[:, None] == is_scale))) @ central

    @per_theta
    def step(self, theta: Array) -> Step:
        where, regressors = self.problem.parameters, self.point(theta).regressors
        if self.problem.scale_model is not None:
            refuse_collapse(self.problem.scale_model, theta[where.scale])
        direction = self._newton(self.information(theta), self.central_sequence(theta))
        move = regressors[:, where.coefficients] @ direction[where.coefficients]
        square = self._information * (move @ move + self.problem.n * np.sum(direction[where.law] ** 2))
        if self.problem.scale_model is not None:
            rescaling = self.problem.scale_model.basis @ direction[where.scale]
            square += rescaling @ rescaling
            direction = direction / max(1.0, np.abs(rescaling).max())  # no σ moves by more than a factor e
        return Step(direction, float(np.sqrt(square)))

    def _progress(self, move: Array, theta: Array, candidate: Array) -> float:
        """Positive unless the equations pull back much of the way. They are nearly, not quite, a gradient."""
        before, after = self.central_sequence(theta), self.central_sequence(candidate)
        return float(move @ after + _OVERSHOOT * abs(move @ before))

    def gain(self, theta: Array, candidate: Array) -> float:
        return self._progress(candidate - theta, theta, candidate)

    def _left_out(self, theta: Array) -> Array:
        return left_out_residuals(self.point(theta), self._system(theta).score)

    def solve(self, preliminary: Array, max_steps: int) -> Solution:
        """Alternate between the score and the coefficients, then hold the score and find the root."""
        theta, taken = self.begin(preliminary), 0
        refits = _REFITS if self.score.has_shape else int(not self.score.linear or self._scale is not None)
        self.rule = _EARLY
        for done in range(1, refits + 1 if max_steps > _EARLY_STEPS * (_REFITS + 1) else 0):
            _, theta, _, steps, *_ = refine(self, theta, _EARLY_STEPS)
            rising = done < refits or self.problem.has_many_coefficients
            theta, taken = self._hold(theta, self._left_out(theta), rising), taken + steps
        self.rule = _LAST._replace(tolerance=1e-6) if self.score.linear and self._scale is None else _LAST
        for attempt in range(_MOST_CENTRINGS):
            solution = refine(self, theta, max_steps - taken)
            theta, taken = solution.theta, taken + solution.n_steps
            if self._centring.serves(theta) or taken >= max_steps - 1 or attempt == _MOST_CENTRINGS - 1:
                break
            self._centre(theta)
        return solution._replace(n_steps=taken)

    @per_theta
    def reported(self, theta: Array) -> Array:
        exact = self.score.has_shape and self._scale is None  # the other coefficients do not depend on it
        return self.point(theta).at_median() if exact else theta

    def _honest_system(self, theta: Array) -> ScoreSystem:
        values, derivatives = self._function.honest(self._shifted(theta))
        return replace(self._system(theta), score=Smooth(self._weight * values, self._weight * derivatives))

    def iid_covariance(self, theta: Array, vce: str) -> Array:
        point, score = self.point(self.reported(theta)), self._honest_system(theta).score
        e, matrices = point.innovations, RankInformation(Operators(point), observed=True)
        densities = (density_at_zero(np.sort(e)),) * 2
        own = Pairing(sample_moments(score.values, e, score.values, e), densities)
        if vce != "robust":
            return matrices.covariance(own)
        true = Pairing(moments_by_parts(e, score), densities)
        return matrices.robust_covariance(own, true, lambda: score)

    def unit_terms(self, theta: Array) -> UnitTerms:
        linear = self.score.linear and self._scale is None
        terms = self._honest_system(theta).unit_terms(self.score.feedback, linear)
        return terms.with_variance(self.point(theta).innovations)

    def errors(self, theta: Array, covariance: Array | None) -> ErrorReport:
        point = self.point(self.reported(theta))
        offset = float(np.mean(self._shifted(theta) - point.innovations))
        variance = variance_report(point, covariance)
        report = self.score.held_report(
            point.innovations, _Moved(self._function, offset), self.problem.unit, variance
        )
        if self._by_unit:
            report = report._replace(llf=np.nan, n_free=None)
        elif report.n_free is not None:  # the law's own fit counts a constant, and knows nothing of the model
            free = report.n_free - 1 + self.problem.parameters.model.stop
            report = report._replace(llf=report.llf + self._jacobian.value(theta), n_free=free)
        return with_scale_coefficients(report, point, covariance)

    def caveats(self, theta: Array, vce: str) -> tuple[Caveat, ...]:
        return self.score.caveats(vce) + (_NO_LIKELIHOOD,) * (vce == "oim")


class _Moved(ScoreFunction):
    def __init__(self, function: ScoreFunction, offset: float) -> None:
        self._function, self._offset = function, offset

    def __call__(self, e: Array) -> Smooth:
        return self._function(e + self._offset)
