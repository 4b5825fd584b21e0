"""The multiplier S⁻¹ = (I − λW)⁻¹ at one λ, and how it carries a regressor to y.

A regressor x enters the model as Bx, where B is the identity (`None`) or the weights of one of its lags.
It reaches y through S⁻¹B. Slopes are derivatives in λ: that of S⁻¹ is GS⁻¹, with G = WS⁻¹.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from .._linalg import SOLVE_TOLERANCE, UnitDiagonals
from .._linalg.spectrum import common_row_sum
from .._typing import Array

if TYPE_CHECKING:
    from .._linalg import SpatialFilter


def is_constant(values: Array) -> bool:
    """Whether all the values are equal, to rounding."""
    return bool(np.ptp(values) <= 1e-13 * np.max(np.abs(values)))


class Spillover:
    """S⁻¹ on n units. It is the identity in a model with no such lag.

    Without `diagonal_of`, diagonals are only as accurate as their averages need. With several lags,
    `lag` holds Σ λⱼWⱼ, and slopes are in the λⱼ whose Wⱼ is `along`: that of S⁻¹ is S⁻¹WⱼS⁻¹.
    """

    def __init__(
        self,
        lag: SpatialFilter | None,
        lam: float,
        n: int,
        diagonal_of: UnitDiagonals | None = None,
        along: Any = None,
    ) -> None:
        self._along = along
        self._lag, self._lam, self.n, self._diagonal_of = lag, lam, n, diagonal_of
        self._resolvent: Any = None if lag is None else lag.at(lam)
        self._diagonals: dict[tuple[int, bool], Array] = {}

    @property
    def matrix(self) -> sparse.csr_array:
        """S itself."""
        identity = sparse.csr_array(sparse.identity(self.n))
        return identity if self._lag is None else identity - self._lam * self._lag.matrix

    def filter(self, v: Array) -> Array:
        """Sv."""
        return v if self._lag is None else v - self._lam * self._lag.lag(v)

    def filter_t(self, v: Array) -> Array:
        """S'v."""
        return v if self._lag is None else v - self._lam * self._lag.lag_t(v)

    def solve(self, v: Array, tolerance: float = 1e-12) -> Array:
        """S⁻¹v."""
        return v if self._lag is None else self._resolvent.solve(v, tolerance)

    def solve_t(self, v: Array) -> Array:
        """S⁻ᵀv."""
        return v if self._lag is None else self._resolvent.solve_t(v)

    def own(self, weights: Any, slope: bool = False) -> Array:
        """diag(S⁻¹B), or its slope: each unit's response to its own x."""
        key = (id(weights), slope)
        if key not in self._diagonals:
            self._diagonals[key] = self._own(weights, slope)
        return self._diagonals[key]

    def _own(self, weights: Any, slope: bool) -> Array:
        """S⁻¹ = I + λG and weights have zero diagonals, so only diag(GB) and diag(GS⁻¹B) need finding."""
        lag, r = self._lag, self._resolvent
        if lag is None:
            return np.full(self.n, float(weights is None and not slope))
        if slope and self._along is not None:
            solve = partial(r.solve, tolerance=SOLVE_TOLERANCE)
            return (self._diagonal_of or lag.diagonal_of)(
                lambda v: solve(self._along @ solve(v if weights is None else weights @ v))
            )
        if weights is None:
            diagonal = self.own(lag.matrix)
            return diagonal + self._lam * self.own(lag.matrix, True) if slope else 1 + self._lam * diagonal
        diagonal_of = self._diagonal_of or lag.diagonal_of
        g = partial(r.g, tolerance=SOLVE_TOLERANCE)
        if weights is not lag.matrix:
            if slope:
                return diagonal_of(lambda v: g(r.solve(weights @ v, SOLVE_TOLERANCE)))
            return self._lam * diagonal_of(lambda v: g(weights @ v))
        if slope:
            return diagonal_of(lambda v: g(g(v)))
        return r.diagonal if self._diagonal_of is None or r.exact else diagonal_of(g)

    def mean_own(self, weights: Any, slope: bool = False) -> float:
        """The mean of `own`, from the traces that the fit has already found wherever they give it."""
        lag, r = self._lag, self._resolvent
        if (
            lag is None
            or (slope and self._along is not None)
            or not (weights is None or weights is lag.matrix)
        ):
            return float(self.own(weights, slope).mean())
        if weights is not None:
            return (r.trace_square if slope else r.trace) / self.n
        return (r.trace + self._lam * r.trace_square) / self.n if slope else 1 + self._lam * r.trace / self.n

    def received(self, v: Array, slope: bool = False) -> Array:
        """S⁻¹v, or its slope: each unit's response to a push of v."""
        if self._lag is None:
            return np.zeros(self.n) if slope else v
        if slope and self._along is not None:
            return self.solve(self._along @ self.received(v))
        if self._row_sum is not None and is_constant(v):  # an eigenvector of W, so no solve is needed
            gain = 1 / (1 - self._lam * self._row_sum)
            return v * (self._row_sum * gain**2 if slope else gain)
        return self._resolvent.g(self.solve(v)) if slope else self.solve(v)

    def sent(self, slope: bool = False) -> Array:
        """S⁻ᵀ1, or its slope: the response of all units together to a push of 1 at each."""
        return self._sent_slope if slope else self._sent

    def mean_received(self, v: Array, slope: bool = False) -> float:
        """The mean of `received`. One solve with S' serves every v."""
        if self._lag is None or (self._row_sum is not None and is_constant(v)):
            return float(self.received(v, slope).mean())
        return float(self.sent(slope) @ v) / self.n

    @cached_property
    def _sent(self) -> Array:
        return self.solve_t(np.ones(self.n))

    @cached_property
    def _sent_slope(self) -> Array:
        if self._along is not None:
            return self.solve_t(self._along.T @ self._sent)
        return np.zeros(self.n) if self._lag is None else self._resolvent.g_t(self._sent)

    @cached_property
    def _row_sum(self) -> float | None:
        """The sum of every row of W, if they all have the same."""
        assert self._lag is not None
        return common_row_sum(self._lag.matrix)
