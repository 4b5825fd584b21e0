"""A test for spatial autocorrelation left in the residuals of any estimator.

Moran's statistic e'We moves with λ̂, so its usual variance is wrong after a lag fit, by an amount that
depends on the estimator. Neyman's remedy is to subtract the multiple of a score for λ that cancels the
movement. With G₀ = G − diag G and q = GXβ less its projection on X,

    T = e'We − b(e'G₀e + q'e),   b = tr(W'G + WG) / (tr(G₀'G₀ + G₀²) + q'q/σ²).

T has the same law at any √n-consistent estimate. Its matrices have zero diagonals, so its variance
holds whatever the errors' skewness and kurtosis. At the Gaussian maximum the score is about zero, and
this is Anselin's (1988) LM test for an error lag in a lag model.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._linalg import SOLVE_TOLERANCE
from .._linalg.probes import sign_batches, unit_batches
from .._typing import Array
from .fitted import within
from .scenario import Scenario
from .specification import DEGENERATE, column_basis
from .within_residuals import excess_kurtosis
from .within_traces import cross_trace

_EXACT_ROWS, _PROBES = 1000, 64


def residual_autocorrelation(s: Scenario, weights: Any) -> float:
    """The z of T. In a panel, T sums over periods, with the fixed effects projected out."""
    design, (n, periods) = s.design, s.y.shape

    def demeaned(v: Array) -> Array:
        return within(design, v.reshape(n, periods, -1)).reshape(n * periods, -1)

    operators, gram = _quadratic_forms(s, weights)
    traces, rank = np.zeros(len(operators)), n
    noise = 0.0
    if s.fitted.is_absorbed:
        gram, traces, noise = _less_effects(s, operators, gram)
        rank = n * periods - s.fitted.estimate.df_absorbed
    elif design.panel is not None:
        if design.panel.time_effects:
            constant = np.full((n, 1), n**-0.5)
            gram, traces = _project(gram, traces, constant, [apply(constant) for apply in operators])
            rank -= 1
        gram, traces, rank = (periods - 1) * gram, (periods - 1) * traces, (periods - 1) * rank

    def images(v: Array) -> list[Array]:
        return [demeaned(apply(v.reshape(n, -1))) for apply in operators]

    columns = demeaned(design.X.reshape(periods, n, -1).transpose(1, 0, 2))
    if s.fitted.estimate.error_mean and not design.intercept:
        columns = np.column_stack([columns, np.ones(n)])
    basis = column_basis(columns)
    gram, traces = _project(gram, traces, basis, images(basis))
    rank -= basis.shape[1]

    def residualised(v: Array) -> Array:
        v = demeaned(v)
        return v - basis @ (basis.T @ v)

    e = residualised(s.residuals)
    sigma = np.sqrt(np.vdot(e, e) / rank)
    # For H = A + A' and the projection P, e'Ae/σ² has mean tr(PH)/2 and variance tr(PHPH)/2, less a
    # term for the estimation of σ².
    scores = (np.array([np.vdot(e, image) for image in images(e)]) / sigma**2 - traces) / 2
    cov = (gram - np.outer(traces, traces) / rank) / 2
    contrast = np.ones(1)
    if s.lag is not None:
        q = residualised(s.lag.lag(s.mean)) / sigma
        scores[1] += np.vdot(q, e) / sigma
        cov[1, 1] += np.vdot(q, q)
        contrast = np.array([1, -cov[0, 1] / cov[1, 1]])
    variance = (1 + noise) * contrast @ cov @ contrast
    return float(contrast @ scores / np.sqrt(variance)) if variance > DEGENERATE * gram[0, 0] else np.nan


def _quadratic_forms(s: Scenario, weights: Any) -> tuple[list[Callable[[Array], Array]], Array]:
    """The maps H = A + A' for A = W and, under a lag, for A = G₀; and the traces of their products."""
    lag, lam = s.lag, s.fitted.lam
    operators: list[Callable[[Array], Array]] = [lambda v: weights @ v + weights.T @ v]
    own = cross_trace(weights, weights)
    if lag is None:
        return operators, np.array([[2 * own]])
    r = lag.at(lam)
    operators.append(lambda v: r.g(v) + r.g_t(v) - 2 * r.diagonal[:, None] * v)
    # G = W + λWG, which leaves only the smaller part of tr(W'G + WG) to be found by solving.
    mixed = own + lam * lag.diagonal_of(lambda v: r.g(lag.lag(operators[0](v)), SOLVE_TOLERANCE)).sum()
    score = r.trace_gram + r.trace_square - 2 * r.diagonal_square
    return operators, 2 * np.array([[own, mixed], [mixed, score]])


def _less_effects(
    s: Scenario, operators: list[Callable[[Array], Array]], gram: Array
) -> tuple[Array, Array, float]:
    """tr(PHᵢPHⱼ) and tr(PHᵢ), where P = I − A removes the absorbed effects, from one period's tr(HᵢHⱼ).

    Where members of a group are linked, PHP has a diagonal, and the first result takes in the variance that
    the errors' kurtosis adds through it. Only the terms in A need probes.
    The last result bounds their noise, as a share of the test's variance.
    """
    design, (n, periods) = s.design, s.y.shape
    size, exact = n * periods, n * periods <= _EXACT_ROWS or s.fitted.method == "exact"
    gram, traces = periods * gram, np.zeros(len(operators))
    diagonals, spare = np.zeros((len(operators), size)), np.ones(size)  # of PHP, and of P
    for probes in unit_batches(size) if exact else sign_batches(size, s.fitted.seed, 8, _PROBES):
        absorbed = (probes - design.within(probes)) / np.sqrt(1 if exact else _PROBES)
        wide = absorbed.reshape(periods, n, -1).swapaxes(0, 1).reshape(n, -1)
        images = [apply(wide).reshape(n, periods, -1).swapaxes(0, 1).reshape(size, -1) for apply in operators]
        whole, left = (np.array([v.ravel() for v in part]) for part in (images, map(design.within, images)))
        diagonals -= np.einsum("hij,ij->hi", (whole + left).reshape(-1, *absorbed.shape), absorbed)
        spare -= np.einsum("ij,ij->i", absorbed, absorbed)
        traces = traces - whole @ absorbed.ravel()
        gram = gram - whole @ whole.T - left @ left.T
    diagonals -= np.outer(traces, spare) / spare.sum()  # as σ² is estimated
    gram = gram + max(excess_kurtosis(s.fitted), 0.0) / 2 * diagonals @ diagonals.T
    return gram, traces, 0.0 if exact else 1 / _PROBES


def _project(gram: Array, traces: Array, basis: Array, images: list[Array]) -> tuple[Array, Array]:
    """Update tr(HᵢHⱼ) and tr(Hᵢ) when each H becomes PHP, with P = I − QQ'. `images` are the HQ."""
    outer = np.array([image.ravel() for image in images])
    inner = np.array([basis.T @ image for image in images])
    flat = inner.reshape(len(images), -1)
    return gram - 2 * outer @ outer.T + flat @ flat.T, traces - np.trace(inner, axis1=1, axis2=2)
