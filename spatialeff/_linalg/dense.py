"""Factorisations of S = I − λW for a dense W.

Weights built from distances are symmetric, or were before their rows were scaled. Then S is similar to
a positive definite matrix throughout the parameter space, and Cholesky's method halves the work.
"""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._typing import Array
from .summary import Summary

_TILE = 128  # a matrix is compared with its transpose in strips this high, which stay in cache


def _symmetric_form(weights: Array) -> tuple[Array, Array] | None:
    """A symmetric DWD⁻¹ and the diagonal of D, if the first unit's links reveal one."""
    row, column = weights[0], weights[:, 0]
    ratios = np.divide(row, column, out=np.ones(len(row)), where=np.sign(row) * np.sign(column) > 0)
    scale = np.sqrt(ratios)
    similar = weights
    if np.any(scale != 1):
        similar = weights * scale[:, None]
        similar /= scale
    for start in range(0, len(similar), _TILE):
        rows, columns = similar[start : start + _TILE, start:], similar[start:, start : start + _TILE]
        if not np.all(np.abs(rows - columns.T) <= 1e-14 * np.abs(rows)):
            return None
    return similar, scale


def _system(weights: Array, lam: float) -> Array:
    """S', in the order of columns that LAPACK wants."""
    matrix = -lam * weights
    matrix.flat[:: len(matrix) + 1] += 1.0
    return matrix.T


def _half_system(symmetric: Array, lam: float) -> Array:
    """The lower triangle of S, in the order of columns, and zeros above it."""
    matrix = np.empty(symmetric.shape)
    for start in range(0, len(matrix), _TILE):
        rows = slice(start, start + _TILE)
        matrix[rows, :start] = 0.0
        np.multiply(symmetric[rows, start:], -lam, out=matrix[rows, start:])
        matrix[rows, rows] = np.triu(matrix[rows, rows])
    matrix.flat[:: len(matrix) + 1] += 1.0
    return matrix.T


class DenseFactor:
    """S by LU."""

    def __init__(self, weights: Array, lam: float) -> None:
        self._weights, self._lam = weights, lam
        self._lu = linalg.lu_factor(_system(weights, lam), overwrite_a=True, check_finite=False)

    def solve(self, v: Array, transpose: bool) -> Array:
        return linalg.lu_solve(self._lu, v, trans=int(not transpose), check_finite=False)

    def log_determinant(self) -> float:
        return float(np.log(np.abs(self._lu[0].diagonal())).sum())

    def summary(self, single: bool = False) -> Summary:
        """`single` allows single precision."""
        if abs(self._lam) * max(self._weights.max(), -self._weights.min()) > 1e-6:
            return self._from_inverse(single)  # S⁻¹ = I + λG saves work, unless λ is tiny
        g = self.solve(self._weights, False)
        return Summary.exact(g.diagonal().copy(), np.einsum("ij,ji->", g, g), np.einsum("ij,ij->", g, g))

    def _from_inverse(self, single: bool) -> Summary:
        g = lapack.dgetri(*self._lu, lwork=64 * len(self._weights))[0].T  # λG, once I is taken off
        g.flat[:: len(g) + 1] -= 1.0
        square = sum(
            np.einsum("ij,ji->", g[start : start + _TILE], g[:, start : start + _TILE])
            for start in range(0, len(g), _TILE)
        )
        return Summary.exact(g.diagonal() / self._lam, square / self._lam**2, np.vdot(g, g) / self._lam**2)


class _Cholesky(DenseFactor):
    """S = D⁻¹LL'D, for the diagonal D in `scale`."""

    def __init__(self, weights: Array, lam: float, lower: Array, scale: Array) -> None:
        self._weights, self._lam, self._lower, self._scale = weights, lam, lower, scale

    def solve(self, v: Array, transpose: bool) -> Array:
        scale = 1 / self._scale if transpose else self._scale
        return (linalg.cho_solve((self._lower, True), (v.T * scale).T, check_finite=False).T / scale).T

    def log_determinant(self) -> float:
        return 2 * float(np.log(self._lower.diagonal()).sum())

    def _inverse(self, single: bool) -> Array:
        """One triangle of DS⁻¹D⁻¹."""
        if not single:
            return lapack.dpotri(self._lower, lower=True)[0].T
        lower = self._lower.astype(np.float32, order="F")
        for start in range(0, len(lower), _TILE):  # lest products of tiny entries underflow slowly
            strip = lower[start:, start : start + _TILE]
            strip += np.tri(*strip.shape, dtype=np.float32) * np.float32(1e-15)
        return lapack.spotri(lower, lower=True, overwrite_c=True)[0].T

    def _from_inverse(self, single: bool) -> Summary:
        half = self._inverse(single)
        diagonal = (half.diagonal().astype(float) - 1) / self._lam
        np.fill_diagonal(half, 0.0)
        half *= half
        squares = self._scale**2
        sides = np.column_stack([np.ones(len(half)), squares, 1 / squares]).astype(half.dtype)
        sums, own = sides.T.astype(float) @ (half @ sides) / self._lam**2, diagonal @ diagonal
        return Summary.exact(diagonal, own + 2 * sums[0, 0], own + sums[1, 2] + sums[2, 1])


class DenseFactoriser:
    """Factorises S for any λ."""

    def __init__(self, weights: Array) -> None:
        self._weights, self._symmetric = weights, _symmetric_form(weights)

    def __call__(self, lam: float) -> DenseFactor:
        if self._symmetric is not None:
            similar, scale = self._symmetric
            lower, failed = lapack.dpotrf(
                _half_system(similar, lam), lower=True, clean=False, overwrite_a=True
            )
            if not failed:  # it does outside the parameter space
                return _Cholesky(self._weights, lam, lower, scale)
        return DenseFactor(self._weights, lam)

    @property
    def symmetric(self) -> bool:
        """Whether W is similar to a symmetric matrix."""
        return self._symmetric is not None

    def at_once(self) -> int:
        return 1  # LAPACK has threads of its own

    def log_determinant(self, lam: float) -> float:
        return self(lam).log_determinant()
