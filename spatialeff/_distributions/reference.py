"""Scores of fixed reference laws at the residuals' ranks and signs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Array
from .sample import TIE, robust_scale

_GAMMA = np.pi / np.sqrt(3)  # gives the logistic law unit variance
_WINDOW = 4.0  # standard errors: about how far an interval's end moves one residual past another


class Reference(NamedTuple):
    """A law of median zero and unit scale: (φ(F⁻¹(u)), F⁻¹(u)) as a function of u, f(0), and the mean."""

    scores: Callable[[Array], tuple[Array, Array]]
    density: float
    mean: float = 0.0


def _normal_scores(u: Array) -> tuple[Array, Array]:
    z = special.ndtri(u)
    return z, z


def _logistic_scores(u: Array) -> tuple[Array, Array]:
    return _GAMMA * (2 * u - 1), special.logit(u) / _GAMMA


NORMAL = Reference(_normal_scores, 1 / np.sqrt(2 * np.pi))
LOGISTIC = Reference(_logistic_scores, _GAMMA / 4)


def signed_ranks(ordered: Array) -> Array:
    """R̃ of a sorted sample: negative values rank within (0, ½), positive within (½, 1); ties share a rank."""
    n = len(ordered)
    ranks = np.arange(1.0, n + 1)
    distinct = np.diff(ordered) > TIE
    if not distinct.all():
        ends = np.flatnonzero(np.append(distinct, True)) + 1
        counts = np.diff(ends, prepend=0)
        ranks = np.repeat(ends - (counts - 1) / 2, counts)
    negative, not_positive = np.searchsorted(ordered, [-TIE, TIE])
    ranks[:negative] /= 2 * (negative + 1)
    ranks[negative:not_positive] = 0.5
    ranks[not_positive:] = 0.5 + (ranks[not_positive:] - not_positive) / (2 * (n - not_positive + 1))
    return ranks


def window_scores(ordered: Array, half_width: float) -> Array:
    """Stand-ins b for the unknown true score, such that mean(s·b) estimates E[sφ] for any rank score s.

    E[sφ] = ∫ f ds, by parts. The density f at each point is the share of the *other* points within
    `half_width` of it. That is noisy, but the noise averages out and there is little smoothing bias.
    """
    n = len(ordered)
    inside = (
        np.searchsorted(ordered, ordered + half_width) - np.searchsorted(ordered, ordered - half_width) - 1
    )
    density = inside / (2 * half_width * (n - 1))
    between = np.concatenate([[0.0], (density[1:] + density[:-1]) / 2, [0.0]])
    return -n * np.diff(between)


def true_score_stand_ins(ordered: Array, scores: Array) -> Array:
    """`window_scores`, with a window as wide as the error of estimation moves a residual."""
    n, spread, size = len(ordered), robust_scale(ordered), float(scores.std())
    rough = float(scores @ window_scores(ordered, spread * n**-0.2)) / n
    # size/rough is the standard deviation that would give least squares the same precision.
    equivalent = np.clip(size / rough, spread / 10, 2 * spread) if rough > 0 else spread
    return window_scores(ordered, _WINDOW * equivalent / np.sqrt(n))
