"""Piecewise Chebyshev interpolation in λ, so that a few factorisations serve every λ nearby."""

import math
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

    def __call__(self, lam: float, order: int = 0) -> Array:
        """The function, or its derivative of the given order."""
        low, high = self._locate(lam)
        depth = 0
        while (coefficients := self._coefficients(low, high, depth)) is None:
            middle = (low + high) / 2
            low, high = (low, middle) if lam < middle else (middle, high)
            depth += 1
        angle = math.acos(min(1.0, max(-1.0, (2 * lam - low - high) / (high - low))))
        basis = np.cos(angle * np.arange(len(self._derivative)))
        for _ in range(order):
            basis = basis @ self._derivative * (2 / (high - low))
        return basis @ coefficients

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
