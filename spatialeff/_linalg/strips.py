"""log|S| for a very large map, from overlapping strips that factorise far more cheaply than the whole.

−log|S| is a sum over the closed walks along W's links. Cut the breadth-first levels into strips, each
reaching some levels into the next. Adding the strips' log-determinants and subtracting the overlaps'
counts every walk once, except those that cross a whole overlap and return. Their sum falls geometrically
with the overlap's depth, and is measured by how noise that is held on the level before each cut fades.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import SpatialEffError
from .._parallel import with_progress
from .._typing import Array
from .factor import Factoriser
from .iterative import krylov_solve
from .operator import Operator
from .space import ParameterSpace
from .threads import in_parallel

STRIP_UNITS = 50_000  # a smaller W factorises whole about as fast
_SPACINGS = (32, 64, 160)  # levels between cuts. An overlap may take up to a third of them
_SLOPE_TOLERANCE = 0.001  # in standard deviations of the score
_LEAST_FADING = 0.1  # of tanh(κ/2), which a solve's residual could otherwise take to zero

Plan = tuple[int, int] | None  # the levels between cuts and the depth of the overlaps; None for the whole
ValueAndSlope = Callable[[float], tuple[float, float]]


def _total(parts: list[tuple[int, Factoriser]], lam: float) -> tuple[float, float]:
    terms = in_parallel(lambda part: np.multiply(part[0], part[1].with_slope(lam)), parts)
    value, slope = np.sum(list(with_progress(terms, "Factorising strips", len(parts))), axis=0)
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
        for spacing in _SPACINGS:
            if self._count < 2 * spacing:
                break
            try:
                crossing = self._crossing(lam, spacing)
            except SpatialEffError:
                break
            # Across a map, an effect fades by e^κ a level, where cosh κ − 1 is in proportion to room/λ.
            # So walks that go d levels and return grow with log λ at the rate 2d·tanh(κ/2)/room.
            far, fading = np.arange(1, spacing), np.sqrt(crossing[1:] / crossing[:-1].clip(1e-300))
            rates = 2 * far * (np.abs(1 - fading) / (1 + fading)).clip(_LEAST_FADING) / self._space.room(lam)
            errors = crossing[1:] * rates / abs(lam)
            for depth in range(2, spacing // 3 + 1):
                if errors[depth] ** 2 <= _SLOPE_TOLERANCE**2 * variance:
                    return spacing, depth
        return None

    def _cuts(self, spacing: int) -> Array:
        return np.arange(spacing, self._count - spacing // 2, spacing)

    def _crossing(self, lam: float, spacing: int) -> Array:
        """For each distance, a cautious estimate of the walks that go so far past a cut and return.

        Between levels a and b they sum to about tr TᵃᵇTᵇᵃ, where Tᵇᵃ gives the solution on b when that
        on a is held. So the norms of Tᵇᵃ for W and for W' bound it.
        """
        operator, rng = self._operator, np.random.default_rng([self._seed, 2])
        held = np.isin(self._levels + 1, self._cuts(spacing))
        noise = rng.choice([-1.0, 1.0], operator.n) * held
        distances = (self._levels + 1) % spacing
        beyond = self._levels + 1 >= spacing
        whole = operator.csr
        kept = whole.data * ~(np.repeat(held, np.diff(whole.indptr)) | held[whole.indices])
        free = sparse.csr_array((kept, whole.indices, whole.indptr), shape=whole.shape)

        def reached(task: tuple[Any, Any]) -> Array:
            solution = noise + krylov_solve(task[0], lam, lam * (task[1] @ noise) * ~held, 1e-4)
            return np.bincount(distances, beyond * solution**2, spacing)

        there, back = in_parallel(reached, [(free, whole), (free.T, whole.T)])
        return np.sqrt(there * back)

    def evaluator(self, plan: Plan) -> tuple[ValueAndSlope, int]:
        """What gives log|S| and its slope by a plan, and how many threads may call it at once."""
        if plan is None:
            return self._whole.with_slope, self._whole.at_once()
        if plan not in self._parts:
            cuts, depth = self._cuts(plan[0]).tolist(), plan[1]
            ends = [cut + depth for cut in cuts]
            strips = [(1, *span) for span in zip([0, *cuts], [*ends, self._count], strict=True)]
            overlaps = [(-1, *span) for span in zip(cuts, ends, strict=True)]
            # Parts of like size follow each other, so that the cores finish together.
            below = np.append(0, np.cumsum(np.bincount(self._levels)))
            spans = sorted(
                strips + overlaps, key=lambda span: below[span[1]] - below[min(span[2], self._count)]
            )
            self._parts[plan] = [part for part in in_parallel(self._part, spans) if part]
        return partial(_total, self._parts[plan]), 1

    def _part(self, task: tuple[int, int, int]) -> tuple[int, Factoriser] | None:
        sign, first, stop = task
        units = np.flatnonzero((first <= self._levels) & (self._levels < stop))
        weights = self._operator.csr[units][:, units]
        if not weights.nnz:
            return None
        factoriser = Factoriser(weights, self._space, keep_order=False)
        factoriser.at_once()
        return sign, factoriser
