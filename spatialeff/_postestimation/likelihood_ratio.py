"""The likelihood-ratio test of one fit within another."""

from dataclasses import dataclass

import numpy as np

from .._design import Design
from .._distributions.family import QuantileFamily
from .._distributions.fitted import NormalLaw
from .._distributions.sinh_arcsinh import SinhArcsinh
from .._distributions.tukey import TukeyGH
from .._errors import SpatialEffError, first_few
from .._estimators.covariance.dependence import KINDS
from .._estimators.equations.held_score import HeldScore
from .._estimators.equations.likelihood import Likelihood
from .._estimators.stepping import refine
from .._typing import Array
from .fitted import FittedModel, by_period, same_matrix, stacked, within
from .inference import JointTest, boundary_note, boundary_p_value, joint_p_value

_ROUNDING = 0.01  # of twice a log-likelihood, whose maximum is found only so closely
_NORMAL_WITHIN: dict[type, str] = {TukeyGH: "g = 0, h = 0", SinhArcsinh: "epsilon = 0, delta = 1"}


@dataclass(frozen=True, repr=False)
class LikelihoodRatioTest(JointTest):
    """The result of `Fit.lr_test`.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood.
    df : int
        The number of parameters that only the larger model has.
    pvalue : float
        From χ², or if `on_boundary` from an equal mixture of χ² with `df` − 1 and `df` degrees of freedom.
    notes : tuple of str
        What the test assumes.

    Examples
    --------
    >>> from spatialeff import datasets, spregress
    >>> df, w = datasets.load("columbus")
    >>> spregress("CRIME ~ INC + HOVAL", df, w).lr_test(spregress("CRIME ~ INC", df)).df
    2
    """

    notes: tuple[str, ...]
    _models: tuple[str, str]

    def __repr__(self) -> str:
        models = [f"  smaller: {self._models[0]}", f"  larger:  {self._models[1]}"]
        return "\n".join(
            ["Likelihood-ratio test", *models, self.outcome, *(f"Note: {n}" for n in self.notes)]
        )


def lr_test(first: FittedModel, second: FittedModel) -> LikelihoodRatioTest:
    """Test the fit with fewer parameters within the other."""
    small, large = sorted((first, second), key=_free_parameters)
    order = _matching_rows(small, large)
    df = _free_parameters(large) - _free_parameters(small)
    if df == 0:
        raise SpatialEffError(
            "The fits have equally many parameters, so neither is a restriction of the other. Compare their "
            "aic or bic."
        )
    notes = [*_nested_laws(small, large), *_nested_means(small, large, order)]
    low, high = _maximum(small), _maximum(large)
    if (low, high) != (small.estimate.llf, large.estimate.llf):
        notes.append(
            "With so many coefficients, the fit's llf is not the maximum of its likelihood, which was found "
            "for this test. The test may then reject too often."
        )
    statistic = 2 * (high - low)
    if statistic < -_ROUNDING:
        raise SpatialEffError(
            f"The larger model has the lower log-likelihood, by {-statistic / 2:.3g}, so its fit is not at "
            "the maximum. Fit it from another start, or with method='exact'."
        )
    statistic = max(float(statistic), 0.0)
    on_boundary = isinstance(small.estimate.law, NormalLaw) and isinstance(large.estimate.law, TukeyGH)
    if on_boundary:
        notes.append(boundary_note(["h = 0"], df))
    pvalue = (boundary_p_value if on_boundary else joint_p_value)(statistic, df, np.inf)
    models = _describe(small, low), _describe(large, high)
    return LikelihoodRatioTest(statistic, df, pvalue, tuple(notes), models, on_boundary=on_boundary)


def _free_parameters(fitted: FittedModel) -> int:
    """Their number, once the fit is found to be the maximum of a likelihood that can be compared."""
    estimate = fitted.estimate
    if estimate.specification.heteroskedastic or estimate.vce in KINDS:
        raise SpatialEffError(
            "A likelihood ratio needs independent errors of equal variance, and one fit allows for others "
            f"({estimate.assumes}). Use wald_test on the larger fit, which follows its covariance."
        )
    if estimate.df_absorbed and estimate.n_free is None:
        raise SpatialEffError("A fit that profiles out fixed effects has no likelihood. Use wald_test.")
    if estimate.n_free is None or not np.isfinite(estimate.llf):
        raise SpatialEffError(
            f"The {estimate.label} fit maximises no parametric likelihood, so it has no likelihood ratio. "
            "Use wald_test, or fit with est='ml', 'tgh' or 'sas'."
        )
    if not estimate.converged or estimate.specification.max_steps == 1:
        raise SpatialEffError(
            f"The {estimate.label} fit stopped short of an interior maximum of its likelihood. See its "
            "notes, and raise max_steps if you set it."
        )
    return estimate.n_free


def _maximum(fitted: FittedModel) -> float:
    """Of the log-likelihood. A fit that estimates its law apart from the coefficients lies below it."""
    estimate, equations = fitted.estimate, fitted.estimate.solution.equations
    if not (isinstance(equations, HeldScore) and isinstance(estimate.law, QuantileFamily)):
        return estimate.llf
    start = equations.problem.standardised(estimate.coef)
    likelihood = Likelihood(equations.problem, equations.naming, estimate.law, start)
    with np.errstate(all="ignore"):
        top = refine(likelihood, likelihood.begin(start), estimate.specification.max_steps)
        if not top.converged or likelihood.collapsed(top.theta):
            raise SpatialEffError(f"The likelihood of {estimate.label} has no clear maximum. Use wald_test.")
        return likelihood.errors(top.theta, None).llf


def _matching_rows(small: FittedModel, large: FittedModel) -> Array:
    """Where each row of the larger model is in the smaller, which has another order if it has no weights."""
    a, b = small.design, large.design
    if not a.same_sample(b):
        raise SpatialEffError(
            f"The fits have different samples or responses ({len(a.y):,} rows of {a.response}, and "
            f"{len(b.y):,} of {b.response}). Fit both to the same rows: a missing value in one model's "
            "regressor drops the row from that model alone."
        )
    if a.has_random_effects != b.has_random_effects:
        raise SpatialEffError(
            "Only one fit has random effects, so the likelihoods cannot be compared. Against fixed effects, "
            "use hausman; against none, wald_test('sigma2_effects = 0')."
        )
    if a.has_random_effects and a.error is not None and small.sarpanel != (large.sarpanel or b.error is None):
        raise SpatialEffError(
            "The fits are not nested: the random effects pass through a spatial lag in only one. Check "
            "sarpanel=, or compare their aic or bic."
        )
    removed = [(fit.problem.n, fit.problem.unlisted, fit.design.panel is None) for fit in (small, large)]
    if removed[0] != removed[1]:
        raise SpatialEffError(
            "The fits remove different fixed effects, so their likelihoods are of different data. Give both "
            "the same, or enter the effects in question as dummies."
        )
    order = np.arange(len(a.y))
    if not np.array_equal(a.y, b.y):
        rows = a.rows
        if not np.array_equal(a.y[rows], b.y[b.rows]):
            rows = rows[a.index.to_flat_index().get_indexer(b.index.to_flat_index())]
        order[b.rows] = rows
    return order


def _nested_laws(small: FittedModel, large: FittedModel) -> list[str]:
    """What the test assumes of the errors, once the smaller fit's law is found within the larger's."""
    inner, outer = type(small.estimate.law), type(large.estimate.law)
    if inner is NormalLaw and outer in _NORMAL_WITHIN:
        return [f"The null hypothesis includes i.i.d. normal errors: {_NORMAL_WITHIN[outer]}."]
    if inner is not outer:
        raise SpatialEffError(
            f"The fits are not nested: the law of {small.estimate.label} is not known to be a case of that "
            f"of {large.estimate.label}. Use one est for both, or compare their aic or bic."
        )
    law = "normal errors" if inner is NormalLaw else f"errors of the {inner.__name__} family"
    return [f"The test assumes i.i.d. {law}, whatever the fits' vce."]


def _nested_means(small: FittedModel, large: FittedModel, order: Array) -> list[str]:
    """Check that the larger model has the smaller's lags and spans its regressors.

    An error model is also within a Durbin model: y = ρWy + Xβ − ρWXβ + ε.
    """
    a, b = small.design, large.design
    columns, names, notes = a.X[order], list(a.names), []
    lags = {"W": (a.lag, b.lag), "errorlag": (a.error, b.error)}
    if a.lag is None and a.error is not None and b.lag is not None and b.error is None:
        lags = {"the error lag and the lag of y": (a.error, b.lag)}
        columns = np.column_stack([columns, *(b.spatial_lag(b.lag, column) for column in columns.T)])
        names += [f"W({name})" for name in names]
        notes = ["This is the common-factor test: each W(x) has the coefficient -lambda times that of x."]
    for role, (inner, outer) in lags.items():
        if inner is not None and outer is None:
            raise SpatialEffError(
                f"The fits are not nested: only the smaller has {role}. Compare their aic or bic."
            )
        if inner is not None and not same_matrix(inner[order][:, order] if a.panel is None else inner, outer):
            raise SpatialEffError(
                f"The fits have different weights for {role}, so they are not nested. Give both the same, "
                "normalised alike, or compare their aic or bic."
            )
    if lacking := [name for name, lacks in zip(names, _outside_span(b, columns), strict=True) if lacks]:
        raise SpatialEffError(
            f"The fits are not nested: the larger has no terms that make up {first_few(lacking)}. Add them, "
            "or compare the fits' aic or bic."
        )
    return notes


def _outside_span(design: Design, columns: Array) -> Array:
    """A mask of the columns that are no combination of the design's regressors and fixed effects."""

    def prepared(matrix: Array) -> Array:
        result = np.empty(matrix.shape)
        for j, column in enumerate(matrix.T):
            result[:, j] = stacked(within(design, by_period(design, column))) / (np.linalg.norm(column) or 1)
        return result

    basis, columns = np.linalg.qr(prepared(design.X))[0], prepared(columns)
    return np.linalg.norm(columns - basis @ (basis.T @ columns), axis=0) > 1e-9


def _describe(fitted: FittedModel, llf: float) -> str:
    design, estimate = fitted.design, fitted.estimate
    spatial = [design.names[column.position] for column in design.lagged] + [
        *fitted.terms[len(design.names) :]
    ]
    extras = f", with {first_few(spatial)}" if spatial else ""
    return f"{design.formula}{extras} ({estimate.label}, log-likelihood {llf:.3f})"
