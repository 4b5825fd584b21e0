"""The optional parts of a model: linear filters that take the residual u to the innovations."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..._linalg import SpatialFilter
from ..._typing import Array


class Part(ABC):
    """A filter F, whose parameters are θ[`where`]. Vectors may be (n,) or (n, p) unless it is said."""

    where: slice

    @abstractmethod
    def apply(self, theta: Array, v: Array, transpose: bool = False) -> Array:
        """Fv, or F'v."""

    @abstractmethod
    def undo(self, theta: Array, v: Array, transpose: bool = False, tolerance: float = 1e-12) -> Array:
        """F⁻¹v, or F⁻ᵀv."""

    @abstractmethod
    def slopes(self, theta: Array, v: Array, transpose: bool = False) -> Array:
        """−∂(Fv)/∂θ, or −∂(F'v)/∂θ, for one vector: a column for each of the part's parameters."""

    def bend(self, theta: Array, weights: Array, v: Array) -> Array | float:
        """∂²(weights'Fv)/∂θ∂θ', among the part's own parameters."""
        return 0.0


class ErrorLag(Part):
    """R = I − ρM."""

    def __init__(self, spatial: SpatialFilter, where: slice) -> None:
        self._spatial, self.where = spatial, where

    def _lag(self, v: Array, transpose: bool) -> Array:
        return self._spatial.lag_t(v) if transpose else self._spatial.lag(v)

    def apply(self, theta: Array, v: Array, transpose: bool = False) -> Array:
        return v - theta[self.where.start] * self._lag(v, transpose)

    def undo(self, theta: Array, v: Array, transpose: bool = False, tolerance: float = 1e-12) -> Array:
        resolvent = self._spatial.at(theta[self.where.start])
        return resolvent.solve_t(v, tolerance) if transpose else resolvent.solve(v, tolerance)

    def slopes(self, theta: Array, v: Array, transpose: bool = False) -> Array:
        return self._lag(v, transpose)[:, np.newaxis]


class ErrorLags(Part):
    """R = I − Σ ρⱼMⱼ, for 2SLS, which never inverts it."""

    def __init__(self, filters: Sequence[SpatialFilter], where: slice) -> None:
        self._filters, self.where = filters, where

    def apply(self, theta: Array, v: Array, transpose: bool = False) -> Array:
        return v - self.slopes(theta, v, transpose) @ theta[self.where]

    def undo(self, theta: Array, v: Array, transpose: bool = False, tolerance: float = 1e-12) -> Array:
        raise TypeError("No estimator with several error lags inverts their filter.")

    def slopes(self, theta: Array, v: Array, transpose: bool = False) -> Array:
        return np.stack([one.lag_t(v) if transpose else one.lag(v) for one in self._filters], axis=-1)
