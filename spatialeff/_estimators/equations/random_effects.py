"""Gaussian maximum likelihood with random effects, in the notation of `model.random_effects`.

    ℓ = −(N/2) log 2πσ² + log|I − λW| + log|I − ρM| − ½ log|K| − (Ru)'V⁻¹Ru/2σ².

θ is (b, λ, ρ, t) with t = log(1 + Tφ), for the units' mean number of periods T, and σ² is concentrated out.
The sum of squares is a quadratic form in a small Gram matrix. That and log|K| depend on ρ and t alone, in
which they are differenced. All other derivatives are exact.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np

from ..._distributions.fitted import NormalLaw
from ..._errors import SpatialEffError
from ..._linalg import SOLVE_TOLERANCE
from ..._typing import Array
from ..covariance.matrices import inverse
from ..covariance.unit_terms import Quadratic, UnitTerms
from ..estimate import Caveat, ErrorReport, Naming
from ..model.point import LogJacobian, Point
from ..model.random_effects import EffectsCovariance, RandomProblem
from ..scores.base import StepRule
from ..specification import Specification
from ..stepping import refine
from .base import Equations, Solution, per_theta
from .gaussian import SumOfSquares, positive_definite

_Pair = tuple[Callable[[Array], Array], Callable[[Array], Array]]  # a linear map and its transpose

_DIFFERENCE, _NEWTON_STEPS = 2e-4, 100
_GRID = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20])  # of t; the last is near rounding error
_LARGEST = 40.0
_AT_ZERO = (
    "The variance of the random effects is estimated at zero, the end of its range, so this is the pooled "
    "fit. That variance has no standard error, and the others take it as known."
)
_APPROXIMATE = Caveat(
    "The error lag mixes each unit's effect with its neighbours' errors, so these standard errors allow for "
    "unequal variances only approximately. With sarpanel=True they do so fully.",
    "",
)


def _ratio(problem: RandomProblem, t: float) -> float:
    return float(np.expm1(t) / problem.sizes.mean())


def _columns(problem: RandomProblem) -> Array:
    return np.column_stack([problem.regressors, problem.least_squares_residual])


class RandomEffects(Equations):
    naming, location = Naming("qml", "Gaussian maximum likelihood", "RE"), "mean"
    rule, needs_traces = StepRule(tolerance=1e-6, stall=1e-2), False
    problem: RandomProblem

    def __init__(self, problem: RandomProblem, start: Array) -> None:
        super().__init__(problem)
        self._jacobian = LogJacobian(problem, start)

    def _rho(self, theta: Array) -> float:
        return float(theta[self.problem.parameters.rho].sum())

    def _covariance(self, theta: Array) -> EffectsCovariance:
        return EffectsCovariance(self.problem, self._rho(theta), _ratio(self.problem, theta[-1]))

    def _filtered(self, theta: Array, v: Array, transpose: bool = False) -> Array:
        if (error := self.problem.error) is None:
            return v
        return v - self._rho(theta) * (error.lag_t(v) if transpose else error.lag(v))

    @per_theta
    def _forms(self, tail: Array) -> Array:
        """At ρ and t: the Gram matrix of [Q, w, u₀], flattened, and then log|K|."""
        theta = np.pad(tail, (self.problem.p, 0))
        covariance = self._covariance(theta)
        gram = covariance.gram(self._filtered(theta, _columns(self.problem)))
        return np.append(gram, covariance.log_determinant)

    def _split(self, theta: Array) -> tuple[Array, Array, float]:
        """The combination c with u = [Q, w, u₀]c, the Gram matrix, and log|K|."""
        p = self.problem.p
        forms = self._forms(theta[p:])
        return np.append(self.problem.origin - theta[:p], 1.0), forms[:-1].reshape(p + 1, -1), forms[-1]

    def variance(self, theta: Array) -> float:
        c, gram, _ = self._split(theta)
        return float(c @ gram @ c) / self.problem.n

    def settle(self, theta: Array) -> Array:
        theta = np.append(theta[:-1], np.clip(theta[-1], 0, _LARGEST))
        k, (c, gram, _) = self.problem.k, self._split(theta)
        return np.concatenate([np.linalg.solve(gram[:k, :k], gram[:k, k:] @ c[k:]), theta[k:]])

    @per_theta
    def objective(self, theta: Array) -> float:
        fit = self.problem.n * (np.log(2 * np.pi * self.variance(theta)) + 1) + self._split(theta)[2]
        return self._jacobian.value(theta) - fit / 2

    def _differences(self, theta: Array) -> tuple[Array, Array]:
        """The first and second derivatives of `_forms`."""
        tail, error = theta[self.problem.p :], self.problem.error
        sizes = _DIFFERENCE * np.array([1.0] if error is None else [error.reach(self._rho(theta)), 1.0])
        moves, centre = np.diag(sizes), self._forms(tail)
        up, down = (np.array([self._forms(tail + sign * move) for move in moves]) for sign in (1, -1))
        bends = up + down - 2 * centre
        second = np.eye(len(tail))[:, :, None] * bends
        for i, j in combinations(range(len(tail)), 2):
            both = self._forms(tail + moves[i] + moves[j]) + self._forms(tail - moves[i] - moves[j])
            second[i, j] = second[j, i] = (both - 2 * centre - bends[i] - bends[j]) / 2
        return (up - down) / (2 * sizes[:, None]), second / np.outer(sizes, sizes)[:, :, None]

    @per_theta
    def _derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The score of θ, and minus the Hessian in (θ, log σ²). A t that presses on zero is held there."""
        p, spatial = self.problem.p, self.problem.parameters.spatial
        (c, gram, _), variance = self._split(theta), self.variance(theta)
        first, second = self._differences(theta)
        pulled = first[:, :-1].reshape(-1, p + 1, p + 1) @ c
        descent = np.append((gram @ c)[:p], -pulled @ c / 2) / variance
        corner = second[..., :-1] @ np.outer(c, c).ravel() / 2 + variance * second[..., -1] / 2
        hessian = np.block([[gram[:p, :p], -pulled[:, :p].T], [-pulled[:, :p], corner]]) / variance
        hessian[spatial, spatial] += self._jacobian.trace_squares(theta)
        hessian = np.block([[hessian, descent[:, None]], [descent, self.problem.n / 2]])
        score = descent - np.pad(first[:, -1] / 2, (p, 0))
        score[spatial] -= self._jacobian.traces(theta)
        if theta[-1] == 0 and score[-1] <= 0:
            score[-1], hessian[-2], hessian[:, -2], hessian[-2, -2] = 0.0, 0.0, 0.0, 1.0
        return score, hessian

    def central_sequence(self, theta: Array) -> Array:
        return self._derivatives(theta)[0]

    def information(self, theta: Array) -> Array:
        """The concentrated observed information, made positive where the likelihood is not concave."""
        full = self._derivatives(theta)[1]
        return positive_definite(full[:-1, :-1] - np.outer(full[-1, :-1], full[-1, :-1]) / full[-1, -1])

    def point(self, theta: Array) -> Point:
        """Its innovations are whitened, so they are i.i.d. normal if the effects and errors are."""
        point = Point(self.problem, theta)
        point.innovations = self._covariance(theta).whiten(point.innovations[:, None])[:, 0]
        return point

    def predicted_effects(self, theta: Array) -> Array:
        """Each unit's best linear predictor, in the user's units."""
        filtered = Point(self.problem, theta).innovations
        return self.problem.unit * self._covariance(theta).effects(filtered[:, None])[:, 0]

    def _report(self, theta: Array) -> Array:
        """The derivative of the coefficients, σ² and the effects' variance by (θ, log σ²)."""
        report, slope = np.eye(len(theta) + 1), np.exp(theta[-1]) / self.problem.sizes.mean()
        report[-2:, -2:] = self.variance(theta) * np.array([[0, 1], [slope, _ratio(self.problem, theta[-1])]])
        return report

    def iid_covariance(self, theta: Array, vce: str) -> Array:
        report = self._report(theta)
        return report @ inverse(self._derivatives(theta)[1]) @ report.T

    def _operators(self, theta: Array, covariance: EffectsCovariance) -> list[Callable[[Array, bool], Array]]:
        """For λ, ρ and t, the A of the score's quadratic part η'Aη, for whitened innovations η."""
        problem, whiten, rho = self.problem, covariance.whiten, self._rho(theta)
        chains: list[list[_Pair]] = []
        for part in problem.spatial:
            at = part.filter.at(part.value(theta))
            chain: list[_Pair] = [
                (partial(at.g, tolerance=SOLVE_TOLERANCE), partial(at.g_t, tolerance=SOLVE_TOLERANCE))
            ]
            if problem.error is not None and part.filter is not problem.error:
                error, filtered = problem.error.at(rho), partial(self._filtered, theta)
                undo = partial(error.solve), partial(error.solve_t)
                chain = [undo, *chain, (filtered, partial(filtered, transpose=True))]
            # Where ρ leaves the effects alone, it acts on the errors' share of the residual only.
            first = whiten if part.name == "rho" and not problem.sarpanel else covariance.colour
            chains.append([(first, first), *chain, (whiten, whiten)])
        loadings, slope = covariance.loadings, np.exp(theta[-1]) / problem.sizes.mean() / 2

        def pooled(v: Array) -> Array:
            return whiten(loadings @ (slope * (loadings.T @ whiten(v))))

        chains.append([(pooled, pooled)])
        return [partial(_in_turn, chain) for chain in chains]

    def unit_terms(self, theta: Array) -> UnitTerms:
        """Each score is Σ ηᵢzᵢ less its mean. Only the sums over a unit's rows have mean zero."""
        problem, covariance, sigma = self.problem, self._covariance(theta), np.sqrt(self.variance(theta))
        white = covariance.whiten(self._filtered(theta, _columns(problem))) / sigma
        eta, operators = white @ self._split(theta)[0], self._operators(theta, covariance)
        others = [operator(eta[:, None], False) for operator in operators[problem.lag is not None :]]
        z = np.column_stack([white[:, :-1], *others, eta / 2])
        terms = eta[:, None] * z
        for part in problem.spatial:
            terms[:, part.position] -= part.filter.at(part.value(theta)).diagonal
        # The score of t has the mean of a unit's F'F/K, which is shared out among its rows.
        shares = (covariance.loadings.power(2).sum(axis=0) / covariance.diagonal / problem.sizes.clip(1))[
            problem.units
        ]
        terms[:, -2] -= shares * terms[:, -2].sum() / shares.sum()
        terms -= terms.mean(axis=0)
        size, axes = problem.parameters.coefficients.stop, np.eye(len(theta) + 1)
        if theta[-1] == 0:
            terms[:, -2] = 0.0
        if theta[-1] == 0 or problem.lagged_dummies is None:  # t then joins no two units
            operators.pop()
        return UnitTerms(
            terms,
            np.pad(z[:, :size], ((0, 0), (0, 2))),
            z[:, :size],
            self._derivatives(theta)[1],
            tuple(Quadratic(axes[j], eta, eta, operator) for j, operator in enumerate(operators, problem.k)),
            linear=not problem.spatial,
            prior=np.zeros(len(axes)),
            report=self._report(theta),
        )

    def errors(self, theta: Array, covariance: Array | None) -> ErrorReport:
        problem, units = self.problem, self.problem.unit**2
        values = self.variance(theta) * units * np.array([1, _ratio(problem, theta[-1])])
        cov = np.full((2, 2), np.nan) if covariance is None else covariance[-2:, -2:] * units**2
        if theta[-1] == 0:
            cov[1] = cov[:, 1] = np.nan
        return ErrorReport(
            ("sigma2", "sigma2_effects"),
            values,
            np.sqrt(np.diag(cov).clip(0)),
            NormalLaw(np.sqrt(values[0])),
            float(self.objective(theta) - problem.n * np.log(problem.unit)),
            len(theta) + 1,
            (_AT_ZERO,) * bool(theta[-1] == 0),
            cov=cov,
        )

    def caveats(self, theta: Array, vce: str) -> tuple[Caveat, ...]:
        return (_APPROXIMATE,) * (vce != "oim" and self.problem.lagged_dummies is not None)


def _in_turn(chain: list[_Pair], v: Array, transpose: bool) -> Array:
    for pair in reversed(chain) if transpose else chain:
        v = pair[transpose](v)
    return v


def _starts(problem: RandomProblem) -> list[Array]:
    """The peaks in t of the likelihood without spatial terms, each with the peaks in λ and ρ at that t."""
    columns, profile = _columns(problem), []
    for t in _GRID:
        covariance = EffectsCovariance(problem, 0.0, _ratio(problem, t))
        gram = covariance.gram(columns)
        squares = gram[-1, -1] - gram[-1, :-1] @ np.linalg.solve(gram[:-1, :-1], gram[-1, :-1])
        profile.append(-problem.n * np.log(max(squares, 1e-300)) - covariance.log_determinant)
    padded, starts = np.pad(profile, 1, constant_values=-np.inf), []
    for t in _GRID[(padded[1:-1] >= padded[:-2]) & (padded[1:-1] > padded[2:])]:
        white = EffectsCovariance(problem, 0.0, _ratio(problem, t)).whiten(columns)
        starts += [np.append(peak, t) for peak in SumOfSquares(problem, {}, white).peaks()]
    return starts


def maximise_random(problem: RandomProblem) -> Solution:
    """Climb from each start, and keep the highest."""
    climbs = []
    for start in _starts(problem):
        equations = RandomEffects(problem, start)
        climbs.append(refine(equations, equations.settle(start), _NEWTON_STEPS))
    return max(climbs, key=lambda climb: climb.equations.objective(climb.theta))


def check_random_vce(problem: RandomProblem, specification: Specification) -> None:
    """Refuse a covariance that a fit with random effects does not have."""
    clusters = specification.dependence.clusters
    if specification.vce not in ("oim", "cr1", "cr3", "hac"):
        raise SpatialEffError(
            f"effects='random' has no vce={specification.vce!r}. Use vce='oim' for normal effects and "
            "errors, or cluster= or hac=."
        )
    if clusters is not None:
        of_unit = np.zeros(len(problem.sizes), clusters.dtype)
        of_unit[problem.units] = clusters
        if not np.array_equal(of_unit[problem.units], clusters):
            raise SpatialEffError(
                "A random effect ties a unit's rows together, so each unit must lie within one cluster. "
                "Cluster by the units, or by groups of them."
            )
