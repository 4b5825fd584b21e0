"""`gmm`: the best GMM estimator from linear and quadratic moments (Liu, Lee and Bollinger 2010).

With Q = [X, GXβ, d], C its centred columns and P = G − diag(d), the moments are Q'e, C'e² and e'Pe.
Their optimal combination has a closed form, so no moment is ever dependent or dropped. Let Σ be the
covariance of (e, e²). A parameter whose centred regressor is z, and which moves log σᵢ by dᵢ, gets

    Σᵢ (zᵢ, 2σ²(dᵢ − d̄)) Σ⁻¹ (eᵢ, eᵢ²)' + z̄ Σᵢ eᵢ/σ²,     and λ also gets e'Pe/σ².
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._errors import SpatialEffError
from ..._typing import Array
from ..covariance.forms import ModelForms
from ..covariance.matrices import inverse
from ..covariance.unit_terms import Quadratic, UnitTerms
from ..error_report import variance_report
from ..estimate import ErrorReport, Naming
from ..model.operators import GuidingOperators, Operators
from ..model.problem import Problem
from .base import Equations, per_theta


class _Weighted(NamedTuple):
    variance: float
    weight: Array  # Σ⁻¹, with its second row and column times 2σ²
    level: Array  # what multiplies the centred z
    spread: Array  # what multiplies the centred d


class BestGMM(Equations):
    naming, location = Naming("gmm", "Best GMM", "GMM"), "mean"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._guide = GuidingOperators(problem)

    @per_theta
    def _weighted(self, theta: Array) -> _Weighted:
        e = self.point(theta).innovations
        u = e - e.mean()
        square = u * u
        variance, third, fourth = square.mean(), square @ u / len(e), square.var()
        if variance * fourth - third**2 <= 1e-10 * variance**3:
            raise SpatialEffError(
                "The residuals take only two values, so est='gmm' has no moments to weigh. Use 'qml'."
            )
        units = np.array([1.0, 2 * variance])
        weight = np.linalg.inv([[variance, third], [third, fourth]]) * units[:, None]
        level, spread = weight @ np.stack([u, e * e - (e @ e) / len(e)])
        return _Weighted(variance, weight * units, level, spread)

    def central_sequence(self, theta: Array) -> Array:
        problem, point = self.problem, self.point(theta)
        e, operators, (variance, _, level, spread) = (
            point.innovations,
            self._guide.at(point),
            self._weighted(theta),
        )
        z, d = operators.fixed_regressors, operators.ready_diagonals
        lagged = operators.lagged_innovations if operators.point is point else operators.times(e)
        spatial = level @ z + spread @ d + (e @ lagged - (e * e) @ d) / variance
        means = np.append(problem.basis_means, z.mean(axis=0))
        return np.append(level @ problem.basis, spatial) + means * e.sum() / variance

    def _information(self, theta: Array, operators: Operators) -> Array:
        """The variance of the estimating function, which is also its expected slope."""
        weighted, forms = self._weighted(theta), ModelForms(operators, mean_matters=False)
        centred = forms.centred(off_diagonal=False).covariance(weighted.weight, 1.0, 1.0)
        return centred + self.problem.n * np.outer(forms.means, forms.means) / weighted.variance

    def information(self, theta: Array) -> Array:
        return self._information(theta, self._guide.at(self.point(theta)))

    def iid_covariance(self, theta: Array, vce: str) -> Array:
        return inverse(self._information(theta, self._guide.exact(self.point(theta))))

    def unit_terms(self, theta: Array) -> UnitTerms:
        problem, point, (variance, weight, level, spread) = (
            self.problem,
            self.point(theta),
            self._weighted(theta),
        )
        e, operators, spatial = point.innovations, self._guide.exact(point), problem.parameters.spatial
        z, d = np.column_stack([problem.basis, operators.fixed_regressors]), operators.diagonals
        means, rates = z.mean(axis=0), weight @ np.stack([np.ones(len(e)), e / variance])
        z -= means
        terms = z * level[:, None] + np.outer(e / variance, means)
        sensitivity = z * rates[0, :, None] + means / variance
        others = (operators.lagged_innovations - d * e[:, None]) / variance  # Pe/σ²
        terms[:, spatial] += (d - d.mean(axis=0)) * spread[:, None] + others * e[:, None]
        sensitivity[:, spatial] += (d - d.mean(axis=0)) * rates[1, :, None] + others
        slope, eye = sensitivity.T @ point.regressors, np.eye(len(theta))
        slope[spatial, spatial] += operators.traces.products - operators.traces.diagonal_products
        quadratics = tuple(
            Quadratic(row, e / variance, e, partial(operators.apply, 0)) for row in eye[spatial]
        )
        terms -= terms.mean(axis=0)
        units = UnitTerms(terms, sensitivity, point.regressors, slope, quadratics, False, 0 * theta, eye)
        return units.with_variance(e)

    def errors(self, theta: Array, covariance: Array | None) -> ErrorReport:
        return variance_report(self.point(theta), covariance)
