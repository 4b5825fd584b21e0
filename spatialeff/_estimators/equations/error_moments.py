"""ρ from Kelejian and Prucha's moments ε'Aε, where ε = u − Σ ρⱼMⱼu."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ..._linalg import SpatialFilter
from ..._linalg.moment_forms import MomentForms
from ..._typing import Array


def weights_of(covariance: Array) -> Array:
    """The inverse covariance of the moments, one of which may be empty or repeat another."""
    size = np.sqrt(np.diag(covariance))
    size[size == 0] = np.inf
    scaling = np.outer(size, size)
    return np.linalg.pinv(covariance / scaling, 1e-12) / scaling


class ErrorMoments:
    """The moments of `columns` = (u, M₁u, ...). Each is a quadratic form in (1, −ρ)."""

    def __init__(self, forms: MomentForms, columns: Sequence[Array]) -> None:
        applied = [forms.apply(column) for column in columns]
        self._forms = np.array([[left @ right for right in applied] for left in columns]).T / 2

    def values(self, rho: Array) -> Array:
        return self._forms @ np.append(1.0, -rho) @ np.append(1.0, -rho)

    def slopes(self, rho: Array) -> Array:
        """Minus the derivatives: a row for each moment, and a column for each ρ."""
        return 2 * self._forms[:, 1:] @ np.append(1.0, -rho)

    def minimum(self, weight: Array, filters: Sequence[SpatialFilter]) -> Array:
        """The ρ that minimises the weighted squared moments, and is reached downhill from zero."""
        if len(filters) == 1:
            return np.array([self._only(weight, filters[0])])
        from scipy.optimize import least_squares

        scale = np.sqrt(np.diag(weight))
        scale[scale == 0] = 1.0
        sizes, axes = np.linalg.eigh(weight / np.outer(scale, scale))
        root, zero = (axes * np.sqrt(sizes.clip(0))).T * scale, np.zeros(len(filters))
        root /= np.linalg.norm(root @ self.values(zero)) or 1.0
        return least_squares(
            lambda rho: root @ self.values(rho),
            zero,
            lambda rho: -root @ self.slopes(rho),
            x_scale=[
                0.1 / abs(one.matrix).sum(axis=1).max() for one in filters
            ],  # keeps the first step short
            ftol=1e-15,
            xtol=1e-15,
            gtol=1e-15,
        ).x

    def _only(self, weight: Array, error: SpatialFilter) -> float:
        """With one ρ the objective is a quartic, and ρ is kept within its parameter space.

        Its second minimum can be as low as the first, near 1/ρ, when M'M is diagonal.
        """
        m = [Polynomial([form[0, 0], -2 * form[0, 1], form[1, 1]]) for form in self._forms]
        quartic: Any = sum((weight[r, s] * m[r] * m[s] for r in (0, 1) for s in (0, 1)), Polynomial([0.0]))
        slope = quartic.deriv()
        turns = [float(root.real) for root in slope.roots() if abs(root.imag) <= 1e-9 * abs(root)]
        for rho in sorted(turns, key=lambda turn: (turn * slope(0) > 0, abs(turn))):
            if quartic.deriv(2)(rho) > 0 and error.contains(rho):
                return rho
        return min((0.9999 * edge for edge in error.bounds), key=quartic)
