"""A panel with a random effect for each unit.

With R = I − ρM and the units' dummies D, the filtered residual is Ru = Fc + ε. F is RD, or D itself if the
effects follow the errors' spatial process. Its covariance is σ²V, where V = I + φFF' and φ is the ratio of
the two variances. All that is needed of V comes from K = I + φF'F, which has a row for each unit.
"""

from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse

from ..._errors import SpatialEffError
from ..._limits import require_memory
from ..._linalg import SpatialFilter
from ..._linalg.repeated import RepeatedFilter
from ..._typing import Array
from .problem import Problem

_MOST_WORK = 1e11  # multiplications in one banded factorisation of K
_INSTEAD = "Use sarpanel=True, or fixed effects: neither has such a limit."


class RandomProblem(Problem):
    """`units` numbers each row's unit. The filters hold one block, which `repeats` periods share."""

    def __init__(
        self,
        y: Array,
        X: Array,
        lag: SpatialFilter | None,
        error: SpatialFilter | None,
        units: Array,
        repeats: int,
        sarpanel: bool,
    ) -> None:
        self.units, self.sizes, self.sarpanel = units, np.bincount(units).astype(float), sarpanel
        if len(y) - np.count_nonzero(self.sizes) < 2 or np.count_nonzero(self.sizes) < 2:
            raise SpatialEffError(
                "The model is not identified: random effects need several units, and units that are seen in "
                "more than one period. For a cross-section use spregress."
            )
        self.dummies = sparse.csr_array((np.ones(len(y)), (np.arange(len(y)), units)))
        self.lagged_dummies = None  # MD, where F differs from D
        if error is not None and not sarpanel:
            block = sparse.csr_array(error.matrix @ self.dummies[: error.n])
            links = min(np.square(np.diff(block.indptr), dtype=float).sum(), len(self.sizes) ** 2)
            require_memory(100.0 * links, "An error lag beside random effects", _INSTEAD)
            self.lagged_dummies = sparse.csr_array(sparse.vstack([block] * repeats))
            cross = self.dummies.T @ self.lagged_dummies
            self.cross, self.square = cross + cross.T, repeats * (block.T @ block)
            _check_work(sparse.csr_matrix(abs(self.cross) + abs(self.square) + _diagonal(self.sizes)))
        long = {f: cast(SpatialFilter, RepeatedFilter(f, repeats)) for f in (lag, error) if f is not None}
        super().__init__(y, X, lag and long[lag], error and long[error])


def _diagonal(values: Array) -> Any:
    return sparse.diags_array(values, format="csc")


def _check_work(pattern: Any) -> None:
    """The band of a Cuthill–McKee order is found at once, and bounds the work of a factorisation."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    band = place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
    if (work := np.square(band, dtype=float).sum()) > _MOST_WORK:
        raise SpatialEffError(
            "An error lag beside random effects needs many factorisations of a matrix with a row for each "
            f"unit. For these weights one may take {work:.0e} operations, and the limit is {_MOST_WORK:.0e}. "
            + _INSTEAD
        )


class EffectsCovariance:
    """V at one ρ and φ. Methods take arrays with a column for each vector."""

    def __init__(self, problem: RandomProblem, rho: float, ratio: float) -> None:
        self.ratio, self.loadings = ratio, problem.dummies
        self.diagonal, self._factor = 1 + ratio * problem.sizes, None
        self.log_determinant = float(np.log(self.diagonal).sum())
        if problem.lagged_dummies is not None and rho:
            from scipy.sparse.linalg import splu

            self.loadings = problem.dummies - rho * problem.lagged_dummies
            rest = ratio * rho * (rho * problem.square - problem.cross)
            self._matrix = sparse.csc_array(_diagonal(self.diagonal) + rest)
            self._factor = splu(self._matrix, "MMD_AT_PLUS_A", 0.0, relax=1, options={"SymmetricMode": True})
            self.diagonal = self._matrix.diagonal()
            self.log_determinant = float(np.log(np.abs(self._factor.U.diagonal())).sum())

    def _solve(self, v: Array) -> Array:
        return v / self.diagonal[:, None] if self._factor is None else self._factor.solve(v)

    def effects(self, v: Array) -> Array:
        """E[c | Fc + ε = v] = φK⁻¹F'v."""
        return self.ratio * self._solve(self.loadings.T @ v)

    def gram(self, v: Array) -> Array:
        """v'V⁻¹v, as a sum of squares, which keeps its digits when φ is large."""
        solved = self._solve(self.loadings.T @ v)
        rest = v - self.loadings @ (self.ratio * solved)
        return rest.T @ rest + self.ratio * solved.T @ solved

    def whiten(self, v: Array) -> Array:
        """V^(−1/2)v = v − φF(K + √K)⁻¹F'v."""
        return v - self.loadings @ (self.ratio * self._root_term(self.loadings.T @ v))

    def colour(self, v: Array) -> Array:
        """V^(1/2)v."""
        white = self.whiten(v)
        return white + self.loadings @ (self.ratio * (self.loadings.T @ white))

    @cached_property
    def _series(self) -> Any:
        """1/(k + √k) in Chebyshev's polynomials, to about ten digits, over the eigenvalues of K."""
        v = np.random.default_rng(0).standard_normal((len(self.diagonal), 1))
        for _ in range(30):  # inverse iteration comes well within a factor of 2 of the least eigenvalue
            v = self._solve(v / np.linalg.norm(v))
        low, high = 0.5 / np.linalg.norm(v), abs(self._matrix).sum(axis=0).max()
        degree = int(min(13 * np.sqrt(high / low), 2000))
        return np.polynomial.Chebyshev.interpolate(lambda k: 1 / (k + np.sqrt(k)), degree, [low, high])

    def _root_term(self, v: Array) -> Array:
        if self._factor is None:
            return v / (self.diagonal + np.sqrt(self.diagonal))[:, None]
        (shift, scale), coefficients = self._series.mapparms(), self._series.coef
        before, term = v, shift * v + scale * (self._matrix @ v)
        total = coefficients[0] * before + coefficients[1] * term
        for coefficient in coefficients[2:]:
            before, term = term, 2 * (shift * term + scale * (self._matrix @ term)) - before
            total += coefficient * term
        return total
