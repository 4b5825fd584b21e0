"""`2sls`: spatial two-stage least squares, generalised to an error lag (Kelejian and Prucha 1998, 2010).

With an error lag there are four steps (Drukker, Egger and Prucha 2013): 2SLS; ρ from the unweighted
moments of its residuals; 2SLS on the filtered model; and ρ from the efficiently weighted moments.
"""

import numpy as np

from ..._errors import SpatialEffError
from ..._linalg.moment_forms import MomentForms
from ..._typing import Array
from ..covariance.forms import Forms
from ..covariance.matrices import inverse
from ..covariance.unit_terms import Quadratic, UnitTerms
from ..error_report import variance_report, with_scale_coefficients
from ..estimate import ErrorReport, Naming
from ..model.instruments import Span, exogenous_basis, with_lags, within
from ..model.problem import Problem
from ..model.scale import ScaleScore, fit_scale
from ..specification import Specification
from .base import Equations, Solution, per_theta
from .error_moments import ErrorMoments, weights_of

_IMPOWER = 2
_REWEIGHTINGS = 2


class TwoStage(Equations):
    """Δ = Ẑ'ε is linear in (b, λ) for a given ρ, so one step from anywhere finds its root."""

    location, needs_traces = "mean", False

    def __init__(self, problem: Problem, specification: Specification) -> None:
        super().__init__(problem)
        self._heteroskedastic, self.endogenous = specification.heteroskedastic, specification.endogenous
        title = "Generalised spatial 2SLS" if problem.error_lags else "Two-stage least squares"
        self.naming = Naming("2sls", title, "2SLS")
        lags = () if self.endogenous is None else self.endogenous.lags
        self._columns = with_lags(
            exogenous_basis(problem, self.endogenous, excluded=True),
            lags if problem.lag is None else (problem.lag,),
            specification.impower or _IMPOWER,
        )
        self.instruments = self._unweighted = Span(within(problem, self._columns))
        self._check_rank()
        self._forms = self._moment_forms() if problem.error_lags else None

    def _check_rank(self) -> None:
        """The regressors are orthogonal, so their projections' singular values are canonical correlations."""
        columns = self.problem.regressors[:, self.problem.k * (self.endogenous is None) :]
        if not columns.size:
            return
        found = self.instruments.coordinates(columns) / np.linalg.norm(columns, axis=0)
        if len(found) >= columns.shape[1] and np.linalg.svd(found, compute_uv=False)[-1] > 1e-7:
            return
        cause = (
            "the spatial lags of the regressors add no instrument. Add a regressor that varies, or use "
            "'qml' or 'gmm'."
            if self.endogenous is None
            else "it has too few instruments. Each endogenous regressor, and each lag of y, needs one that "
            "predicts it and that the other regressors and any fixed effects do not repeat. Add instruments."
        )
        raise SpatialEffError(f"The model is not identified by two-stage least squares: {cause}")

    # What fixed effects change.

    @property
    def free_rows(self) -> int:
        """The rows, less one for each fixed effect."""
        return self.problem.n

    def purged(self, v: Array) -> Array:
        """Filtered columns, less whatever of the fixed effects the filter has brought back."""
        return v

    def _moment_forms(self) -> MomentForms:
        return MomentForms([error.matrix for error in self.problem.error_lags])

    # The equations.

    def innovations(self, theta: Array) -> Array:
        return self.purged(self.point(theta).innovations)

    @per_theta
    def _regressors(self, theta: Array) -> Array:
        return self.purged(self.point(theta).regressors)

    @per_theta
    def fitted(self, theta: Array) -> Array:
        """Ẑ, the projection of the filtered regressors on the instruments."""
        return self.instruments.project(self._regressors(theta)[:, self.problem.parameters.mean])

    def central_sequence(self, theta: Array) -> Array:
        return self.fitted(theta).T @ self.innovations(theta)

    def information(self, theta: Array) -> Array:
        return self.fitted(theta).T @ self.fitted(theta)

    def _rescaled(self, theta: Array, v: Array) -> Array:
        """v divided by each unit's σ, if the scale is modelled."""
        return v if self.problem.scale_model is None else self.problem.parts[-1].apply(theta, v)

    def _all_steps(self, gamma: Array) -> Array:
        """θ for a given scale."""
        problem, where = self.problem, self.problem.parameters
        theta = np.zeros(where.model.stop)
        theta[where.mean], theta[where.scale] = problem.origin, gamma
        if gamma.any() or self.instruments is not self._unweighted:
            self.instruments = Span(self._rescaled(theta, self._unweighted.columns))
            self.forget()
        theta[where.mean] += self.step(theta.copy()).direction
        if self._forms is None:
            return theta
        theta[where.rho] = self._moments(theta).minimum(np.eye(self._forms.count), problem.error_lags)
        both = within(problem, with_lags(self._columns, problem.error_lags, 1))
        self.instruments = Span(self._rescaled(theta, both))
        self.forget()
        theta[where.mean] += self.step(theta.copy()).direction
        self._joint = self._variances(theta.copy())
        self._weights = weights_of(self._joint[problem.p :, problem.p :])
        theta[where.rho] = self._moments(theta).minimum(self._weights, problem.error_lags)
        return theta

    def solve(self) -> Solution:
        """With a model of the scale, the steps are taken again on the rescaled data, twice."""
        model = self.problem.scale_model
        theta = self._all_steps(np.zeros(0 if model is None else len(model.penalty)))
        for _ in range(0 if model is None else _REWEIGHTINGS):
            assert model is not None
            errors = self.problem.parts[-1].undo(theta, self.point(theta).innovations)
            theta = self._all_steps(fit_scale(model, errors))
        return Solution(self, theta, True, 1 if self._forms is None else 2)

    def _moments(self, theta: Array) -> ErrorMoments:
        assert self._forms is not None
        u = self.problem.residuals(theta)
        columns = [u, *(self.purged(error.lag(u)) for error in self.problem.error_lags)]
        return ErrorMoments(self._forms, [self._rescaled(theta, column) for column in columns])

    def _variances(self, theta: Array) -> Array:
        """The joint covariance of (b, λ) and the moments for ρ, whose residuals carry the error of (b, λ)."""
        problem, e, fitted = self.problem, self.innovations(theta), self.fitted(theta)
        kept = self.free_rows / problem.n  # of each error's variance, by the fixed effects
        variances = (e * e if self._heteroskedastic else np.full(problem.n, e @ e / problem.n)) / kept
        influence = fitted @ inverse(fitted.T @ fitted)
        if self._forms is not None:
            drift = self._regressors(theta)[:, problem.parameters.mean].T @ self._forms.apply(e)
            influence = np.hstack([influence, -influence @ drift])
        # The errors are put on a common scale, so that the forms carry their variances.
        traces = np.zeros((0, 0)) if self._forms is None else kept * self._forms.traces(variances)
        columns = np.arange(influence.shape[1])
        gram = (influence.T * variances) @ influence
        forms = Forms(gram, 0 * columns, columns, slice(problem.p, None), traces, traces)
        return forms.covariance(np.ones((1, 1)), 1.0, 1.0)

    def _moment_slopes(self, theta: Array) -> tuple[Array, Array]:
        """Minus the moments' derivatives by ρ; and those times the weights, which are from the first ρ."""
        slope = self._moments(theta).slopes(theta[self.problem.parameters.rho])
        return slope, self._weights @ slope

    def unit_terms(self, theta: Array) -> UnitTerms:
        regressors, where, model = self._regressors(theta), self.problem.parameters, self.problem.scale_model
        e, eye, quadratics = self.innovations(theta), np.eye(len(theta)), []
        sensitivity = np.empty((len(e), len(theta)), order="F")
        sensitivity[:, where.mean] = self.fitted(theta)
        if self._forms is not None:
            for position, weights in enumerate(self._moment_slopes(theta)[1].T, where.rho.start):
                form = self._forms.combined(weights)
                sensitivity[:, position] = 2 * form(e, False)
                quadratics.append(Quadratic(eye[position], e, e, form))
        terms = sensitivity * e[:, None]
        terms[:, where.rho] /= 2
        if model is not None:
            terms[:, where.scale], sensitivity[:, where.scale] = (
                model.basis * c[:, None] for c in ScaleScore(e)(e)
            )
        slope = sensitivity.T @ regressors
        slope[where.mean, where.mean.stop :] = 0.0  # β and λ are found for a given ρ and scale
        terms -= terms.mean(axis=0)
        units = UnitTerms(
            terms, sensitivity, regressors, slope, tuple(quadratics), model is None, 0 * theta, eye
        )
        return units.with_variance(e)

    def iid_covariance(self, theta: Array, vce: str) -> Array:
        if self._forms is None:
            return self._variances(theta)
        p, (slope, weighted) = self.problem.p, self._moment_slopes(theta)
        combine = np.eye(p + slope.shape[1], p + len(slope))
        combine[p:, p:] = inverse(slope.T @ weighted) @ weighted.T
        return combine @ self._joint @ combine.T

    def errors(self, theta: Array, covariance: Array | None) -> ErrorReport:
        point = self.point(theta)
        return with_scale_coefficients(variance_report(point, covariance), point, covariance)
