"""A model of the errors' scale, log σᵢ = vᵢ'γ, and the equations that estimate it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._distributions.sample import robust_scale
from ..._errors import SpatialEffError, first_few
from ..._limits import require_memory
from ..._typing import Array
from ..covariance.matrices import inverse
from .parts import Part

_FURTHEST = 3.5  # standard deviations: beyond them a regressor moves the automatic scale no more
_INDICATOR_SPREAD = 0.35  # the prior standard deviation of a dummy's effect on the log scale
_WIDEST, _COLLAPSED = 1e3, 1e5  # the largest σ over the smallest: for a warning, and for an error
_KNEE = 0.7  # in robust standard deviations: where the scale's score turns from a square to a logarithm


class ScaleColumns(NamedTuple):
    """The columns of a user's formula for the log scale, in the model's order of rows."""

    names: tuple[str, ...]
    values: Array


class Covariates(NamedTuple):
    """All that a scale may depend on, for some units."""

    X: Array
    weights: sparse.csr_array | None
    columns: ScaleColumns | None


class ScaleModel(ABC):
    """The columns v, each with mean zero in the sample, so that σ has a geometric mean of 1."""

    basis: Array
    penalty: Array  # the prior precision of each γ
    names: tuple[str, ...] = ()  # of the coefficients that are reported
    reported: Array  # the matrix that gives those from γ

    @abstractmethod
    def columns(self, covariates: Covariates) -> Array:
        """v for these units, which need not be the sample's."""


class FormulaScale(ScaleModel):
    """The user's own columns, without a penalty."""

    def __init__(self, covariates: Covariates) -> None:
        assert covariates.columns is not None
        self.names, values = covariates.columns
        self._means = values.mean(axis=0)
        triangle = np.linalg.qr(values - self._means, mode="r") / np.sqrt(len(values))
        size = np.linalg.norm(triangle, axis=0) + 1e-5 * np.abs(self._means)
        if len(values) < 5 * len(self.names):
            raise SpatialEffError(
                f"{len(values)} rows are too few for a scale with {len(self.names)} coefficients. "
                "Use fewer terms, or heteroskedastic=True."
            )
        if (spare := np.abs(np.diag(triangle)) <= 1e-8 * size).any():
            raise SpatialEffError(
                f"In heteroskedastic=, {first_few(np.array(self.names)[spare].tolist())} is constant or a "
                "combination of the other terms. Remove it."
            )
        self.reported = np.linalg.inv(triangle)
        self.basis, self.penalty = self.columns(covariates), np.zeros(len(self.names))

    def columns(self, covariates: Covariates) -> Array:
        assert covariates.columns is not None
        return np.asfortranarray((covariates.columns.values - self._means) @ self.reported)


def _shapes(x: Array) -> Array:
    """A line, a step and a V, in a standardised variable."""
    x = x.clip(-_FURTHEST, _FURTHEST)
    return np.column_stack([x, np.tanh(x), np.sqrt(1 + x * x)])


def _row_norms(weights: sparse.csr_array | None, n: int) -> Array:
    if weights is None:
        return np.ones(n)
    return np.resize(np.sqrt(weights.power(2) @ np.ones(weights.shape[1])), n)


class AutomaticScale(ScaleModel):
    """Three shapes in each regressor, a step for each dummy, and the log length of the unit's row of W.

    The penalty is a normal prior. The continuous columns share a variance of 1 for the log scale, so that
    the more they are, the more each is shrunk. A dummy's is fixed, so that a small group's scale is pulled
    to the rest and a large one's is not.
    """

    def __init__(self, covariates: Covariates) -> None:
        X, n = covariates.X, len(covariates.X)
        require_memory(200.0 * X.size, "The automatic scale model", "Give heteroskedastic= a short formula.")
        self._low, high = X.min(axis=0, initial=np.inf), X.max(axis=0, initial=-np.inf)
        self._range = high - self._low
        two_valued = ((self._low == X) | (high == X)).all(axis=0)
        self._indicators = np.flatnonzero(two_valued & (self._range > 0))
        self._curves = []
        for j in np.flatnonzero(~two_valued):
            centre, spread = X[:, j].mean(), X[:, j].std()
            shapes = _shapes((X[:, j] - centre) / spread)
            values, vectors = np.linalg.eigh(np.cov(shapes, rowvar=False, bias=True))
            kept = values > 1e-6 * values[-1]
            self._curves.append((j, centre, spread, vectors[:, kept] / np.sqrt(values[kept])))
        norms = _row_norms(covariates.weights, n)
        logs = np.log(norms[norms > 0])
        self._log_norm = (logs.mean(), logs.std()) if logs.std() > 1e-6 else None
        self._has_islands = len(logs) < n
        raw = self._raw(covariates)
        self._means = raw.mean(axis=0)
        self.basis, self.reported = raw - self._means, np.zeros((0, raw.shape[1]))
        steps = len(self._indicators) + self._has_islands
        curves = raw.shape[1] - steps
        self.penalty = np.repeat([float(curves), _INDICATOR_SPREAD**-2], [curves, steps])

    def _raw(self, covariates: Covariates) -> Array:
        X = covariates.X
        norms = _row_norms(covariates.weights, len(X))
        blocks = [(_shapes((X[:, j] - centre) / spread) @ turn).T for j, centre, spread, turn in self._curves]
        if self._log_norm is not None:
            centre, spread = self._log_norm
            logs = np.log(np.where(norms > 0, norms, np.exp(centre)))
            blocks.append(((logs - centre) / spread).clip(-_FURTHEST, _FURTHEST)[None])
        chosen = self._indicators
        blocks.append(((X[:, chosen] - self._low[chosen]) / self._range[chosen]).clip(0, 1).T)
        if self._has_islands:
            blocks.append((norms == 0)[None])
        return np.vstack(blocks).T

    def columns(self, covariates: Covariates) -> Array:
        return self._raw(covariates) - self._means


class FittedScale(NamedTuple):
    """A scale model with its coefficients."""

    model: ScaleModel
    gamma: Array

    def relative(self, covariates: Covariates | None = None) -> Array:
        """Each unit's σ over the sample's geometric mean; by default for the sample itself."""
        return np.exp(
            (self.model.basis if covariates is None else self.model.columns(covariates)) @ self.gamma
        )


class Scale(Part):
    """Σ⁻¹, which divides each unit by its σ."""

    def __init__(self, model: ScaleModel, where: slice) -> None:
        self._basis, self.where = model.basis, where
        self._last = b"?", np.empty(0)

    def _precision(self, theta: Array) -> Array:
        last = self._last
        if last[0] != theta[self.where].tobytes():
            self._last = last = theta[self.where].tobytes(), np.exp(-(self._basis @ theta[self.where]))
        return last[1]

    def apply(self, theta: Array, v: Array, transpose: bool = False) -> Array:
        return (v.T * self._precision(theta)).T

    def undo(self, theta: Array, v: Array, transpose: bool = False, tolerance: float = 1e-12) -> Array:
        return (v.T / self._precision(theta)).T

    def slopes(self, theta: Array, v: Array, transpose: bool = False) -> Array:
        return self._basis * self.apply(theta, v)[:, np.newaxis]

    def bend(self, theta: Array, weights: Array, v: Array) -> Array:
        return self._basis.T @ self.slopes(theta, weights * v)


class ScaleScore:
    """c(η) = log(1 + (η/0.7s)²), for the robust spread s of a sample. γ solves Σ vᵢc(ηᵢ) = penalty · γ.

    That is nearly Gaussian ML in the centre, but needs no moment of the errors and ignores near-zero ones.
    c is multiplied by what makes its variance equal its slope, so that it is weighed as a likelihood's is.
    """

    def __init__(self, sample: Array) -> None:
        self._knee, self._weight = _KNEE * robust_scale(np.sort(sample)), 1.0
        values, derivatives = self(sample)
        self._weight = float(np.mean(derivatives * sample) / values.var())

    def __call__(self, e: Array) -> tuple[Array, Array]:
        """c less its mean, and c′."""
        square = (e / self._knee) ** 2
        values = self._weight * np.log1p(square)
        return values - values.mean(), 2 * self._weight / self._knee**2 * e / (1 + square)


def degenerate_scale(model: ScaleModel, gamma: Array, widest: float = _WIDEST) -> str:
    """What to tell the user if the largest σ is over `widest` times the smallest; else nothing."""
    if (logs := np.ptp(model.basis @ gamma)) < np.log(widest):
        return ""
    return (
        f"The model of the scale has degenerated: its largest value is {np.exp(min(logs, 700)):.2g} times "
        "its smallest, so a few units carry the fit. Some may be fitted exactly, or have an outlying term. "
        "Give heteroskedastic= a shorter formula, with logarithms of skewed terms."
    )


def refuse_collapse(model: ScaleModel, gamma: Array) -> None:
    if message := degenerate_scale(model, gamma, _COLLAPSED):
        raise SpatialEffError(message)


def fit_scale(model: ScaleModel, errors: Array, known: Array | None = None) -> Array:
    """γ for given errors, or for the `known` ones among them, nearly to convergence."""
    basis, gamma = model.basis, np.zeros(len(model.penalty))
    if known is not None and not known.all():
        basis, errors = basis[known] - basis[known].mean(axis=0), errors[known]
    gram = basis.T @ basis
    for _ in range(30):
        e = errors * np.exp(-(basis @ gamma))
        values, derivatives = ScaleScore(e)(e)
        central = values @ basis - model.penalty * gamma
        step = inverse(gram * np.mean(derivatives * e) + np.diag(model.penalty)) @ central
        gamma = gamma + step
        refuse_collapse(model, gamma)
        if not step @ central > 1e-2:
            break
    return gamma
