"""W cut into block-tridiagonal form.

In breadth-first order a unit's neighbours lie in its own level or the next. A W of many narrow
components is dealt into lanes that are cut alike, so that one NumPy call serves a block of each.
"""

import heapq
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array
from .operator import Operator

SMALLEST_BLOCK = 24  # below this, Python's overhead exceeds the arithmetic
_SMALLEST_IN_LANES = 8
_WIDEST_IN_LANES = 48
_FEWEST_LANES, _MOST_LANES = 6, 128
_SHORTEST_LANE = 100


def level_order(matrix: sparse.csr_array) -> Array:
    """Breadth-first order of each component in turn, from a unit on its rim, which keeps levels narrow."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    n = matrix.shape[0]
    links = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    links = links + links.T
    count, label = connected_components(links, connection="strong")
    ends = np.cumsum(np.bincount(label)) - 1
    order = np.argsort(label, kind="stable")
    pointers = np.append(links.indptr, links.nnz + count).astype(links.indptr.dtype)
    for _ in range(2):
        # An extra unit n points at the unit of each component that was reached last.
        targets = np.concatenate([links.indices, order[ends].astype(links.indices.dtype)])
        graph = sparse.csr_array((np.ones(len(targets)), targets, pointers), shape=(n + 1, n + 1))
        order = breadth_first_order(graph, n, return_predecessors=False)[1:]
        order = order[np.argsort(label[order], kind="stable")]
    return order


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
    span: slice  # its positions in a lane


class Layout(NamedTuple):
    strips: list[Strip]
    shape: tuple[int, ...]  # the lanes, if there are several, and their length; units without links pad them
    slots: Array  # where each unit lies in a flattened array of that shape


class LevelBlocks:
    """The blocks of W, and what exact traces would cost. A dense W counts as one block."""

    def __init__(self, operator: Operator) -> None:
        self._matrix, n = operator.csr, operator.n
        self._cuts = np.array([0, n])
        if not operator.dense:
            self._positions = np.empty(n, dtype=operator.csr.indices.dtype)
            self._positions[level_order(operator.csr)] = np.arange(n)
            self._reach = _reach(n, *self._links(self._positions))
            self._cuts = _boundaries(self._reach, SMALLEST_BLOCK)
        sizes = np.diff(self._cuts).astype(float)
        self.widest = int(sizes.max())
        self.flops = float((sizes**3).sum()) * (4 if operator.dense else 32)
        self.nbytes = 8.0 * (6 * n**2 if operator.dense else 7 * float(sizes @ sizes) + 10 * self.widest**2)

    @property
    def levels(self) -> Array:
        """Each unit's block."""
        return np.repeat(np.arange(len(self._cuts) - 1), np.diff(self._cuts))[self._positions]

    def _links(self, values: Array) -> tuple[Array, Array]:
        """A value of each unit, for the two ends of each link."""
        return np.repeat(values, np.diff(self._matrix.indptr)), values[self._matrix.indices]

    def _lanes(self) -> tuple[Array, Array, Array]:
        """Each unit's lane and position in it, and where the lanes are cut."""
        n = len(self._positions)
        ends = np.flatnonzero(self._reach == np.arange(n)) + 1
        sizes = np.diff(ends, prepend=0)
        count = min(_MOST_LANES, n // max(int(sizes.max()), _SHORTEST_LANE))
        if count < _FEWEST_LANES or self.widest > _WIDEST_IN_LANES:
            return np.zeros(n, dtype=int), self._positions, self._cuts
        lanes, starts = _deal(sizes, count)
        component = np.repeat(np.arange(len(sizes)), sizes)[self._positions]
        positions = self._positions + (starts - ends + sizes)[component]
        reach = _reach(positions.max() + 1, *self._links(positions))
        return lanes[component], positions, _boundaries(reach, _SMALLEST_IN_LANES)

    @cached_property
    def layout(self) -> Layout:
        lanes, positions, cuts = self._lanes()
        count = int(lanes.max()) + 1
        stack = (count,) if count > 1 else ()
        left, right = np.append(0, cuts[:-2]), np.append(cuts[2:], cuts[-1])
        height, width = np.diff(cuts), right - left
        offset = np.append(0, np.cumsum(count * height * width))
        block = np.repeat(np.arange(len(height)), height)[positions]
        row = lanes * height[block] + positions - cuts[block]
        row_start = offset[block] + row * width[block] - left[block]
        store = np.zeros(offset[-1])
        store[self._links(row_start)[0] + positions[self._matrix.indices]] = self._matrix.data
        identity = np.tile(np.eye(height.max()), (*stack, 1, 1))
        identities = {size: identity[..., :size, :size] for size in set(height.tolist())}
        identities |= {size: view.copy() for size, view in identities.items() if size <= 100}  # quicker
        strips = []
        for i, (start, stop) in enumerate(zip(cuts[:-1] - left, cuts[1:] - left, strict=True)):
            strip = store[offset[i] : offset[i + 1]].reshape(*stack, height[i], width[i])
            parts = strip[..., :start], strip[..., start:stop], strip[..., stop:]
            strips.append(Strip(*parts, identities[height[i]], slice(int(cuts[i]), int(cuts[i + 1]))))
        return Layout(strips, (*stack, int(cuts[-1])), lanes * cuts[-1] + positions)
