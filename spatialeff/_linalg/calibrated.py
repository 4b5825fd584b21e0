"""log|S| near an edge of a very large map's parameter space, from one factorisation.

A few probes z give z'f(W)z for every f, whose mean is tr f(W). Five traces are known exactly: those of I, W
and W², and at one λ those of log S and G. With these as control variates, only the part R of f(W) that they
do not explain is left to chance, with a variance of at most 2‖R‖² for each probe. The estimate is linear in
f, so it is again a spectrum: the probes' own, with other multiplicities.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from .._typing import Array
from .logdet import FromSpectrum, LogDeterminant
from .series import SCORE_TOLERANCE
from .sketch import Ritz

# Allowed standard deviation of tr G², relative to it. With the error of the probes of G, which is
# independent, three standard deviations still move a standard error by under 0.5%.
_BEND_TOLERANCE = 0.0014
_MOST_PROBES = 6  # more would cost as much as a second factorisation
_STEPS_SPARED = 5


class Calibrated:
    """A spectrum that serves from `low` to `high`. Beyond, it asks `elsewhere` for another curve."""

    def __init__(
        self, spectrum: FromSpectrum, low: float, high: float, elsewhere: Callable[[float], LogDeterminant]
    ) -> None:
        self._spectrum, self._low, self._high, self._elsewhere = spectrum, low, high, elsewhere

    def _at(self, lam: float) -> LogDeterminant:
        return self._spectrum if self._low <= lam <= self._high else self._elsewhere(lam)

    def value(self, lam: float) -> float:
        return self._at(lam).value(lam)

    def trace(self, lam: float) -> float:
        return self._at(lam).trace(lam)

    def trace_square(self, lam: float) -> float:
        return self._at(lam).trace_square(lam)


class Regression:
    """The probes' images, regressed on those of the five functions whose traces will be known."""

    def __init__(self, projections: list[Array], n: int, pin: float) -> None:
        probes = [Ritz.of(projection, n) for projection in projections]
        self._count, self._values = len(probes), np.concatenate([probe.values for probe in probes]) + 0j
        self._vectors = linalg.block_diag(*(probe.vectors for probe in probes)) / np.sqrt(self._count)
        w = self._values
        self._controls = self._image(np.column_stack([w**0, w, w * w, np.log(1 - pin * w), self._g(pin)]))
        self._probe = self._controls[:, 0]

    def _g(self, lam: float) -> Array:
        return self._values / (1 - lam * self._values)

    def _image(self, f: Array) -> Array:
        return (self._vectors @ f).real

    def _error(self, f: Array) -> float:
        image = self._image(f)
        left = image - self._controls @ np.linalg.lstsq(self._controls, image, rcond=1e-12)[0]
        return float(np.sqrt(2 * (left @ left) / self._count))

    def trace_square(self, lam: float) -> float:
        """tr G², without the controls."""
        return float(self._probe @ self._image(self._g(lam) ** 2))

    def shortfall(self, cell: tuple[float, float], reach: tuple[float, float]) -> float:
        """How many times as many probes it takes to have tr G² over `cell`, and tr G out to `reach`."""
        if not all(self.trace_square(lam) > 0 for lam in (*cell, *reach)):
            return np.inf
        bends = [self._error(self._g(lam) ** 2) / self.trace_square(lam) / _BEND_TOLERANCE for lam in cell]
        # The score's variance is about twice tr G², or more.
        slopes = [self._error(self._g(lam)) / np.sqrt(2 * self.trace_square(lam)) for lam in reach]
        return float(max(*bends, max(slopes) / SCORE_TOLERANCE) ** 2)

    def spectrum(self, known: Array) -> FromSpectrum:
        """The spectrum that has the five `known` traces."""
        gap = known - self._probe @ self._controls
        probe = self._probe + np.linalg.lstsq(self._controls.T, gap, rcond=1e-12)[0]
        return FromSpectrum(self._values, probe @ self._vectors)


def enough_probes(
    projections: Callable[[int], list[Array]], n: int, cell: tuple[float, float], reach: tuple[float, float]
) -> Regression | None:
    """The regression on the fewest probes that serve, if a few do. The middle of `cell` is to be pinned."""
    pin, far = sum(cell) / 2, max(reach, key=abs)
    count, first = 2, projections(2)
    if min(map(len, first)) <= 2 * _STEPS_SPARED:
        return None
    with np.errstate(all="ignore"):
        found = Regression(first, n, pin)
        # The quadrature must have settled, which it has not very near the edge.
        shorter = Regression([p[:-_STEPS_SPARED, :-_STEPS_SPARED] for p in first], n, pin)
        if not abs(shorter.trace_square(far) / found.trace_square(far) - 1) <= _BEND_TOLERANCE:
            return None
        while not (shortfall := found.shortfall(cell, reach)) <= 1:
            if not count * shortfall <= _MOST_PROBES:
                return None
            count += 2
            found = Regression(projections(count), n, pin)
    return found
