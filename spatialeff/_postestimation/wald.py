"""Wald tests of linear restrictions Rθ = q."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import SpatialEffError
from .._typing import Array
from .fitted import FittedModel
from .inference import JointTest, joint_p_value, root
from .restrictions import read_restrictions


@dataclass(frozen=True, repr=False)
class WaldTest(JointTest):
    """The result of `Fit.wald_test`.

    Attributes
    ----------
    statistic : float
        χ² with `df` degrees of freedom if the restrictions hold.
    df : int
        The number of independent restrictions.
    pvalue : float
    fvalue, df_denom : float
        With clusters, `pvalue` is that of `fvalue` = `statistic` / `df` under F(`df`, `df_denom`).
    restrictions : tuple of str
        The restrictions as they were understood.

    Examples
    --------
    >>> from spatialeff import datasets, spregress
    >>> df, w = datasets.load("columbus")
    >>> spregress("CRIME ~ INC + HOVAL", data=df, W=w).wald_test("INC = HOVAL").df
    1
    """

    restrictions: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [f"  ({number}) {text}" for number, text in enumerate(self.restrictions, 1)]
        return "\n".join(["Wald test of", *lines, self.outcome])


def wald_test(fitted: FittedModel, restrictions: object) -> WaldTest:
    """Test restrictions in any form that `read_restrictions` takes."""
    test = _test(fitted, read_restrictions(restrictions, fitted.terms))
    if np.isnan(test.statistic) and np.isfinite(test.df_denom):
        cause = f"has rank {test.df_denom:.0f} at most"
        if test.df <= test.df_denom:
            cause = "is singular for them, as it is for dummies of the clusters"
        raise SpatialEffError(
            f"These {test.df} restrictions cannot be tested together: a covariance from "
            f"{test.df_denom + 1:.0f} clusters {cause}. Test fewer, or use a finer grouping."
        )
    return test


def model_test(fitted: FittedModel) -> WaldTest | None:
    """Stata's test of the model: every coefficient of the mean is zero, but the intercept. ρ is not one."""
    stop = len(fitted.terms) - (fitted.error is not None)
    return _test_zero(fitted, range(int(fitted.design.intercept), stop))


def spatial_test(fitted: FittedModel) -> WaldTest | None:
    """Stata's test of the spatial terms: the lagged regressors' coefficients, λ and ρ are zero."""
    lagged = [column.position for column in fitted.design.lagged]
    return _test_zero(fitted, [*lagged, *range(len(fitted.beta), len(fitted.terms))])


def _test_zero(fitted: FittedModel, positions: Sequence[int]) -> WaldTest | None:
    return _test(fitted, np.eye(len(fitted.terms) + 1)[list(positions)]) if positions else None


def _test(fitted: FittedModel, rows: Array) -> WaldTest:
    """(Rθ − q)'(RVR')⁻¹(Rθ − q), in units of standard errors so that no scale matters."""
    coef, cov = fitted.estimate.coef, fitted.estimate.cov
    scale = root(np.diag(cov))
    scale = np.append(np.where(scale > 0, scale, 1.0), 1.0)
    independent = _independent(rows * scale)
    used = np.flatnonzero(independent[:, :-1].any(axis=0))
    slopes = independent[:, used]
    gap = slopes @ (coef[used] / scale[used]) + independent[:, -1]
    variance = slopes @ (cov[np.ix_(used, used)] / np.outer(scale[used], scale[used])) @ slopes.T
    try:
        statistic = float(np.sum(np.linalg.solve(np.linalg.cholesky(variance), gap) ** 2))
    except np.linalg.LinAlgError:
        statistic = np.nan
    df = fitted.estimate.df
    if np.isfinite(df) and (len(gap) > df or np.linalg.matrix_rank(variance, hermitian=True) < len(gap)):
        statistic = np.nan  # the clusters' terms sum to zero, so they span df dimensions at most
    described = tuple(_describe(row, fitted.terms) for row in rows)
    return WaldTest(statistic, len(gap), joint_p_value(statistic, len(gap), df), described, df_denom=df)


def _independent(rows: Array) -> Array:
    """Equivalent rows, none redundant, by elimination with the largest entry of a row as its pivot."""
    rows, kept = rows.copy(), []
    for i, row in enumerate(rows):
        if not row[:-1].any():
            if row[-1] != 0:
                raise SpatialEffError("The restrictions cannot all hold. Remove the one that contradicts.")
            continue
        pivot = np.argmax(np.abs(row[:-1]))
        row /= row[pivot]
        later = rows[i + 1 :]
        reduced = later - np.outer(later[:, pivot], row)
        later[:] = np.where(np.abs(reduced) > 1e-12 * np.abs(later), reduced, 0.0)  # cancelled, to rounding
        kept.append(row)
    if not kept:
        raise SpatialEffError("The restrictions hold for any coefficients, so there is nothing to test.")
    return np.array(kept)


def _describe(row: Array, terms: Sequence[str]) -> str:
    parts = [
        ("- " if row[j] < 0 else "+ ") + ("" if abs(row[j]) == 1 else f"{abs(row[j]):g}*") + terms[j]
        for j in np.flatnonzero(row[:-1]).tolist()
    ]
    return f"{' '.join(parts).removeprefix('+ ') or 0} = {0.0 - row[-1]:g}"
