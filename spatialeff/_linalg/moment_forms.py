"""The two matrices of Kelejian and Prucha's moment conditions for ρ."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._limits import require_memory
from .._typing import Array
from .operator import is_dense


class MomentForms:
    """A₁ = M'M less its diagonal, and A₂ = M. Both have zero diagonals, so E ε'Aε = 0 for any variances."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        dense = is_dense(matrix)
        entries = min(float(np.square(np.diff(matrix.indptr), dtype=float).sum()), matrix.shape[0] ** 2)
        require_memory(48 * entries, "M'M, for the moments of the error lag,", "Use est='qml'.")
        m: Any = matrix.toarray() if dense else matrix
        gram = m.T @ m if dense else m.T.tocsr() @ m
        diagonal: Any = np.diag if dense else lambda values: sparse.csr_array(sparse.diags(values))
        self._doubled = (2 * (gram - diagonal(gram.diagonal())), m + m.T)
        self._products = {
            (r, s): self._doubled[r] * self._doubled[s] for r in (0, 1) for s in (0, 1) if r <= s
        }

    def apply(self, v: Array) -> Array:
        """(Aᵣ + Aᵣ')v, a column for each r."""
        return np.column_stack([form @ v for form in self._doubled])

    def combined(self, weights: Array) -> Callable[[Array, bool], Array]:
        """The product with the symmetric part of Σ weightsᵣAᵣ, which is its own transpose."""
        form = (weights[0] * self._doubled[0] + weights[1] * self._doubled[1]) / 2
        return lambda v, transpose: form @ v

    def traces(self, variances: Array) -> Array:
        """tr[AᵣΣAₛΣ] for the symmetric parts of the A, where Σ is diagonal and holds `variances`."""
        result = np.empty((2, 2))
        for (r, s), product in self._products.items():
            result[r, s] = result[s, r] = variances @ (product @ variances) / 4
        return result
