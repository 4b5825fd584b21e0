"""Scores as smooth functions of the innovation, which Newton's steps and observed slopes need."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._distributions.sample import TIE, robust_scale
from ..._typing import Array

_MONOTONE_KNOTS = 40
_SLIGHT_SLOPE = 0.01  # of the mean slope
_SIGN_WIDTH = 1.5  # times the spread over n^⅓: the order at which the smoothing's bias is negligible


class Smooth(NamedTuple):
    """A function of the innovation, at each unit."""

    values: Array
    derivatives: Array


class ScoreFunction(ABC):
    """A score that was fitted to a sample, and is now held."""

    @abstractmethod
    def __call__(self, e: Array) -> Smooth: ...

    def values(self, e: Array) -> Array:
        return self(np.ravel(e)).values.reshape(np.shape(e))

    def honest(self, e: Array) -> Smooth:
        """The same, with the derivatives less what each unit's own presence in the sample adds to them."""
        return self(e)


class Linear(ScoreFunction):
    """The Gaussian score."""

    def __init__(self, sample: Array) -> None:
        self._precision = 1 / sample.var()

    def __call__(self, e: Array) -> Smooth:
        return Smooth(e * self._precision, np.full(len(e), self._precision))


class SmoothSign(ScoreFunction):
    """2f(0) times a sign that turns over a short distance, so that its variance is about its slope."""

    def __init__(self, sample: Array) -> None:
        self._width, self.height = _SIGN_WIDTH * robust_scale(np.sort(sample)) * len(sample) ** (-1 / 3), 1.0
        self.height = max(float(self(sample).derivatives.mean()), 1e-3 / self._width)

    def __call__(self, e: Array) -> Smooth:
        z = e / self._width
        bell = np.exp(-0.5 * np.minimum(z * z, 1000.0)) * (np.sqrt(2 / np.pi) / self._width)
        return Smooth(self.height * special.erf(z / np.sqrt(2)), self.height * bell)


def sign_anchor(e: Array, height: float = 1.0) -> Smooth:
    """The signs themselves, times `height`, with the derivatives of a smooth sign."""
    smooth = SmoothSign(e)
    return Smooth(height * np.sign(e) * (np.abs(e) > TIE), height / smooth.height * smooth(e).derivatives)


class Interpolated(ScoreFunction):
    """The monotone cubic through some points, continued in a straight line where it rises at an end."""

    def __init__(self, points: Array, values: Array, optimism: Array | None = None) -> None:
        from scipy.interpolate import PchipInterpolator, PPoly

        kept = np.append(True, np.diff(points) > 1e-9 * np.ptp(points))
        self._points, self._optimism = points[kept], None if optimism is None else optimism[kept]
        curve = PchipInterpolator(self._points, values[kept])
        slope = np.pad(curve.derivative().c, ((1, 0), (0, 0)))
        self._both = PPoly(np.dstack([curve.c, slope]), curve.x)  # one search for the piece serves both

    def __call__(self, e: Array) -> Smooth:
        inside = e.clip(self._points[0], self._points[-1])
        values, slopes = np.moveaxis(self._both(inside), -1, 0)
        slopes = np.where(e == inside, slopes, slopes.clip(0))
        return Smooth(values + slopes * (e - inside), slopes)

    def honest(self, e: Array) -> Smooth:
        values, slopes = self(e)
        if self._optimism is None:
            return Smooth(values, slopes)
        return Smooth(values, slopes - np.interp(e, self._points, self._optimism))


def normal_grid(n: int, count: int) -> Array:
    """About `count` positions in a sorted sample of n, at even steps of the normal score."""
    reach = -special.ndtri(0.5 / n)
    return np.unique(np.floor(n * special.ndtr(np.linspace(-reach, reach, count))).astype(int))


def smoothed(e: Array, values: Array) -> Interpolated:
    """Scores that jump, as ranks do, made smooth: the curve through their means in about n^⅓ + 5 runs."""
    order = np.argsort(e)
    starts = normal_grid(len(e), round(len(e) ** (1 / 3)) + 5)
    counts = np.diff(starts, append=len(e))
    return Interpolated(*(np.add.reduceat(v[order], starts) / counts for v in (e, values)))


def monotone(function: ScoreFunction, sample: Array) -> Interpolated:
    """The rising function that is nearest to a score, in mean square over a sample.

    Of all rising scores it is the most efficient, and its equations have a single root.
    """
    from scipy.optimize import isotonic_regression

    ordered = np.sort(sample)
    starts = normal_grid(len(ordered), _MONOTONE_KNOTS)
    counts = np.diff(starts, append=len(ordered))
    points = np.add.reduceat(ordered, starts) / counts
    values, slopes = function(points)
    fitted = isotonic_regression(values, weights=counts).x
    optimism = (slopes - function.honest(points).derivatives) * (fitted == values)
    return Interpolated(points, fitted, optimism)


class Rising(ScoreFunction):
    """A score that never falls, moved so that its root is at zero, plus a slight slope so that it rises."""

    def __init__(self, function: ScoreFunction, sample: Array) -> None:
        from scipy.optimize import brentq

        derivatives = function(sample).derivatives
        low, high = np.quantile(sample, [0.25, 0.75])
        self._function, self._slope = function, _SLIGHT_SLOPE * float(derivatives.mean())
        self._level = float(np.clip(0.0, *function.values(np.array([low, high]))))
        self._root = brentq(lambda e: function.values(np.array([e]))[0] - self._level, low, high, xtol=1e-14)

    def _tilted(self, e: Array, score: Smooth) -> Smooth:
        return Smooth(score.values - self._level + self._slope * e, score.derivatives.clip(0) + self._slope)

    def __call__(self, e: Array) -> Smooth:
        return self._tilted(e, self._function(e + self._root))

    def honest(self, e: Array) -> Smooth:
        return self._tilted(e, self._function.honest(e + self._root))
