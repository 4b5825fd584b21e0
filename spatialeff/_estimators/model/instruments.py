"""The instruments of two-stage least squares: the exogenous columns, and their spatial lags."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._linalg import SpatialFilter
from ..._typing import Array
from .absorbed import AbsorbedProblem
from .problem import Problem

_ABSORBED = 1e-8  # the share of a column that solving for fixed effects may leave of it


class Endogenous(NamedTuple):
    """Columns of a problem's X that need instruments. Several lags of y are such columns, and come last."""

    positions: tuple[int, ...]
    excluded: Array  # the user's instruments, (n, any)
    lags: tuple[SpatialFilter, ...] = ()  # the weights of those lags of y


class Span:
    """The span of some columns, of which any may depend on the others."""

    def __init__(self, columns: Array) -> None:
        self.columns = columns
        gram = columns.T @ columns
        size = np.sqrt(np.diag(gram))
        size[size <= 1e-12 * size.max(initial=0.0)] = np.inf
        values, vectors = np.linalg.eigh(gram / np.outer(size, size))
        kept = values > 1e-12 * values.max(initial=0.0)
        self._whitener = vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]

    def basis(self) -> Array:
        """Orthonormal columns with the same span."""
        return self.columns @ self._whitener

    def coordinates(self, v: Array) -> Array:
        """Of v's projection, in that basis."""
        return self._whitener.T @ (self.columns.T @ v)

    def project(self, v: Array) -> Array:
        return self.columns @ (self._whitener @ self.coordinates(v))


def within(problem: Problem, columns: Array) -> Array:
    """The columns less any fixed effects. One that they absorb is exactly zero."""
    if not isinstance(problem, AbsorbedProblem):
        return columns
    rest = problem.effects.within(columns)
    return rest * (np.linalg.norm(rest, axis=0) > _ABSORBED * np.linalg.norm(columns, axis=0))


def unit_lag(spatial: SpatialFilter, columns: Array) -> Array:
    """The columns' lags, brought back to their size, so that the units of W decide nothing."""
    lagged = spatial.lag(columns)
    size = np.linalg.norm(lagged)
    return lagged * (np.linalg.norm(columns) / size) if size else lagged


def exogenous_basis(problem: Problem, endogenous: Endogenous | None, excluded: bool) -> Array:
    """A basis of the exogenous regressors, and perhaps the `excluded` instruments, before any effects go.

    Fixed effects imply a constant, so it is among the columns: its lag varies if W's row sums do.
    """
    absorbed = isinstance(problem, AbsorbedProblem)
    if endogenous is None and not absorbed:
        return problem.basis
    columns = problem.X if endogenous is None else np.delete(problem.X, endogenous.positions, axis=1)
    if endogenous is not None and excluded:
        columns = np.hstack([columns, endogenous.excluded])
    if absorbed or problem.has_constant:
        columns = np.column_stack([np.ones(problem.n), (columns - columns[:1])])
        columns[:, 1:] -= columns[:, 1:].mean(axis=0)
    largest = np.abs(columns).max(axis=0)
    return Span(columns / np.where(largest > 0, largest, 1.0)).basis() * np.sqrt(problem.n)


def with_lags(columns: Array, lags: Sequence[SpatialFilter], order: int) -> Array:
    """The columns, and each product of up to `order` of the weights times them."""
    blocks, last = [columns], [columns]
    for _ in range(order):
        last = [unit_lag(spatial, block) for block in last for spatial in lags]
        blocks += last
    return np.hstack(blocks)
