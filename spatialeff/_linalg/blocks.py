"""W cut into block-tridiagonal form.

In breadth-first order a unit's neighbours lie in its own level or the next. A W of many narrow
components is dealt into lanes that are cut alike, so that one NumPy call serves a block of each.
The narrow and the wide ones get lanes of their own, since the widest sets the size of every block.
"""

import heapq
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array
from .operator import Operator

SMALLEST_BLOCK = 24  # below this, Python's overhead exceeds the arithmetic
CHEAP_FLOPS = 4e9  # up to here, the exact route is taken unasked
_SMALLEST_IN_LANES = 8
_WIDEST_IN_LANES = 48
_TWO_CHAINS = 8000  # units. With fewer, twice the calls cost more than the smaller blocks save
_FEWEST_LANES, _MOST_LANES = 6, 128
_SHORTEST_LANE = 100
_NARROW_LINKS = 4  # for each unit: with more, the levels fill in


def _level_orders(matrix: sparse.csr_array) -> Iterator[Array]:
    """Breadth-first orders of each component in turn, from the unit that the order before reached last."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    n = matrix.shape[0]
    links = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    links = links + links.T
    count, label = connected_components(links, connection="strong")
    ends = np.cumsum(np.bincount(label)) - 1
    order = np.argsort(label, kind="stable")
    pointers = np.append(links.indptr, links.nnz + count).astype(links.indptr.dtype)
    while True:
        # An extra unit n points at the unit of each component that was reached last.
        targets = np.concatenate([links.indices, order[ends].astype(links.indices.dtype)])
        graph = sparse.csr_array((np.ones(len(targets)), targets, pointers), shape=(n + 1, n + 1))
        order = breadth_first_order(graph, n, return_predecessors=False)[1:]
        order = order[np.argsort(label[order], kind="stable")] if count > 1 else order
        yield order


def _reach(length: int, rows: Array, columns: Array) -> Array:
    """For each position, the furthest that is linked to it or to an earlier one."""
    reach = np.arange(length, dtype=rows.dtype)
    np.maximum.at(reach, np.minimum(rows, columns), np.maximum(rows, columns))
    return np.maximum.accumulate(reach)


def _boundaries(reach: Array, smallest: int) -> Array:
    """Cut the positions into the narrowest runs such that links join only equal or adjacent runs."""
    n = len(reach)
    cuts = [0, min(n, smallest)]
    while cuts[-1] < n:
        cuts.append(min(n, max(int(reach[cuts[-1] - 1]) + 1, cuts[-1] + smallest)))
    return np.array(cuts)


def _deal(sizes: Array, lanes: int) -> tuple[Array, Array]:
    """Put each component, the largest first, at the end of the shortest lane: its lane, and its start."""
    ends = [(0, lane) for lane in range(lanes)]
    places = np.empty((len(sizes), 2), dtype=int)
    for component in np.argsort(-sizes, kind="stable").tolist():
        places[component] = start, lane = ends[0]
        heapq.heapreplace(ends, (start + int(sizes[component]), lane))
    return places[:, 1], places[:, 0]


class Strip(NamedTuple):
    """One block row of W. With several lanes, each array is a stack with a matrix for each."""

    left: Array
    centre: Array
    right: Array
    identity: Array
    span: slice  # the slots of its rows, lane after lane


class Layout(NamedTuple):
    chains: list[list[Strip]]  # no link joins one to another
    slots: Array  # each unit's; the other slots pad the lanes, like units without links


class _Lanes(NamedTuple):
    """Some whole components: their units, each one's lane and position in it, and where the lanes are cut."""

    units: Array
    lanes: Array
    positions: Array
    cuts: Array


def _link_ends(rows: sparse.csr_array, units: Array, values: Array) -> tuple[Array, Array]:
    """For the two ends of each link in W's `rows` for these units, the units' `values`."""
    everyone = np.empty(rows.shape[1], dtype=values.dtype)
    everyone[units] = values
    return np.repeat(values, np.diff(rows.indptr)), everyone[rows.indices]


def _strips(rows: sparse.csr_array, dealt: _Lanes, first: int) -> tuple[list[Strip], Array]:
    """The blocks of these lanes, and their units' slots, which are numbered from `first`."""
    units, lanes, positions, cuts = dealt
    count = int(lanes.max()) + 1
    stack = (count,) if count > 1 else ()
    left, right = np.append(0, cuts[:-2]), np.append(cuts[2:], cuts[-1])
    height, width = np.diff(cuts), right - left
    offset = np.append(0, np.cumsum(count * height * width))
    block = np.repeat(np.arange(len(height)), height)[positions]
    row = lanes * height[block] + positions - cuts[block]
    row_start = offset[block] + row * width[block] - left[block]
    store = np.zeros(offset[-1])
    store[np.repeat(row_start, np.diff(rows.indptr)) + _link_ends(rows, units, positions)[1]] = rows.data
    identity = np.tile(np.eye(height.max()), (*stack, 1, 1))
    identities = {size: identity[..., :size, :size] for size in set(height.tolist())}
    identities |= {size: view.copy() for size, view in identities.items() if size <= 100}  # quicker
    strips, ends = [], (first + count * cuts).tolist()
    for i, (start, stop) in enumerate(zip(cuts[:-1] - left, cuts[1:] - left, strict=True)):
        strip = store[offset[i] : offset[i + 1]].reshape(*stack, height[i], width[i])
        parts = strip[..., :start], strip[..., start:stop], strip[..., stop:]
        strips.append(Strip(*parts, identities[height[i]], slice(ends[i], ends[i + 1])))
    return strips, first + count * cuts[block] + row


class LevelBlocks:
    """The blocks of W, and what exact traces would cost. A dense W counts as one block."""

    def __init__(self, operator: Operator) -> None:
        self._matrix, n = operator.csr, operator.n
        self._cuts = np.array([0, n])
        if not operator.dense:
            orders = islice(_level_orders(operator.csr), 1, None)  # from a unit on the rim, for narrow levels
            self._positions, self._reach, self._cuts = self._cut(next(orders))
        sizes = np.diff(self._cuts).astype(float)
        self.widest = int(sizes.max())
        self.flops = float((sizes**3).sum()) * (4 if operator.dense else 32)
        self.nbytes = 8.0 * (6 * n**2 if operator.dense else 7 * float(sizes @ sizes) + 10 * self.widest**2)
        if not operator.dense and not self.narrow and 2e8 < self.flops <= CHEAP_FLOPS:
            # From the far end the levels may be narrower. The figures above choose the route, and stay.
            other = self._cut(next(orders))
            if (np.diff(other[2]) ** 3.0).sum() < (sizes**3).sum():
                self._positions, self._reach, self._cuts = other

    def _cut(self, order: Array) -> tuple[Array, Array, Array]:
        """Each unit's position, each position's reach, and the ends of the blocks."""
        n = len(order)
        positions = np.empty(n, dtype=self._matrix.indices.dtype)
        positions[order] = np.arange(n)
        reach = _reach(n, *_link_ends(self._matrix, np.arange(n), positions))
        return positions, reach, _boundaries(reach, SMALLEST_BLOCK)

    @property
    def narrow(self) -> bool:
        """Whether the blocks are so small that the calls cost more than their arithmetic."""
        return self.widest <= _WIDEST_IN_LANES

    @property
    def levels(self) -> Array:
        """Each unit's block."""
        return np.repeat(np.arange(len(self._cuts) - 1), np.diff(self._cuts))[self._positions]

    @property
    def narrow_order(self) -> Array | None:
        """The units from the last level to the first, if the levels are so narrow that LU needs no better."""
        if not self.narrow or self._matrix.nnz > _NARROW_LINKS * len(self._positions):
            return None
        order = np.empty_like(self._positions)
        order[self._positions] = np.arange(len(order))
        return order[::-1]

    def _dealt(self) -> Iterator[tuple[sparse.csr_array, _Lanes]]:
        """The rows of W and the lanes, for each chain."""
        n = len(self._positions)
        ends = np.flatnonzero(self._reach == np.arange(n)) + 1
        sizes = np.diff(ends, prepend=0)
        if not self.narrow or n < _FEWEST_LANES * max(int(sizes.max()), _SHORTEST_LANE):
            yield self._matrix, _Lanes(np.arange(n), np.zeros(n, dtype=int), self._positions, self._cuts)
            return
        widths = np.maximum.reduceat(self._reach - np.arange(n), ends - sizes)
        ranking = np.argsort(widths, kind="stable")
        work = np.cumsum((sizes * np.maximum(widths, _SMALLEST_IN_LANES))[ranking])
        wide = np.zeros(len(sizes), dtype=bool)
        wide[ranking] = (work > work[-1] / 2) & (n >= _TWO_CHAINS)
        component = np.repeat(np.arange(len(sizes)), sizes)[self._positions]
        for chosen in filter(np.any, (wide, ~wide)):
            units = np.flatnonzero(chosen[component])
            count = min(_MOST_LANES, len(units) // max(int(sizes[chosen].max()), _SHORTEST_LANE))
            count, smallest = (count, _SMALLEST_IN_LANES) if count > 1 else (1, SMALLEST_BLOCK)
            lanes, starts = np.zeros((2, len(sizes)), dtype=int)
            lanes[chosen], starts[chosen] = _deal(sizes[chosen], count)
            rows, own = self._matrix[units], component[units]
            positions = self._positions[units] + (starts - ends + sizes)[own]
            reach = _reach(positions.max() + 1, *_link_ends(rows, units, positions))
            yield rows, _Lanes(units, lanes[own], positions, _boundaries(reach, smallest))

    @cached_property
    def layout(self) -> Layout:
        chains: list[list[Strip]] = []
        slots = np.empty(len(self._positions), dtype=int)
        for rows, dealt in self._dealt():
            strips, slots[dealt.units] = _strips(rows, dealt, chains[-1][-1].span.stop if chains else 0)
            chains.append(strips)
        return Layout(chains, slots)
