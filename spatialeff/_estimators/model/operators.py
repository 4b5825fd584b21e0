"""How each unit's error reaches the other units' regressors.

For λ and for ρ, the regressor −∂η/∂θⱼ is zⱼ + Aⱼη, where z is fixed and A is an n × n operator that is
never formed. With G = W(I − λW)⁻¹ and R = I − ρM, A is RGR⁻¹ for λ and MR⁻¹ for ρ.
"""

from functools import cached_property, partial

import numpy as np

from ..._linalg import SOLVE_TOLERANCE, Traces
from ..._typing import Array
from .point import Point
from .problem import Problem

_ALWAYS_FRESH_UNITS = 600
_DRIFT = 0.05  # the share of the room left to λ or ρ that it may move before the operators are found again


class Operators:
    """The operators A at one θ. Results have a column for each, and are found on first use.

    `rough` lets the traces of a large model be good enough only to guide a step.
    """

    def __init__(self, point: Point, tolerance: float = SOLVE_TOLERANCE, rough: bool = False) -> None:
        self.point, self._tolerance, self._rough = point, tolerance, rough
        self._spatial = point.problem.spatial

    def apply(self, number: int, v: Array, transpose: bool = False) -> Array:
        """Av, or A'v, for the operator with this number."""
        point, part, tolerance = self.point, self._spatial[number], self._tolerance
        resolvent = part.filter.at(part.value(point.theta))
        # R commutes with MR⁻¹, and with G if M = W.
        first = int(part.filter is point.problem.error)
        if transpose:
            lagged = resolvent.g_t(point.filtered(v, True, first), tolerance)
            return point.unfiltered(lagged, True, first, tolerance)
        return point.filtered(
            resolvent.g(point.unfiltered(v, False, first, tolerance), tolerance), False, first
        )

    def _columns(self, columns: list[Array]) -> Array:
        return np.array(columns).reshape(len(columns), self.point.problem.n).T

    def times(self, v: Array) -> Array:
        """Av for one vector."""
        return self._columns([self.apply(number, v) for number in range(len(self._spatial))])

    @cached_property
    def lagged_innovations(self) -> Array:
        """Aη. That is Gu after the model's parts for λ, and the whole regressor for ρ."""
        point, columns = self.point, []
        for part in self._spatial:
            if part.name == "rho":
                columns.append(point.regressors[:, part.position])
            else:
                resolvent = part.filter.at(part.value(point.theta))
                columns.append(point.filtered(resolvent.g(point.residuals, self._tolerance)))
        return self._columns(columns)

    @cached_property
    def fixed_regressors(self) -> Array:
        """z: the part of the regressors of λ and ρ that does not depend on the errors."""
        return self.point.regressors[:, self.point.problem.parameters.spatial] - self.lagged_innovations

    @cached_property
    def row_sums(self) -> Array:
        """A1."""
        if self.point.problem.parts:
            return self.times(np.ones(self.point.problem.n))
        return self._columns(
            [part.filter.at(part.value(self.point.theta)).row_sums for part in self._spatial]
        )

    @cached_property
    def traces(self) -> Traces:
        values = [part.value(self.point.theta) for part in self._spatial]
        if len(values) == 2:
            return self._spatial[0].filter.joint(self._spatial[1].filter, values[0], values[1], self._rough)
        if values:
            return Traces.of(self._spatial[0].filter.at(values[0]), self._rough)
        return Traces(self._columns([]), np.zeros(0), *np.zeros((3, 0, 0)))

    @cached_property
    def diagonals(self) -> Array:
        """diag A, accurate unit by unit, which that of `traces` is not for a large model."""
        theta, problem = self.point.theta, self.point.problem
        resolvents = [part.filter.at(part.value(theta)) for part in self._spatial]
        columns = [resolvent.diagonal for resolvent in resolvents]
        if len(columns) == 2 and problem.lag is not problem.error:
            g, error_lag = partial(resolvents[0].g, tolerance=self._tolerance), problem.parts[0]

            def difference(v: Array) -> Array:  # RGR⁻¹ − G, which is small and has no trace
                return error_lag.apply(theta, g(error_lag.undo(theta, v, False, self._tolerance))) - g(v)

            extra = self._spatial[0].filter.diagonal_of(difference)
            columns[0] = columns[0] + extra - extra.mean()
        return self._columns(columns)

    @property
    def ready_diagonals(self) -> Array:
        """diag A for use unit by unit, without the extra solves that `diagonals` takes for two lags."""
        return self.diagonals if len(self._spatial) == 1 else self.traces.diagonals

    def diagonal_slopes(self, totals: Array) -> Array:
        """About the derivative of each diagonal by its own parameter, given the sums that they must have.

        diag G = λ diag W² + λ² diag W³ + ..., so 2 diag G/λ − diag W² is right to first order in λ.
        """
        columns = []
        for part, total in zip(self._spatial, totals, strict=True):
            value, square = part.value(self.point.theta), part.filter.power_diagonals(2)[2]
            tiny = abs(value) < 1e-4 * part.filter.reach(value)
            ratio = square if tiny else part.filter.at(value).diagonal / value
            slopes, spread = 2 * ratio - square, np.abs(ratio) + 1e-300
            columns.append(slopes + (total - slopes.sum()) * spread / spread.sum())
        return self._columns(columns)

    @cached_property
    def off_diagonal_sums(self) -> Array:
        """1'A1 − tr A."""
        return self.row_sums.sum(axis=0) - self.traces.traces

    @cached_property
    def _means(self) -> tuple[Array, Array, float]:
        return self.lagged_innovations.mean(axis=0), self.row_sums.mean(axis=0), self.point.innovations.mean()

    def mean_lag(self, innovation_mean: float) -> Array:
        """The mean of Aη at a θ nearby, whose innovations have the given mean."""
        lagged, row_sums, own_mean = self._means
        return lagged + (innovation_mean - own_mean) * row_sums


class GuidingOperators:
    """The operators that guide the steps, found again only once λ or ρ has drifted.

    A step's matrix moves the estimate by a few percent of that step at most, and on large weights it is
    the dearest part of a step. A small problem with one lag always gets fresh ones.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._always_fresh = problem.n <= _ALWAYS_FRESH_UNITS and len(problem.spatial) < 2
        self._kept: Operators | None = None

    def at(self, point: Point) -> Operators:
        kept = self._kept
        if kept is None or not (kept.point is point or self._serves(kept.point.theta, point.theta)):
            self._kept = kept = Operators(point, rough=not self._always_fresh)
        return kept

    def exact(self, point: Point) -> Operators:
        """The operators at this very point, as standard errors need them."""
        kept = self._kept
        if kept is not None and kept.point is point and (self._always_fresh or not self._problem.spatial):
            return kept
        return Operators(point)

    def _serves(self, old: Array, new: Array) -> bool:
        if self._always_fresh or not self._problem.spatial:
            return not self._problem.spatial
        return all(
            abs(part.value(new) - part.value(old)) < _DRIFT * part.filter.reach(part.value(old))
            for part in self._problem.spatial
        )
