"""log|S| as a function of λ."""

from typing import Protocol

import numpy as np

from .._typing import Array
from .interpolation import Interpolant


class LogDeterminant(Protocol):
    """log|S| and its derivatives, which are −tr G and −tr G²."""

    def value(self, lam: float) -> float: ...

    def trace(self, lam: float) -> float: ...

    def trace_square(self, lam: float) -> float: ...


class FromSpectrum:
    """log|S| = Σ mⱼ log|1 − λωⱼ|, for eigenvalues ω of multiplicity m."""

    def __init__(self, eigenvalues: Array, multiplicities: Array | None = None) -> None:
        self.eigenvalues = eigenvalues
        self._counts = np.ones(len(eigenvalues)) if multiplicities is None else multiplicities

    def values(self, grid: Array) -> Array:
        return (np.log(1 - np.multiply.outer(grid, self.eigenvalues) + 0j) @ self._counts).real

    def value(self, lam: float) -> float:
        return float(self.values(np.asarray(lam)))

    def trace(self, lam: float) -> float:
        return float((self.eigenvalues / (1 - lam * self.eigenvalues) @ self._counts).real)

    def trace_square(self, lam: float) -> float:
        return float(((self.eigenvalues / (1 - lam * self.eigenvalues)) ** 2 @ self._counts).real)


class FromFactors:
    """log|S| from LU factorisations, interpolated between them."""

    def __init__(self, interpolant: Interpolant, near: float | None = None) -> None:
        self._interpolant, self._near = interpolant, near

    def around(self, near: float) -> "FromFactors":
        """The same curve, which stretches the piece of `near` a little before it factorises for the next."""
        return FromFactors(self._interpolant, near)

    def value(self, lam: float) -> float:
        return float(self._interpolant(lam, 0, self._near))

    def trace(self, lam: float) -> float:
        return -float(self._interpolant(lam, 1, self._near))

    def trace_square(self, lam: float) -> float:
        return -float(self._interpolant(lam, 2))
