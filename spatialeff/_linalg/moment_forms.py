"""The matrices of Kelejian and Prucha's moment conditions for ρ."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._limits import require_memory
from .._typing import Array
from .operator import is_dense


class MomentForms:
    """For each M, A₁ = M'M less its diagonal, and A₂ = M. With zero diagonals, E ε'Aε = 0 for any variances.

    A vector may hold several periods, each with the same M. If it is `centred` in each, its entries have a
    correlation of −1/(n − 1), and a multiple of ε'ε is added to each moment to offset that.
    """

    def __init__(self, matrices: Sequence[sparse.csr_array], centred: bool = False) -> None:
        self._n, self._doubled = matrices[0].shape[0], list[Any]()
        dense = all(map(is_dense, matrices))
        diagonal: Any = np.diag if dense else lambda values: sparse.csr_array(sparse.diags(values))
        for matrix in matrices:
            entries = min(float(np.square(np.diff(matrix.indptr), dtype=float).sum()), self._n**2)
            require_memory(48 * entries, "M'M, for the moments of the error lag,", "Use est='qml'.")
            m: Any = matrix.toarray() if dense else matrix
            gram = m.T @ m if dense else m.T.tocsr() @ m
            self._doubled += [2 * (gram - diagonal(gram.diagonal())), m + m.T]
        self.count = len(self._doubled)
        self._products = {
            (r, s): self._doubled[r] * self._doubled[s] for s in range(self.count) for r in range(s + 1)
        }
        if centred:
            pairs = self._n * (self._n - 1)
            self._doubled = [form + diagonal(np.full(self._n, form.sum() / pairs)) for form in self._doubled]

    def _times(self, form: Any, v: Array) -> Array:
        if len(v) == self._n:
            return form @ v
        return np.concatenate([form @ period for period in np.split(v, len(v) // self._n)])

    def apply(self, v: Array) -> Array:
        """(Aᵣ + Aᵣ')v, a column for each r."""
        return np.column_stack([self._times(form, v) for form in self._doubled])

    def combined(self, weights: Array) -> Callable[[Array, bool], Array]:
        """The product with the symmetric part of Σ weightsᵣAᵣ, which is its own transpose."""
        first, *others = (weight / 2 * form for weight, form in zip(weights, self._doubled, strict=True))
        form = sum(others, first)
        return lambda v, transpose: self._times(form, v)

    def traces(self, variances: Array) -> Array:
        """tr[AᵣΣAₛΣ] for the symmetric parts of the A, where Σ is diagonal and holds `variances`."""
        result = np.empty((self.count, self.count))
        for (r, s), product in self._products.items():
            result[r, s] = result[s, r] = variances @ self._times(product, variances) / 4
        return result
