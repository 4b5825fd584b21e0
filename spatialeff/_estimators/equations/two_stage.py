"""`2sls`: spatial two-stage least squares, generalised to an error lag (Kelejian and Prucha 1998, 2010).

With an error lag there are four steps (Drukker, Egger and Prucha 2013): 2SLS; ρ from the unweighted
moments of its residuals; 2SLS on the filtered model; and ρ from the efficiently weighted moments.
"""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ..._errors import SpatialEffError
from ..._linalg import SpatialFilter
from ..._linalg.moment_forms import MomentForms
from ..._typing import Array
from ..covariance.forms import Forms
from ..covariance.matrices import inverse
from ..covariance.unit_terms import Quadratic, UnitTerms
from ..error_report import variance_report, with_scale_coefficients
from ..estimate import ErrorReport, Naming
from ..model.problem import Problem
from ..model.scale import ScaleScore, fit_scale
from ..specification import Specification
from .base import Equations, Solution, per_theta

_IMPOWER = 2
_REWEIGHTINGS = 2


class _Instruments:
    """Projection on the span of some columns, of which any may depend on the others."""

    def __init__(self, columns: Array) -> None:
        self.columns = columns
        gram = columns.T @ columns
        size = np.sqrt(np.diag(gram))
        size[size <= 1e-12 * size.max(initial=0.0)] = np.inf
        values, vectors = np.linalg.eigh(gram / np.outer(size, size))
        kept = values > 1e-12 * values.max(initial=0.0)
        self._whitener = vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]

    def project(self, v: Array) -> Array:
        return self.columns @ (self._whitener @ (self._whitener.T @ (self.columns.T @ v)))


def _unit_lag(spatial: SpatialFilter, columns: Array) -> Array:
    """The columns' lags, brought back to their size, so that the units of W decide nothing."""
    lagged = spatial.lag(columns)
    size = np.linalg.norm(lagged)
    return lagged * (np.linalg.norm(columns) / size) if size else lagged


def _weights_of(covariance: Array) -> Array:
    """The inverse covariance of the two moments, one of which may be empty or repeat the other."""
    size = np.sqrt(np.diag(covariance))
    size[size == 0] = np.inf
    scaling = np.outer(size, size)
    return np.linalg.pinv(covariance / scaling, 1e-12) / scaling


class TwoStage(Equations):
    """Δ = Ẑ'ε is linear in (b, λ) for a given ρ, so one step from anywhere finds its root."""

    location, needs_traces = "mean", False

    def __init__(self, problem: Problem, specification: Specification) -> None:
        super().__init__(problem)
        self._heteroskedastic = specification.heteroskedastic
        title = "Two-stage least squares" if problem.error is None else "Generalised spatial 2SLS"
        self.naming = Naming("2sls", title, "2SLS")
        blocks = [problem.basis]
        while problem.lag is not None and len(blocks) <= (specification.impower or _IMPOWER):
            blocks.append(_unit_lag(problem.lag, blocks[-1]))
        self._columns = np.hstack(blocks)
        self._instruments = _Instruments(self._columns)
        if problem.lag is not None:
            lagged = problem.regressors[:, -1]
            if np.linalg.norm(self._instruments.project(lagged)) <= 1e-7 * np.linalg.norm(lagged):
                raise SpatialEffError(
                    "The model is not identified by two-stage least squares: the spatial lags of the "
                    "regressors add no instrument. Add a regressor that varies, or use 'qml' or 'gmm'."
                )
        self._forms = None if problem.error is None else MomentForms(problem.error.matrix)

    def _regressors(self, theta: Array) -> Array:
        return self.point(theta).regressors[:, self.problem.parameters.mean]

    @per_theta
    def _fitted(self, theta: Array) -> Array:
        """Ẑ, the projection of the filtered regressors on the instruments."""
        return self._instruments.project(self._regressors(theta))

    def central_sequence(self, theta: Array) -> Array:
        return self._fitted(theta).T @ self.point(theta).innovations

    def information(self, theta: Array) -> Array:
        return self._fitted(theta).T @ self._fitted(theta)

    def _rescaled(self, theta: Array, v: Array) -> Array:
        """v divided by each unit's σ, if the scale is modelled."""
        return v if self.problem.scale_model is None else self.problem.parts[-1].apply(theta, v)

    def _all_steps(self, gamma: Array) -> Array:
        """θ for a given scale."""
        problem, where = self.problem, self.problem.parameters
        theta = np.zeros(where.model.stop)
        theta[where.mean], theta[where.scale] = problem.origin, gamma
        if gamma.any() or self._instruments.columns is not self._columns:
            self._instruments = _Instruments(self._rescaled(theta, self._columns))
            self.forget()
        theta[where.mean] += self.step(theta.copy()).direction
        if problem.error is None:
            return theta
        theta[where.rho] = self._rho(theta, np.eye(2))
        both = np.hstack([self._columns, _unit_lag(problem.error, self._columns)])
        self._instruments = _Instruments(self._rescaled(theta, both))
        self.forget()
        theta[where.mean] += self.step(theta.copy()).direction
        self._joint = self._variances(theta.copy())
        theta[where.rho] = self._rho(theta, _weights_of(self._joint[problem.p :, problem.p :]))
        return theta

    def solve(self) -> Solution:
        """With a model of the scale, the steps are taken again on the rescaled data, twice."""
        model = self.problem.scale_model
        theta = self._all_steps(np.zeros(0 if model is None else len(model.penalty)))
        for _ in range(0 if model is None else _REWEIGHTINGS):
            assert model is not None
            errors = self.problem.parts[-1].undo(theta, self.point(theta).innovations)
            theta = self._all_steps(fit_scale(model, errors))
        return Solution(self, theta, True, 1 if self.problem.error is None else 2)

    def _moments(self, theta: Array) -> list[Polynomial]:
        """ε'Aᵣε as polynomials in ρ."""
        assert self.problem.error is not None and self._forms is not None
        u = self.problem.residuals(theta)
        u, lagged = self._rescaled(theta, u), self._rescaled(theta, self.problem.error.lag(u))
        on_u = self._forms.apply(u)
        terms = np.array([u @ on_u / 2, -lagged @ on_u, lagged @ self._forms.apply(lagged) / 2])
        return [Polynomial(column) for column in terms.T]

    def _rho(self, theta: Array, weight: Array) -> float:
        """Minimise the weighted squared moments, a quartic in ρ, within the parameter space.

        Of two minima, take the one reached downhill from zero. The other can be as low, near 1/ρ, when
        M'M is diagonal.
        """
        error, m = self.problem.error, self._moments(theta)
        assert error is not None
        quartic: Any = sum((weight[r, s] * m[r] * m[s] for r in (0, 1) for s in (0, 1)), Polynomial([0.0]))
        slope = quartic.deriv()
        turns = [float(root.real) for root in slope.roots() if abs(root.imag) <= 1e-9 * abs(root)]
        for rho in sorted(turns, key=lambda turn: (turn * slope(0) > 0, abs(turn))):
            if quartic.deriv(2)(rho) > 0 and error.contains(rho):
                return rho
        return min((0.9999 * edge for edge in error.bounds), key=quartic)

    def _variances(self, theta: Array) -> Array:
        """The joint covariance of (b, λ) and the moments for ρ, whose residuals carry the error of (b, λ)."""
        problem, e, fitted = self.problem, self.point(theta).innovations, self._fitted(theta)
        variances = e * e if self._heteroskedastic else np.full(problem.n, e @ e / problem.n)
        influence = fitted @ inverse(fitted.T @ fitted)
        if self._forms is not None:
            drift = self._regressors(theta).T @ self._forms.apply(e)
            influence = np.hstack([influence, -influence @ drift])
        # The errors are put on a common scale, so that the forms carry their variances.
        traces = np.zeros((0, 0)) if self._forms is None else self._forms.traces(variances)
        columns = np.arange(influence.shape[1])
        gram = (influence.T * variances) @ influence
        forms = Forms(gram, 0 * columns, columns, slice(problem.p, None), traces, traces)
        return forms.covariance(np.ones((1, 1)), 1.0, 1.0)

    def _moment_slopes(self, theta: Array) -> tuple[Array, Array]:
        """Minus the moments' derivatives by ρ; and those times the weights, which are from the first ρ."""
        rho, p = theta[self.problem.parameters.rho].item(), self.problem.p
        slope = -np.array([moment.deriv()(rho) for moment in self._moments(theta)])
        return slope, _weights_of(self._joint[p:, p:]) @ slope

    def unit_terms(self, theta: Array) -> UnitTerms:
        point, where, model = self.point(theta), self.problem.parameters, self.problem.scale_model
        e, eye, quadratics = point.innovations, np.eye(len(theta)), []
        sensitivity = np.empty((len(e), len(theta)), order="F")
        sensitivity[:, where.mean] = self._fitted(theta)
        if self._forms is not None:
            form = self._forms.combined(self._moment_slopes(theta)[1])
            sensitivity[:, where.rho] = 2 * form(e[:, None], False)
            quadratics.append(Quadratic(eye[where.rho.start], e, e, form))
        terms = sensitivity * e[:, None]
        terms[:, where.rho] /= 2
        if model is not None:
            terms[:, where.scale], sensitivity[:, where.scale] = (
                model.basis * c[:, None] for c in ScaleScore(e)(e)
            )
        slope = sensitivity.T @ point.regressors
        slope[where.mean, where.mean.stop :] = 0.0  # β and λ are found for a given ρ and scale
        terms -= terms.mean(axis=0)
        units = UnitTerms(
            terms, sensitivity, point.regressors, slope, tuple(quadratics), model is None, 0 * theta, eye
        )
        return units.with_variance(e)

    def iid_covariance(self, theta: Array, vce: str) -> Array:
        if self._forms is None:
            return self._variances(theta)
        p, joint, (slope, weighted) = self.problem.p, self._joint, self._moment_slopes(theta)
        combine = np.eye(p + 1, p + 2)
        combine[p, p:] = weighted * inverse(np.array([[slope @ weighted]]))[0]
        return combine @ joint @ combine.T

    def errors(self, theta: Array, covariance: Array | None) -> ErrorReport:
        point = self.point(theta)
        return with_scale_coefficients(variance_report(point, covariance), point, covariance)
