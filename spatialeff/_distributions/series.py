"""The score as a short power series, fitted by score matching."""

import numpy as np
from numpy.polynomial import polynomial

from .._typing import Array


class FittedSeries:
    """φ(e) = Σ cₗ tˡ, centred, for l = 1..degree; t is the standardised residual s, or s/√(1 + s²).

    The c minimise mean(φ²) − 2 mean(φ′), which is the distance to the true score up to a constant.
    """

    def __init__(self, sample: Array, degree: int, bounded: bool) -> None:
        self._centre, self._scale, self._bounded = sample.mean(), sample.std(), bounded
        t, stretch = self._argument(sample)
        powers = np.empty((degree + 1, len(t)))
        powers[0] = 1.0
        for order in range(degree):
            np.multiply(powers[order], t, out=powers[order + 1])
        slopes = np.arange(1, degree + 1) * (powers[:-1] @ stretch)
        means = powers[1:].mean(axis=1)
        powers[1:] -= means[:, None]
        gram = powers[1:] @ powers[1:].T
        size = np.sqrt(np.diag(gram))
        size[size < 1e-8] = np.inf  # a power that does not vary, as when there are only two values
        coefficients = np.linalg.lstsq(gram / np.outer(size, size), slopes / size, rcond=1e-12)[0] / size
        self._coefficients = np.append(-means @ coefficients, coefficients)
        self.scores = coefficients @ powers[1:]

    def _argument(self, e: Array) -> tuple[Array, Array]:
        """t and dt/de."""
        s = (e - self._centre) / self._scale
        if not self._bounded:
            return s, np.full(np.shape(s), 1 / self._scale)
        shrink = 1 / np.sqrt(1 + s * s)
        return s * shrink, shrink * shrink * shrink / self._scale

    def __call__(self, e: Array) -> Array:
        return polynomial.polyval(self._argument(e)[0], self._coefficients)
