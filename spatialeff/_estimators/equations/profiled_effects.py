"""Any score with fixed effects, which are profiled out: each makes its own group's scores sum to zero.

If a group's errors are exchangeable, each score then has mean zero, whatever the score, the size of the
group and the errors' law, which may differ between groups. So with the centring of `AbsorbedCentring` there
is no incidental-parameter bias. The Gaussian score gives the within estimator. Every score is made to rise,
so that the effects are unique.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._distributions.fitted import EmpiricalLaw, NormalLaw
from ..._typing import Array
from ..covariance.corner import Corner
from ..covariance.forms import DIAGONAL, SCORE, Forms
from ..covariance.matrices import inverse
from ..covariance.unit_terms import Absorbed, Quadratic, UnitTerms
from ..error_report import variance_report, with_scale_coefficients
from ..estimate import Caveat, ErrorReport
from ..model.absorbed import AbsorbedCentring, AbsorbedProblem
from ..model.operators import Operators
from ..model.point import Point
from ..model.scale import ScaleScore, fit_scale
from ..scores.smooth import Rising, Smooth, monotone
from .base import Step, per_theta
from .held_score import HeldScore
from .score_system import ScoreSystem

_MOST_SWEEPS = 100
_BALANCE = 1e-4  # the root mean square of the groups' sums of scores, in their standard deviations
_LOOSE = 1e-4  # the tolerance of a projection in the corner; a probe's solve has ten times that
_SMALL_GROUP = 20
_SKEWED_SCALE = Caveat(
    "With fixed effects, the slopes are consistent if the errors are symmetric, or have one law within each "
    "group. If they are skewed and their scale varies within groups, only est='qml' and est='2sls' are.",
    "consistent if the errors are symmetric, or have one law within each group.",
)


class ProfiledEffects(HeldScore):
    """θ ends with the effects. A model of the scale is fitted between rounds, as the score is."""

    problem: AbsorbedProblem
    _centring: AbsorbedCentring

    def begin(self, preliminary: Array) -> Array:
        problem, where = self.problem, self.problem.parameters
        self.location, self.needs_traces = "mean", False
        theta = np.zeros(where.model.stop + len(problem.effects.counts))
        theta[where.coefficients] = preliminary[where.coefficients]
        theta = self.reported(theta)
        self._centre(theta)
        return self._hold(theta, self._without_own_row(self.point(theta), np.ones(problem.n)))

    def _centre(self, theta: Array) -> None:
        plain = Point(self.problem.without_scale(), theta[self.problem.parameters.coefficients])
        self._centring = AbsorbedCentring(Operators(plain, 10 * _LOOSE), self._jacobian, self._by_unit)
        self.forget()

    def _without_own_row(self, point: Point, weights: Array) -> Array:
        """The innovations from effects that leave their own row out, as a weighted mean would."""
        effects = self.problem.effects
        sizes = effects.counts[effects.where(effects.finest)][effects.factors[effects.finest]]
        shares = weights / (sizes * effects.finest_means(weights))
        return np.where(sizes > 1, point.innovations / np.maximum(1 - shares, 1e-3), np.nan)

    def _left_out(self, theta: Array) -> Array:
        point = self.point(theta)
        return self._without_own_row(point, _chords(point.innovations, self._scores(theta)))

    def _hold(self, theta: Array, sample: Array, rising: bool = True) -> Array:
        model, where, known = self.problem.scale_model, self.problem.parameters, ~np.isnan(sample)
        if model is not None:
            scale, theta = self.problem.parts[-1], theta.copy()
            errors = scale.undo(theta, sample)
            theta[where.scale] = fit_scale(model, errors, known)
            sample = scale.apply(theta, errors)
            self._scale = ScaleScore(sample[known])
        sample = sample[known]
        self._function = self.score.function(sample)
        if not self.score.linear:
            self._function = Rising(
                monotone(self._function, sample) if self.score.has_shape else self._function, sample
            )
        values, derivatives = self._function(sample)
        self._information, self._spread = derivatives.mean() ** 2 / values.var(), float(np.abs(sample).mean())
        self.forget()
        return self.settle(theta)

    @per_theta
    def _scores(self, theta: Array) -> Smooth:
        return self._function(self.point(theta).innovations)

    def settle(self, theta: Array) -> Array:
        """θ with its effects solved for: by reweighted least squares, which turns into Newton's method."""
        effects, point, where = self.problem.effects, self.point(theta), self.problem.parameters.law
        e, through, theta, moved = point.innovations, self.problem.through(point), theta.copy(), None
        for _ in range(_MOST_SWEEPS):
            a, slopes = scores = self._function(e)
            totals = effects.sums @ point.filtered(a, True)
            if totals @ (totals / effects.counts) < (
                1e-9 if self.score.linear else _BALANCE
            ) ** 2 * a.var() * len(totals):
                break
            # How far a row's effect is likely to move: as far as it last did, or as its group pulls it.
            far = np.abs(effects.finest_means(a) / slopes.mean() if moved is None else moved) / self._spread
            weights = np.maximum(slopes, np.minimum(1.0, 4 * far) * _chords(e, scores))
            step = effects.solve(totals, weights, through, 1e-11 if self.score.linear else 1e-2)
            moved = point.filtered(effects.dummies @ step)
            e, theta[where] = e - moved, theta[where] + step
        return theta

    @per_theta
    def _responses(self, theta: Array) -> tuple[Array, Array]:
        """How the effects fall as each coefficient rises; and a'∂F·D times that, for an error lag."""
        problem, point, (a, slopes) = self.problem, self.point(theta), self._scores(theta)
        effects, where = problem.effects, problem.parameters
        totals = effects.sums @ point.filtered(
            point.regressors[:, where.coefficients] * slopes[:, None], True
        )
        direct = np.zeros((len(totals), 0))
        if problem.error is not None:
            direct = effects.sums @ problem.parts[0].slopes(theta, point.filtered(a, True, 1), True)
        totals[:, where.rho] += direct
        responses = effects.solve(
            totals, slopes, problem.through(point), 1e-11 if self.score.linear else 1e-6
        )
        return responses, direct.T @ responses

    @per_theta
    def _system(self, theta: Array) -> ScoreSystem:
        point, where = self.point(theta), self.problem.parameters
        regressors = np.array(point.regressors, order="F")
        regressors[:, where.coefficients] -= point.filtered(
            self.problem.effects.dummies @ self._responses(theta)[0]
        )
        return ScoreSystem(point.with_regressors(regressors), self._centring.at(theta), self._scores(theta))

    def central_sequence(self, theta: Array) -> Array:
        return self._system(theta).sums()

    def information(self, theta: Array) -> Array:
        system, own = self._system(theta), self.problem.parameters.coefficients
        return self._slope(theta, system.slope(system.sensitivity(system.score.derivatives)))[own, own]

    @per_theta
    def step(self, theta: Array) -> Step:
        where, direction = self.problem.parameters, np.zeros(len(theta))
        own = self._newton(self.information(theta), self.central_sequence(theta))
        direction[where.coefficients], direction[where.law] = own, -self._responses(theta)[0] @ own
        move = self._system(theta).point.regressors[:, where.coefficients] @ own
        return Step(direction, float(np.sqrt(self._information * (move @ move))))

    def gain(self, theta: Array, candidate: Array) -> float:
        move = (candidate - theta)[self.problem.parameters.coefficients]
        return self._progress(move, theta, candidate)

    def reported(self, theta: Array) -> Array:
        """With least-squares effects, so that every estimator's effects are its groups' mean residuals."""
        point, theta = self.point(theta), theta.copy()
        fitted = self.problem.effects.fit(point.innovations, None, self.problem.through(point))
        theta[self.problem.parameters.law] += fitted
        return theta

    def _honest_system(self, theta: Array) -> ScoreSystem:
        e = self.point(theta).innovations
        scale = None if self._scale is None else Smooth(*self._scale(e))
        return replace(self._system(theta), score=self._function.honest(e), scale=scale)

    def _within_operator(self, operators: Operators, number: int, v: Array, transpose: bool) -> Array:
        """(I − P)(A − δ)(I − P), for the projection P on the effects."""
        problem = self.problem
        within = partial(problem.effects.within, through=problem.through(operators.point), tolerance=_LOOSE)
        v = within(v)
        return within(operators.apply(number, v, transpose) - self._centring.by_unit[:, [number]] * v)

    def _quadratics(self, theta: Array, left: Array, right: Array, size: int) -> tuple[Quadratic, ...]:
        operators = Operators(self.point(theta), 10 * _LOOSE)
        return tuple(
            Quadratic(
                np.eye(size)[part.position], left, right, partial(self._within_operator, operators, number)
            )
            for number, part in enumerate(self.problem.spatial)
        )

    def _slope(self, theta: Array, slope: Array) -> Array:
        """With what an error lag adds, since ρ changes the columns of the effects."""
        where = self.problem.parameters
        direct = self._responses(theta)[1]
        slope[where.rho, where.coefficients] -= direct
        slope[where.coefficients, where.rho] -= direct.T
        own = self._scores(theta).values * self.point(theta).innovations
        slope[where.spatial, where.rho] += (self._centring.by_rho * own[:, None]).sum(axis=0)[:, None]
        return slope

    def unit_terms(self, theta: Array) -> UnitTerms:
        system, effects, where = self._honest_system(theta), self.problem.effects, self.problem.parameters
        a, e, linear = (
            system.score.values,
            system.point.innovations,
            self.score.linear and self._scale is None,
        )
        units = system.unit_terms(None, linear, diagonals=self._centring.by_unit)
        if not self.problem.parts:
            # In a small group the slopes that weigh the means are noise, which the group's total is free of.
            sizes = effects.counts[effects.where(effects.finest)][effects.factors[effects.finest]]
            units.terms[:, where.coefficients] -= (
                effects.finest_means(system.instruments) * (a * (sizes < _SMALL_GROUP))[:, None]
            )
        centred = self.point(self.reported(theta)).innovations
        units = replace(
            units,
            slope=self._slope(theta, units.slope),
            quadratics=self._quadratics(theta, a, centred, where.model.stop),
            absorbed=Absorbed(effects, self._centring.leverage),
        )
        return units.with_variance(e if linear else centred)

    def iid_covariance(self, theta: Array, vce: str) -> Array:
        """The sandwich for i.i.d. errors. These equations are no likelihood's, so it serves every `vce`."""
        problem, system, point = self.problem, self._honest_system(theta), self.point(theta)
        where, (a, slopes), e = problem.parameters, system.score, point.innovations
        size, free = where.coefficients.stop, problem.n - problem.effects.rank
        others = np.array(point.regressors[:, where.coefficients])
        others[:, where.spatial] -= self._centring.by_unit * e[:, None]
        columns = np.hstack(
            [
                problem.effects.within(others, None, problem.through(point)),
                self._centring.by_unit - system.shares.values,
            ]
        )
        lags, none = np.arange(size)[where.spatial], np.zeros((len(problem.spatial),) * 2)
        functions = np.repeat([SCORE, DIAGONAL], [size, len(lags)])
        forms = Forms(
            columns.T @ columns, functions, np.append(np.arange(size), lags), where.spatial, none, none
        )
        variance = forms.covariance(np.cov(a, a * e, bias=True) * problem.n / max(free - size, 1))
        bread = inverse(self._slope(theta, system.slope(system.sensitivity(slopes)))[:size, :size])
        result, root = bread @ variance @ bread.T, np.full(problem.n, np.sqrt(max(float(a @ e), 0.0) / free))
        if quadratics := [
            q._replace(loadings=bread @ q.loadings) for q in self._quadratics(theta, root, root, size)
        ]:
            spatial = problem.spatial[0].filter
            result += Corner(quadratics).matrix(result, spatial.method == "exact", spatial.seed)
        return result

    def errors(self, theta: Array, covariance: Array | None) -> ErrorReport:
        problem, point = self.problem, self.point(self.reported(theta))
        report, factor = variance_report(point, covariance), problem.n / (problem.n - problem.effects.rank)
        law = (
            NormalLaw(np.sqrt(factor * report.values[0]))
            if self.score.linear
            else EmpiricalLaw(point.innovations, problem.unit, self._function.values)
        )
        report = report._replace(values=factor * report.values, std=factor * report.std, law=law)
        return with_scale_coefficients(report, point, covariance)

    def caveats(self, theta: Array, vce: str) -> tuple[Caveat, ...]:
        return (_SKEWED_SCALE,) * (self._scale is not None and not self.score.linear)


def _chords(e: Array, scores: Smooth) -> Array:
    """a/η: the weights with which least squares has the same equations."""
    near = np.abs(e) < 1e-9
    return np.where(near, scores.derivatives, scores.values / (e + near))
