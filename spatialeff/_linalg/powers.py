"""Exact diagonals of the low powers of W, which anchor every stochastic estimate."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._parallel import with_progress
from .._typing import Array
from .operator import Operator
from .spectrum import row_sums
from .threads import in_parallel, threads_for

_PATHS_PER_LINK = 35  # beyond a few chunks, W² is formed only if it costs no more than this many products
_PATHS_PER_CHUNK = 4_000_000
_FEWEST_ROWS = 256


class LowPowers(NamedTuple):
    """`diagonals[k]` is diag(Wᵏ), to order 4 or 2. `gram[j, k]` is tr(Wʲ'Wᵏ), to half that order."""

    diagonals: Array
    gram: Array


def _row_products(a: Any, b: Any) -> Array:
    if isinstance(a, np.ndarray):
        return np.einsum("ij,ij->i", a, b)
    return a.multiply(b) @ np.ones(a.shape[1])


def _paths(operator: Operator) -> float:
    """The number of paths of two links; infinite if that is too many to form W²."""
    if operator.dense:
        return np.inf
    paths = float(np.diff(operator.csr.indptr) @ np.diff(operator.transposed.indptr).astype(float))
    return paths if paths <= max(_PATHS_PER_LINK * operator.csr.nnz, 3 * _PATHS_PER_CHUNK) else np.inf


def sampled_moments(operator: Operator) -> Array:
    """About tr W²/n and, unless W² is too full, tr W³/n, from a sample of the rows.

    A row's chance follows its sum of squares, since under inverse distance a few rows can hold most of both.
    """
    n, matrix = operator.n, operator.csr
    sizes = row_sums(sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), shape=matrix.shape))
    count = max(_FEWEST_ROWS, n // 25)
    units, shares = np.arange(n), np.full(n, 1 / n)
    if count < n:
        marks = (np.arange(count) + np.random.default_rng(0).random(count)) * sizes.sum() / count
        units, draws = np.unique(np.searchsorted(np.cumsum(sizes), marks).clip(max=n - 1), return_counts=True)
        shares = draws * sizes.mean() / (count * sizes[units])
    rows, columns = operator.forward[units], operator.transposed[units]
    factors = [rows, rows @ operator.forward] if np.isfinite(_paths(operator)) else [rows]
    return np.array([_row_products(factor, columns) @ shares for factor in factors])


def low_powers(operator: Operator, fourth: bool = True) -> LowPowers:
    """Form W² a band of rows at a time. Unless `fourth`, or where W² is too full, stop at order 2."""
    n, weights, transposed = operator.n, operator.forward, operator.transposed
    diagonals = np.zeros((5, n))
    diagonals[0] = 1.0
    gram = np.diag([n, operator.csr.data @ operator.csr.data, 0.0])
    paths = _paths(operator)
    if not (fourth and np.isfinite(paths)):
        diagonals[2] = _row_products(weights, transposed)
        return LowPowers(diagonals[:3], gram[:2, :2])

    def band(ends: tuple[int, int]) -> tuple[float, float]:
        """Fill in the diagonals of these rows, and return their parts of tr W'W² and tr W²'W²."""
        start, stop = ends
        rows, columns = weights[start:stop], transposed[start:stop]
        square = rows @ weights
        diagonals[2, start:stop] = _row_products(rows, columns)
        diagonals[3, start:stop] = _row_products(square, columns)
        diagonals[4, start:stop] = _row_products(square, columns @ transposed)
        return square.multiply(rows).data.sum(), square.data @ square.data

    at_once = threads_for(paths / 4)
    bands = 1 if at_once == 1 else 2 * (1 + int(paths // (2 * _PATHS_PER_CHUNK)))
    parts = in_parallel(band, pairwise(np.linspace(0, n, bands + 1).astype(int)), at_once)
    gram[1:, 2] = np.sum(list(with_progress(parts, "Low powers of W", bands)), axis=0)
    gram[2, 1] = gram[1, 2]
    gram[0, 2] = gram[2, 0] = diagonals[2].sum()
    return LowPowers(diagonals, gram)
