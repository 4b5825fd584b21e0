"""Tests and intervals from an estimate and its standard error."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._errors import check_probability
from .._typing import Array

COLUMNS = ("estimate", "std_error", "z", "p_value", "ci_low", "ci_high")


def z_ratio(estimate: Array, std_error: Array) -> Array:
    """Estimate over standard error; NaN for a quantity that the model fixes, whose error is zero."""
    return np.divide(estimate, std_error, out=np.full(np.shape(estimate), np.nan), where=std_error > 0)


def p_value(z: Array, df: float) -> Array:
    """Two-sided, from Student's t with `df` degrees of freedom, which is the normal law if they are ∞."""
    return 2 * (ndtr(-np.abs(z)) if np.isinf(df) else stdtr(df, -np.abs(z)))


def t_inference(estimate: Array, std_error: Array, alpha: float, df: float) -> Array:
    """The `COLUMNS`, stacked along a new first axis."""
    tail = check_probability("alpha", alpha) / 2
    margin = -(ndtri(tail) if np.isinf(df) else stdtrit(df, tail)) * std_error
    z = z_ratio(estimate, std_error)
    return np.stack([estimate, std_error, z, p_value(z, df), estimate - margin, estimate + margin])


def root(variance: Array) -> Array:
    """Standard errors; NaN where a failed fit left a negative variance."""
    return np.sqrt(np.where(variance >= 0, variance, np.nan))
