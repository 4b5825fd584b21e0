"""A quick and cautious test of correlation between neighbours' residuals. It needs no traces or solves.

The statistic is T = ψ'Wψ, for the residuals clipped at two robust standard deviations. At the true λ, its
variance is at most 2Σ wᵢⱼ²ψᵢ²ψⱼ², whatever the units' variances. An estimate of λ from a score takes up
part of T, and only lowers that. One from instruments adds its own variance times (dT/dλ)². The exact test
is in `autocorrelation`, and costs about as much as a fit.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from .._typing import Array
from .fitted import by_period
from .residual_sample import ResidualSample, is_instrumented
from .specification import morans_i

_CLIP = 2.0
_LEAST_INFORMATION = 0.25  # the share of that on ρ which is taken to be left once λ is estimated


class NeighbourCorrelation(NamedTuple):
    z: float
    pvalue: float
    moran: float  # Moran's I of the innovations
    # One Newton step from 0 towards an error lag, on weights whose rows sum to 1 on average. It tells a
    # trifle from a fault, but is too rough to print: for a true 0.8 it can be 0.4.
    rho: float


def _linked_share(weights: sparse.csr_array, codes: Array) -> float:
    """tr(PW), for the projection P on a factor's dummies. `weights` may be those of one period."""
    links, shares = weights.tocoo(), 1 / np.bincount(codes)
    periods = codes.reshape(-1, weights.shape[0])
    return float(
        sum((own[links.row] == own[links.col]) * shares[own[links.row]] @ links.data for own in periods)
    )


def neighbour_correlation(sample: ResidualSample, level: float) -> NeighbourCorrelation | None:
    """None unless uncorrelated errors are rejected at this level."""
    fitted, weights = sample.fitted, sample.weights
    if weights is None:
        return None
    design = fitted.design
    psi = sample.centred.clip(-_CLIP, _CLIP)
    psi = by_period(design, design.within(sample.in_all_rows(psi - psi.mean())))
    lagged, squares = weights @ psi, psi * psi
    statistic, variance = np.vdot(psi, lagged), 2 * np.vdot(squares, sample.squared_weights @ squares)
    effects = design.effects
    if effects is not None:  # a group's residuals sum to zero
        variance *= len(design.y) / (len(design.y) - effects.finest.max() - 1)
    if statistic < 0:  # as fitted terms that vary smoothly in space make it, by up to this much
        columns = map(sample.in_all_rows, sample.basis.T)
        trace = sum(column @ design.spatial_lag(weights, column) for column in columns) / sample.n
        trace += 0 if effects is None else sum(_linked_share(weights, f.codes) for f in effects.spanning)
        statistic = min(statistic + max(trace, 0.0) * squares.mean(), 0.0)
    if not (variance > 0 and 2 * ndtr(-abs(statistic) / np.sqrt(variance)) < level):
        return None
    back, through_lambda = weights.T @ psi, 0.0
    if design.lag is not None:
        move = (design.within(design.spatial_lag(design.lag, design.y)) / sample.sigma)[sample.rows]
        move = (move - sample.basis @ (move @ sample.basis) / sample.n) / sample.unit
        slope = np.vdot(
            by_period(design, sample.in_all_rows(move * (np.abs(sample.centred) < _CLIP))), lagged + back
        )
        position = len(design.names)
        through_lambda = slope**2 * fitted.estimate.cov[position, position]
    if is_instrumented(fitted):
        variance, through_lambda = variance + through_lambda, 0.0
    z = float(statistic / np.sqrt(variance))
    if not (pvalue := float(2 * ndtr(-abs(z)))) < level:
        return None
    information = np.vdot(lagged, lagged + back)
    information = max(information - through_lambda / squares.mean(), _LEAST_INFORMATION * information)
    rho = statistic / information * np.abs(weights.data).sum() / len(psi)
    e = by_period(design, sample.in_all_rows(sample.innovations - sample.innovations.mean()))
    return NeighbourCorrelation(z, pvalue, morans_i(weights, e), float(np.clip(rho, -0.9, 0.9)))
