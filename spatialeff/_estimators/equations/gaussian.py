"""Gaussian quasi-maximum likelihood (Lee 2004), with a lag of y, of the errors, or both.

    ℓ = −(n/2) log 2πσ² + log|I − λW| + log|I − ρM| − ε'ε/2σ²,   ε = (I − ρM)u(θ).

ε'ε is a quadratic form in a few small Gram matrices, so no step touches the data.
"""

from collections.abc import Mapping

import numpy as np

from ..._distributions.fitted import NormalLaw
from ..._errors import SpatialEffError
from ..._linalg import SOLVE_TOLERANCE
from ..._typing import Array
from ..covariance.forms import ModelForms
from ..covariance.matrices import inverse, sandwich
from ..covariance.unit_terms import UnitTerms
from ..estimate import ErrorReport, Naming
from ..model.centring import pooled_shares
from ..model.operators import Operators
from ..model.point import LogJacobian
from ..model.problem import Problem
from ..scores.base import StepRule
from ..scores.smooth import Smooth
from ..stepping import refine
from .base import Equations, Solution, per_theta
from .score_system import ScoreSystem

_NEWTON_STEPS = 100


class SumOfSquares:
    """The sum of squares as a function of θ = (b, λ, ρ), and the search for starting values."""

    def __init__(self, problem: Problem, fixed: Mapping[int, float], columns: Array | None = None) -> None:
        """`columns` take the place of [Q, w, u₀], as after a transformation of the rows."""
        self.problem, self.fixed = problem, fixed
        if columns is None:
            columns = np.empty((problem.n, problem.p + 1), order="F")
            columns[:, :-1], columns[:, -1] = problem.regressors, problem.least_squares_residual
        self.plain = columns.T @ columns
        self.cross = self.lagged = np.zeros_like(self.plain)
        if problem.error is not None:
            lagged = problem.error.lag(columns)
            self.cross, self.lagged = columns.T @ lagged, lagged.T @ lagged

    def gram(self, rho: float) -> Array:
        """V'R'RV for V = [Q, w, u₀] and R = I − ρM."""
        return self.plain - rho * (self.cross + self.cross.T) + rho**2 * self.lagged

    def _axis(self, name: str, whole: bool) -> tuple[Array, Array]:
        """The values of λ or ρ to try, and rough log-determinants there."""
        part = next((part for part in self.problem.spatial if part.name == name), None)
        if part is None or part.position in self.fixed:
            return np.array([0.0 if part is None else self.fixed[part.position]]), np.zeros(1)
        return part.filter.scan(400 if name == "lambda" else 60, whole)

    def peaks(self, whole: bool = False) -> list[Array]:
        """θ at each peak of the concentrated likelihood on a grid; with an error lag there can be two."""
        problem, k = self.problem, self.problem.k
        (lams, lam_logdets), (rhos, rho_logdets) = self._axis("lambda", whole), self._axis("rho", whole)
        grams = np.array([self.gram(rho) for rho in rhos])
        left = grams[:, k:, k:] - grams[:, k:, :k] @ np.linalg.solve(grams[:, :k, :k], grams[:, :k, k:])
        squares = left[:, -1, -1, None]
        if problem.lag is not None:
            shift = lams - problem.origin[-1]
            squares = squares - 2 * shift * left[:, 0, 1, None] + shift**2 * left[:, 0, 0, None]
        surface = -problem.n / 2 * np.log(squares.clip(1e-300)) + lam_logdets + rho_logdets[:, None]
        best, profile = surface.argmax(axis=1), np.pad(surface.max(axis=1), 1, constant_values=-np.inf)
        found = np.flatnonzero((profile[1:-1] >= profile[:-2]) & (profile[1:-1] > profile[2:]))
        found = found[np.argsort(-profile[found + 1])][:3]
        at_end = any(
            len(axis) > 1 and i in (0, len(axis) - 1)
            for axis, i in ((rhos, found[0]), (lams, best[found[0]]))
        )
        if at_end and not whole:
            return self.peaks(whole=True)
        axes = [(problem.lag, lams[best[found]]), (problem.error, rhos[found])]
        columns = [list(map(spatial.inside, values)) for spatial, values in axes if spatial is not None]
        return [np.append(np.zeros(k), [column[i] for column in columns]) for i in range(len(found))]


def positive_definite(matrix: Array) -> Array:
    """A symmetric matrix with the absolute values of its eigenvalues, once its diagonal is scaled to ±1."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    vectors = vectors * scale[:, None]
    return (vectors * np.abs(values).clip(1e-9)) @ vectors.T


class Gaussian(Equations):
    """Newton's method on the likelihood, with β and σ² concentrated out."""

    naming, location = Naming("qml", "Gaussian quasi-maximum likelihood", "QML"), "mean"
    rule = StepRule(tolerance=1e-8, stall=1e-2)

    def __init__(self, squares: SumOfSquares, start: Array) -> None:
        super().__init__(squares.problem)
        self._squares, self._jacobian = squares, LogJacobian(squares.problem, start)

    def _split(self, theta: Array) -> tuple[Array, float]:
        """The combination c with u = Vc, and ρ."""
        problem = self.problem
        rho = float(theta[problem.parameters.rho].sum())
        return np.append(problem.origin - theta[problem.parameters.mean], 1.0), rho

    def variance(self, theta: Array) -> float:
        c, rho = self._split(theta)
        return float(c @ self._squares.gram(rho) @ c) / self.problem.n

    def settle(self, theta: Array) -> Array:
        k, (c, rho) = self.problem.k, self._split(theta)
        gram = self._squares.gram(rho)
        return np.concatenate([np.linalg.solve(gram[:k, :k], gram[:k, k:] @ c[k:]), theta[k:]])

    @per_theta
    def objective(self, theta: Array) -> float:
        fit = self.problem.n / 2 * (np.log(2 * np.pi * self.variance(theta)) + 1)
        return self._jacobian.value(theta) - fit

    @per_theta
    def _half_squares(self, theta: Array) -> tuple[Array, Array]:
        """Minus the gradient, and the Hessian, of ε'ε/2."""
        p, (c, rho), forms = self.problem.p, self._split(theta), self._squares
        gram = forms.gram(rho)
        descent, hessian = (gram @ c)[:p], gram[:p, :p]
        if self.problem.error is not None:
            mixed = (forms.cross + forms.cross.T - 2 * rho * forms.lagged) @ c
            descent = np.append(descent, c @ mixed / 2)
            hessian = np.block([[hessian, mixed[:p, None]], [mixed[:p], c @ forms.lagged @ c]])
        return descent, hessian

    def central_sequence(self, theta: Array) -> Array:
        score = self._half_squares(theta)[0] / self.variance(theta)
        score[self.problem.parameters.spatial] -= self._jacobian.traces(theta)
        score[list(self._squares.fixed)] = 0.0
        return score

    def _observed(self, theta: Array, trace_squares: Array) -> Array:
        """Minus the Hessian in (θ, σ²)."""
        variance, (descent, hessian) = self.variance(theta), self._half_squares(theta)
        corner = np.array([[self.problem.n / (2 * variance**2)]])
        main, spatial = hessian / variance, self.problem.parameters.spatial
        main[spatial, spatial] += trace_squares
        return np.block([[main, descent[:, None] / variance**2], [descent[None] / variance**2, corner]])

    def information(self, theta: Array) -> Array:
        """The concentrated observed information, made positive where the likelihood is not concave."""
        full = self._observed(theta, self._jacobian.trace_squares(theta))
        matrix = full[:-1, :-1] - np.outer(full[-1, :-1], full[-1, :-1]) / full[-1, -1]
        for position in self._squares.fixed:
            matrix[position], matrix[:, position], matrix[position, position] = 0.0, 0.0, 1.0
        return positive_definite(matrix)

    def iid_covariance(self, theta: Array, vce: str) -> Array:
        """The covariance of (θ, σ²)."""
        problem = self.problem
        if vce == "oim":
            squares = [part.filter.at(part.value(theta)).trace_square for part in problem.spatial]
            return inverse(self._observed(theta, np.diag(squares)))
        point, variance = self.point(theta), self.variance(theta)
        forms = ModelForms(Operators(point, SOLVE_TOLERANCE * 1e-2), mean_matters=False).plain(1)
        # The score multiplies z by ε/σ² and diag A by ε²/σ², and that of σ² is the sum of ε²/2σ⁴.
        functions = np.array([[variance**-0.5, 0], [0, 1], [0, 0], [0, 1 / (2 * variance)]])

        def score_variance(skewness: float, kurtosis: float) -> Array:
            moments = functions @ np.array([[1, skewness], [skewness, 2 + kurtosis]]) @ functions.T
            return forms.covariance(moments, 1.0, 1.0)

        expected = score_variance(0.0, 0.0)
        if vce == "eim":
            return inverse(expected)
        return sandwich(expected, score_variance(*problem.cumulants(point.innovations)))

    def unit_terms(self, theta: Array) -> UnitTerms:
        point = self.point(theta)
        e, shares = point.innovations, pooled_shares(self._jacobian, theta, self.problem.n)
        system = ScoreSystem(point, shares, Smooth(e, np.ones(len(e))))
        return system.unit_terms(linear=True).with_variance(e)

    def log_likelihood(self, theta: Array) -> float:
        """In the user's units."""
        return float(self.objective(theta) - self.problem.n * np.log(self.problem.unit))

    def errors(self, theta: Array, covariance: Array | None) -> ErrorReport:
        units = self.problem.unit**2
        variance = np.array([self.variance(theta) * units])
        std = np.array([np.nan if covariance is None else np.sqrt(max(covariance[-1, -1], 0.0)) * units])
        law = NormalLaw(np.sqrt(variance[0]))
        return ErrorReport(("sigma2",), variance, std, law, self.log_likelihood(theta), len(theta) + 1)


def maximise(problem: Problem, fixed: Mapping[int, float] | None = None) -> Solution:
    """Climb from each peak of the grid, and keep the highest. `fixed` holds λ or ρ, by position."""
    squares, climbs = SumOfSquares(problem, fixed or {}), []
    for start in squares.peaks():
        gaussian = Gaussian(squares, start)
        climbs.append(refine(gaussian, gaussian.settle(start), _NEWTON_STEPS))
    return max(climbs, key=lambda climb: climb.equations.objective(climb.theta))


def fit_restricted(problem: Problem, fixed: Mapping[int, float]) -> tuple[Array, float, float]:
    """The coefficients, σ² and log-likelihood with some coefficients, given by position, held fixed."""
    coefficients = np.zeros(problem.parameters.coefficients.stop)
    coefficients[list(fixed)] = list(fixed.values())
    if not problem.contains(coefficients):
        raise SpatialEffError(
            "A fixed value of lambda or rho lies outside its parameter space. Choose one inside."
        )
    held = [j for j in fixed if j < problem.k]
    offset = problem.X[:, held] @ coefficients[held]
    reduced = Problem(problem.y, np.delete(problem.X, held, axis=1), problem.lag, problem.error, offset)
    spatial = {j - len(held): value for j, value in fixed.items() if j >= problem.k}
    gaussian, theta, *_ = maximise(reduced, spatial)
    assert isinstance(gaussian, Gaussian)
    coefficients[np.delete(np.arange(len(coefficients)), held)] = reduced.coefficients(theta)
    coefficients[list(fixed)] = list(fixed.values())  # to the last digit
    variance = gaussian.variance(theta) * reduced.unit**2
    return coefficients, variance, gaussian.log_likelihood(theta)
