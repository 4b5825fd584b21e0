"""Wald tests of linear restrictions Rθ = q."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._distributions.tukey import TukeyGH
from .._distributions.unit_scores import expectations
from .._errors import SpatialEffError, first_few
from .._estimators.error_report import iid_law_caveats
from .._typing import Array
from .fitted import FittedModel
from .inference import JointTest, boundary_note, boundary_p_value, joint_p_value, root
from .term_groups import members, read_with_groups

_DEPENDENT = ("cr1", "cr3", "hac")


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
    on_boundary : bool
        Whether they put a parameter at the end of its range. `pvalue` is then from an equal mixture of the
        laws with `df` − 1 and `df` degrees of freedom.
    notes : tuple of str

    Examples
    --------
    >>> from spatialeff import datasets, spregress
    >>> df, w = datasets.load("columbus")
    >>> spregress("CRIME ~ INC + HOVAL", data=df, W=w).wald_test("INC = HOVAL").df
    1
    """

    restrictions: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        lines = [f"  ({number}) {text}" for number, text in enumerate(self.restrictions, 1)]
        return "\n".join(["Wald test of", *lines, self.outcome, *(f"Note: {note}" for note in self.notes)])


def wald_test(fitted: FittedModel, restrictions: object) -> WaldTest:
    """Test restrictions on the coefficients, or on the errors' parameters."""
    terms, own = fitted.terms, fitted.estimate.error_names
    names = tuple(f"error({name})" if members(name, terms) else name for name in own)
    rows = read_with_groups(restrictions, terms, names)
    on_terms, on_errors = np.delete(rows, np.s_[len(terms) : -1], axis=1), rows[:, len(terms) :]
    if not on_errors[:, :-1].any():
        tested = [terms[j] for j in np.flatnonzero(on_terms[:, :-1].any(axis=0))]
        notes = tuple(
            f"{name} is the regressor here. The errors' parameter is error({name})."
            for name in own
            if members(name, tested)
        )
        test = replace(_test_coefficients(fitted, on_terms), notes=notes)
    elif on_terms[:, :-1].any():
        raise SpatialEffError(
            "The fit keeps no covariance between the coefficients and the errors' parameters, so they cannot "
            "be tested together. Test each set on its own, or use lr_test."
        )
    else:
        test = _test_errors(fitted, on_errors, names)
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
    return _test_zero(fitted, range(int(fitted.design.intercept), fitted.lambdas.stop))


def spatial_test(fitted: FittedModel) -> WaldTest | None:
    """Stata's test of the spatial terms: the lagged regressors' coefficients, λ and ρ are zero."""
    lagged = [column.position for column in fitted.design.lagged]
    return _test_zero(fitted, [*lagged, *range(len(fitted.beta), len(fitted.terms))])


def _test_zero(fitted: FittedModel, positions: Sequence[int]) -> WaldTest | None:
    return _test_coefficients(fitted, np.eye(len(fitted.terms) + 1)[list(positions)]) if positions else None


def _test_coefficients(fitted: FittedModel, rows: Array) -> WaldTest:
    return _test(rows, fitted.terms, fitted.estimate.coef, fitted.estimate.cov, fitted.estimate.df)


def _test_errors(fitted: FittedModel, rows: Array, names: Sequence[str]) -> WaldTest:
    """The same statistic, whose law is a mixture if the restrictions hold a parameter at a bound."""
    estimate, used = fitted.estimate, np.flatnonzero(rows[:, :-1].any(axis=0)).tolist()
    if not np.isfinite(estimate.error_cov[np.ix_(used, used)]).all():
        raise SpatialEffError(
            f"The fit has no joint covariance for {first_few([names[j] for j in used])}. Test the law's "
            "parameters apart from the scale formula's, or fit with vce='bootstrap'."
        )
    test = _test(rows, names, estimate.error_values, estimate.error_cov, estimate.df)
    notes = [caveat.text for caveat in estimate.caveats if caveat in iid_law_caveats(estimate.vce)]
    bounds, ends = {"sigma2_effects": (0.0, np.inf), **getattr(estimate.law, "bounds", {})}, []
    # The restrictions fix a parameter if projecting on their rows leaves its axis whole.
    inverse = np.linalg.pinv(rows[:, :-1])
    fixed, null = np.isclose(np.diag(inverse @ rows[:, :-1]), 1, 0, 1e-12), -inverse @ rows[:, -1]
    for j in used:
        name = estimate.error_names[j]
        low, high = bounds.get(name, (-np.inf, np.inf))
        end = next((end for end in (low, high) if fixed[j] and abs(null[j] - end) < 1e-12), None)
        if end is not None:
            ends.append(f"{names[j]} = {end:g}")
        elif fixed[j] and (not low < null[j] < high or (name in ("scale", "sigma2") and null[j] <= 0)):
            raise SpatialEffError(f"{names[j]} cannot be {null[j] + 0:g}. Test a value within its range.")
        elif estimate.error_values[j] in (low, high):
            notes.append(f"The estimate of {names[j]} is at the end of its range, so the test is rough.")
    if not ends:
        return replace(test, notes=tuple(notes))
    if (cov := _shape_covariance(fitted, used, np.where(fixed, null, estimate.error_values))) is not None:
        test = _test(rows, names, estimate.error_values, cov, estimate.df)
        notes.append("The variance is the one that the law implies at h = 0, not that of error_params.")
    pvalue = boundary_p_value(test.statistic, test.df, test.df_denom)
    return replace(test, pvalue=pvalue, on_boundary=True, notes=(boundary_note(ends, test.df), *notes))


def _shape_covariance(fitted: FittedModel, used: list[int], null: Array) -> Array | None:
    """The errors' covariance with that of g and h from the information at the `null`, where that applies.

    The estimated variance of h grows with h itself, so much that a test of h = 0 would hardly ever reject.
    It applies to tests of g and h alone, from a likelihood with independent errors.
    """
    estimate = fitted.estimate
    if type(estimate.law) is not TukeyGH or estimate.specification.ranks or estimate.vce in _DEPENDENT:
        return None
    shape = [estimate.error_names.index(name) for name in ("g", "h")]
    if not set(used) <= set(shape):
        return None
    first = 0 if fitted.problem.has_constant else 1  # without a constant, the location is not estimated
    information = fitted.problem.n * expectations(TukeyGH._transform, null[shape]).information[first:, first:]
    cov = estimate.error_cov.copy()
    cov[np.ix_(shape, shape)] = np.linalg.inv(information)[-2:, -2:]
    return cov


def _test(rows: Array, names: Sequence[str], coef: Array, cov: Array, df: float) -> WaldTest:
    """(Rθ − q)'(RVR')⁻¹(Rθ − q), in units of standard errors so that no scale matters."""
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
    if np.isfinite(df) and (len(gap) > df or np.linalg.matrix_rank(variance, hermitian=True) < len(gap)):
        statistic = np.nan  # the clusters' terms sum to zero, so they span df dimensions at most
    described = tuple(_describe(row, names) for row in rows)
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
