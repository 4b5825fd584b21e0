"""The variance I* and the slope of a rank-and-sign central sequence under i.i.d. errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..model.operators import Operators
from ..scores.smooth import Smooth
from .forms import ModelForms, Moments, cross_information
from .leverage import leverage_factor
from .lone_units import lone_units, with_lone_units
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
    """Proposition 2's matrices at one θ.

    With `observed`, the neighbours' errors enter as they fell and not through their variance, which allows
    for what many regressors take out of them. The score's ψ must then be the error itself.
    """

    def __init__(self, operators: Operators, observed: bool = False) -> None:
        self.operators, self._observed = operators, observed
        about = float(operators.point.innovations.mean()) if observed else None
        self.forms = ModelForms(operators, observed_about=about)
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

    def _seen(self, pairing: Pairing) -> Pairing:
        if not self._observed:
            return pairing
        return pairing._replace(moments=pairing.moments._replace(uv=0.0, mean_psi=0.0, mean_chi=0.0))

    def slope(self, pairing: Pairing) -> Array:
        pairing = self._seen(pairing)
        centred = cross_information(self.centred, pairing.moments)
        centred[: self._problem.has_constant] = 0.0  # the intercept's equation is the signs' alone
        return self._with_signs(centred, pairing)

    def variance(self, pairing: Pairing, factor: float = 1.0) -> Array:
        pairing = self._seen(pairing)
        centred = factor * cross_information(self.centred, pairing.moments)
        centred[: self._problem.has_constant] = centred[:, : self._problem.has_constant] = 0.0
        return self._with_signs(centred, pairing)

    def covariance(self, own: Pairing) -> Array:
        """I*⁻¹, which is right if the score is the true one."""
        return sandwich(self.slope(own), self.variance(own))

    def robust_covariance(self, own: Pairing, true: Pairing, score: Callable[[], Smooth]) -> Array:
        """J⁻¹I*J⁻ᵀ, corrected for many coefficients and for units of high leverage."""
        point = self.operators.point
        many = point.problem.has_many_coefficients
        factor = leverage_factor(point, score().derivatives) if many else 1.0
        plain, lone = sandwich(self.slope(true), self.variance(own, factor)), lone_units(point)
        return plain if lone is None else with_lone_units(plain, lone, self.operators, score(), factor)
