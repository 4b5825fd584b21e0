"""Solves with S = I − λW that use only products with W."""

from typing import Any

import numpy as np

from .._typing import Array
from .space import singular

_SINGLE_PRECISION = 1e-4  # the finest tolerance that it reaches surely


def neumann_solve(weights: Any, lam: float, v: Array, tolerance: float) -> Array:
    """Sum v + λWv + λ²W²v + ..., which converges when |λ| times the spectral radius is below 1."""
    total = np.array(v, dtype=float)
    term = total
    enough = tolerance**2 * np.einsum("i...,i...->...", total, total)
    while True:
        for _ in range(2):
            term = weights @ term
            term *= lam
            total += term
        if not np.any(np.einsum("i...,i...->...", term, term) > enough):
            return total


def krylov_solve(weights: Any, lam: float, v: Array, tolerance: float) -> Array:
    """Solve a column at a time by BiCGSTAB, and by the sturdier GCROT where that breaks down."""
    from scipy.sparse import linalg

    if v.ndim == 2:
        return np.column_stack([krylov_solve(weights, lam, column, tolerance) for column in v.T])
    size = np.linalg.norm(v)
    if size == 0:
        return np.zeros_like(v, dtype=float)
    unit = v / size
    system = linalg.LinearOperator(weights.shape, lambda x: x - lam * (weights @ x), dtype=float)
    if tolerance >= _SINGLE_PRECISION and not isinstance(weights, np.ndarray):
        solution = _in_single_precision(weights, lam, unit, tolerance)
        if np.linalg.norm(system @ solution - unit) <= 2 * tolerance:
            return solution * size
    for solver, limit in ((linalg.bicgstab, 2000), (linalg.gcrotmk, 300)):
        solution, _ = solver(system, unit, rtol=tolerance, maxiter=limit)
        if np.linalg.norm(system @ solution - unit) <= 100 * tolerance * (1 + np.linalg.norm(solution)):
            return solution * size
    raise singular(lam)


def _in_single_precision(weights: Any, lam: float, v: Array, tolerance: float) -> Array:
    """A quarter faster, since a product mostly waits for memory. The caller checks the result."""
    from scipy.sparse import linalg

    values = np.multiply(weights.data, lam, out=np.empty(weights.nnz, np.float32))
    scaled = type(weights)((values, weights.indices, weights.indptr), shape=weights.shape)
    system = linalg.LinearOperator(weights.shape, lambda x: x - scaled @ x, dtype=np.float32)
    with np.errstate(all="ignore"):
        return linalg.bicgstab(system, v.astype(np.float32), rtol=tolerance, maxiter=100)[0].astype(float)
