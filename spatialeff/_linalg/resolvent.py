"""S⁻¹ and G = WS⁻¹ at one value of λ."""

from functools import cached_property

import numpy as np

from .._typing import Array
from .routes import Routes
from .solver import Solver
from .summary import Summary

_FULL_PRECISION = 1e-12
SOLVE_TOLERANCE = 1e-6  # ample for a probe, a step or an information matrix


class Resolvent:
    """Products with S⁻¹ and G, and the traces of G. Nothing is computed until it is asked for.

    Vectors may be (n,) or (n, p). A looser `tolerance` lets an iterative solve stop sooner.
    """

    def __init__(self, routes: Routes, lam: float) -> None:
        self._routes, self._operator, self.lam = routes, routes.operator, lam
        self._solve = Solver(routes, lam)

    def solve(self, v: Array, tolerance: float = _FULL_PRECISION) -> Array:
        """S⁻¹v."""
        return self._operator.outward(self._solve(self._operator.inward(v), False, tolerance))

    def solve_t(self, v: Array, tolerance: float = _FULL_PRECISION) -> Array:
        """S⁻ᵀv."""
        return self._operator.outward(self._solve(self._operator.inward(v), True, tolerance))

    def g(self, v: Array, tolerance: float = _FULL_PRECISION) -> Array:
        """Gv."""
        lagged = self._operator.forward @ self._operator.inward(v)
        return self._operator.outward(self._solve(lagged, False, tolerance))

    def g_t(self, v: Array, tolerance: float = _FULL_PRECISION) -> Array:
        """G'v."""
        lagged = self._operator.backward @ self._operator.inward(v)
        return self._operator.outward(self._solve(lagged, True, tolerance))

    @cached_property
    def row_sums(self) -> Array:
        """G1."""
        if self._routes.common_row_sums is None:
            return self.g(np.ones(self._operator.n))
        sums, common = self._routes.common_row_sums
        return self._operator.outward(sums / (1 - self.lam * common))

    @cached_property
    def _summary(self) -> tuple[Summary, bool]:
        return self._routes.summary(self.lam, self._solve)

    @property
    def exact(self) -> bool:
        """Whether the traces below are exact."""
        return self._summary[1]

    def summary(self, rough: bool = False) -> Summary:
        """All that an information matrix needs. Its diagonal serves only in sums over the units.

        If `rough`, it may be good only to guide a step.
        """
        found = self._routes.rough_summary(self.lam, self._solve) if rough else None
        found = found or self._summary[0]
        return found._replace(diagonal=self._operator.outward(found.diagonal))

    @cached_property
    def diagonal(self) -> Array:
        """d = diag G."""
        own = self._routes.unit_diagonal(self.lam, self._solve)
        return self._operator.outward(self._summary[0].diagonal if own is None else own)

    @property
    def diagonal_square(self) -> float:
        """Σ Gᵢᵢ². Unlike d'd, it is not biased upward by the error of a probed d."""
        return self._summary[0].diagonal_square

    @property
    def trace(self) -> float:
        """tr G."""
        return self._summary[0].trace

    @property
    def trace_square(self) -> float:
        """tr G²."""
        return self._summary[0].trace_square

    @property
    def trace_gram(self) -> float:
        """tr G'G."""
        return self._summary[0].trace_gram
