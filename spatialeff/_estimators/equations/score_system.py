"""The equations of any model and any smooth score, with their slope and their terms unit by unit.

Let x be the regressors, with each unit's own error taken out of those of λ and ρ (see `centring`). Then

    Δ = Σ (xᵢ − x̄) aᵢ + x̄ Σ bᵢ

where a is the score, and b is the anchor: a multiple of the sign if the errors' median is zero, or of the
error if their mean is. Without an anchor b = a. A model of the scale adds the equations of `ScaleScore`.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._typing import Array
from ..covariance.unit_terms import Quadratic, UnitTerms
from ..model.centring import Shares
from ..model.operators import Operators
from ..model.point import Point
from ..scores.feedback import Feedback
from ..scores.smooth import Smooth

_PRODUCT_TOLERANCE = 1e-3  # of a solve in the corner


@dataclass(frozen=True)
class ScoreSystem:
    point: Point
    shares: Shares
    score: Smooth
    anchor: Smooth | None = None
    scale: Smooth | None = None
    psi: Smooth | None = None  # what stands for a unit's error in the others' regressors, if not the error

    @cached_property
    def _instruments(self) -> tuple[Array, Array]:
        """x − x̄, and x̄."""
        point, where = self.point, self.point.problem.parameters
        x, own = np.array(point.regressors[:, where.coefficients], order="F"), point.innovations
        if self.psi is not None:
            own = self.psi.values
            x[:, where.spatial] += Operators(point).times(own - point.innovations)
        x[:, where.spatial] -= self.shares.values * own[:, None]
        means = x.mean(axis=0)
        x -= means
        return x, means

    @property
    def centred(self) -> Array:
        return self._instruments[0]

    @property
    def instruments(self) -> Array:
        return np.add(*self._instruments)

    @cached_property
    def _weights(self) -> Array:
        """The w for which Δ = x'w."""
        a = self.score.values
        return a if self.anchor is None else a - a.mean() + self.anchor.values.mean()

    def sums(self) -> Array:
        """Δ."""
        (centred, means), problem = self._instruments, self.point.problem
        central = self._weights @ centred + means * self._weights.sum()
        if self.scale is None or problem.scale_model is None:
            return central
        shrinkage = problem.scale_model.penalty * self.point.theta[problem.parameters.scale]
        return np.append(central, self.scale.values @ problem.scale_model.basis - shrinkage)

    def sensitivity(self, derivatives: Array) -> Array:
        """∂Δ/∂ηᵢ, if the score has these derivatives."""
        (centred, means), problem = self._instruments, self.point.problem
        where = problem.parameters
        result = np.zeros((problem.n, where.model.stop), order="F")
        level = derivatives if self.anchor is None else self.anchor.derivatives
        for j, mean in enumerate(means):
            result[:, j] = centred[:, j] * derivatives + mean * level
        result[:, where.spatial] -= self._psi_slope * self.shares.values * self._weights[:, None]
        if self.scale is not None and problem.scale_model is not None:
            result[:, where.scale] = problem.scale_model.basis * self.scale.derivatives[:, None]
        return result

    @property
    def _psi_slope(self) -> float:
        return 1.0 if self.psi is None else float(self.psi.derivatives.mean())

    def slope(self, sensitivity: Array) -> Array:
        """−∂Δ/∂θ: through the innovations, and through the regressors and δ."""
        point, where = self.point, self.point.problem.parameters
        direct = point.curvature(self._weights)
        own = (self.shares.slopes * (self._weights * point.innovations)[:, None]).sum(axis=0)
        direct[where.spatial, where.spatial] += np.diag(own)
        direct[where.scale] = 0.0
        return sensitivity.T @ point.regressors + self._psi_slope * direct + np.diag(self._prior)

    @property
    def _prior(self) -> Array:
        problem = self.point.problem
        penalty = np.zeros(0) if problem.scale_model is None else problem.scale_model.penalty
        return np.append(np.zeros(problem.parameters.coefficients.stop), penalty)

    def unit_terms(
        self,
        feedback: Feedback | None = None,
        linear: bool = False,
        triangular: bool = False,
        diagonals: Array | None = None,
    ) -> UnitTerms:
        """`feedback` gives each unit's influence through the fitted score.

        If `triangular`, the intercept's equation is the anchor's alone. `diagonals` stands for diag A.
        """
        point, (centred, means) = self.point, self._instruments
        problem, where, e = point.problem, point.problem.parameters, point.innovations
        a, operators = self.score.values - self.score.values.mean(), Operators(point, _PRODUCT_TOLERANCE)
        u = e - e.mean() if self.psi is None else self.psi.values - self.psi.values.mean()
        terms, sensitivity = (
            np.empty((problem.n, where.model.stop), order="F"),
            self.sensitivity(self.score.derivatives),
        )
        terms[:, where.coefficients] = centred * a[:, None] + np.outer(
            (self.anchor or self.score).values, means
        )
        if len(self.shares.values) == 1:  # what is left of a unit's own error has a mean that varies with Aᵢᵢ
            terms[:, where.spatial] -= (operators.diagonals if diagonals is None else diagonals) * np.mean(
                a * u
            )
        if self.scale is not None and problem.scale_model is not None:
            terms[:, where.scale] = problem.scale_model.basis * self.scale.values[:, None]
        if feedback is not None:
            through_score = feedback(e, Smooth(a, self.score.derivatives), centred)
            terms[:, where.coefficients] += through_score.values
            sensitivity[:, where.coefficients] += through_score.derivatives
        terms -= terms.mean(axis=0)
        eye, slope = np.eye(where.model.stop), self.slope(sensitivity)
        if triangular and self.anchor is not None:
            terms[:, 0], sensitivity[:, 0] = means[0] * self.anchor.values, means[0] * self.anchor.derivatives
            slope[0] = sensitivity[:, 0] @ point.regressors
        quadratics = tuple(
            Quadratic(eye[part.position], a, u, partial(operators.apply, number))
            for number, part in enumerate(problem.spatial)
        )
        return UnitTerms(terms, sensitivity, point.regressors, slope, quadratics, linear, self._prior, eye)
