"""The Lee–Yu transformations, and the filter of the panel that they leave.

Let the columns of F be an orthonormal basis of the vectors that sum to zero. F' over periods removes
individual effects and leaves T − 1 cross-sections, each with weights W. If every row of W sums to c, F' over
units removes time effects too, and leaves the weights F'WF, whose eigenvalues are W's less the one equal
to c.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._typing import Array
from .filter import SpatialFilter
from .joint import Traces
from .logdet import FromSpectrum, LogDeterminant
from .quadratic_forms import DenseFilter
from .spectrum import common_row_sum
from .summary import Summary

_SAME_SUM = 1e-6  # weights that were saved in single precision still count as row-normalised


def contrasts(values: Array) -> Array:
    """F'v along the first axis. F is a Householder reflection less its first column, and is never formed."""
    centred = values - values.mean(axis=0)
    return centred[1:] + centred[:1] / (np.sqrt(len(values)) - 1)


def deviations(values: Array) -> Array:
    """Fv along the first axis: the deviations from their mean that have these contrasts."""
    root = np.sqrt(len(values) + 1)
    first = values.sum(axis=0, keepdims=True) / root
    return np.concatenate([first, values - first / (root - 1)])


def has_equal_row_sums(matrix: sparse.csr_array) -> bool:
    return common_row_sum(matrix, _SAME_SUM) is not None


@dataclass(frozen=True)
class Transformation:
    """From a panel's rows, period by period, to uncorrelated rows that are free of the fixed effects."""

    units: int
    periods: int
    across_units: bool

    @property
    def size(self) -> int:
        """The number of rows that are left."""
        return (self.units - self.across_units) * (self.periods - 1)

    def forward(self, values: Array) -> Array:
        """Transform (nT,) or (nT, p) values."""
        columns = values.shape[1:]
        blocks = contrasts(values.reshape(self.periods, self.units, *columns)).swapaxes(0, 1)
        return self.stacked(blocks.reshape(self.units, -1), columns)

    def side_by_side(self, values: Array) -> Array:
        """Transformed values with a row for each of the n units, and the blocks side by side."""
        rows = self.units - self.across_units
        blocks = values.reshape(self.periods - 1, rows, -1).swapaxes(0, 1).reshape(rows, -1)
        return deviations(blocks) if self.across_units else blocks

    def stacked(self, blocks: Array, columns: tuple[int, ...] = ()) -> Array:
        """The inverse of `side_by_side`, for values with the trailing shape `columns`."""
        blocks = contrasts(blocks) if self.across_units else blocks
        return (
            blocks.reshape(len(blocks), self.periods - 1, *columns)
            .swapaxes(0, 1)
            .reshape(self.size, *columns)
        )


class PanelFilter:
    """What the Gaussian likelihood needs of a `SpatialFilter`, for I_{T−1} ⊗ W or I_{T−1} ⊗ F'WF.

    The transformed errors are uncorrelated but not independent, so the diagonals that a sandwich uses are
    those of the untransformed model. Third moments drop out, as each unit's regressors sum to zero over
    time; `diagonals` is therefore just the trace, evenly spread.
    """

    def __init__(self, period: SpatialFilter, transformation: Transformation) -> None:
        self.period, self.transformation = period, transformation
        self.n, self.blocks = transformation.size, transformation.periods - 1
        row_sum = period.matrix.sum() / period.n
        self._removed = FromSpectrum(np.full(int(transformation.across_units), row_sum))
        self.room, self.contains, self.inside = period.room, period.contains, period.inside

    @property
    def bounds(self) -> tuple[float, float]:
        return self.period.bounds

    def lag(self, v: Array) -> Array:
        return self.transformation.stacked(self.period.lag(self.transformation.side_by_side(v)), v.shape[1:])

    def log_determinant(self, near: float, stretch: bool = False) -> LogDeterminant:
        return _PanelLogDeterminant(self.period.log_determinant(near, stretch), self._removed, self.blocks)

    def scan(self, points: int, whole: bool) -> tuple[Array, Array]:
        grid, values = self.period.scan(points, whole)
        return grid, self.blocks * (values - self._removed.values(grid))

    def route(self, lam: float, joint: bool = False) -> str:
        return self.period.route(lam, joint)

    def at(self, lam: float) -> "PanelResolvent":
        return PanelResolvent(self, lam)

    def joint(self, error: "PanelFilter", lam: float, rho: float, rough: bool = False) -> Traces:
        """Traces of RGR⁻¹ and MR⁻¹, where `error` is the filter R = I − ρM."""
        traces = self.period.joint(error.period, lam, rho, rough)
        if not self.transformation.across_units:
            return self._transformed(traces, None)
        ones, h = np.ones(self.period.n), error.period.at(rho)
        first = h.solve_t(self.period.at(lam).g_t(ones - rho * error.period.lag_t(ones)))
        return self._transformed(traces, np.column_stack([first, h.g_t(ones)]))

    def single(self, lam: float) -> Traces:
        """Traces of G alone."""
        resolvent = self.period.at(lam)
        sums = resolvent.g_t(np.ones((self.period.n, 1))) if self.transformation.across_units else None
        return self._transformed(Traces.of(resolvent), sums)

    def _transformed(self, one: Traces, column_sums: Array | None) -> Traces:
        """From one period's traces of operators A to the panel's.

        Across units, A1 = a1 and FF'AFF' = A − 1s'/n, with s = A'1. That takes a from tr A, ab from tr AB,
        s't/n from tr A'B, and s/n from the diagonal.
        """
        _, traces, diagonal, symmetric, products = one
        if column_sums is not None:
            n = self.period.n
            shares = column_sums / n
            eigenvalues, crossed = shares.sum(axis=0), one.diagonals.T @ shares
            traces = traces - eigenvalues
            products = products - np.outer(eigenvalues, eigenvalues)
            symmetric = symmetric - np.outer(eigenvalues, eigenvalues) - n * shares.T @ shares
            diagonal = (diagonal - crossed - crossed.T + shares.T @ shares) * n / (n - 1)
        spread = np.broadcast_to(self.blocks * traces / self.n, (self.n, len(traces)))
        return Traces(spread, *(self.blocks * part for part in (traces, diagonal, symmetric, products)))


@dataclass(frozen=True)
class _PanelLogDeterminant:
    period: LogDeterminant
    removed: LogDeterminant
    blocks: int

    def value(self, lam: float) -> float:
        return self.blocks * (self.period.value(lam) - self.removed.value(lam))

    def trace(self, lam: float) -> float:
        return self.blocks * (self.period.trace(lam) - self.removed.trace(lam))

    def trace_square(self, lam: float) -> float:
        return self.blocks * (self.period.trace_square(lam) - self.removed.trace_square(lam))


class PanelResolvent:
    """S⁻¹, G and the traces of G for the transformed panel."""

    def __init__(self, panel: PanelFilter, lam: float) -> None:
        self._panel, self._period, self._rows, self.lam = (
            panel,
            panel.period.at(lam),
            panel.transformation,
            lam,
        )

    def solve(self, v: Array) -> Array:
        return self._rows.stacked(self._period.solve(self._rows.side_by_side(v)), v.shape[1:])

    def g(self, v: Array, tolerance: float = 1e-12) -> Array:
        return self._rows.stacked(self._period.g(self._rows.side_by_side(v), tolerance), v.shape[1:])

    @cached_property
    def _traces(self) -> Traces:
        return self._panel.single(self.lam)

    def summary(self, rough: bool = False) -> Summary:
        return Summary(self.diagonal, self.diagonal_square, self.trace, self.trace_square, self.trace_gram)

    @property
    def diagonal(self) -> Array:
        return self._traces.diagonals[:, 0]

    @property
    def diagonal_square(self) -> float:
        return float(self._traces.diagonal_products[0, 0])

    @property
    def trace(self) -> float:
        return float(self._traces.traces[0])

    @property
    def trace_square(self) -> float:
        return self._panel.log_determinant(self.lam).trace_square(self.lam)

    @property
    def trace_gram(self) -> float:
        return float(self._traces.symmetric_products[0, 0]) - self.trace_square


def dense_filter(spatial: SpatialFilter | PanelFilter) -> DenseFilter:
    """The same filter on a dense matrix, for a small cross-section or panel."""
    if not isinstance(spatial, PanelFilter):
        return DenseFilter(spatial.matrix.toarray(), 1, spatial.bounds)
    matrix = spatial.period.matrix.toarray()
    if spatial.transformation.across_units:
        matrix = contrasts(contrasts(matrix).T).T
    return DenseFilter(matrix, spatial.blocks, spatial.bounds)
