"""The choice between exact and approximate routes, and the fallbacks from one to the other."""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from .._errors import ConvergenceWarning, SpatialEffError, warn
from .._limits import memory_limit, require_memory
from .._typing import Array
from .blocks import SMALLEST_BLOCK, LevelBlocks, Summary
from .factor import Factoriser
from .interpolation import Interpolant, piece_of
from .iterative import krylov_solve, neumann_solve
from .logdet import FromFactors, FromSpectrum, LogDeterminant
from .operator import Operator
from .powers import LowPowers, low_powers
from .probes import INFORMATION_TOLERANCE, probed_summary, unit_batches
from .series import SCORE_TOLERANCE, Expansion, Series, estimate_series
from .space import ParameterSpace
from .spectrum import common_row_sum

Solver = Callable[[Array, bool, float], Array]  # right-hand side, transpose, tolerance

_EIGEN_UNITS = 128  # up to here, all eigenvalues cost less than a few factorisations
_CHEAP_UNITS = 1200
_CHEAP_DENSE_UNITS = 5000  # probes do badly on a dense W, whose G has low effective rank
_CHEAP_FLOPS = 4e9
_BEARABLE_FLOPS = 3e11
_WIDEST_FACTOR = 6000  # a level this wide means that LU fills in, as on a network without geometry
_SLOWEST_SERIES = 0.8  # beyond this rate of convergence, prefer a factorisation
_REACH_STEP = 0.9  # each series reaches a tenth further of what is left of the way to the edge


class Routes:
    """What is known about one W, in its working order, and how each quantity is to be found."""

    def __init__(self, matrix: sparse.csr_array, method: str, seed: int) -> None:
        self.operator = Operator(matrix)
        self.space = ParameterSpace(self.operator.csr)
        self.method, self.seed = method, seed
        self._factorise = Factoriser(self.operator, self.space)
        self._series: dict[Expansion, LogDeterminant] = {}
        self._table: Interpolant | None = None
        if method == "exact":
            what = f"method='exact' with these {self.operator.n:,} units"
            require_memory(self._blocks.nbytes, what, "Use method='auto' or 'approx'.")

    @cached_property
    def powers(self) -> LowPowers:
        return low_powers(self.operator)

    @cached_property
    def common_row_sum(self) -> float | None:
        return common_row_sum(self.operator.csr)

    @cached_property
    def _blocks(self) -> LevelBlocks:
        return LevelBlocks(self.operator)

    @cached_property
    def exact(self) -> bool:
        """Whether the exact route is taken from the start."""
        n = self.operator.n
        if self.method != "auto":
            return self.method == "exact"
        if n <= (_CHEAP_DENSE_UNITS if self.operator.dense else _CHEAP_UNITS):
            return True
        return 32 * SMALLEST_BLOCK**2 * n <= _CHEAP_FLOPS and self._blocks.flops <= _CHEAP_FLOPS

    @property
    def _can_factorise(self) -> bool:
        return self.exact or self._blocks.widest <= _WIDEST_FACTOR

    def _check_inside(self, lam: float) -> None:
        if not self.space.room(lam) > 0:
            raise SpatialEffError(
                f"The spatial coefficient {lam:.6g} lies outside its parameter space "
                f"({self.space.edge(-1):.4g}, {self.space.edge(1):.4g}). Refit with est='qml'."
            )

    def solver(self, lam: float) -> Solver:
        """A function that solves with S. It factorises, if at all, on its first call."""
        factor = cache(lambda: self._factorise(lam))

        def solve(v: Array, transpose: bool, tolerance: float) -> Array:
            fast_series = not self.exact and abs(lam) * self.space.radius <= _SLOWEST_SERIES
            if not fast_series and self._can_factorise:
                return factor().solve(v, transpose)
            weights = self.operator.backward if transpose else self.operator.forward
            return (neumann_solve if fast_series else krylov_solve)(weights, lam, v, tolerance)

        return solve

    # The log-determinant

    @cached_property
    def exact_curve(self) -> LogDeterminant:
        n = self.operator.n
        if n <= _EIGEN_UNITS:
            return FromSpectrum(np.linalg.eigvals(self.operator.csr.toarray()))
        # Six nodes already keep λ within 0.002 standard errors, which is all that the approximate route asks.
        nodes, tolerance = (11 if n <= 600 else 8, 1e-6) if self.exact else (6, 1e-4)
        return FromFactors(Interpolant(self._factorised_value, self._piece, nodes, tolerance))

    def _factorised_value(self, lam: float) -> float:
        return self._factorise(lam).log_determinant()

    def _piece(self, lam: float) -> tuple[float, float]:
        return piece_of(lam, self.space.radius, self.space.edge)

    def curve(self, near: float) -> LogDeterminant:
        """A smooth log|S| that is accurate enough around `near`."""
        self._check_inside(near)
        if self.exact:
            return self.exact_curve
        if abs(near) * self.space.radius > _SLOWEST_SERIES and self._can_factorise:
            return self.exact_curve
        expansion = self._expansion(near)
        if expansion not in self._series:
            self._series[expansion] = self._series_or_fallback(expansion)
        return self._series[expansion]

    def _expansion(self, near: float) -> Expansion:
        """The nearest of a fixed set of expansions that reaches a little beyond `near`."""
        side, radius = (1 if near >= 0 else -1), self.space.radius
        centre, span, end = 0.0, radius, side / radius
        if abs(near) * radius > _SLOWEST_SERIES:
            top, bottom = 1 / self.space.edge(1), 1 / self.space.edge(-1)
            centre, span, end = (top + bottom) / 2, (top - bottom) / 2, self.space.edge(side)
        steps = math.ceil(math.log(1 - near / end, _REACH_STEP) + 0.5)
        return Expansion(centre, span, end * (1 - _REACH_STEP**steps))

    def _series_or_fallback(self, expansion: Expansion) -> LogDeterminant:
        terms = (self.operator, self.powers, expansion, self.seed)
        traces, error = estimate_series(*terms, limit=128, give_up=True)
        if not error <= SCORE_TOLERANCE:
            if self._can_factorise:
                return self.exact_curve
            traces, error = estimate_series(*terms, limit=2048, give_up=False)
        if not error <= SCORE_TOLERANCE:
            warn(
                f"The approximate log-determinant may move λ by {3 * error:.2g} standard errors, and "
                "these weights are too entangled to factorise. Refit with another seed to see the effect.",
                ConvergenceWarning,
            )
        return Series(expansion, traces, error, self.curve)

    # The diagonal and traces of G

    def tabulate(self) -> None:
        """From now on interpolate the exact summary in λ, which pays over many fits."""
        if self.exact and self._table is None:
            self._table = Interpolant(self._flat_summary, self._piece, nodes=8, tolerance=1e-4)

    def _flat_summary(self, lam: float) -> Array:
        summary = self._exact_summary(lam, self.solver(lam))
        return np.concatenate([summary[1:], summary.diagonal])

    def summary(self, lam: float, solve: Solver) -> tuple[Summary, bool]:
        """The summary of G, and whether it is exact."""
        self._check_inside(lam)
        if self._table is not None:
            flat = self._table(lam)
            return Summary(flat[4:], *flat[:4]), True
        if self.exact:
            return self._exact_summary(lam, solve), True

        def g(v: Array) -> Array:
            return solve(self.operator.forward @ v, False, 1e-4)

        n = self.operator.n
        summary, error = probed_summary(
            self.operator, self.powers, self.space.radius, g, (self.curve(lam), lam), self.seed,
            limit=min(512, max(8, n // 8)),
        )  # fmt: skip
        if error <= INFORMATION_TOLERANCE:
            return summary, False
        if self._blocks.flops <= _BEARABLE_FLOPS and self._blocks.nbytes <= memory_limit():
            return self._exact_summary(lam, solve), True
        warn(
            f"The approximate traces leave the standard errors uncertain by up to {1.5 * error:.1%}. "
            "Refit with another seed to see the effect, or try method='exact'.",
            ConvergenceWarning,
        )
        return summary, False

    def _exact_summary(self, lam: float, solve: Solver) -> Summary:
        summary = self._blocks.summary(lam)
        if abs(lam) * self.space.radius < 1 or self.operator.dense:
            return summary
        # The blocks are eliminated without pivoting between them, which only dominance makes safe.
        if abs(summary.trace - self.exact_curve.trace(lam)) <= 1e-5 * np.sqrt(
            summary.trace_gram * self.operator.n
        ):
            return summary
        diagonal, square, gram = np.zeros(self.operator.n), 0.0, 0.0
        for units in unit_batches(self.operator.n):
            columns = solve(self.operator.forward @ units, False, 1e-12)
            rows = solve(self.operator.backward @ units, True, 1e-12)
            diagonal += np.einsum("ij,ij->i", units, columns)
            square, gram = square + np.vdot(rows, columns), gram + np.vdot(columns, columns)
        return Summary(diagonal, float(diagonal @ diagonal), float(diagonal.sum()), square, gram)
