"""Several lags as one: I − Σ λⱼWⱼ is the filter of the matrix Σ λⱼWⱼ, at a coefficient of 1."""

from collections.abc import Sequence

from scipy import sparse

from .._typing import Array


def combined(matrices: Sequence[sparse.csr_array], values: Array) -> sparse.csr_array:
    first, *others = (float(value) * matrix for value, matrix in zip(values, matrices, strict=True))
    return sparse.csr_array(sum(others, first)).sorted_indices()
