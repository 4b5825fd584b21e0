"""What a coefficient of 1 does to y: on average, for each unit, or by order of neighbour.

Every effect is a sum of coefficients times multipliers, and the multipliers depend on λ alone. A path's
effect matrix is S⁻¹B diag(δ), where δ is the change in the regressor at each unit. With several lags,
slopes are in the λ of the weights `along`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._linalg import UnitDiagonals
from .._typing import Array
from .fitted import FittedModel, unit_count, unit_diagonals
from .spillover import Spillover, is_constant


class Path(NamedTuple):
    """One way for a change to enter the model."""

    weights: Any  # B, sparse; None for the identity
    change: Array  # δ

    @property
    def push(self) -> Array:
        """Bδ."""
        return self.change if self.weights is None else self.weights @ self.change


# From λ and whether the slope in λ is wanted, to an array of paths × (direct, total) × cells.
Multipliers = Callable[[float, bool], Array]


def _spillovers(
    fitted: FittedModel, along: Any, diagonal_of: UnitDiagonals | None = None
) -> Callable[[float], Spillover]:
    """Keep the spillover at the estimate, where both the value and the slope are asked for."""
    n = unit_count(fitted.design)
    at_estimate = Spillover(fitted.lag, fitted.lam, n, diagonal_of, along)
    return lambda lam: at_estimate if lam == fitted.lam else Spillover(fitted.lag, lam, n, diagonal_of)


def on_average(fitted: FittedModel, paths: list[Path], along: Any = None) -> Multipliers:
    """The mean diagonal and the mean row sum of each effect matrix, in one cell."""
    at, pushes = _spillovers(fitted, along), [path.push for path in paths]

    def direct(spillover: Spillover, path: Path, slope: bool) -> float:
        # mean(dδ) = mean(d) mean(δ) + cov(d, δ): a trace is known better than the diagonal that sums to it.
        level = path.change.mean()
        value = spillover.mean_own(path.weights, slope) * level
        if not is_constant(path.change):
            value += np.mean(spillover.own(path.weights, slope) * (path.change - level))
        return value

    def multipliers(lam: float, slope: bool) -> Array:
        spillover = at(lam)
        pairs = [
            (direct(spillover, path, slope), spillover.mean_received(push, slope))
            for path, push in zip(paths, pushes, strict=True)
        ]
        return np.array(pairs)[:, :, None]

    return multipliers


def per_unit(fitted: FittedModel, paths: list[Path], along: Any = None, *, sent: bool) -> Multipliers:
    """The diagonal of each effect matrix, and its column sums if `sent` or else its row sums."""
    at = _spillovers(fitted, along, unit_diagonals(fitted, fitted.design))

    def total(spillover: Spillover, path: Path, slope: bool) -> Array:
        if not sent:
            return spillover.received(path.push, slope)
        reach = spillover.sent(slope)
        return (reach if path.weights is None else path.weights.T @ reach) * path.change

    def multipliers(lam: float, slope: bool) -> Array:
        s = at(lam)
        return np.array([(s.own(path.weights, slope) * path.change, total(s, path, slope)) for path in paths])

    return multipliers


def per_order(fitted: FittedModel, paths: list[Path], max_order: int, along: Any = None) -> Multipliers:
    """The average effects of walks of 0, 1, ..., `max_order` links, and last of all longer walks.

    S⁻¹B = Σ λʲWʲB, and its term j has j links, or j + 1 if B is a matrix of weights.
    """
    whole = on_average(fitted, paths, along)
    walks = _mean_walks(fitted, paths, max_order)
    links = np.array([path.weights is not None for path in paths])
    power = np.maximum(np.arange(max_order + 1) - links[:, None, None], 0)

    def multipliers(lam: float, slope: bool) -> Array:
        orders = walks * (power * lam ** np.maximum(power - 1, 0) if slope else lam**power)
        if slope and along is not None:
            orders = _walk_slopes(fitted.lag, paths, max_order, along)
        return np.concatenate([orders, whole(lam, slope) - orders.sum(axis=2, keepdims=True)], axis=2)

    return multipliers


def _mean_walks(fitted: FittedModel, paths: list[Path], max_order: int) -> Array:
    """The mean diagonal and mean row sum of WʲB diag(δ), placed by number of links."""
    lag, n = fitted.lag, len(paths[0].change)
    walks = np.zeros((len(paths), 2, max_order + 1))
    diagonals = np.ones((1, n)) if lag is None else lag.power_diagonals(max_order)
    for walk, path in zip(walks, paths, strict=True):
        first, push = int(path.weights is not None), path.push
        for order in range(first, first + 1 if lag is None else max_order + 1):
            if lag is not None and order > first:
                push = lag.lag(push)
            walk[1, order] = push.mean()
            if path.weights is None or (lag is not None and path.weights is lag.matrix):
                walk[0, order] = diagonals[order] @ path.change / n
            elif lag is not None and order > 1:
                walk[0, order] = lag.diagonal_of(_walker(lag, path.weights, order - 1)) @ path.change / n
    return walks


def _walk_slopes(lag: Any, paths: list[Path], max_order: int, along: Any) -> Array:
    """The slopes of `_mean_walks` for W = Σ λⱼWⱼ, by the product rule."""

    def slope(weights: Any, steps: int, v: Array) -> Array:
        v = v if weights is None else weights @ v
        change = np.zeros_like(v)
        for _ in range(steps):
            v, change = lag.lag(v), lag.lag(change) + along @ v
        return change

    slopes, diagonals = np.zeros((len(paths), 2, max_order + 1)), {}
    for own, (weights, change) in zip(slopes, paths, strict=True):
        for steps, order in enumerate(range(1 + (weights is not None), max_order + 1), 1):
            if (id(weights), steps) not in diagonals:  # one link never returns
                found = 0.0 if order == 1 else lag.diagonal_of(partial(slope, weights, steps))
                diagonals[id(weights), steps] = found
            own[:, order] = (
                np.mean(diagonals[id(weights), steps] * change),
                slope(weights, steps, change).mean(),
            )
    return slopes


def _walker(lag: Any, weights: Any, steps: int) -> Callable[[Array], Array]:
    """The map v ↦ WʲBv, for j = `steps`."""

    def walk(v: Array) -> Array:
        v = weights @ v
        for _ in range(steps):
            v = lag.lag(v)
        return v

    return walk
