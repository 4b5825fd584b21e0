"""`tgh`, `sas` and a user's family: the likelihood of Debarsy, Verardi and Vermandele (2025).

θ holds the coefficients, then the law's log scale s and its shape. With x = η/s and regressors r = −∂η/∂θ,
the log-likelihood is the log-Jacobian − n log s + Σ log f(xᵢ), and

    Δ_coefficients = Σ φᵢrᵢ/s − tr A      Δ_log s = Σ (φᵢxᵢ − 1)      Δ_shape = Σ ∂ log f/∂shape.

The equations for the intercept and the scale give E φ = 0 and E φx = 1 whatever the errors' law.
That is all that the other coefficients need in order to be consistent.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._distributions.box import box_step
from ..._distributions.family import QuantileFamily
from ..._distributions.quantile_fit import starting_law
from ..._distributions.sample import TIE, central_density, tied_share
from ..._distributions.transform import Scores
from ..._distributions.unit_scores import curvature, expectations, stacked
from ..._typing import Array
from ..covariance.forms import DIAGONAL, ROW_SUM, SCORE, ModelForms
from ..covariance.law_jackknife import jackknife_variance
from ..covariance.lone_units import lone_units, with_lone_units
from ..covariance.matrices import inverse, inverse_on, is_positive, larger_of, made_positive
from ..covariance.unit_terms import ExtraEquations, UnitTerms
from ..error_report import law_report
from ..estimate import Caveat, ErrorReport, Naming
from ..model.centring import pooled_shares
from ..model.operators import Operators
from ..model.point import LogJacobian
from ..model.problem import Problem
from ..scores.base import StepRule
from ..scores.smooth import Smooth, sign_anchor
from .base import Equations, Step, per_theta
from .score_system import ScoreSystem

_BLOCK = 16_384  # units worked on at once: they stay in the processor's cache
_SPIKE = 100


class _Standardised(NamedTuple):
    x: Array
    z: Array  # Φ⁻¹(F(x))
    loglik: float
    head: Scores  # of the first block, which is all of a small sample


class _Sums(NamedTuple):
    central: Array
    observed: Array  # −∂Δ/∂θ
    mean_curvature: Array
    head: Array  # the curvature of the first block


def pooled(forms: ModelForms, scale: float, moment: Array, mean: float = 0.0, variance: float = 0.0) -> Array:
    """The variance of Δ if `moment` is that of g = (φ, φx − 1, ...), and its slope if it is g's mean slope.

    `mean` and `variance` are the errors', for forms whose regressors are expected and not observed.
    """
    functions = np.zeros((ROW_SUM + len(moment), len(moment)))
    functions[SCORE, 0], functions[ROW_SUM, 0] = 1 / scale, mean / scale
    functions[DIAGONAL, :2] = -mean / scale, 1.0
    functions[ROW_SUM + 1 :, 1:] = np.eye(len(moment) - 1)
    moments = functions @ moment @ functions.T
    return forms.plain(len(moment) - 1).covariance(moments, moments[SCORE, SCORE] * variance, 1.0)


class Likelihood(Equations):
    """Le Cam's step for the one-step estimator, and Newton's steps when there may be more."""

    rule = StepRule(tolerance=1e-4, halvings=30)
    located = True  # the law's median is fitted, apart from the reported intercept

    def __init__(
        self, problem: Problem, naming: Naming, family: QuantileFamily, start: Array, one_step: bool = False
    ) -> None:
        super().__init__(problem)
        self.naming, self._family, self._transform = naming, family, family._transform
        self._start, self._one_step, self._jacobian = start, one_step, LogJacobian(problem, start)
        self._model, self._law = problem.parameters.model, problem.parameters.law
        self._log_scale, self._shape = self._law.start, slice(self._law.start + 1, None)
        self._lower = np.append(np.full(self._shape.start, -np.inf), self._transform.lower)
        self._upper = np.append(np.full(self._shape.start, np.inf), self._transform.upper)
        self._blocks = [slice(first, first + _BLOCK) for first in range(0, problem.n, _BLOCK)]
        self._last_z: Array | None = None

    def begin(self, preliminary: Array) -> Array:
        point = self.point(preliminary)
        law = starting_law(self._transform, point.innovations, self.problem.has_constant)
        theta = np.append(preliminary, law[1:])
        theta[0] += law[0] / np.mean(point.level)  # which is zero unless there is a constant
        # Where the intercept moves the innovations unequally, some may now lie outside a bounded support.
        while (
            np.ptp(point.level) > 0 and not np.isfinite(self.objective(theta)) and theta[self._log_scale] < 50
        ):
            theta = theta + 0.25 * np.eye(len(theta))[self._log_scale]
        return theta

    def settle(self, theta: Array) -> Array:
        near = 1e-12  # a step to a bound may miss it by rounding
        return np.where(
            theta < self._lower + near, self._lower, np.where(theta > self._upper - near, self._upper, theta)
        )

    def _scale(self, theta: Array) -> float:
        return float(np.exp(theta[self._log_scale]))

    @per_theta
    def _standardised(self, theta: Array) -> _Standardised:
        n, transform, shape = self.problem.n, self._transform, theta[self._shape]
        x, z = self.point(theta).innovations / self._scale(theta), np.empty(n)
        loglik = self._jacobian.value(theta) - n * theta[self._log_scale]
        for rows in reversed(self._blocks):
            z[rows] = transform.invert(x[rows], shape, None if self._last_z is None else self._last_z[rows])
            scores = transform.scores(z[rows], shape)
            loglik += scores.log_density.sum()
        if not np.isfinite(loglik):
            return _Standardised(x, z, -np.inf, scores)
        self._last_z = z
        return _Standardised(x, z, float(loglik), scores)

    def objective(self, theta: Array) -> float:
        return self._standardised(theta).loglik

    def _scores(self, theta: Array) -> Iterator[tuple[slice, Scores]]:
        at = self._standardised(theta)
        for rows in self._blocks:
            yield rows, self._transform.scores(at.z[rows], theta[self._shape]) if rows.start else at.head

    def _curvature(self, theta: Array, rows: slice, scores: Scores) -> Array:
        return curvature(self._transform, self._standardised(theta).z[rows], theta[self._shape], scores)

    @per_theta
    def _sums(self, theta: Array) -> _Sums:
        point, scale, model, law = self.point(theta), self._scale(theta), self._model, self._law
        central, observed = np.zeros(theta.size), np.zeros((theta.size, theta.size))
        total, phi = np.zeros((theta[law].size + 1,) * 2), np.empty(self.problem.n)
        for rows, scores in self._scores(theta):
            regressors, g, c = point.regressors[rows], stacked(scores), self._curvature(theta, rows, scores)
            central += np.append(g[0] @ regressors / scale, g[1:].sum(axis=1))
            observed[model, model] += (regressors.T * c[0, 0]) @ regressors / scale**2
            observed[law, model] += c[0, 1:] @ regressors / scale
            total += c.sum(axis=2)
            phi[rows] = g[0]
            if rows.start == 0:
                head = c
        observed[model, law], observed[law, law] = observed[law, model].T, total[1:, 1:]
        observed[model, model] += point.curvature(phi) / scale
        spatial = self.problem.parameters.spatial
        central[spatial] -= self._jacobian.traces(theta)
        observed[spatial, spatial] += self._jacobian.trace_squares(theta)
        return _Sums(central, observed, total / self.problem.n, head)

    def central_sequence(self, theta: Array) -> Array:
        return self._sums(theta).central

    @per_theta
    def _operators(self, theta: Array) -> Operators:
        return Operators(self.point(theta))

    def information(self, theta: Array) -> Array:
        """The paper's (14) to (20), but for two moments of the neighbours' errors.

        Their mean is the residuals', or one step would be inconsistent under a wrong family. So is
        their variance, where the law's own lies in tails that no sample sees, or is infinite.
        """
        e, scale = self.point(theta).innovations, self._scale(theta)
        law = expectations(self._transform, theta[self._shape])
        variance = scale**2 * law.variance if law.variance_is_stable else e.var()
        return pooled(ModelForms(self._operators(theta)), scale, law.information, e.mean(), variance)

    @per_theta
    def step(self, theta: Array) -> Step:
        central = self.central_sequence(theta)
        matrix = self.information(theta) if self._one_step else self._sums(theta).observed
        if not (np.isfinite(matrix).all() and np.isfinite(central).all()):
            return Step(np.zeros(theta.size), np.inf)
        direction = box_step(made_positive(matrix), central, self._lower - theta, self._upper - theta)
        return Step(direction, float(np.sqrt(abs(central @ direction))))

    @per_theta
    def reported(self, theta: Array) -> Array:
        """The fitted law's median is the errors' only if the family is right. The residuals' always is."""
        return self.point(theta).at_median() if self.located else theta

    def collapsed(self, theta: Array) -> bool:
        """Whether the law has shrunk to a spike on tied responses, where the likelihood has no bound."""
        peak = np.exp(max(scores.log_density.max() for _, scores in self._scores(theta)))
        spread = np.ptp(np.quantile(self._standardised(theta).x, [0.01, 0.99]))  # a normal law's product is 2
        return bool(peak * spread > _SPIKE and tied_share(self.problem.y) > 1e-3)

    def _free(self, theta: Array) -> Array:
        return (theta > self._lower) & (theta < self._upper)

    def _robust(self, theta: Array, signs: Array) -> tuple[Array, Array]:
        """The covariance of θ, and of θ with the sum of the `signs`.

        The pooled sandwich is too small when a few units carry the information, as at the short
        end of a skewed law. The jackknife is too noisy when a few have most of the leverage, as
        next to an outlier. Both tend to the same limit, so take the larger. Neither allows for
        a coefficient that rests on one or two units, which may ask for more still.
        """
        sums, free, scale, where = (
            self._sums(theta),
            self._free(theta),
            self._scale(theta),
            self.problem.parameters,
        )
        point, operators = self.point(theta), self._operators(theta)
        forms = ModelForms(operators, observed_about=0.0)
        g = np.concatenate([stacked(scores) for _, scores in self._scores(theta)], axis=1)
        g -= g.mean(axis=1, keepdims=True)
        moments = np.block([[g @ g.T, (g @ signs)[:, None]], [g @ signs, signs @ signs]]) / len(signs)
        variance = pooled(forms, scale, moments)
        bread = inverse_on(pooled(forms, scale, sums.mean_curvature), free)
        result = bread @ variance[:-1, :-1] @ bread
        position, candidates = np.arange(theta.size), []
        slopes = (position >= self.problem.has_constant) & (position < self._model.stop)
        if (lone := lone_units(point)) is not None:
            score = Smooth(g[0] / scale, np.full(len(signs), sums.mean_curvature[0, 0] / scale**2))
            candidates.append((slopes, with_lone_units(result, lone, operators, score, 1.0)))
        if is_positive(sums.observed[np.ix_(free, free)]):
            first, d = point.regressors.T / scale, operators.ready_diagonals.T
            first[where.spatial] -= d * self._standardised(theta).x
            blocks = (
                (
                    first[:, rows],
                    d[:, rows],
                    g[:, rows],
                    self._curvature(theta, rows, s) if rows.start else sums.head,
                )
                for rows, s in self._scores(theta)
            )
            own_bread = inverse_on(sums.observed, free)
            meat = jackknife_variance(own_bread, blocks)
            meat[where.spatial, where.spatial] += forms.plain().products
            jackknife = own_bread @ meat @ own_bread
            # Apart, so that noise in one does not inflate the other.
            candidates += [(slopes, jackknife), (free & ~slopes, jackknife)]
        for part, other in candidates:
            block = np.ix_(part, part)
            result[block] = larger_of(result[block], other[block])
        return result, bread @ variance[:-1, -1]

    def iid_covariance(self, theta: Array, vce: str) -> Array:
        """The covariance of θ with the residuals' median as its intercept, then of the law's median.

        That median solves Σ sign(xᵢ − m) = 0, so it moves by Σ sign/(2nf), less the mean move of x with θ.
        """
        problem, size, free, scale = self.problem, theta.size, self._free(theta), self._scale(theta)
        operators, centred = self._operators(theta), self.point(self.reported(theta))
        x, slope = centred.innovations / scale, np.zeros(size)
        slope[self._model] = centred.regressors.mean(axis=0) / scale
        slope[problem.parameters.spatial] -= x @ operators.traces.diagonals / problem.n
        if vce == "robust":
            own, with_signs = self._robust(theta, np.sign(x) * (np.abs(x) > TIE))
            weight = 1 / (2 * problem.n * central_density(x))
            cross = weight * with_signs
        else:
            observed = self._sums(theta).observed
            own = inverse(self.information(theta)) if vce == "eim" else inverse_on(observed, free)
            weight = (
                np.sqrt(np.pi / 2) * self._transform.jet(np.zeros(1), theta[self._shape]).slope[0] / problem.n
            )
            cross = own @ slope  # an efficient estimator is uncorrelated with its difference from another
        joint = np.block([[own, cross[:, None]], [cross, max(problem.n * weight**2, slope @ cross)]])
        moves = np.diag(np.append(np.ones(size), 0.0))
        if problem.has_constant:
            moves[-1] = scale * np.append(slope, -1.0)
            moves[0] -= moves[-1] / np.mean(centred.level)
        return moves @ joint @ moves.T

    def _unit_scores(self, theta: Array) -> tuple[Array, Array, Array]:
        """g = (φ, φx − 1, shape scores) and ∂g/∂x, with units last, and the sum of g's slopes in the law."""
        blocks = [
            (stacked(scores), self._curvature(theta, rows, scores)) for rows, scores in self._scores(theta)
        ]
        g, by_error = np.hstack([g for g, _ in blocks]), np.hstack([c[0] for _, c in blocks])
        return g, by_error, np.sum([c[1:, 1:].sum(axis=2) for _, c in blocks], axis=0)

    def unit_terms(self, theta: Array) -> UnitTerms:
        point, scale, free = self.point(theta), self._scale(theta), self._free(theta)[self._law]
        g, by_error, own = self._unit_scores(theta)
        shares = pooled_shares(self._jacobian, theta, self.problem.n)
        system = ScoreSystem(point, shares, Smooth(g[0] / scale, by_error[0] / scale**2))
        # A parameter at its bound stays there, and so moves nothing.
        sensitivity = by_error[1:].T * free / scale
        law = ExtraEquations(g[1:].T * free, sensitivity, np.where(np.outer(free, free), own, np.diag(~free)))
        units = system.unit_terms().extended(law, system.instruments.T @ sensitivity)
        if not (self.located and self.problem.has_constant):
            return replace(units, report=np.eye(theta.size + 1, theta.size))
        signs, slopes = sign_anchor(self.point(self.reported(theta)).innovations)
        units = units.extended(
            ExtraEquations(signs[:, None], slopes[:, None], np.array([[np.sum(slopes * point.level)]]))
        )
        report = np.eye(theta.size + 1)  # the last parameter is the rise from θ's intercept to the median
        report[0, -1], report[-1, -1] = 1.0, -np.mean(point.level)
        return replace(units, report=report)

    def unit_terms_for_known_score(self, theta: Array) -> UnitTerms | None:
        units = self.unit_terms(theta)
        units.slope[self._model, self._law] = 0.0
        return units if self.located else None

    def errors(self, theta: Array, covariance: Array | None) -> ErrorReport:
        problem, order = self.problem, [-1, *range(self._law.start, theta.size)]
        median = (theta[0] - self.reported(theta)[0]) * np.mean(self.point(theta).level)
        own = np.full((len(order),) * 2, np.nan) if covariance is None else covariance[np.ix_(order, order)]
        if (held := np.append(False, np.diag(own)[1:] == 0)).any():  # at a bound: what the law itself implies
            law = expectations(self._transform, theta[self._shape]).information
            own[held, held] = np.diag(np.linalg.pinv(problem.n * law))[held]
        located = self.located and problem.has_constant
        report = law_report(self._family, np.append(median, theta[self._law]), own, problem.unit, located)
        llf = self.objective(theta) - problem.n * np.log(problem.unit)
        notes = (_NO_INTERCEPT,) * (self.located and not problem.has_constant)
        return report._replace(llf=float(llf), n_free=theta.size, notes=(*report.notes, *notes))

    def caveats(self, theta: Array, vce: str) -> tuple[Caveat, ...]:
        return (_ONE_STEP,) if self._one_step and vce != "bootstrap" else ()


_NO_INTERCEPT = (
    "With no intercept the fitted law's median is held at zero, which biases the estimates "
    "if the family is wrong. An intercept, or ranks=True, removes that risk."
)
_ONE_STEP = Caveat(
    "If the family is wrong or very skewed, one step keeps some of the preliminary "
    "estimator's error, which these standard errors leave out.",
    "one step keeps some of the preliminary estimator's error.",
)
