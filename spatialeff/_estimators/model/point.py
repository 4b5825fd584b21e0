"""The model at one θ: its innovations η, and their first two derivatives."""

import copy
from functools import cached_property

import numpy as np

from ..._typing import Array
from .problem import Problem


class Point:
    """η(θ) is the residual u(θ), passed through each of the problem's parts in turn."""

    def __init__(self, problem: Problem, theta: Array) -> None:
        self.problem, self.theta = problem, theta
        self._stages = [problem.residuals(theta)]  # u, and then u after each part
        for part in problem.parts:
            self._stages.append(part.apply(theta, self._stages[-1]))
        self.residuals, self.innovations = self._stages[0], self._stages[-1]

    def filtered(self, v: Array, transpose: bool = False, first: int = 0) -> Array:
        """v passed through the parts, from the one numbered `first`."""
        parts = self.problem.parts[first:]
        for part in reversed(parts) if transpose else parts:
            v = part.apply(self.theta, v, transpose)
        return v

    def unfiltered(
        self, v: Array, transpose: bool = False, first: int = 0, tolerance: float = 1e-12
    ) -> Array:
        """The inverse of `filtered`."""
        parts = self.problem.parts[first:]
        for part in parts if transpose else reversed(parts):
            v = part.undo(self.theta, v, transpose, tolerance)
        return v

    @cached_property
    def _slopes(self) -> list[Array]:
        """Minus the derivative of each stage."""
        found = [self.problem.regressors]
        for part, entering in zip(self.problem.parts, self._stages, strict=False):
            both = np.empty((self.problem.n, part.where.stop), order="F")
            both[:, : part.where.start] = part.apply(self.theta, found[-1])
            both[:, part.where] = part.slopes(self.theta, entering)
            found.append(both)
        return found

    @property
    def regressors(self) -> Array:
        """−∂η/∂θ. It is (X, Wy) in the plain lag model, and plays their role in any other."""
        return self._slopes[-1]

    def with_regressors(self, regressors: Array) -> "Point":
        """The same point, where other parameters move with θ and so change −∂η/∂θ."""
        other = copy.copy(self)
        other._slopes = [*self._slopes[:-1], regressors]
        return other

    def curvature(self, weights: Array) -> Array:
        """Σ weightsᵢ ∂²ηᵢ/∂θ∂θ', which is zero in the plain lag model."""
        size = self.problem.parameters.model.stop
        result = np.zeros((size, size))
        for number, part in enumerate(self.problem.parts):
            back, earlier = self.filtered(weights, True, number + 1), slice(part.where.start)
            result[part.where, earlier] = part.slopes(self.theta, back, True).T @ self._slopes[number]
            result[earlier, part.where] = result[part.where, earlier].T
            result[part.where, part.where] = part.bend(self.theta, back, self._stages[number])
        return result

    @cached_property
    def level(self) -> Array | float:
        """How much η falls when the intercept rises by one."""
        return self.filtered(np.ones(self.problem.n)) if self.problem.parts else 1.0

    def median_shift(self) -> float:
        """The rise in the intercept that makes the innovations' median zero; 0 without an intercept."""
        if not self.problem.has_constant:
            return 0.0
        level = np.where(np.abs(self.level) > 1e-12, self.level, 1e-12)
        return float(np.median(self.innovations / level))

    def at_median(self) -> Array:
        """θ with that intercept."""
        theta = self.theta.copy()
        theta[:1] += self.median_shift()
        return theta


class LogJacobian:
    """log|I − λW| + log|I − ρM|, right everywhere and smooth around the θ that it is made for."""

    def __init__(self, problem: Problem, near: Array, stretch: bool = False) -> None:
        self._curves = [
            (part, part.filter.log_determinant(part.value(near), stretch)) for part in problem.spatial
        ]

    def value(self, theta: Array) -> float:
        return sum((curve.value(part.value(theta)) for part, curve in self._curves), 0.0)

    def traces(self, theta: Array) -> Array:
        """Minus its gradient in (λ, ρ)."""
        return np.array([curve.trace(part.value(theta)) for part, curve in self._curves])

    def trace_squares(self, theta: Array) -> Array:
        """Minus its Hessian in (λ, ρ), which is diagonal."""
        return np.diag([curve.trace_square(part.value(theta)) for part, curve in self._curves])
