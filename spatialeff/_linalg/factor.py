"""Sparse LU factorisations of S = I − λW."""

import threading
from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Array
from .operator import permuted
from .space import ParameterSpace, singular

# The fastest on maps.
_TUNING: dict[str, Any] = {"relax": 1, "options": {"SymmetricMode": True}}
_PANEL_UNITS = 50_000  # from here on, the factors' dense parts are wide enough to update in panels
_COMPLEX_UNITS = 300_000  # beyond this, complex factors take gigabytes
_READING_PIVOTS = threading.Lock()  # it copies the factors, so the largest take turns


class SparseFactor:
    """A factorised S."""

    def __init__(self, lu: Any, order: Array) -> None:
        self._lu, self._order = lu, order

    def solve(self, v: Array, transpose: bool) -> Array:
        solution = np.empty_like(v, dtype=float)
        permuted_v = np.asarray(v[self._order], dtype=float)
        solution[self._order] = self._lu.solve(permuted_v, "T" if transpose else "N")
        return solution


class Factoriser:
    """Factorises S for any λ. To find the fill-reducing order once and keep it pays from the third λ on."""

    def __init__(
        self,
        weights: sparse.csr_array,
        space: ParameterSpace,
        keep_order: bool = True,
        order: Array | None = None,
    ) -> None:
        """`order` is one that is known to serve."""
        self._weights, self._space, self._n = weights, space, weights.shape[0]
        self._keep_order, self._order = keep_order, order
        self._found: tuple[Array, sparse.csc_array, Array] | None = None

    def __call__(self, lam: float) -> SparseFactor:
        return SparseFactor(self._lu(lam), self._layout[0])

    def at_once(self) -> int:
        """How many factorisations to run side by side. It first finds the order, which they share."""
        n = len(self._layout[0])
        return 1 if n < 2000 else 4 if n <= _PANEL_UNITS else 2

    def log_determinant(self, lam: float) -> float:
        return float(np.log(np.abs(self._pivots(lam))).sum())

    def with_slope(self, lam: float) -> tuple[float, float]:
        """log|S| and its derivative.

        At λ + ih for a tiny h, the imaginary part of each pivot is h times its derivative, with no
        cancellation. That costs little more than a real factorisation, and gives twice as much.
        """
        if self._n > _COMPLEX_UNITS:
            step = 1e-6 / self._space.radius
            below, above = self.log_determinant(lam - step), self.log_determinant(lam + step)
            return (below + above) / 2, (above - below) / (2 * step)
        step = 1e-15 / self._space.radius
        pivots = self._pivots(complex(lam, step))
        return float(np.log(np.abs(pivots.real)).sum()), float((pivots.imag / pivots.real).sum() / step)

    def _pivots(self, lam: complex) -> Array:
        lu = self._lu(lam)
        with _READING_PIVOTS if self._n > _COMPLEX_UNITS else nullcontext():
            pivots = lu.U.diagonal()
            del lu
        return pivots

    def _lu(self, lam: complex) -> Any:
        from scipy.sparse.linalg import splu

        _, pattern, diagonal = self._layout
        values = -lam * pattern.data
        values[diagonal] = 1.0
        matrix = sparse.csc_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)
        # Dominance needs no pivots. Nor does a W without cycles, whose pivots would underflow.
        plain = abs(lam) * self._space.radius < 1 or self._space.acyclic
        panel = 1 if self._n <= _PANEL_UNITS else 4
        order = "NATURAL" if self._keep_order else "MMD_AT_PLUS_A"
        try:
            return splu(matrix, order, 0.0 if plain else 0.1, panel_size=panel, **_TUNING)
        except RuntimeError as error:
            raise singular(lam.real) from error

    @property
    def _layout(self) -> tuple[Array, sparse.csc_array, Array]:
        # Not a cached_property, whose lock in Python 3.11 would make all instances take turns.
        self._found = self._found or self._find_layout()
        return self._found

    def _find_layout(self) -> tuple[Array, sparse.csc_array, Array]:
        """The order of the units; W + I in that order; and where the diagonal is in its data."""
        n, order = self._n, np.arange(self._n)
        pattern = self._weights + sparse.csr_array(sparse.identity(n, format="csr"))
        if self._keep_order:
            order = _minimum_degree_order(pattern) if self._order is None else self._order
            pattern = permuted(pattern, order)
        pattern = pattern.tocsc()
        columns = np.repeat(np.arange(n), np.diff(pattern.indptr))
        return order, pattern, np.flatnonzero(pattern.indices == columns)


def _minimum_degree_order(pattern: sparse.csr_array) -> Array:
    """SuperLU gives out its order only with a factorisation: this one drops every entry."""
    from scipy.sparse.linalg import spilu

    n = pattern.shape[0]
    on_diagonal = pattern.indices == np.repeat(np.arange(n), np.diff(pattern.indptr))
    values = np.where(on_diagonal, 1.0, 1e-6 / n)
    faint = sparse.csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape).tocsc()
    trivial = spilu(faint, 0.9, fill_factor=1, permc_spec="MMD_AT_PLUS_A", panel_size=1, **_TUNING)
    return np.argsort(trivial.perm_c)
