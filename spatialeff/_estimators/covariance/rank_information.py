"""The variance I* and the slope of a rank-and-sign central sequence under i.i.d. errors."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..model.operators import Operators
from ..scores.smooth import Smooth
from .forms import ModelForms, Moments, cross_information
from .matrices import sandwich


class Pairing(NamedTuple):
    """A score beside itself, or beside the errors' true score."""

    moments: Moments
    densities: tuple[float, float]  # of the two laws, at zero


def moments_by_parts(e: Array, score: Smooth) -> Moments:
    """The moments of a smooth score with the true one φ, which is unknown, from E[gφ] = E[g′] for any g."""
    a, slope, u = score.values - score.values.mean(), score.derivatives, e - e.mean()
    au, uu, mean = float(a @ u) / len(e), float(u @ u) / len(e), float(e.mean())
    abu = float(slope @ u) / len(e)
    aubv = float((slope * u) @ u) / len(e) + 2 * au
    return Moments(
        float(slope.mean()), abu, abu, aubv, uv=uu, au=au, bv=1.0, av=au, bu=1.0, mean_psi=mean, mean_chi=mean
    )


class RankInformation:
    """Proposition 2's matrices at one θ."""

    def __init__(self, operators: Operators) -> None:
        self.operators, self.forms = operators, ModelForms(operators)
        self._problem, self.centred = operators.point.problem, self.forms.centred()

    def sign_loadings(self, mean: float) -> Array:
        """z̄ + μg/n, which multiplies the sum of the signs."""
        loadings = self.forms.means.copy()
        loadings[self._problem.parameters.spatial] += (
            mean * self.operators.off_diagonal_sums / self._problem.n
        )
        return loadings

    def _with_signs(self, centred: Array, pairing: Pairing) -> Array:
        m, (own, other) = pairing
        rows, columns = self.sign_loadings(m.mean_psi), self.sign_loadings(m.mean_chi)
        return centred + 4 * self._problem.n * own * other * np.outer(rows, columns)

    def slope(self, pairing: Pairing) -> Array:
        centred = cross_information(self.centred, pairing.moments)
        centred[: self._problem.has_constant] = 0.0  # the intercept's equation is the signs' alone
        return self._with_signs(centred, pairing)

    def variance(self, pairing: Pairing, factor: float = 1.0) -> Array:
        centred = factor * cross_information(self.centred, pairing.moments)
        centred[: self._problem.has_constant] = centred[:, : self._problem.has_constant] = 0.0
        return self._with_signs(centred, pairing)

    def covariance(self, own: Pairing, true: Pairing, factor: float = 1.0) -> Array:
        """J⁻¹I*J⁻ᵀ, with all but the median's part of it times `factor`."""
        return sandwich(self.slope(true), self.variance(own, factor))
