"""How much of a unit's own error is taken out of its regressors for λ and ρ.

The regressor z + Aη holds the unit's own error, with weight Aᵢᵢ, so the sum of its products with the
scores is not zero on average. Taking δᵢηᵢ out mends that. With δᵢ = tr A/n it does so if the errors are
i.i.d.; with δᵢ = Aᵢᵢ, for any independent errors (Lin and Lee 2010; Liu and Yang 2015).
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .operators import Operators
from .point import LogJacobian

_SLIGHT = 0.02  # k regressors move λ by about k/√n standard errors; below this, that is left alone
# A move of λ or ρ is measured in the room left to it. δ is found again once √n times the move's square passes
# the first limit; or, unit by unit, where its slope is only approximate, √n times the move passes the second.
_CURVED, _TILTED = 0.01, 2.0


class Shares(NamedTuple):
    """δ, and its derivative by its own parameter: a column for each of λ and ρ, with one row or n."""

    values: Array
    slopes: Array


def pooled_shares(jacobian: LogJacobian, theta: Array, n: int) -> Shares:
    return Shares(jacobian.traces(theta)[None] / n, np.diag(jacobian.trace_squares(theta))[None] / n)


class Centring:
    """δ as a smooth function of θ, near the θ of `operators`.

    Residuals are the errors after a projection P on the regressors, so with many of them the diagonal
    that matters is PA's, over P's.
    """

    def __init__(self, operators: Operators, jacobian: LogJacobian, by_unit: bool) -> None:
        point = operators.point
        self._problem, self._theta, self._jacobian = point.problem, point.theta, jacobian
        n, k = self._problem.n, self._problem.k
        pooled = self._pooled(point.theta)
        diagonals = operators.diagonals if by_unit else pooled.values
        self._offsets, self._tilts = diagonals - pooled.values, np.zeros_like(pooled.slopes)
        if by_unit:
            self._tilts = operators.diagonal_slopes(n * pooled.slopes[0]) - pooled.slopes
        if self._problem.spatial and k > _SLIGHT * np.sqrt(n):
            basis = np.linalg.qr(point.regressors[:, self._problem.parameters.beta])[0]
            fitted = [operators.apply(j, basis, transpose=True) for j in range(diagonals.shape[1])]
            taken = np.einsum("ik,jik->ij", basis, np.array(fitted))
            leverage = np.einsum("ik,ik->i", basis, basis)[:, None]
            if not by_unit:
                taken, leverage = taken.mean(axis=0)[None], leverage.mean(axis=0)[None]
            self._offsets += (leverage * diagonals - taken) / np.maximum(1 - leverage, 1e-6)

    def _pooled(self, theta: Array) -> Shares:
        return pooled_shares(self._jacobian, theta, self._problem.n)

    def at(self, theta: Array) -> Shares:
        spatial, pooled = self._problem.parameters.spatial, self._pooled(theta)
        moved = theta[spatial] - self._theta[spatial]
        return Shares(pooled.values + self._offsets + self._tilts * moved, pooled.slopes + self._tilts)

    def serves(self, theta: Array) -> bool:
        """Whether θ is so near that the error in δ moves the estimate by under 0.02 standard errors."""
        root, by_unit = np.sqrt(self._problem.n), len(self._tilts) > 1
        for part in self._problem.spatial:
            old = part.value(self._theta)
            move = abs(part.value(theta) - old) / part.filter.reach(old)
            if root * move**2 > _CURVED or (by_unit and root * move > _TILTED):
                return False
        return True
