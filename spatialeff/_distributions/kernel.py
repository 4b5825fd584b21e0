"""Abramson's variable-bandwidth Gaussian kernel density, and its score.

A pilot density f̃ with bandwidth h, by default Silverman's, gives each point the bandwidth hᵢ = h √(M/f̃(eᵢ)),
where M is the geometric mean of the f̃(eᵢ). Then f(x) = mean over i of N(x; eᵢ, hᵢ²).

A large sample costs O(n). Each point is spread over four nodes of a fine grid, by
the weights of cubic interpolation, so that any smooth sum over points is a sum over nodes. Only
nodes near a point exist: far outliers cost four nodes each, and coarsen nothing.
"""

import numpy as np

from .._typing import Array
from .sample import around_quartiles, silverman_bandwidth

_DIRECT_POINTS = 512
_NODES_PER_BANDWIDTH = 8
_KNOTS_PER_BANDWIDTH = 5
_OFFSETS = np.arange(-112, 113)  # of the points at which a kernel is integrated: at least 7 bandwidths
_ROOT_2PI = np.sqrt(2 * np.pi)

# Row r holds the coefficients of tʳ in the Lagrange weights of nodes −1, 0, 1 and 2.
_CUBIC = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0], increasing=True))


def _mixture(x: Array, centres: Array, weights: Array, bandwidths: Array, derivatives: int) -> Array:
    """Σ wⱼ N(x; centreⱼ, hⱼ²) and its first derivatives in x, one row each."""
    result = np.empty((derivatives + 1, len(x)))
    precision = 1 / bandwidths
    heights = weights * precision / _ROOT_2PI
    slopes, bends = -heights * precision, heights * precision**2
    rows = max(1, 40_000 // len(centres))  # so that each block stays in cache
    points, lines = np.column_stack([x, np.ones(len(x))]), np.stack([precision, -centres * precision])
    furthest = np.full(len(centres), 1200.0)  # beyond this, exp is slow and the term is nothing
    for start in range(0, len(x), rows):
        block = slice(start, start + rows)
        z = points[block] @ lines
        kernel = z * z
        np.minimum(kernel, furthest, out=kernel)
        kernel *= -0.5
        np.exp(kernel, out=kernel)
        result[0, block] = kernel @ heights
        if derivatives > 1:
            result[2, block] = -(kernel @ bends)
        if derivatives > 0:
            kernel *= z
            result[1, block] = kernel @ slopes
        if derivatives > 1:
            kernel *= z
            result[2, block] += kernel @ bends
    return result


def _distinct(whole: Array) -> tuple[Array, Array]:
    """The distinct values of some whole numbers, and each one's place among them; by counting, if it can."""
    least = whole.min()
    if not whole.max() - least < 4 * len(whole):
        return np.unique(whole, return_inverse=True)
    offsets = (whole - least).astype(np.intp)
    taken = np.bincount(offsets) > 0
    return least + np.flatnonzero(taken), (np.cumsum(taken) - 1)[offsets]


class _Grid:
    """A sample spread over the nodes, `spacing` apart, that lie next to a point."""

    def __init__(self, sample: Array, spacing: float, bandwidth: float) -> None:
        scaled = sample / spacing
        floor = np.floor(scaled)
        self._fraction = t = scaled - floor
        cells, self._cell = _distinct(floor)
        sums = np.column_stack([np.bincount(self._cell, power) for power in (None, t, t * t, t * t * t)])

        # Close up the gaps that no pilot kernel spans, so that one convolution serves every node.
        self._reach = int(7 * bandwidth / spacing)
        slots = np.append(0, np.cumsum(np.minimum(np.diff(cells), self._reach + 4))).astype(int)
        self._slots, members = _distinct((slots[:, None] + np.arange(4)).ravel())
        self._members = members.reshape(-1, 4)
        self.nodes = np.empty(len(self._slots))
        self.nodes[self._members] = spacing * (cells[:, None] + np.arange(-1, 3))
        self.weights = np.bincount(members, (sums @ _CUBIC).ravel()) / len(sample)
        self._spacing, self._bandwidth = spacing, bandwidth

    def pilot(self) -> Array:
        """The fixed-bandwidth density at the nodes."""
        z = np.arange(-self._reach, self._reach + 1) * self._spacing / self._bandwidth
        spread = np.zeros(self._slots[-1] + 1)
        spread[self._slots] = self.weights
        return np.convolve(spread, np.exp(-0.5 * z * z) / (self._bandwidth * _ROOT_2PI))[
            self._slots + self._reach
        ]

    def at_points(self, values: Array) -> Array:
        """Interpolate values at the nodes to the sample's points."""
        coefficients = _CUBIC @ values[self._members].T
        result = coefficients[3].take(self._cell)
        for power in (2, 1, 0):
            result *= self._fraction
            result += coefficients[power].take(self._cell)
        return result


def _knots(nodes: Array, bandwidths: Array) -> Array:
    """Positions of the nodes at which to sum: a few for each width of the narrowest kernel in reach."""
    slant = nodes / 8
    rising = np.minimum.accumulate(bandwidths - slant) + slant
    falling = np.minimum.accumulate((bandwidths + slant)[::-1])[::-1] - slant
    detail = np.minimum(rising, falling)
    steps = np.minimum(_KNOTS_PER_BANDWIDTH * np.diff(nodes) / np.minimum(detail[1:], detail[:-1]), 2.0)
    crossed = np.diff(np.floor(np.cumsum(steps)), prepend=0.0) > 0
    chosen = np.append(True, crossed)
    chosen[:-1] |= steps > 0.5  # both sides of a gap
    chosen[-1] = True
    return np.flatnonzero(chosen)


def _hermite(x: Array, knots: Array, values: Array, slopes: Array) -> Array:
    left = np.minimum(np.searchsorted(knots, x, side="right") - 1, len(knots) - 2)
    width = knots[left + 1] - knots[left]
    t, rise = (x - knots[left]) / width, values[left + 1] - values[left]
    bend = (1 - t) * (slopes[left] * width - rise) - t * (slopes[left + 1] * width - rise)
    return values[left] + t * rise + t * (1 - t) * bend


class AdaptiveKernel:
    """The density of a sample: `scores` is φ = −f′/f at its points, and `log_likelihood` Σ log f there."""

    def __init__(self, sample: Array, bandwidth: float | None = None) -> None:
        n = len(sample)
        h = silverman_bandwidth(around_quartiles(sample)) if bandwidth is None else bandwidth
        if n <= _DIRECT_POINTS:
            ordered = np.sort(sample)
            self._centres, self._weights = ordered, np.full(n, 1 / n)
            self._adapt(_mixture(ordered, ordered, self._weights, np.full(n, h), 0)[0], h)
            density, self.scores = self.at(sample)
            self.log_likelihood = float(np.log(density).sum())
        else:
            grid = self._spread(sample, h / _NODES_PER_BANDWIDTH, h)
            if self._bandwidths.min() < 0.45 * h:  # a spike needs a finer grid
                grid = self._spread(sample, self._bandwidths.min() / 5, h)
            knots = grid.nodes[_knots(grid.nodes, self._bandwidths)]
            density, slope, curvature = _mixture(knots, self._centres, self._weights, self._bandwidths, 2)
            score = -slope / density
            self.scores = grid.at_points(_hermite(grid.nodes, knots, score, score**2 - curvature / density))
            self.log_likelihood = n * float(
                grid.weights @ _hermite(grid.nodes, knots, np.log(density), -score)
            )

    def _spread(self, sample: Array, spacing: float, h: float) -> _Grid:
        grid = _Grid(sample, spacing, h)
        self._centres, self._weights = grid.nodes, grid.weights
        self._adapt(grid.pilot(), h)
        return grid

    def _adapt(self, pilot: Array, h: float) -> None:
        logs = np.log(pilot)
        self._bandwidths = h * np.exp((self._weights @ logs - logs) / 2)

    def at(self, x: Array) -> tuple[Array, Array]:
        """The density and its score at any points."""
        density, slope = _mixture(np.ravel(x), self._centres, self._weights, self._bandwidths, 1)
        return density.reshape(np.shape(x)), (-slope / density).reshape(np.shape(x))

    def quadrature(self) -> tuple[Array, Array, Array]:
        """Points, the score there, and weights that integrate over the density by the trapezoid rule."""
        knots = _knots(self._centres, self._bandwidths)
        widths = self._bandwidths[knots, None]
        spacings = 2 ** np.floor(np.log2(widths / 8))  # powers of two, so that kernels share their points
        x = np.unique((np.round(self._centres[knots, None] / spacings) + _OFFSETS) * spacings)
        density, scores = self.at(x)
        weights = np.gradient(x) * density.clip(0)
        return x, np.where(weights > 0, scores, 0.0), weights / weights.sum()

    def own_bend(self, x: Array) -> Array:
        """Minus the second derivative, at its own centre, of the kernel that a point at x would get."""
        return 1 / (_ROOT_2PI * np.interp(x, self._centres, self._bandwidths) ** 3)
