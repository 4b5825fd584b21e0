"""log|S| for a large W where the series is too slow: from one factorisation if that serves, else from two."""

from typing import TYPE_CHECKING

import numpy as np

from .calibrated import Calibrated, enough_probes
from .factor import Factoriser
from .interpolation import piece_of
from .pinned import Pinned
from .strips import STRIP_UNITS, Strips
from .threads import own_threads

if TYPE_CHECKING:
    from .routes import Routes


class NearEdge:
    """Each piece of the fixed mesh is halved into cells, and each cell has its curve."""

    def __init__(self, routes: "Routes", factoriser: Factoriser) -> None:
        self._routes = routes
        self._strips = Strips(routes.operator, routes.space, routes.blocks.levels, factoriser, routes.seed)
        self._pinned = Pinned(routes.sketch, self._strips, self._piece, routes.exact_curve)
        self._cells: dict[tuple[float, float], Calibrated | Pinned] = {}

    def _piece(self, lam: float) -> tuple[float, float]:
        space = self._routes.space
        return piece_of(lam, space.radius, lambda _: space.horizon(lam))

    def curve(self, near: float) -> Calibrated | Pinned:
        low, high = self._piece(near)
        middle = (low + high) / 2
        cell = (low, middle) if near < middle else (middle, high)
        if cell not in self._cells:
            with own_threads():
                self._cells[cell] = self._calibrated(cell) or self._pinned
        return self._cells[cell]

    def _calibrated(self, cell: tuple[float, float]) -> Calibrated | None:
        """One factorisation saves time only where the cores can share it, which is in strips."""
        routes, pin, width = self._routes, sum(cell) / 2, cell[1] - cell[0]
        n, reach = routes.operator.n, (pin - width, pin + width)
        if n <= STRIP_UNITS or not (regression := enough_probes(routes.projections, n, cell, reach)):
            return None
        if (plan := self._strips.plan(pin, 2 * regression.trace_square(pin))) is None:
            return None
        value, slope = self._strips.evaluator(plan)[0](pin)
        known = np.append(routes.second_powers.diagonals.sum(axis=1), [value, -slope])
        return Calibrated(regression.spectrum(known), *reach, routes.curve)
