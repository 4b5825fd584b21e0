"""Stata's three ways to scale a weights matrix."""

from typing import Literal, TypeAlias, cast

import numpy as np
from scipy import sparse

from .._errors import SpatialEffError, check_choice, first_few
from .._linalg import spectral_radius
from .._linalg.spectrum import row_sums
from .._typing import Array

Normalization: TypeAlias = Literal["spectral", "minmax", "row"]


def check_normalization(how: object) -> Normalization | None:
    """Return `how` in lower case if it names a normalisation, or None for none."""
    return (
        None
        if how is None
        else cast(Normalization, check_choice("normalize", how, ("spectral", "minmax", "row")))
    )


def normalized(matrix: sparse.csr_array, how: str | None) -> sparse.csr_array:
    """A scaled matrix that shares its pattern with `matrix`; `matrix` itself if `how` is None.

    spectral   W / max |eigenvalue|
    minmax     W / min(maxᵢ Σⱼ |wᵢⱼ|, maxⱼ Σᵢ |wᵢⱼ|)
    row        wᵢⱼ / Σⱼ wᵢⱼ, and an island's row stays zero
    """
    how = check_normalization(how)
    if how is None or matrix.nnz == 0:
        return matrix
    divisor = {"spectral": _spectral_divisor, "minmax": _minmax_divisor, "row": _row_divisors}[how](matrix)
    return sparse.csr_array((matrix.data / divisor, matrix.indices, matrix.indptr), shape=matrix.shape)


def whole_divisor(
    before: sparse.csr_array, after: sparse.csr_array, how: str | None, earlier: float | None
) -> float | None:
    """What `after` has been divided by in all, if `before` had been by `earlier`; None for rows."""
    if how == "row" or earlier is None or before.nnz == 0:
        return None
    return earlier * float(before.data[0] / after.data[0])


def describe_normalization(matrix: sparse.csr_array, applied: str | None) -> str:
    """Say how `matrix` is scaled. Row sums decide about "row", since labels get lost and rows get dropped."""
    if applied in ("spectral", "minmax"):
        return applied
    if np.abs(row_sums(matrix)[np.diff(matrix.indptr) > 0] - 1).max(initial=0) < 1e-6:  # allows for float32
        return "row"
    return "as given (binary)" if (matrix.data == 1).all() else "as given"


def _spectral_divisor(matrix: sparse.csr_array) -> float:
    radius = spectral_radius(matrix)
    if radius <= 1e-12 * np.abs(matrix.data).max():
        raise SpatialEffError(
            "Every eigenvalue of these weights is zero, as when links run one way only, so they have no "
            "spectral normalisation. Use normalize='minmax' or 'row'."
        )
    return radius


def _minmax_divisor(matrix: sparse.csr_array) -> float:
    size = abs(matrix)
    return min(size.sum(axis=0).max(), size.sum(axis=1).max())


def _row_divisors(matrix: sparse.csr_array) -> Array:
    sums, counts = row_sums(matrix), np.diff(matrix.indptr)
    if matrix.data.min() < 0:
        bad = np.flatnonzero((counts > 0) & (sums <= 1e-12 * row_sums(abs(matrix))))
        if bad.size:
            raise SpatialEffError(
                f"The weights in rows {first_few(bad)} (counted from 0) add up to zero or less, so they "
                "cannot be scaled to add up to 1. Use normalize='spectral' or 'minmax'."
            )
    return np.repeat(sums, counts)
