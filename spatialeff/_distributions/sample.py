"""Statistics of a sorted sample."""

import numpy as np

from .._typing import Array

TIE = 1e-9  # standardised residuals closer than this differ only by rounding


def quantile(ordered: Array, probability: float | Array) -> Array:
    position = np.asarray(probability) * (len(ordered) - 1)
    below = np.minimum(position.astype(int), len(ordered) - 2)
    return ordered[below] + (position - below) * (ordered[below + 1] - ordered[below])


def around_quartiles(sample: Array) -> Array:
    """The sample, sorted only as far as `robust_scale` needs."""
    below = np.minimum((np.array([0.25, 0.75]) * (len(sample) - 1)).astype(int), len(sample) - 2)
    return np.partition(sample, np.append(below, below + 1))


def robust_scale(ordered: Array) -> float:
    """IQR/1.349; the standard deviation where ties fill the middle half."""
    low, high = quantile(ordered, np.array([0.25, 0.75]))
    sd = float(ordered.std(ddof=1))
    return float(high - low) / 1.349 if high - low > 1e-6 * sd else sd


def silverman_bandwidth(ordered: Array) -> float:
    """0.9 min(σ, IQR/1.349) n^(−1/5)."""
    return 0.9 * min(float(ordered.std(ddof=1)), robust_scale(ordered)) * len(ordered) ** -0.2


def density_at_zero(ordered: Array) -> float:
    """The Gaussian kernel density at zero, with Silverman's bandwidth."""
    h = silverman_bandwidth(ordered)
    near = ordered[slice(*np.searchsorted(ordered, [-7 * h, 7 * h]))] / h
    return float(np.exp(-0.5 * near * near).sum() + 1e-12) / (len(ordered) * h * np.sqrt(2 * np.pi))


def tied_share(values: Array) -> float:
    """The share of pairs of units whose values are equal."""
    ordered = np.sort(values)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf, append=np.inf) > 0)
    counts = np.diff(starts).astype(float)
    return float(counts @ (counts - 1)) / (len(values) * (len(values) - 1))


def central_density(x: Array, fitted_exactly: int = 0) -> float:
    """The density of `x` at zero, from the spacing of the quantiles about it (Siddiqui 1960).

    The width is Hall and Sheather's (1988) for a 95% interval. A fit that puts some residuals at
    zero by construction would inflate the density, so that many are left out.
    """
    ordered = np.sort(x[np.argpartition(np.abs(x), fitted_exactly)[fitted_exactly:]])
    centre = (np.searchsorted(ordered, -TIE) + np.searchsorted(ordered, TIE)) / (2 * len(ordered))
    width = 0.9716 * len(ordered) ** (-1 / 3)
    while True:  # ties can fill the window
        ends = np.clip([centre - width, centre + width], 0, 1)
        gap = np.ptp(quantile(ordered, ends))
        if gap > 100 * TIE or width > 1:
            return float(np.ptp(ends) / max(gap, TIE))
        width *= 2
