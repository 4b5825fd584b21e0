"""Tests and intervals from an estimate and its standard error."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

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


def joint_p_value(statistic: float, df: int, df_denom: float) -> float:
    """From χ² or, with clusters, from F for the statistic over its `df`, as in Stata."""
    return float(chdtrc(df, statistic) if np.isinf(df_denom) else fdtrc(df, df_denom, statistic / df))


def boundary_p_value(statistic: float, df: int, df_denom: float) -> float:
    """When the null puts a parameter at the end of its range, where half of its estimates then lie.

    The statistic's law is an equal mixture of those with `df` − 1 and `df` degrees of freedom.
    """
    fewer = joint_p_value(statistic, df - 1, df_denom) if df > 1 else float(statistic <= 0)
    return (fewer + joint_p_value(statistic, df, df_denom)) / 2


def boundary_note(ends: list[str], df: int) -> str:
    """Say why `boundary_p_value` is used. With several parameters at their `ends` it is an upper bound."""
    law = f"the p-value is from an equal mixture of the laws with {df - 1} and {df} degrees of freedom"
    if len(ends) > 1:
        return f"{' and '.join(ends)} are at the ends of their ranges, so {law}, which is conservative."
    return f"{ends[0]} is at the end of its range, so {law if df > 1 else 'the test is one-sided'}."


@dataclass(frozen=True, repr=False)
class JointTest:
    """What tests of several coefficients share. `df_denom` is finite only with clusters."""

    statistic: float
    df: int
    pvalue: float
    df_denom: float = field(default=np.inf, kw_only=True)
    on_boundary: bool = field(default=False, kw_only=True)

    @property
    def fvalue(self) -> float:
        """The statistic over its degrees of freedom."""
        return self.statistic / self.df

    @property
    def outcome(self) -> str:
        """The statistic, its law and its p-value, in one line."""
        if np.isinf(self.df_denom):
            law = f"chibar2({self.df - 1}, {self.df})" if self.on_boundary else f"chi2({self.df})"
            return f"{law} = {self.statistic:.2f}, p = {self.pvalue:.4f}"
        if np.isnan(self.statistic):
            return f"none: {self.df_denom + 1:.0f} clusters cannot test these {self.df} restrictions"
        return f"F({self.df}, {self.df_denom:.0f}) = {self.fvalue:.2f}, p = {self.pvalue:.4f}"


def root(variance: Array) -> Array:
    """Standard errors; NaN where a failed fit left a negative variance."""
    return np.sqrt(np.where(variance >= 0, variance, np.nan))
