"""Piecewise Chebyshev interpolation in λ, so that a few factorisations serve every λ nearby."""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._parallel import with_progress
from .._typing import Array
from .threads import in_parallel

_SHARE = 0.28  # each piece covers this much of what is left of the way to the edge
_SAFE_PIECES = 6  # these reach 86% of the safe radius; only beyond it are the true bounds needed
_DEEPEST = 12
_STRETCH = 1.3  # out to here, in half-widths, a slope's error is about 1e-5 of the score's spread


def piece_of(lam: float, radius: float, edge: Callable[[int], float]) -> tuple[float, float]:
    """The ends of the piece that holds λ. `edge(side)` is the bound of the parameter space on that side.

    The mesh is fixed, so a value never depends on what was asked before.
    """
    side, inner = (1 if lam >= 0 else -1), 0.0
    for index in count():
        if index < _SAFE_PIECES:
            outer = inner + _SHARE * (1 / radius - inner)
        else:  # towards a far edge, pieces first grow
            outer = inner + _SHARE * min(inner, abs(edge(side)) - inner)
        if abs(lam) < outer or outer <= inner:
            break
        inner = outer
    return (inner, outer) if side > 0 else (-outer, -inner)


def _within(lam: float, low: float, high: float) -> bool:
    return abs(2 * lam - low - high) <= _STRETCH * (high - low)


class Interpolant:
    """A smooth scalar or vector function of λ, sampled piece by piece when first needed.

    A piece whose last coefficient is not negligible, as near a complex eigenvalue, is halved.
    With `slopes`, the function returns a value and its derivative, and half as many nodes do.
    `at_once` says how many nodes may be sampled side by side.
    """

    def __init__(
        self,
        function: Callable[[float], Any],
        locate: Callable[[float], tuple[float, float]],
        nodes: int,
        tolerance: float,
        *,
        slopes: bool = False,
        at_once: Callable[[], int] | None = None,
    ) -> None:
        self._function, self._locate, self._tolerance = function, locate, tolerance
        self._nodes, self._slopes, self._at_once = chebyshev.chebpts1(nodes), slopes, at_once
        terms = nodes * (1 + slopes)
        self._derivative = np.vstack([chebyshev.chebder(np.eye(terms)), np.zeros(terms)])
        basis = chebyshev.chebvander(self._nodes, terms - 1)
        self._to_coefficients = np.linalg.inv(np.vstack([basis, basis @ self._derivative])[:terms])
        self._pieces: dict[tuple[float, float], Array | None] = {}

    def __call__(self, lam: float, order: int = 0, near: float | None = None) -> Array:
        """The function, or its derivative of the given order; from the piece of `near` if that is close."""
        if near is not None and not _within(lam, *self._locate(near)):
            near = None
        low, high, coefficients = self._piece(lam if near is None else near)
        x = (2 * lam - low - high) / (high - low)
        if near is not None and not _within(lam, low, high):  # the piece was halved
            return self(lam, order)
        terms = [1.0, x]
        while len(terms) < len(coefficients):
            terms.append(2 * x * terms[-1] - terms[-2])
        basis = np.array(terms)
        for _ in range(order):
            basis = basis @ self._derivative * (2 / (high - low))
        return basis @ coefficients

    def _piece(self, lam: float) -> tuple[float, float, Array]:
        low, high = self._locate(lam)
        depth = 0
        while (coefficients := self._coefficients(low, high, depth)) is None:
            middle = (low + high) / 2
            low, high = (low, middle) if lam < middle else (middle, high)
            depth += 1
        return low, high, coefficients

    def _coefficients(self, low: float, high: float, depth: int) -> Array | None:
        if (low, high) not in self._pieces:
            points = (low + high) / 2 + (high - low) / 2 * self._nodes
            found = in_parallel(self._function, points, self._at_once() if self._at_once else 1)
            values = np.array(list(with_progress(found, "Factorising", len(points))))
            if self._slopes:
                values = np.concatenate([values[:, 0], values[:, 1] * (high - low) / 2])
            coefficients = self._to_coefficients @ values
            size = np.abs(coefficients).reshape(len(values), -1).max(axis=1)
            resolved = size[-1] <= self._tolerance * size[1:].max() + 1e-13 * (1 + size[0])
            self._pieces[low, high] = coefficients if resolved or depth == _DEEPEST else None
        return self._pieces[low, high]
