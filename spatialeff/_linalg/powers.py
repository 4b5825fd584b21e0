"""Exact diagonals of the low powers of W, which anchor every stochastic estimate."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._parallel import with_progress
from .._typing import Array
from .operator import Operator
from .threads import in_parallel, threads_for

_PATHS_PER_LINK = 35  # beyond a few chunks, W² is formed only if it costs no more than this many products
_PATHS_PER_CHUNK = 4_000_000


class LowPowers(NamedTuple):
    """`diagonals[k]` is diag(Wᵏ), to order 4 or 2. `gram[j, k]` is tr(Wʲ'Wᵏ), to half that order."""

    diagonals: Array
    gram: Array


def _row_products(a: Any, b: Any) -> Array:
    if isinstance(a, np.ndarray):
        return np.einsum("ij,ij->i", a, b)
    return a.multiply(b) @ np.ones(a.shape[1])


def low_powers(operator: Operator, whole: bool = True) -> LowPowers:
    """Form W² a band of rows at a time, unless hubs or density make it too full.

    Unless `whole`, the diagonals stop at order 3 and `gram` at order 1.
    """
    n, weights, transposed = operator.n, operator.forward, operator.backward
    diagonals = np.zeros((5, n))
    diagonals[0] = 1.0
    gram = np.diag([n, operator.csr.data @ operator.csr.data, 0.0])
    paths = (
        np.inf
        if operator.dense
        else float(np.diff(weights.indptr) @ np.diff(transposed.indptr).astype(float))
    )
    if paths > max(_PATHS_PER_LINK * operator.csr.nnz, 3 * _PATHS_PER_CHUNK):
        diagonals[2] = _row_products(weights, transposed)
        return LowPowers(diagonals[:3], gram[:2, :2])

    def band(ends: tuple[int, int]) -> tuple[float, float]:
        """Fill in the diagonals of these rows, and return their parts of tr W'W² and tr W²'W²."""
        start, stop = ends
        rows, columns = weights[start:stop], transposed[start:stop]
        square = rows @ weights
        diagonals[2, start:stop] = _row_products(rows, columns)
        diagonals[3, start:stop] = _row_products(square, columns)
        if not whole:
            return 0.0, 0.0
        diagonals[4, start:stop] = _row_products(square, columns @ transposed)
        return square.multiply(rows).data.sum(), square.data @ square.data

    at_once = threads_for(paths / 4)
    bands = 1 if at_once == 1 else 2 * (1 + int(paths // (2 * _PATHS_PER_CHUNK)))
    parts = in_parallel(band, pairwise(np.linspace(0, n, bands + 1).astype(int)), at_once)
    gram[1:, 2] = np.sum(list(with_progress(parts, "Low powers of W", bands)), axis=0)
    gram[2, 1] = gram[1, 2]
    gram[0, 2] = gram[2, 0] = diagonals[2].sum()
    return LowPowers(diagonals, gram) if whole else LowPowers(diagonals[:4], gram[:2, :2])
