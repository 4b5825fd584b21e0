"""Solves with S at one λ: by products with W, or by a factorisation, whichever is expected to cost less.

The choice depends on the request alone, never on whether a factorisation happens to be at hand.
"""

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from .._errors import SpatialEffError
from .._typing import Array
from .dense import DenseFactor
from .elimination import Elimination
from .factor import SparseFactor
from .iterative import krylov_solve, neumann_solve
from .probes import LONG_VECTOR
from .threads import in_parallel

if TYPE_CHECKING:
    from .routes import Routes

SLOWEST_SERIES = 0.8  # beyond this rate of convergence, a power series in λW is too slow


class Solver:
    def __init__(self, routes: "Routes", lam: float) -> None:
        self._routes, self._lam = routes, lam
        self._factor: DenseFactor | Elimination | SparseFactor | None = None

    @property
    def factor(self) -> DenseFactor | Elimination | SparseFactor:
        """S, factorised on first use."""
        if self._factor is None:
            routes, lam = self._routes, self._lam
            narrow = routes.eliminates and abs(lam) * routes.space.radius < 1
            self._factor = Elimination(routes.blocks.layout, lam) if narrow else routes.factoriser(lam)
        return self._factor

    @cached_property
    def _by_series(self) -> bool:
        return not self._routes.exact and abs(self._lam) * self._routes.space.radius <= SLOWEST_SERIES

    def iterates(self, columns: int, tolerance: float) -> bool:
        """Whether such a solve is to take only products with W."""
        routes = self._routes
        if self._by_series or not routes.can_factorise:
            return True
        room = routes.space.room(self._lam) if routes.large else 0.0
        if not room > 0:
            return False
        # In products with W. S's condition number is about 1/room. On a map a factorisation takes
        # about 2√n of them, and a solve with it 20.
        products = math.log(2 / tolerance) / math.sqrt(room)
        return columns * (products - 20) <= 2 * math.sqrt(routes.operator.n) and room > 0.01

    def __call__(self, v: Array, transpose: bool, tolerance: float) -> Array:
        if not self.iterates(v.size // len(v), tolerance):
            return self.factor.solve(v, transpose)
        return self.iterate(v, transpose, tolerance)

    def iterate(self, v: Array, transpose: bool, tolerance: float) -> Array:
        """Solve by products with W. Any thread may call this."""
        operator = self._routes.operator
        weights = operator.backward if transpose else operator.forward
        method = neumann_solve if self._by_series else krylov_solve
        solve = partial(method, weights, self._lam, tolerance=tolerance)
        try:
            if v.ndim == 1 or len(v) <= LONG_VECTOR or operator.dense or not v.size:
                return solve(v)
            # The series shares each pass over W among its columns, so it is only halved.
            parts = np.array_split(v, 1 + (v.shape[1] >= 8), axis=1) if self._by_series else list(v.T)
            return np.column_stack(list(in_parallel(solve, map(np.ascontiguousarray, parts))))
        except SpatialEffError:
            if not self._routes.can_factorise:
                raise
            return self._routes.factoriser(self._lam).solve(v, transpose)  # not kept: this may be a task
