"""Inverses and sandwiches of small matrices."""

import numpy as np

from ..._errors import SpatialEffError
from ..._typing import Array


def inverse(information: Array) -> Array:
    """Invert an information matrix, or say that the model is not identified."""
    scale = np.sqrt(np.abs(np.diag(information)))
    if len(scale) == 0:
        return information
    if np.isfinite(information).all() and scale.min() > 0:
        scaling = np.outer(scale, scale)
        try:
            result = np.linalg.inv(information / scaling)
            if np.abs(result).max() < 1e12:
                return result / scaling
        except np.linalg.LinAlgError:
            pass
    raise SpatialEffError(
        "The model is not identified on these data: its information matrix is singular. "
        "Use fewer terms or lags, other weights, or an estimator with fewer parameters."
    )


def inverse_on(matrix: Array, free: Array) -> Array:
    """The inverse for the `free` parameters alone, with zeros for the others."""
    result, block = np.zeros_like(matrix), np.ix_(free, free)
    result[block] = inverse(matrix[block])
    return result


def sandwich(slope: Array, variance: Array) -> Array:
    """J⁻¹VJ⁻ᵀ, the covariance of the root of an estimating function with slope J and variance V."""
    bread = inverse(slope)
    return bread @ variance @ bread.T


def is_positive(matrix: Array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix - 1e-10 * np.diag(np.diag(matrix)))).all())
    except np.linalg.LinAlgError:
        return False


def made_positive(matrix: Array) -> Array:
    """The matrix with its eigenvalues made positive, so that a step goes uphill far from the peak too."""
    if is_positive(matrix):
        return matrix
    size = np.sqrt(np.abs(np.diag(matrix))) + 1e-12
    values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
    return (vectors * np.maximum(np.abs(values), 1e-10)) @ vectors.T * np.outer(size, size)


def larger_of(first: Array, second: Array) -> Array:
    """The covariance that takes the larger variance along each axis that the two have in common."""
    total = first + second
    size = np.sqrt(np.diag(total))
    spread, axes = np.linalg.eigh(total / np.outer(size, size))
    root = np.sqrt(np.maximum(spread, 1e-14))
    whiten, colour = axes / root / size[:, None], axes * root * size[:, None]
    share, turn = np.linalg.eigh(whiten.T @ first @ whiten)
    return (colour @ turn * np.maximum(share, 1 - share)) @ (colour @ turn).T
