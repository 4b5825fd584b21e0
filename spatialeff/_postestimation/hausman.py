"""Whether two estimates of one model, on one sample, differ by more than chance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, first_few
from .._estimators.covariance.dependence import Dependence
from .._estimators.difference import covariance_of_difference
from .._typing import Array
from .fitted import FittedModel, same_matrix
from .inference import JointTest, joint_p_value, p_value, root, z_ratio
from .other_vce import BY_UNIT, dependence_of

_ROUNDING = 1e-10  # of a variance, as a share of the two estimates' own


@dataclass(frozen=True, repr=False, eq=False)
class HausmanTest(JointTest):
    """The result of `Fit.hausman`.

    Attributes
    ----------
    statistic : float
        χ² with `df` degrees of freedom if both fits estimate the same coefficients.
    df : int
        The rank of the gaps' covariance.
    pvalue : float
    fvalue, df_denom : float
        With clusters, `pvalue` is that of `fvalue` = `statistic` / `df` under F(`df`, `df_denom`).
    gaps : DataFrame
        For each term: ``estimate``, the ``other`` fit's, their ``gap``, its ``std_error`` and ``p_value``.
    notes : tuple of str

    Examples
    --------
    >>> from spatialeff import datasets, spregress
    >>> df, w = datasets.load("columbus")
    >>> qml, wil = (spregress("CRIME ~ INC + HOVAL", df, w, est=est) for est in ("qml", "wil"))
    >>> list(wil.hausman(qml).gaps.index)
    ['INC', 'HOVAL', 'lambda']
    """

    gaps: pd.DataFrame
    notes: tuple[str, ...]
    _title: str

    def __repr__(self) -> str:
        table = self.gaps.rename_axis(None).to_string(
            float_format="{:.5g}".format, formatters={"p_value": "{:.4f}".format}
        )
        return "\n".join([self._title, table, self.outcome, *(f"Note: {note}" for note in self.notes)])


def comparable_terms(fitted: FittedModel) -> list[str]:
    """All but those that set the level, which is a mean for some estimators and a median for others."""
    design = fitted.design
    level = {0} if design.intercept else set()
    if not design.intercept and fitted.problem.has_constant:  # as with a full set of dummies
        sizes = np.linalg.norm(design.X, axis=0) / np.sqrt(len(design.y))
        shares = np.linalg.lstsq(design.X / sizes, np.ones(len(design.y)), rcond=None)[0]
        level = set(np.flatnonzero(np.abs(shares) > 1e-6).tolist())
    return [term for position, term in enumerate(fitted.terms) if position not in level]


def hausman(first: FittedModel, second: FittedModel, terms: list[str]) -> HausmanTest:
    """Test that the coefficients of `terms` have the same limit in both fits."""
    # The fit with fixed effects comes first, since the other has more terms.
    swapped = first.design.has_random_effects and not second.design.has_random_effects
    first, second = (second, first) if swapped else (first, second)
    order, terms = _order_of_terms(first, second), [term for term in terms if term in first.terms]
    if not terms:
        raise SpatialEffError("No term is left to compare; the intercept never is. Check keep= and drop=.")
    one, two, at = first.estimate, second.estimate, [first.terms.index(term) for term in terms]
    dependence, block = _shared_dependence(first, second), np.ix_(at, at)
    df = dependence.count - 1.0 if dependence.count and dependence.kernel is None else np.inf
    cov = covariance_of_difference(one.solution, two.solution, dependence, first.seed, order)[block]
    if not np.isfinite(cov).all():
        raise SpatialEffError("The gaps have no valid covariance: the model is barely identified.")
    mine, theirs = one.coef[at], two.coef[order][at]
    own = (one.cov + two.cov[np.ix_(order, order)])[block]
    if swapped:
        one, two, mine, theirs = two, one, theirs, mine
    gap = mine - theirs
    statistic, rank = _distance(gap, cov, own, dependence.count or len(first.design.y))
    if rank == 0 or np.all(gap**2 <= _ROUNDING * np.diag(own)):
        raise SpatialEffError(
            "The two fits have the same estimates, so there is nothing to test. A vce never changes the "
            "estimate: compare two estimators, or a fit with heteroskedastic= and one without."
        )
    if len(terms) > df:
        raise SpatialEffError(
            f"{dependence.count} clusters can test at most {df:.0f} gaps together, and there are "
            f"{len(terms)}. Choose some with keep= or drop=."
        )
    errors = root(np.diag(cov))
    columns = {"estimate": mine, "other": theirs, "gap": gap, "std_error": errors}
    columns["p_value"] = p_value(z_ratio(gap, errors), df)
    names = [fit.label + ", heteroskedastic" * bool(fit.specification.heteroskedastic) for fit in (one, two)]
    allows = (
        f"clustered by {dependence.name}, {dependence.count:,}" if dependence.count else "unequal variances"
    )
    allows = allows if dependence.kernel is None else one.assumes
    return HausmanTest(
        statistic,
        rank,
        joint_p_value(statistic, rank, df),
        pd.DataFrame(columns, index=pd.Index(terms, name="term")),
        _notes(first, second, at, rank),
        f"Hausman test of {names[0]} (estimate) against {names[1]} (other)\nStandard errors: {allows}",
        df_denom=df,
    )


def _distance(gap: Array, cov: Array, own: Array, n: int) -> tuple[float, int]:
    """gap' cov⁺ gap and the rank, in coordinates in which `own`, the sum of the fits' covariances, is I.

    Two estimators may agree in some directions, as QML and 2SLS do in all but λ's. The variance found there
    is of order 1/n beside the rest, for n units or clusters, so directions with less than that are left out.
    """
    scale = np.sqrt(np.diag(own))
    sizes, axes = np.linalg.eigh(own / np.outer(scale, scale))
    real = sizes > 1e-13 * sizes[-1]
    whiten = (axes[:, real] / np.sqrt(sizes[real])).T / scale
    variances, axes = np.linalg.eigh(whiten @ cov @ whiten.T)
    kept = variances > max(variances[-1] / n, _ROUNDING)
    return float(np.sum((axes[:, kept].T @ whiten @ gap) ** 2 / variances[kept])), int(kept.sum())


def _notes(first: FittedModel, second: FittedModel, at: list[int], rank: int) -> tuple[str, ...]:
    X, notes = first.design.X, []
    dummies = sum(j < X.shape[1] and bool(np.isin(X[:, j], (0, 1)).all()) for j in at)
    if 2 * dummies > len(at) > 2:
        notes.append(
            f"{dummies} of the {len(at)} terms are dummies, which can swamp the test. Choose the terms "
            "that matter with keep= or drop=."
        )
    if rank < len(at):
        notes.append(f"The {len(at)} gaps move together: their covariance has rank {rank}.")
    if not (first.estimate.converged and second.estimate.converged):
        notes.append("One of the fits did not converge, so the test is unreliable.")
    return tuple(notes)


def _order_of_terms(first: FittedModel, second: FittedModel) -> Array:
    """Where each of the first fit's terms is in the second, once the two are found to be comparable."""
    a, b = first.design, second.design
    if first.has_several_lags or second.has_several_lags:
        raise SpatialEffError(
            "hausman compares two estimators, and only '2sls' fits several lags. Use wald_test."
        )
    if not a.same_sample(b):
        raise SpatialEffError(
            f"The fits have different samples or responses ({len(a.y):,} rows of {a.response}, and "
            f"{len(b.y):,} of {b.response}). Fit both to the same rows, as compare_estimators does."
        )
    if not np.array_equal(a.y, b.y):
        raise SpatialEffError("The fits hold their rows in different orders. Give both the same data and W.")
    absorbed = _absorbed_terms(first, second) if b.has_random_effects and not a.has_random_effects else None
    if absorbed is None and not a.same_effects(b):
        raise SpatialEffError(
            "The fits have different fixed effects. Give both the same effects= and absorb=."
        )
    shared = {*first.terms} & {*second.terms} | {*(absorbed or ())}
    if unshared := [term for term in first.terms + second.terms if term not in shared]:
        raise SpatialEffError(
            f"The fits are of different models: only one has {first_few(unshared)}. hausman compares two "
            "estimators of one model. To test terms, use wald_test on the larger."
        )
    order = np.array([second.terms.index(term) for term in first.terms])
    for j, name in enumerate(a.names):
        if np.abs(a.X[:, j] - b.X[:, order[j]]).max() > 1e-10 * np.abs(a.X[:, j]).max():
            raise SpatialEffError(f"The fits have different values of {name}. Give both the same data.")
    if not (_same(a.lag, b.lag) and _same(a.error, b.error)):
        raise SpatialEffError("The fits have different weights. Give both the same, normalised alike.")
    return order


def _absorbed_terms(fixed: FittedModel, random: FittedModel) -> list[str]:
    """The terms that only random effects can estimate, since they do not vary within a unit."""
    effects, X = fixed.design.effects, random.design.X
    if effects is None or [factor.name for factor in effects.factors] != ["individual"]:
        raise SpatialEffError(
            "Random effects are tested against effects='individual', without absorb=. For time effects, "
            "enter the period as C(name) in both formulas."
        )
    constant = np.abs(fixed.design.within(X)).max(axis=0) <= 1e-9 * np.abs(X).max(axis=0)
    return [name for name, absorbed in zip(random.design.names, constant, strict=True) if absorbed]


def _shared_dependence(first: FittedModel, second: FittedModel) -> Dependence:
    """What both fits allow for. A panel's fit that allows for nothing is clustered by unit."""
    one, two = (
        dependence_of(fitted.design, BY_UNIT, None)
        if fitted.design.panel is not None and not fitted.estimate.specification.dependence.count
        else fitted.estimate.specification.dependence
        for fitted in (first, second)
    )
    if not (
        np.array_equal(np.asarray(one.clusters), np.asarray(two.clusters)) and _same(one.kernel, two.kernel)
    ):
        raise SpatialEffError(
            "The fits allow for different dependence among the errors. Give both the same cluster= or hac=, "
            "by with_vce."
        )
    return one


def _same(a: Any, b: Any) -> bool:
    return a is b or (a is not None and b is not None and same_matrix(a, b))
