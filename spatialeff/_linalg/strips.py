"""log|S| for a very large map, from overlapping strips that factorise far more cheaply than the whole.

−log|S| is a sum over the closed walks along W's links. Cut the breadth-first levels into strips, each
reaching some levels into the next. Adding the strips' log-determinants and subtracting the overlaps'
counts every walk once, except those that cross a whole overlap and return. Their sum falls geometrically
with the overlap's depth, and is measured by solving with noise on the level before each cut.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from .._errors import SpatialEffError
from .._typing import Array
from .factor import Factoriser
from .iterative import krylov_solve
from .operator import Operator
from .space import ParameterSpace
from .threads import in_parallel

STRIP_UNITS = 50_000  # a smaller W factorises whole about as fast
_PLANS = ((48, (4, 6, 9, 12, 16)), (160, (24, 36, 54)))  # levels between cuts, and the depths to try
_SLOPE_TOLERANCE = 0.001  # in standard deviations of the score
_PROBES = 2

Plan = tuple[int, int] | None  # the levels between cuts and the depth of the overlaps; None for the whole
ValueAndSlope = Callable[[float], tuple[float, float]]


def _total(parts: list[tuple[int, Factoriser]], lam: float) -> tuple[float, float]:
    value, slope = np.sum([np.multiply(sign, part.with_slope(lam)) for sign, part in parts], axis=0)
    return float(value), float(slope)


class Strips:
    """The ways to factorise one W. `levels` holds each unit's; links join only equal or adjacent levels."""

    def __init__(
        self, operator: Operator, space: ParameterSpace, levels: Array, whole: Factoriser, seed: int
    ) -> None:
        self._operator, self._space, self._levels = operator, space, levels
        self._whole, self._seed, self._count = whole, seed, int(levels.max()) + 1
        self._parts: dict[tuple[int, int], list[tuple[int, Factoriser]]] = {}

    def plan(self, lam: float, variance: float) -> Plan:
        """The cheapest plan that serves out to λ, where the score has this variance."""
        if self._operator.n <= STRIP_UNITS or not self._space.definite(lam):
            return None
        for spacing, depths in _PLANS:
            if self._count < 2 * spacing:
                break
            try:
                crossing = self._crossing(lam, spacing)
            except SpatialEffError:
                break
            for depth in depths:
                # A walk's weight grows with λ as its length over λ, and it takes under 1/room steps a level.
                steps = 2 * (depth + 1) / self._space.room(lam)
                if (crossing[depth + 1] * steps / lam) ** 2 <= _SLOPE_TOLERANCE**2 * variance:
                    return spacing, depth
        return None

    def _cuts(self, spacing: int) -> Array:
        return np.arange(spacing, self._count - spacing // 2, spacing)

    def _crossing(self, lam: float, spacing: int) -> Array:
        """For each distance, a cautious estimate of the walks that go so far past a cut and return.

        Between levels a and b they sum to about tr TᵃᵇTᵇᵃ, where Tᵃᵇ is that block of S⁻¹ without the loops
        at its end. So the norms of the two blocks, and that of S for each, bound it.
        """
        operator, rng = self._operator, np.random.default_rng([self._seed, 2])
        sources = np.isin(self._levels + 1, self._cuts(spacing))
        noise = rng.standard_normal((_PROBES, operator.n)) * sources
        distances = (self._levels + 1) % spacing
        beyond = self._levels + 1 >= spacing

        def reached(task: tuple[sparse.csr_array, Array]) -> Array:
            solution = krylov_solve(task[0], lam, task[1], 1e-5)
            return np.bincount(distances, beyond * solution**2, spacing)

        tasks = [(weights, v) for v in noise for weights in (operator.forward, operator.backward)]
        there, back = np.reshape(list(in_parallel(reached, tasks)), (_PROBES, 2, spacing)).mean(axis=0)
        return np.sqrt(there * back) * (1 + abs(lam) * self._space.radius) ** 2

    def evaluator(self, plan: Plan) -> tuple[ValueAndSlope, int]:
        """What gives log|S| and its slope by a plan, and how many threads may call it at once."""
        if plan is None:
            return self._whole.with_slope, self._whole.at_once()
        if plan not in self._parts:
            cuts, depth = self._cuts(plan[0]).tolist(), plan[1]
            ends = [cut + depth for cut in cuts]
            strips = [(1, *span) for span in zip([0, *cuts], [*ends, self._count], strict=True)]
            overlaps = [(-1, *span) for span in zip(cuts, ends, strict=True)]
            self._parts[plan] = [part for part in in_parallel(self._part, strips + overlaps) if part]
        return partial(_total, self._parts[plan]), 2

    def _part(self, task: tuple[int, int, int]) -> tuple[int, Factoriser] | None:
        sign, first, stop = task
        units = np.flatnonzero((first <= self._levels) & (self._levels < stop))
        weights = self._operator.csr[units][:, units]
        if not weights.nnz:
            return None
        factoriser = Factoriser(weights, self._space)
        factoriser.at_once()
        return sign, factoriser
