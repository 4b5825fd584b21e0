"""Tests for spatial dependence in least-squares residuals, to run before choosing a spatial model.

The Lagrange multiplier tests are those of Anselin, Bera, Florax and Yoon (1996), for a lag on W and
an error lag on M. The moments of Moran's I are Cliff and Ord's (1972). A panel's fixed effects are
projected out of the data and of every trace, and each score is centred for them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from .._errors import SpatialEffError
from .._typing import Array
from .within_traces import WithinTraces

if TYPE_CHECKING:
    from .._design import Design

DEGENERATE = 1e-9  # a variance that is this share of its parts is rounding error


def column_basis(columns: Array) -> Array:
    """An orthonormal basis of the columns' span, whatever their scales."""
    lengths = np.linalg.norm(columns, axis=0)
    basis, sizes, _ = np.linalg.svd(columns / np.where(lengths > 0, lengths, 1), full_matrices=False)
    return basis[:, sizes > 1e-11]


def morans_i(weights: Any, residuals: Array) -> float:
    """(n/S₀) e'We / e'e. As in spdep, n counts only the units that have neighbours."""
    total, linked = weights.sum(), np.count_nonzero(np.diff(weights.indptr))
    ratio = np.vdot(residuals, weights @ residuals) / np.vdot(residuals, residuals)
    return float(linked / total * ratio) if total else np.nan


def lm_tests(design: Design) -> pd.DataFrame:
    """Columns `estimate` (Moran's I), `statistic` (its z, and otherwise χ²), `df` and `p_value`."""
    design = design.stacked()
    w = design.lag if design.lag is not None else design.error
    m = design.error if design.error is not None else w
    if w is None:
        raise SpatialEffError("The LM tests need weights. Give W=.")
    basis, y, traces = column_basis(design.within(design.X)), design.within(design.y), WithinTraces(design)
    e = y - basis @ (basis.T @ y)
    sigma2 = e @ e / traces.rank

    def score_covariance(a: Any, b: Any) -> float:
        return traces.cross_trace(a, b) - 2 * traces.trace(a) * traces.trace(b) / traces.rank

    lagged_fit = design.within(w @ (design.y - e))
    unexplained = lagged_fit - basis @ (basis.T @ lagged_fit)
    lag_score = e @ (w @ design.y) / sigma2 - traces.trace(w)
    error_score = e @ (m @ e) / sigma2 - traces.trace(m)
    error_variance = score_covariance(m, m)
    covariance = error_variance if m is w else score_covariance(m, w)
    lag_variance = unexplained @ unexplained / sigma2 + (error_variance if m is w else score_covariance(w, w))

    # If WXβ lies among the regressors and M = W, the two scores are one, and cannot be told apart.
    separate = 1 - covariance**2 / (lag_variance * error_variance)
    separate = separate if separate > DEGENERATE else np.nan
    error = error_score**2 / error_variance
    robust_lag = (lag_score - covariance / error_variance * error_score) ** 2 / (lag_variance * separate)
    robust_error = (error_score - covariance / lag_variance * lag_score) ** 2 / (error_variance * separate)
    tests = {
        "LM lag": (lag_score**2 / lag_variance, 1),
        "Robust LM lag": (robust_lag, 1),
        "LM error": (error, 1),
        "Robust LM error": (robust_error, 1),
        "LM SARMA": (robust_lag + error, 2),
    }
    z = _moran_z(design, m, basis, e, traces)
    rows = {"Moran's I": (morans_i(m, e), z, np.nan, 2 * ndtr(-abs(z)))}
    rows |= {name: (np.nan, value, df, chdtrc(df, value)) for name, (value, df) in tests.items()}
    return table_of_tests(rows)


def table_of_tests(rows: dict[str, tuple[float, float, float, float]]) -> pd.DataFrame:
    """Tests by name. Where `df` is NaN, the statistic is a z."""
    columns = ["estimate", "statistic", "df", "p_value"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="test"), columns, dtype=float)


def _moran_z(design: Design, weights: Any, basis: Array, e: Array, traces: WithinTraces) -> float:
    """Standardise e'We/e'e by its exact moments under normal errors.

    With A = (W + W')/2 and the projection P off the regressors and effects, of rank r, its mean is
    tr(PA)/r and its second moment is (2 tr(PAPA) + tr(PA)²) / (r(r + 2)).
    """
    rank, trace = traces.rank - basis.shape[1], traces.cross_trace(weights, weights)
    lagged = design.within(weights @ basis + weights.T @ basis) / 2
    inner = basis.T @ lagged
    square = trace / 2 - 2 * np.vdot(lagged, lagged) + np.vdot(inner, inner)
    mean = (traces.trace(weights) - np.trace(inner)) / rank
    variance = 2 * (square - rank * mean**2) / (rank * (rank + 2))
    if variance <= DEGENERATE * trace / rank**2:
        return np.nan
    return float((e @ (weights @ e) / (e @ e) - mean) / np.sqrt(variance))
