"""What a set of estimating equations must provide, to be solved and given a covariance."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._typing import Array
from ..covariance.matrices import inverse
from ..covariance.unit_terms import UnitTerms
from ..estimate import Caveat, ErrorReport, Naming
from ..model.point import Point
from ..model.problem import Problem
from ..scores.base import StepRule

Value = TypeVar("Value")
_MEMORY = "_memory_"


class Step(NamedTuple):
    direction: Array
    length: float  # in standard errors


def per_theta(method: Callable[[Any, Array], Value]) -> Callable[[Any, Array], Value]:
    """Remember a method's results for the last two θ, the current point and the candidate."""

    @wraps(method)
    def remembering(self: Any, theta: Array) -> Value:
        memory = self.__dict__.setdefault(_MEMORY + method.__qualname__, {})
        key = theta.tobytes()
        memory[key] = memory.pop(key) if key in memory else method(self, theta)
        if len(memory) > 2:
            del memory[next(iter(memory))]
        return memory[key]

    return remembering


class Equations(ABC):
    """An estimator: a central sequence Δ(θ), whose root is the estimate, and its information.

    θ is in the problem's coordinates, and `problem.parameters` names its parts. Δ is a plain sum over
    units, not divided by √n, so the inverse of the information is θ's covariance.
    """

    naming: Naming
    location = "median"  # which of the errors' mean and median the intercept makes zero
    rule = StepRule()
    needs_traces = True  # whether its covariance uses traces of the spatial operators

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def forget(self) -> None:
        """Drop the results that `per_theta` remembers."""
        for name in [name for name in self.__dict__ if name.startswith(_MEMORY)]:
            del self.__dict__[name]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if not name.startswith(_MEMORY)}

    @per_theta
    def point(self, theta: Array) -> Point:
        return Point(self.problem, theta)

    # Solving

    def begin(self, preliminary: Array) -> Array:
        """The first θ, from the preliminary coefficients."""
        return self.settle(preliminary)

    @abstractmethod
    def central_sequence(self, theta: Array) -> Array: ...

    @abstractmethod
    def information(self, theta: Array) -> Array:
        """The slope of −Δ; for an efficient estimator, also its variance."""

    @per_theta
    def step(self, theta: Array) -> Step:
        """Le Cam's step I⁻¹Δ."""
        central = self.central_sequence(theta)
        direction = inverse(self.information(theta)) @ central
        return Step(direction, float(np.sqrt(abs(central @ direction))))

    def objective(self, theta: Array) -> float:
        """What a step must raise: a log-likelihood if there is one, else nearness to the root."""
        return -self.step(theta).length

    def gain(self, theta: Array, candidate: Array) -> float:
        """Positive if the candidate is the better point."""
        return -self.objective(theta) + self.objective(candidate)

    def forces_step(self, taken: int, length: float) -> bool:
        """Whether a step of this length, after `taken` others, is taken whatever the objective says."""
        return False

    def settle(self, theta: Array) -> Array:
        """θ after a step, with whatever is known in closed form or constrained put right."""
        return theta

    # Reporting

    def reported(self, theta: Array) -> Array:
        """θ with the intercept that the user sees."""
        return theta

    @abstractmethod
    def iid_covariance(self, theta: Array, vce: str) -> Array:
        """The covariance of `reported(θ)` under i.i.d. errors, perhaps with the errors' parameters after."""

    @abstractmethod
    def unit_terms(self, theta: Array) -> UnitTerms:
        """The equations unit by unit, for the other covariances. They report what `iid_covariance` does."""

    def unit_terms_for_known_score(self, theta: Array) -> UnitTerms | None:
        """The same as if the score had not been estimated; None if it was not."""
        return None

    @abstractmethod
    def errors(self, theta: Array, covariance: Array | None) -> ErrorReport:
        """The errors' parameters, with standard errors if there is a `covariance`."""

    def caveats(self, theta: Array, vce: str) -> tuple[Caveat, ...]:
        """What the reader must know of the standard errors of this kind."""
        return ()


class Solution(NamedTuple):
    """Where the search for the root of some equations ended."""

    equations: Equations
    theta: Array
    converged: bool
    n_steps: int
    failure: str = ""  # why it did not converge, if more is known than that
    notes: tuple[str, ...] = ()
