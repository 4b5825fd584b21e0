"""The arrays of one regression, and the well-conditioned coordinates in which it is estimated."""

import copy
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from ..._errors import SpatialEffError
from ..._linalg import SpatialFilter
from ..._typing import Array
from ..tied_response import Ties, heavy_ties
from .parameters import Parameters, SpatialParameter
from .parts import ErrorLag, ErrorLags, Part
from .scale import Scale, ScaleModel

_EPS = np.finfo(float).eps
_UNITS_FOR_EACH_COEFFICIENT = 20

Draw = Callable[[np.random.Generator], Array]


def _orthogonal_basis(X: Array) -> tuple[Array, Array, bool]:
    """Q = XT with Q'Q = nI. If X spans the constant, Q's first column is 1; the flag says so."""
    n, k = X.shape
    basis, transform = np.array(X, order="F"), np.eye(k)
    if k == 0:
        return basis, transform, False
    if np.all(basis[:, 0] == 1):  # centring first keeps the digits of a column with a large offset
        means = basis[:, 1:].mean(axis=0)
        basis[:, 1:] -= means
        transform[0, 1:] = -means
    for _ in range(2):  # Cholesky QR; the second round repairs the rounding of the first
        gram = basis.T @ basis / n
        if np.abs(gram - np.eye(k)).max() < 1e-13:
            break
        try:
            factor = linalg.cholesky(gram, check_finite=False)
        except linalg.LinAlgError:
            factor = linalg.qr(basis, mode="r", check_finite=False)[0][:k] / np.sqrt(n)
            factor *= np.sign(np.diag(factor))[:, None]
        inverse = linalg.solve_triangular(factor, np.eye(k), check_finite=False)
        basis, transform = (inverse.T @ basis.T).T, transform @ inverse
    means = basis.mean(axis=0)
    if 1 - means @ means > 1e-12:
        return basis, transform, False
    if means[0] < 1 - 1e-12:  # the constant is a combination of columns, as with a full set of dummies
        rotation = linalg.qr(means[:, None])[0]
        rotation[:, 0] = means
        basis, transform = (rotation.T @ basis.T).T, transform @ rotation
    basis[:, 0] = 1.0
    return basis, transform, True


class Problem:
    """y = λWy + Xβ + u with u = ρMu + ε, where `lag` holds W and `error` holds M.

    Estimators work on θ = (b, λ, ...), in which the residual is

        u(θ) = u₀ − Qb − (λ − λ₀)w.

    Q is an orthogonal basis of X, w is Wy less its projection on X, and u₀ and λ₀ come from least
    squares. All are in units of `unit`, the root mean square of u₀. So no estimator sees the
    units or the offsets of the user's columns. `regressors` is [Q, w].

    `parameters` names the slices of θ, and `parts` lists the filters that turn u into the innovations.
    `offset` is a known part of Xβ, as when a coefficient is held fixed.
    """

    unlisted = 0  # leading columns of X whose coefficients are not reported
    notes: tuple[str, ...] = ()
    scale_model: ScaleModel | None = None

    def __init__(
        self,
        y: Array,
        X: Array,
        lag: SpatialFilter | None = None,
        error: SpatialFilter | None = None,
        offset: Array | None = None,
    ) -> None:
        self.X, self.lag, self.error = X, lag, error
        self.error_lags: tuple[SpatialFilter, ...] = () if error is None else (error,)
        self.n: int = X.shape[0]
        self.k: int = X.shape[1]
        self.p = self.k + (lag is not None)  # the number of columns of `regressors`
        self.parameters = Parameters.of(self.k, lag is not None, error is not None)
        named = (("lambda", lag, self.parameters.lam), ("rho", error, self.parameters.rho))
        self.spatial = tuple(SpatialParameter(name, f, at.start) for name, f, at in named if f is not None)
        self.parts: tuple[Part, ...] = () if error is None else (ErrorLag(error, self.parameters.rho),)
        self.basis, self._transform, self.has_constant = _orthogonal_basis(X)
        self.basis_means = np.eye(1, self.k)[0] if self.has_constant else self.basis.mean(axis=0)
        self._set_response(y, offset)

    def with_response(self, y: Array) -> "Problem":
        """The same regressors and weights with another y."""
        other = copy.copy(self)
        other._set_response(y, None)
        return other

    def with_error_lags(self, filters: tuple[SpatialFilter, ...]) -> "Problem":
        """A regression that has no error lag and no scale, with several error lags. Only 2SLS takes it."""
        other = copy.copy(self)
        other.error_lags, other.parameters = (
            filters,
            Parameters.of(self.k, self.lag is not None, len(filters)),
        )
        other.parts = (ErrorLags(filters, other.parameters.rho),)
        return other

    def without_scale(self) -> "Problem":
        if self.scale_model is None:
            return self
        other, lags = copy.copy(self), (self.lag is not None, len(self.error_lags))
        other.scale_model, other.parameters, other.parts = None, Parameters.of(self.k, *lags), self.parts[:-1]
        return other

    def with_scale(self, model: ScaleModel) -> "Problem":
        """The same regression, with ε = Ση for this model of the scales on Σ's diagonal."""
        other, lags = copy.copy(self), (self.lag is not None, len(self.error_lags))
        other.scale_model, other.parameters = model, Parameters.of(self.k, *lags, len(model.penalty))
        other.parts = (*self.parts, Scale(model, other.parameters.scale))
        return other

    def _project(self, v: Array) -> tuple[Array, Array, float]:
        """v's coefficients on X, its residual, and the size below which a residual is only rounding."""
        level = v.mean() if self.has_constant else 0.0
        residual = v - level
        floor = 1e-10 * np.sqrt(residual @ residual / self.n) + 100 * _EPS * abs(level)
        loadings = self.basis.T @ residual / self.n
        residual -= self.basis @ loadings
        loadings[:1] += level
        return self._transform @ loadings, residual, float(floor)

    def _set_response(self, y: Array, offset: Array | None) -> None:
        self.y = y
        self.__dict__.pop("ties", None)
        self.preliminary: dict[str, Array] = {}  # starting values, shared by the estimators of one problem
        beta, residual, floor = self._project(y if offset is None else y - offset)
        self.origin, self._at_origin = np.zeros(self.p), beta
        self.regressors = self.basis
        if self.lag is not None:
            gamma, lagged, lag_floor = self._project(self.lag.lag(y))
            if np.sqrt(lagged @ lagged / self.n) <= lag_floor:
                raise SpatialEffError(
                    "The model is not identified: the spatial lag of the response is a combination of "
                    "the regressors. Remove the regressors that repeat it, or use other weights."
                )
            self.origin[-1] = lam = lagged @ residual / (lagged @ lagged)
            residual -= lam * lagged
            self._at_origin = np.append(beta - lam * gamma, lam)
        self.unit = float(np.sqrt(residual @ residual / self.n))
        if self.unit <= floor:
            raise SpatialEffError(
                "The model is not identified: the regressors"
                + (" and the spatial lag" if self.lag is not None else "")
                + " fit the response perfectly, and leave no error to estimate. Remove a regressor that "
                "repeats the response, or group dummies that match the groups of the weights."
            )
        self.least_squares_residual = residual / self.unit
        self._jacobian = np.eye(self.p)
        self._jacobian[: self.k, : self.k] = self.unit * self._transform
        if self.lag is not None:
            self._jacobian[: self.k, -1] = -gamma
            self.regressors = np.empty((self.n, self.p), order="F")
            self.regressors[:, :-1], self.regressors[:, -1] = self.basis, lagged / self.unit

    def residuals(self, theta: Array) -> Array:
        """u(θ), in units of `unit`. Entries of θ after λ are ignored."""
        return self.least_squares_residual - self.regressors @ (theta[: self.p] - self.origin)

    def coefficients(self, theta: Array) -> Array:
        """θ with (b, λ) turned into the user's (β, λ)."""
        head = self._at_origin + self._jacobian @ (theta[: self.p] - self.origin)
        head[self.k :] = theta[self.k : self.p]  # λ itself, to the last digit
        return np.concatenate([head, theta[self.p :]])

    def jacobian(self) -> Array:
        """The derivative of the user's (β, λ, ρ) by their part of θ."""
        jacobian = np.eye(self.parameters.coefficients.stop)
        jacobian[self.parameters.mean, self.parameters.mean] = self._jacobian
        return jacobian

    def covariance(self, matrix: Array) -> Array:
        """The covariance of the user's (β, λ, ρ), from that of their part of θ."""
        jacobian = self.jacobian()
        result = jacobian @ matrix @ jacobian.T
        return (result + result.T) / 2

    def standardised(self, coefficients: Array) -> Array:
        """The θ of the user's (β, λ, ρ)."""
        u = self.y - self.X @ coefficients[: self.k]
        theta = np.concatenate([np.zeros(self.k), coefficients[self.parameters.spatial]])
        if self.lag is not None:
            u -= theta[self.parameters.lam] * self.lag.lag(self.y)
        theta[: self.k] = -self.basis.T @ u / (self.n * self.unit)
        return theta

    def contains(self, theta: Array) -> bool:
        """Whether θ is finite, with λ and ρ inside their spaces."""
        return bool(np.isfinite(theta).all()) and all(
            part.filter.contains(part.value(theta)) for part in self.spatial
        )

    @cached_property
    def ties(self) -> Ties | None:
        return heavy_ties(self.y)

    @property
    def leverages(self) -> Array:
        """The diagonal of least squares' hat matrix, which is a plain sum for orthogonal `regressors`."""
        columns = self.regressors
        return np.einsum("ij,ij,j->i", columns, columns, 1 / np.einsum("ij,ij->j", columns, columns))

    @property
    def has_many_coefficients(self) -> bool:
        """Whether the residuals are so closely fitted that their law differs from the errors'."""
        return self.n < _UNITS_FOR_EACH_COEFFICIENT * self.parameters.coefficients.stop

    def cumulants(self, innovations: Array) -> tuple[float, float]:
        """The skewness and excess kurtosis that reach a Gaussian score, from innovations of mean zero."""
        square = innovations * innovations
        variance = square.mean()
        return square @ innovations / (self.n * variance**1.5), square @ square / (self.n * variance**2) - 3

    def resampler(self, innovations: Array, location: str, smoothing: float) -> Draw:
        """What draws i.i.d. innovations for a bootstrap. Sorting makes the order of the rows irrelevant."""
        pool = np.sort(innovations)
        return partial(_draw_from, pool - (pool.mean() if location == "mean" else np.median(pool)), smoothing)


def _draw_from(pool: Array, smoothing: float, rng: np.random.Generator) -> Array:
    """A resample with normal noise of standard deviation `smoothing`, shrunk back to the pool's variance."""
    blurred = rng.choice(pool, len(pool)) + smoothing * rng.standard_normal(len(pool))
    return blurred / np.sqrt(1 + smoothing**2 / pool.var())
