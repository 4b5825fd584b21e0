"""The parameter space of λ."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import SpatialEffError
from .spectrum import cyclic_part, extreme_real_eigenvalue, radius_bound, radius_is_plain, real_part_bounds
from .threads import own_threads

_FURTHEST = 1000.0  # a side with no real eigenvalue has no end; stop at this many safe radii
LARGE_UNITS = 5000  # beyond this, an extreme eigenvalue or a factorisation is a large part of a fit
_CLEARANCE = 0.05


def singular(lam: float) -> SpatialEffError:
    return SpatialEffError(
        f"I − λW is too close to singular to solve at λ = {lam:.6g}. Check the weights and their "
        "normalisation, and whether the model leaves out a trend that pushes λ to its edge."
    )


class ParameterSpace:
    """(1/ω_min, 1/ω_max), over W's real eigenvalues. An end is found only when λ comes near it."""

    def __init__(self, matrix: sparse.csr_array, fast: Any) -> None:
        """`fast` is the same matrix, in the storage that multiplies fastest."""
        self._matrix = matrix
        self.radius = radius_bound(matrix, fast)
        self._edges: dict[int, float] = {}

    @cached_property
    def acyclic(self) -> bool:
        """Whether no chain of links returns, as when units depend only on earlier ones."""
        return bool(cyclic_part(self._matrix).nnz == 0)

    def edge(self, side: int) -> float:
        """The upper (`side` 1) or lower (−1) end."""
        if side not in self._edges:
            eigenvalue = abs(extreme_real_eigenvalue(self._matrix, side))
            self._edges[side] = side / float(np.clip(eigenvalue, self.radius / _FURTHEST, self.radius))
        return self._edges[side]

    @cached_property
    def _real_parts(self) -> tuple[float, float]:
        with own_threads():
            return real_part_bounds(self._matrix)

    @cached_property
    def _radius_is_plain(self) -> bool:
        return radius_is_plain(self._matrix)

    def horizon(self, lam: float) -> float:
        """The end on λ's side or, for a large W, a point short of it that is cheaper and well beyond λ."""
        side = 1 if lam > 0 else -1
        if self._matrix.shape[0] > LARGE_UNITS and not (side > 0 and self._radius_is_plain):
            bound = max(side * self._real_parts[int(side > 0)], self.radius / _FURTHEST)
            if 1 - abs(lam) * bound > _CLEARANCE:
                return side / min(bound, self.radius)
        return self.edge(side)

    def definite(self, lam: float) -> bool:
        """Whether S is known to be dominant or positive definite, which its principal parts then are too."""
        return abs(lam) * self.radius < 1 or lam * self._real_parts[int(lam > 0)] < 1

    def room(self, lam: float) -> float:
        """The share of the way from zero to the edge that lies beyond λ; a lower bound if not small."""
        safe = 1 - abs(lam) * self.radius
        return safe if safe > 0.14 else 1 - lam / self.horizon(lam)
