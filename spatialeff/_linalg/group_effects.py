"""Least squares on the dummies D of one or more factors, which are never formed densely."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from .._errors import ConvergenceWarning, warn
from .._typing import Array

Filter = Callable[[Array, bool], Array]  # Fv, or F'v

_MOST_ITERATIONS = 5000
_DENSE_LEVELS = 500  # up to this many levels beyond the first factor's, the rank is found exactly


class GroupEffects:
    """Each factor is a code for every row, from 0 and without gaps. Vectors may be (n,) or (n, p).

    The effects of all the factors' levels stand in one array, one factor after another.
    """

    def __init__(self, factors: Sequence[Array]) -> None:
        self.factors = tuple(factors)
        self.n = len(self.factors[0])
        self.levels = [int(codes.max()) + 1 for codes in self.factors]
        self._starts = np.cumsum([0, *self.levels])
        columns = np.column_stack(self.factors) + self._starts[:-1]
        pointers = np.arange(self.n + 1) * len(self.factors)
        self.dummies = sparse.csr_array((np.ones(columns.size), columns.ravel(), pointers))
        self.sums = self.dummies.T.tocsr()
        self.counts = np.diff(self.sums.indptr).astype(float)
        self.finest = int(np.argmax(self.levels))  # the factor with the most levels

    def where(self, factor: int) -> slice:
        """A factor's place among the effects."""
        return slice(self._starts[factor], self._starts[factor + 1])

    def solve(
        self,
        totals: Array,
        weights: Array | None = None,
        through: Filter | None = None,
        tolerance: float = 1e-11,
    ) -> Array:
        """A c with D'F'ΩFDc = `totals`, for a filter F and positive `weights` Ω, by conjugate gradients."""
        diagonal = self.counts if weights is None else self.sums @ weights
        if not totals.size or (len(self.factors) == 1 and through is None):
            return (totals.T / diagonal).T
        left, diagonal = np.array(totals.reshape(len(totals), -1)), diagonal[:, None]
        effects, direction = np.zeros_like(left), left / diagonal
        size = np.einsum("ij,ij->j", left, direction)
        enough, active = tolerance**2 * size, size > 0
        for _ in range(_MOST_ITERATIONS):
            if not active.any():
                return effects.reshape(totals.shape)
            spread = self.dummies @ direction
            spread = spread if through is None else through(spread, False)
            spread = spread if weights is None else weights[:, None] * spread
            image = self.sums @ (spread if through is None else through(spread, True))
            bend = np.einsum("ij,ij->j", direction, image)
            # Where D is singular, rounding can leave a direction that changes no fitted value.
            active &= bend > 1e-13 * np.einsum("ij,ij->j", direction * diagonal, direction)
            length = np.divide(size, bend, out=np.zeros(len(size)), where=active)
            effects += length * direction
            left -= length * image
            size, last = np.einsum("ij,ij->j", left, left / diagonal), size
            active &= size > enough
            direction = (
                left / diagonal + np.divide(size, last, out=np.zeros(len(size)), where=active) * direction
            )
        warn(
            "The fixed effects were not fully removed: their factors are barely connected. Absorb fewer.",
            ConvergenceWarning,
        )
        return effects.reshape(totals.shape)

    def fit(
        self, v: Array, weights: Array | None = None, through: Filter | None = None, tolerance: float = 1e-11
    ) -> Array:
        """The effects c whose FDc is nearest to v."""
        weighted = v if weights is None else (v.T * weights).T
        return self.solve(
            self.sums @ (weighted if through is None else through(weighted, True)),
            weights,
            through,
            tolerance,
        )

    def within(
        self, v: Array, weights: Array | None = None, through: Filter | None = None, tolerance: float = 1e-11
    ) -> Array:
        """v less that fit."""
        fitted = self.dummies @ self.fit(v, weights, through, tolerance)
        return v - (fitted if through is None else through(fitted, False))

    def split(self, effects: Array) -> list[Array]:
        """Each factor's effects. Those after the first have mean zero over their levels."""
        parts = [effects[self.where(number)].copy() for number in range(len(self.factors))]
        for part in parts[1:]:
            parts[0] += part.mean()
            part -= part.mean()
        return parts

    def is_nested(self, factor: int, coarser: Array) -> bool:
        """Whether each of a factor's levels lies within one level of the `coarser` codes."""
        codes, seen = self.factors[factor], np.zeros(self.levels[factor], coarser.dtype)
        seen[codes] = coarser
        return bool(np.array_equal(seen[codes], coarser))

    def finest_means(self, v: Array) -> Array:
        """Each row's mean of v over its level of the finest factor."""
        where = self.where(self.finest)
        return ((self._finest_sums @ v).T / self.counts[where]).T[self.factors[self.finest]]

    @cached_property
    def _finest_sums(self) -> sparse.csr_array:
        return self.sums[self.where(self.finest)]

    @cached_property
    def further(self) -> sparse.csr_array | None:
        """The effects that give an orthonormal basis of what the other factors add to the finest, once
        its means are taken out. None if they have too many levels for that."""
        finest = self.where(self.finest)
        others = np.delete(np.arange(len(self.counts)), finest)
        if len(others) > _DENSE_LEVELS:
            return None
        crossed = self.sums[others] @ self._finest_sums.T
        scaled = crossed.multiply(1 / self.counts[finest][None]).tocsr()
        gram = (self.sums[others] @ self.sums[others].T - scaled @ crossed.T).toarray()
        size = np.sqrt(self.counts[others])
        values, vectors = np.linalg.eigh(gram / np.outer(size, size))
        kept = values > 1e-9
        return sparse.csr_array(sparse.identity(len(self.counts)))[:, others] @ sparse.csr_array(
            vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]
        )

    @cached_property
    def rank(self) -> int:
        """The number of independent effects. With three or more large factors it may be a little too high."""
        if self.further is not None:
            return self.levels[self.finest] + self.further.shape[1]
        from scipy.sparse.csgraph import connected_components

        def components(first: int, second: int) -> int:
            ends = self.factors[first], self.factors[second] + self.levels[first]
            shape = (self.levels[first] + self.levels[second],) * 2
            return int(
                connected_components(sparse.coo_array((np.ones(self.n), ends), shape), directed=False)[0]
            )

        order = np.argsort(self.levels, kind="stable")[::-1]
        repeated = (max(components(first, order[j]) for first in order[:j]) for j in range(1, len(order)))
        return sum(self.levels) - sum(repeated)
