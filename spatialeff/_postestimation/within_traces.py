"""Exact traces of weights from which a panel's individual and time effects are projected out."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from .._limits import require_memory

if TYPE_CHECKING:
    from .._design import Design


def cross_trace(a: Any, b: Any) -> float:
    """tr(A'B + AB), the covariance of ε'Aε and ε'Bε for unit variance and zero diagonals."""
    return float((a + a.T).multiply(b).sum())


class WithinTraces:
    """For Q = I − EE', where E is an orthonormal basis of the effects' dummies. Without effects, Q = I.

    E has a sparse part for the factor with the most levels, and a dense one for what another adds.
    """

    def __init__(self, design: Design) -> None:
        self._parts: list[Any] = []
        self.rank, effects = len(design.y), design.effects
        if effects is None:
            return
        rows, finest = np.arange(len(design.y)), effects.finest
        self._parts.append(sparse.csr_array((np.bincount(finest)[finest] ** -0.5, (rows, finest))))
        for factor in effects.spanning:
            if not np.array_equal(factor.codes, finest):
                size = 48.0 * len(rows) * len(factor.labels)
                require_memory(size, "Testing with two-way effects", "Use effects='individual'.")
                rest = np.eye(len(factor.labels))[factor.codes]
                rest -= self._parts[0] @ (self._parts[0].T @ rest)
                squares, axes = np.linalg.eigh(rest.T @ rest)
                real = squares > 1e-10 * max(squares[-1], 1)
                self._parts.append(rest @ (axes[:, real] / np.sqrt(squares[real])))
        self.rank -= sum(part.shape[1] for part in self._parts)

    def trace(self, a: Any) -> float:
        """tr(QA), for A with a zero diagonal."""
        return -sum(_inner(part, a @ part) for part in self._parts)

    def cross_trace(self, a: Any, b: Any) -> float:
        """tr(QA'QB + QAQB)."""
        total = cross_trace(a, b)
        for part in self._parts:
            left = a @ part + a.T @ part
            right = left if b is a else b @ part + b.T @ part
            total -= _inner(left, right)
            total += sum(_inner(other.T @ left, other.T @ right) for other in self._parts) / 2
        return total


def _inner(a: Any, b: Any) -> float:
    return float(a.multiply(b).sum() if sparse.issparse(a) else np.vdot(a, b))
