"""log|S| near an edge of a large W's parameter space, from two factorisations.

A sketch of the spectrum has the right shape in λ, but its slope is off by about a standard deviation of
the score. That error is small and smooth, so a cubic through its exact value and slope at the two ends
of a piece removes it. Neighbouring pieces share an end: the next one costs one factorisation more.
So does the middle of a piece, which is pinned too if the cubic's own coefficients show the need.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial

from .._parallel import with_progress
from .logdet import FromSpectrum, LogDeterminant
from .series import SCORE_TOLERANCE
from .strips import Plan, Strips
from .threads import in_parallel

# The error allowed in tr G², at the worst point of a piece, relative to the information. That holds
# tr G² twice, and with three standard deviations of the probes' independent error stays within 1%.
_BEND_TOLERANCE = 0.002

# Where in a piece the sketch is pinned; and the greatest slope and bend, on (0, 1), of the polynomial
# Π (t − node)², whose multiple is the first term that the correction leaves out.
_PLANS = (((0.0, 1.0), 0.2, 2.0), ((0.0, 0.5, 1.0), 0.02, 0.5))


class Pinned:
    """The sketch plus its correction. Where that is not accurate enough, `fallback` answers."""

    def __init__(
        self,
        sketch: FromSpectrum,
        strips: Strips,
        locate: Callable[[float], tuple[float, float]],
        fallback: LogDeterminant,
    ) -> None:
        self._sketch, self._strips, self._locate, self._fallback = sketch, strips, locate, fallback
        self._errors: dict[tuple[float, Plan], tuple[float, float]] = {}
        self._corrections: dict[tuple[float, float], Polynomial | None] = {}

    def value(self, lam: float) -> float:
        if (correction := self._correction(lam)) is None:
            return self._fallback.value(lam)
        return self._sketch.value(lam) + float(correction(lam))

    def trace(self, lam: float) -> float:
        if (correction := self._correction(lam)) is None:
            return self._fallback.trace(lam)
        return self._sketch.trace(lam) - float(correction.deriv()(lam))

    def trace_square(self, lam: float) -> float:
        if (correction := self._correction(lam)) is None:
            return self._fallback.trace_square(lam)
        return self._sketch.trace_square(lam) - float(correction.deriv(2)(lam))

    def _correction(self, lam: float) -> Polynomial | None:
        piece = self._locate(lam)
        if piece not in self._corrections:
            self._corrections[piece] = self._fit(*piece)
        return self._corrections[piece]

    def _fit(self, low: float, high: float) -> Polynomial | None:
        width, middle = high - low, (low + high) / 2
        # A pole of the sketch that the true log|S| lacks cannot be corrected by a polynomial.
        with np.errstate(divide="ignore", invalid="ignore"):
            nearest = np.nanmin(np.abs(1 / self._sketch.eigenvalues - middle), initial=np.inf)
        if not nearest > 2 * width > 0:
            return None
        plan = self._strips.plan(max(low, high, key=abs), max(2 * self._sketch.trace_square(middle), 0.0))
        for nodes, slope, bend in _PLANS:
            correction = self._hermite(low, high, nodes, plan)
            # Terms shrink by about the width over the distance to a pole. The mesh keeps that near a third.
            omitted = abs(correction.coef[-1]) * max(1 / 3, width / nearest) * (1 - 1 / (2 * len(nodes)))
            # The score's variance is about twice tr G², or more.
            variance = 2 * (self._sketch.trace_square(middle) - float(correction.deriv(2)(middle)))
            slope_resolved = (slope * omitted / width) ** 2 <= SCORE_TOLERANCE**2 * variance
            if slope_resolved and bend * omitted / width**2 <= _BEND_TOLERANCE * variance:
                return correction
        return None

    def _hermite(self, low: float, high: float, nodes: tuple[float, ...], plan: Plan) -> Polynomial:
        """The polynomial with the error's value and slope at these shares of the way from `low` to `high`."""
        points = [(1 - node) * low + node * high for node in nodes]
        new = [point for point in points if (point, plan) not in self._errors]
        with_slope, at_once = self._strips.evaluator(plan)
        found = with_progress(in_parallel(with_slope, new, at_once), "Factorising", len(new))
        for point, (value, slope) in zip(new, found, strict=True):
            self._errors[point, plan] = value - self._sketch.value(point), slope + self._sketch.trace(point)
        values, slopes = np.array([self._errors[point, plan] for point in points]).T
        basis = np.vander(nodes, 2 * len(nodes), increasing=True)
        conditions = np.vstack([basis, np.roll(basis, 1, axis=1) * np.arange(2 * len(nodes))])
        coefficients = np.linalg.solve(conditions, np.concatenate([values, slopes * (high - low)]))
        return Polynomial(coefficients, domain=[low, high], window=[0, 1])
