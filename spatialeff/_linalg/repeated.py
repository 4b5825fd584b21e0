"""The filter of a balanced panel in long form: the same W in each period, one period after another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .filter import SpatialFilter
from .logdet import LogDeterminant
from .resolvent import Resolvent


def _by_period(function: Callable[[Array], Array], v: Array, periods: int) -> Array:
    """A map of one period's columns, applied to every period's."""
    side_by_side = np.ascontiguousarray(v.reshape(periods, len(v) // periods, -1).swapaxes(0, 1))
    image = function(side_by_side.reshape(len(side_by_side), -1))
    return image.reshape(side_by_side.shape).swapaxes(0, 1).reshape(v.shape)


@dataclass(frozen=True)
class _RepeatedLogDeterminant:
    period: LogDeterminant
    periods: int

    def value(self, lam: float) -> float:
        return self.periods * self.period.value(lam)

    def trace(self, lam: float) -> float:
        return self.periods * self.period.trace(lam)

    def trace_square(self, lam: float) -> float:
        return self.periods * self.period.trace_square(lam)


@dataclass(frozen=True)
class _RepeatedResolvent:
    period: Resolvent
    periods: int

    def solve(self, v: Array, tolerance: float = 1e-12) -> Array:
        return _by_period(lambda u: self.period.solve(u, tolerance), v, self.periods)

    def solve_t(self, v: Array, tolerance: float = 1e-12) -> Array:
        return _by_period(lambda u: self.period.solve_t(u, tolerance), v, self.periods)

    def g(self, v: Array, tolerance: float = 1e-12) -> Array:
        return _by_period(lambda u: self.period.g(u, tolerance), v, self.periods)

    def g_t(self, v: Array, tolerance: float = 1e-12) -> Array:
        return _by_period(lambda u: self.period.g_t(u, tolerance), v, self.periods)

    @property
    def diagonal(self) -> Array:
        return np.tile(self.period.diagonal, self.periods)


class RepeatedFilter:
    """What a model with absorbed effects needs of a `SpatialFilter`, for I ⊗ W. `matrix` is one period's."""

    def __init__(self, period: SpatialFilter, periods: int) -> None:
        self._period, self._periods, self.n = period, periods, period.n * periods
        self.matrix, self.method, self.seed = period.matrix, period.method, period.seed
        self.room, self.reach, self.route = period.room, period.reach, period.route
        self.contains, self.inside = period.contains, period.inside

    @property
    def bounds(self) -> tuple[float, float]:
        return self._period.bounds

    def lag(self, v: Array) -> Array:
        return _by_period(self._period.lag, v, self._periods)

    def lag_t(self, v: Array) -> Array:
        return _by_period(self._period.lag_t, v, self._periods)

    def log_determinant(self, near: float, stretch: bool = False) -> LogDeterminant:
        return _RepeatedLogDeterminant(self._period.log_determinant(near, stretch), self._periods)

    def scan(self, points: int, whole: bool) -> tuple[Array, Array]:
        grid, values = self._period.scan(points, whole)
        return grid, self._periods * values

    def at(self, lam: float) -> _RepeatedResolvent:
        return _RepeatedResolvent(self._period.at(lam), self._periods)

    def power_diagonals(self, order: int) -> Array:
        return np.tile(self._period.power_diagonals(order), self._periods)

    def diagonal_of(self, operator: Callable[[Array], Array]) -> Array:
        """For a map that acts alike on every period. Each period of a column carries another probe."""
        n, periods = self._period.n, self._periods

        def on_one_period(probes: Array) -> Array:
            padded = np.pad(probes, ((0, 0), (0, -probes.shape[1] % periods)))
            image = operator(padded.reshape(n, periods, -1).swapaxes(0, 1).reshape(self.n, -1))
            return image.reshape(periods, n, -1).swapaxes(0, 1).reshape(n, -1)[:, : probes.shape[1]]

        return np.tile(self._period.diagonal_of(on_one_period), periods)
