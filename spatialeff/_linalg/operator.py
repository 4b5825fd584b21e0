"""W, stored so that products with it are fast."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Array

_DENSE_SHARE = 0.15  # with more non-zeros than this, dense BLAS wins
_CACHE_UNITS = 20_000  # with fewer units, a vector stays in cache in any order


def permuted(matrix: sparse.csr_array, order: Array) -> sparse.csr_array:
    """Return matrix[order][:, order], leaving the indices within each row unsorted."""
    position = np.empty(len(order), dtype=matrix.indices.dtype)
    position[order] = np.arange(len(order), dtype=position.dtype)
    rows = matrix[order]
    return sparse.csr_array((rows.data, position[rows.indices], rows.indptr), shape=matrix.shape)


def is_dense(matrix: sparse.csr_array) -> bool:
    """Whether the matrix is better handled as a dense array."""
    return bool(matrix.nnz > _DENSE_SHARE * matrix.shape[0] ** 2)


class Operator:
    """W in its working order, where neighbours lie close in memory.

    The rest of this package works in that order; `inward` and `outward` convert rows at its border.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.n: int = matrix.shape[0]
        self.dense = is_dense(matrix)
        self.order: Array | None = None
        if self.n > _CACHE_UNITS and not self.dense:
            from scipy.sparse.csgraph import reverse_cuthill_mckee

            # Following links one way only saves a transposition, and is enough for locality.
            self.order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
            matrix = permuted(matrix, self.order)
        self.csr = matrix
        self.forward: Any = matrix.toarray() if self.dense else matrix

    @cached_property
    def transposed(self) -> Any:
        """W', in the same storage as `forward`."""
        return self.forward.T if self.dense else self.csr.T.tocsr()

    @cached_property
    def backward(self) -> Any:
        """W', for products. Where W's rows are of one length, to run along them is a third faster."""
        return self.forward.T if np.ptp(np.diff(self.csr.indptr)) == 0 else self.transposed

    def inward(self, v: Array) -> Array:
        return v if self.order is None else np.take(v, self.order, axis=0)

    def outward(self, v: Array) -> Array:
        return v if self.order is None else np.take(v, self._position, axis=0)

    @cached_property
    def _position(self) -> Array:
        position = np.empty(self.n, dtype=np.intp)
        position[self.order] = np.arange(self.n)
        return position
