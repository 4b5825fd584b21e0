"""The choice between exact and approximate routes, and the fallbacks from one to the other."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import ConvergenceWarning, SpatialEffError, warn
from .._limits import memory_limit, require_memory
from .._typing import Array
from .blocks import CHEAP_FLOPS, SMALLEST_BLOCK, LevelBlocks
from .calibrated import Calibrated
from .dense import DenseFactor, DenseFactoriser
from .elimination import Elimination
from .factor import Factoriser, SparseFactor
from .interpolation import Interpolant, piece_of
from .logdet import FromFactors, FromSpectrum, LogDeterminant
from .near_edge import NearEdge
from .operator import Operator
from .pinned import Pinned
from .powers import LowPowers, low_powers, sampled_moments
from .probes import INFORMATION_TOLERANCE, probed_summary, unit_batches
from .recent import Recent
from .series import SCORE_TOLERANCE, Expansion, Series, estimate_series
from .sketch import Ritz, projection, two_point_spectrum
from .solver import SLOWEST_SERIES, Solver
from .space import LARGE_UNITS, ParameterSpace
from .spectrum import row_sums
from .strips import STRIP_UNITS
from .summary import Summary
from .threads import in_parallel, own_threads, threads_for

_EIGEN_UNITS = 128  # up to here, all eigenvalues cost less than a few factorisations
_CHEAP_UNITS = 1200
_CHEAP_DENSE_UNITS = 5000  # probes do badly on a dense W, whose G has low effective rank
_MODERATE_FLOPS = 5e10  # up to here, the exact diagonal costs no more than a probed one near an edge
_BEARABLE_FLOPS = 3e11
_WIDEST_FACTOR = 6000  # a level this wide means that LU fills in, as on a network without geometry
_NARROW_FLOPS = 2e5  # for each unit: up to here, eliminating the blocks costs about as much as sparse LU
_KEPT_SUMMARIES = 12
_ROUGH_PROBES, _MOST_PROBES = 2, 512
_USUAL_SOLVES = 24  # at one λ near an edge
_REACH_STEP = 0.9  # each series reaches a tenth further of what is left of the way to the edge


class Routes:
    """What is known about one W, in its working order, and how each quantity is to be found."""

    def __init__(self, matrix: sparse.csr_array, method: str, seed: int) -> None:
        self.operator = Operator(matrix)
        self.space = ParameterSpace(self.operator.csr, self.operator.forward)
        self.method, self.seed = method, seed
        self.warned = False  # a later fit must not inherit a result without its warning
        self._summaries: Recent[tuple[Summary, bool]] = Recent(_KEPT_SUMMARIES)
        self._series: dict[Expansion, Series | None] = {}
        self._projected: list[Array] = []
        self._table: Interpolant | None = None
        if method == "exact":
            what = f"method='exact' with these {self.operator.n:,} units"
            require_memory(self.blocks.nbytes, what, "Use method='auto' or 'approx'.")

    @cached_property
    def powers(self) -> LowPowers:
        return low_powers(self.operator)

    @cached_property
    def second_powers(self) -> LowPowers:
        return low_powers(self.operator, fourth=False)

    @cached_property
    def two_points(self) -> FromSpectrum:
        """A rough spectrum, which serves while λ is far from the edges."""
        return two_point_spectrum(self.operator.n, sampled_moments(self.operator), self.space.radius)

    @cached_property
    def sketch(self) -> FromSpectrum:
        """A rough spectrum, which is wanted when λ is far out."""
        n = self.operator.n
        find = partial(self.projections, 2 if n > STRIP_UNITS else 1)
        if _CHEAP_UNITS // 2 < n <= STRIP_UNITS and not self.operator.dense and self.can_factorise:
            # Factorisations will follow, so another core finds their order meanwhile.
            steps: list[Callable[[], Any]] = [find, self.factoriser.at_once]
            found, _ = in_parallel(lambda step: step(), steps)
        else:
            found = find()
        return Ritz.of(found[0], n).spectrum()

    def projections(self, count: int) -> list[Array]:
        """W as each of the first few probes sees it."""
        with self._threads():
            numbers = range(len(self._projected), count)
            found = self._projected + list(
                in_parallel(partial(projection, self.operator, self.seed), numbers)
            )
        self._projected = found
        return found[:count]

    @cached_property
    def factoriser(self) -> Factoriser | DenseFactoriser:
        operator = self.operator
        if operator.dense:
            return DenseFactoriser(operator.forward)
        return Factoriser(operator.csr, self.space, order=self.blocks.narrow_order)

    @cached_property
    def common_row_sums(self) -> tuple[Array, float] | None:
        """W1 and c, if W(W1) = cW1: as when the rows are normalised, even with islands."""
        sums = row_sums(self.operator.forward)
        common = sums[np.abs(sums).argmax()]
        miss = np.abs(self.operator.forward @ sums - common * sums).max()
        return (sums, float(common)) if miss <= 1e-13 * common**2 else None

    @cached_property
    def blocks(self) -> LevelBlocks:
        return LevelBlocks(self.operator)

    @cached_property
    def exact(self) -> bool:
        """Whether the exact route is taken from the start."""
        n = self.operator.n
        if self.method != "auto":
            return self.method == "exact"
        if n <= (_CHEAP_DENSE_UNITS if self.operator.dense else _CHEAP_UNITS):
            return True
        return 32 * SMALLEST_BLOCK**2 * n <= CHEAP_FLOPS and self.blocks.flops <= CHEAP_FLOPS

    @property
    def can_factorise(self) -> bool:
        return self.exact or self.blocks.widest <= _WIDEST_FACTOR

    @property
    def large(self) -> bool:
        """Whether factorisations are to be spared."""
        return self.operator.n > LARGE_UNITS and not (self.operator.dense or self.exact)

    @property
    def eliminates(self) -> bool:
        """Whether solves use the same elimination as the exact traces, where dominance makes it safe."""
        if self.operator.dense or not self.exact or self._table is not None:
            return False
        return self.blocks.flops <= _NARROW_FLOPS * self.operator.n

    def _threads(self) -> AbstractContextManager[object]:
        return nullcontext() if self.operator.dense else own_threads()

    def _warn(self, message: str) -> None:
        self.warned = True
        warn(message, ConvergenceWarning)

    def _check_inside(self, lam: float) -> None:
        if not self.space.room(lam) > 0:
            raise SpatialEffError(
                f"The spatial coefficient {lam:.6g} lies outside its parameter space "
                f"({self.space.edge(-1):.4g}, {self.space.edge(1):.4g}). Refit with est='qml'."
            )

    # The log-determinant

    @cached_property
    def exact_curve(self) -> LogDeterminant:
        n = self.operator.n
        if n <= _EIGEN_UNITS:
            return FromSpectrum(np.linalg.eigvals(self.operator.csr.toarray()))
        factoriser = self.factoriser
        if self.exact and isinstance(factoriser, Factoriser):
            nodes = 6 if n <= 600 else 4
            curve = Interpolant(
                factoriser.with_slope, self._piece, nodes, 1e-6, slopes=True, at_once=factoriser.at_once
            )
            return FromFactors(curve)
        # Six nodes already keep λ within 0.002 standard errors, which is all that the approximate route asks.
        nodes, tolerance = (11 if n <= 600 else 8, 1e-6) if self.exact else (6, 1e-4)
        return FromFactors(
            Interpolant(factoriser.log_determinant, self._piece, nodes, tolerance, at_once=factoriser.at_once)
        )

    def _factorised_curve(self, near: float) -> LogDeterminant:
        """What stands in for the series."""
        return self.exact_curve if self._large_curves is None else self._large_curves.curve(near)

    @cached_property
    def _large_curves(self) -> NearEdge | None:
        factoriser = self.factoriser
        return NearEdge(self, factoriser) if self.large and isinstance(factoriser, Factoriser) else None

    def _piece(self, lam: float) -> tuple[float, float]:
        return piece_of(lam, self.space.radius, self.space.edge)

    def curve(self, near: float) -> LogDeterminant:
        """A smooth log|S| that is accurate enough around `near`."""
        self._check_inside(near)
        if self.exact:
            return self.exact_curve
        if abs(near) * self.space.radius > SLOWEST_SERIES and self.can_factorise:
            return self._factorised_curve(near)
        expansion = self._expansion(near)
        if expansion not in self._series:
            with self._threads():
                self._series[expansion] = self._series_if_accurate(expansion)
        return self._series[expansion] or self._factorised_curve(near)

    def _expansion(self, near: float) -> Expansion:
        """The nearest of a fixed set of expansions that reaches a little beyond `near`."""
        side, radius = (1 if near >= 0 else -1), self.space.radius
        centre, span, end = 0.0, radius, side / radius
        if abs(near) * radius > SLOWEST_SERIES:
            top, bottom = 1 / self.space.edge(1), 1 / self.space.edge(-1)
            centre, span, end = (top + bottom) / 2, (top - bottom) / 2, self.space.edge(side)
        steps = math.ceil(math.log(1 - near / end, _REACH_STEP) + 0.5)
        return Expansion(centre, span, end * (1 - _REACH_STEP**steps))

    def _series_if_accurate(self, expansion: Expansion) -> Series | None:
        """None if factorisations do better."""
        terms = (self.operator, self.powers, expansion, self.seed)
        traces, error = estimate_series(*terms, limit=128, give_up=True)
        if not error <= SCORE_TOLERANCE:
            if self.can_factorise:
                return None
            traces, error = estimate_series(*terms, limit=2048, give_up=False)
        if not error <= SCORE_TOLERANCE:
            self._warn(
                f"The approximate log-determinant may move λ by {3 * error:.2g} standard errors, and "
                "these weights are too entangled to factorise. Refit with another seed to see the effect."
            )
        return Series(expansion, traces, error, self.curve)

    # The diagonal and traces of G

    def tabulate(self) -> None:
        """From now on interpolate the exact summary in λ, which pays over many fits."""
        if self.exact and self._table is None:
            self._table = Interpolant(self._flat_summary, self._piece, nodes=8, tolerance=1e-4)

    def _flat_summary(self, lam: float) -> Array:
        summary = self._exact_summary(lam, Solver(self, lam))
        return np.concatenate([summary[1:], summary.diagonal])

    def summary(self, lam: float, solve: Solver) -> tuple[Summary, bool]:
        """The summary of G, and whether it is exact."""
        self._check_inside(lam)
        if self._table is not None:
            flat = self._table(lam)
            return Summary(flat[4:], *flat[:4]), True
        with self._threads():
            return self._summaries.get(lam, lambda: self._summary(lam, solve))

    def rough_summary(self, lam: float, solve: Solver) -> Summary | None:
        """A summary that is cheaper and good enough to guide a step, if there is one.

        Near an edge it is from the first few probes, and on the exact route from single precision.
        """

        def find() -> tuple[Summary, bool]:
            if not self.exact:
                return self._probed(lam, solve, two_sided=True, rough=True)[0], False
            if self.operator.dense:
                assert isinstance(solve.factor, DenseFactor)
                return solve.factor.summary(single=True), False
            factor = solve.factor if self.eliminates else Elimination(self.blocks.layout, lam)
            assert isinstance(factor, Elimination)
            return factor.sweep(keep=self.eliminates, single=True).summary(), False

        if not (self._single_serves(lam) if self.exact else self._near_edge(lam)):
            return None
        with self._threads():
            return self._summaries.get((lam, "rough"), find)[0]

    def _single_serves(self, lam: float) -> bool:
        radius = self.space.radius
        if self._table is not None or abs(lam) * radius >= 0.9:
            return False
        if isinstance(factoriser := self.factoriser, DenseFactoriser):  # where G is S⁻¹ − I over λ
            return factoriser.symmetric and abs(lam) * radius > 0.1
        return 0.1 < radius < 100 and not self.blocks.narrow

    def unit_diagonal(self, lam: float, solve: Solver) -> Array | None:
        """Near an edge, where the summary's is too noisy: diag G for use unit by unit. Elsewhere None."""
        if not self._near_edge(lam):
            return None

        def find() -> tuple[Summary, bool]:
            if self.blocks.flops <= _MODERATE_FLOPS:
                return self._exact_summary(lam, solve), True
            return self._probed(lam, solve, two_sided=False)[0], False

        with self._threads():
            return self._summaries.get((lam, "diagonal"), find)[0].diagonal

    def _near_edge(self, lam: float) -> bool:
        return isinstance(self.curve(lam), Calibrated | Pinned)

    def _probed(
        self, lam: float, solve: Solver, two_sided: bool, rough: bool = False
    ) -> tuple[Summary, float]:
        operator = self.operator
        tolerance = 1e-3 if two_sided else 1e-4  # as the solves then give only a small part of tr G'G
        iterates = solve.iterates(_USUAL_SOLVES, tolerance)
        limit, tolerance = (_ROUGH_PROBES, 10 * tolerance) if rough else (_MOST_PROBES, tolerance)

        def g(transpose: bool, v: Array) -> Array:
            lagged = (operator.backward if transpose else operator.forward) @ v
            if iterates:
                return solve.iterate(lagged, transpose, tolerance)
            return solve.factor.solve(lagged, transpose)

        return probed_summary(
            operator, self.second_powers if two_sided else self.powers, self.space.radius,
            partial(g, False), partial(g, True) if two_sided else None,
            (self.curve(lam), lam), self.seed, limit=min(limit, max(8, operator.n // 8)),
            at_once=threads_for(operator.n) if iterates and not operator.dense else 1,
        )  # fmt: skip

    def _summary(self, lam: float, solve: Solver) -> tuple[Summary, bool]:
        if self.exact:
            return self._exact_summary(lam, solve), True
        summary, error = self._probed(lam, solve, self._near_edge(lam))
        if error <= INFORMATION_TOLERANCE:
            return summary, False
        if self.blocks.flops <= _BEARABLE_FLOPS and self.blocks.nbytes <= memory_limit():
            return self._exact_summary(lam, solve), True
        self._warn(
            f"The approximate traces leave the standard errors uncertain by up to {1.5 * error:.1%}. "
            "Refit with another seed to see the effect, or try method='exact'."
        )
        return summary, False

    def _exact_summary(self, lam: float, solve: Solver) -> Summary:
        if self.operator.dense or self.eliminates:
            factor = solve.factor
            if not isinstance(factor, SparseFactor):
                return factor.summary()
        summary = Elimination(self.blocks.layout, lam).sweep(keep=False).summary()
        if self.trusts(summary, lam):
            return summary
        diagonal, square, gram = np.zeros(self.operator.n), 0.0, 0.0
        for units in unit_batches(self.operator.n):
            columns = solve(self.operator.forward @ units, False, 1e-12)
            rows = solve(self.operator.backward @ units, True, 1e-12)
            diagonal += np.einsum("ij,ij->i", units, columns)
            square, gram = square + np.vdot(rows, columns), gram + np.vdot(columns, columns)
        return Summary.exact(diagonal, square, gram)

    def trusts(self, summary: Summary, lam: float) -> bool:
        """Blocks are eliminated without pivoting between them: without dominance, check the result."""
        if abs(lam) * self.space.radius < 1:
            return True
        miss = abs(summary.trace - self.exact_curve.trace(lam))
        return bool(miss <= 1e-5 * np.sqrt(summary.trace_gram * self.operator.n))
