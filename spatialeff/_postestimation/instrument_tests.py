"""The strength of a 2SLS fit's instruments, and the test that they agree with each other."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._errors import SpatialEffError, first_few
from .._estimators.equations.two_stage import TwoStage
from .._estimators.model.instruments import Span, exogenous_basis, within
from .._typing import Array
from .fitted import FittedModel

_WEAK = 10  # Staiger and Stock's (1997) rule for the first-stage F
_FIRST_STAGES: WeakKeyDictionary[FittedModel, pd.DataFrame] = WeakKeyDictionary()


@dataclass(frozen=True, repr=False)
class OveridentificationTest:
    """The result of `Fit.overid_test`.

    Attributes
    ----------
    statistic : float
        χ² with `df` degrees of freedom if the model is right and every instrument is exogenous.
    df : int
        The independent instruments, less the coefficients.
    pvalue : float
    name : str
        "Sargan" for i.i.d. errors, and otherwise "Hansen".

    Examples
    --------
    >>> from spatialeff import datasets, spregress
    >>> df, w = datasets.load("columbus")
    >>> spregress("CRIME ~ INC + HOVAL", data=df, W=w, est="2sls").overid_test().name
    'Sargan'
    """

    statistic: float
    df: int
    pvalue: float
    name: str

    @property
    def outcome(self) -> str:
        p = "p < 0.0001" if self.pvalue < 1e-4 else f"p = {self.pvalue:.4f}"
        return f"chi2({self.df}) = {self.statistic:.2f}, {p}"

    def __repr__(self) -> str:
        return f"{self.name} test of the over-identifying restrictions\n{self.outcome}"


def has_instruments(fitted: FittedModel) -> bool:
    instrumented = fitted.lag is not None or fitted.design.instrumented is not None
    return instrumented and isinstance(fitted.estimate.solution.equations, TwoStage)


def _equations(fitted: FittedModel) -> TwoStage:
    equations = fitted.estimate.solution.equations
    if not (has_instruments(fitted) and isinstance(equations, TwoStage)):
        raise SpatialEffError(
            "This fit has no instruments. Use est='2sls', with W= or with a term such as [price ~ cost]."
        )
    return equations


def _is_iid(fitted: FittedModel) -> bool:
    return fitted.estimate.assumes in ("i.i.d.", "modelled scale")


def _beyond(span: Span, columns: Array) -> Array:
    """An orthonormal basis of what a span adds to some independent columns that lie in it."""
    return span.basis() @ np.linalg.qr(span.coordinates(columns), "complete")[0][:, columns.shape[1] :]


def _distance(fitted: FittedModel, basis: Array, v: Array, errors: Array, spent: int) -> float:
    """The χ² statistic of basis'v, whose covariance comes from `errors` by the fit's `vce`.

    Fitting the errors has `spent` so many rows. NaN if that covariance is singular.
    """
    sums, n, free = basis.T @ v, len(v), _equations(fitted).free_rows
    if free <= spent or not errors.any():
        return np.nan
    if _is_iid(fitted):
        return float(sums @ sums * (free - spent) / (errors @ errors))
    dependence, terms = fitted.estimate.specification.dependence, basis * errors[:, None]
    factor = n / (free - spent)
    if dependence.members is not None:
        if dependence.count <= len(sums):
            return np.nan
        terms, count = dependence.members @ terms, dependence.count
        factor = count / (count - 1) * (n - 1) / (n - spent) if spent else 1.0
    cov = terms.T @ (terms if dependence.kernel is None else dependence.kernel @ terms)
    sizes, axes = np.linalg.eigh(factor * cov)
    return float(np.sum((axes.T @ sums) ** 2 / sizes)) if sizes[0] > 1e-12 * sizes[-1] else np.nan


def first_stage(fitted: FittedModel) -> pd.DataFrame:
    """The table of `Fit.first_stage`."""
    if fitted not in _FIRST_STAGES:
        _FIRST_STAGES[fitted] = _first_stage(fitted)
    return _FIRST_STAGES[fitted].copy()


def _first_stage(fitted: FittedModel) -> pd.DataFrame:
    equations = _equations(fitted)
    problem, point = equations.problem, equations.point(fitted.estimate.solution.theta)
    positions = [] if equations.endogenous is None else list(equations.endogenous.positions)
    columns = problem.X[:, positions]
    if problem.lag is not None:
        positions, columns = [*positions, problem.k], np.column_stack([columns, problem.lag.lag(problem.y)])
    own, columns = (
        equations.purged(point.filtered(within(problem, v)))
        for v in (exogenous_basis(problem, equations.endogenous, excluded=False), columns)
    )
    own = Span(own).basis()
    excluded, columns = _beyond(equations.instruments, own), columns - own @ (own.T @ columns)
    df, spent, explained = excluded.shape[1], excluded.shape[1] + own.shape[1], excluded.T @ columns

    def wald(v: Array) -> float:
        return _distance(fitted, excluded, v, v - excluded @ (excluded.T @ v), spent)

    rows, sizes = [], np.linalg.norm(columns, axis=0)
    columns, explained = columns / sizes, explained / sizes
    for j, column in enumerate(columns.T):
        # Sanderson and Windmeijer (2016): the strength that is left after instrumenting the others.
        others = np.arange(len(positions)) != j
        slopes = np.linalg.lstsq(explained[:, others], explained[:, j], rcond=None)[0]
        conditional = wald(column - columns[:, others] @ slopes) / (df - others.sum())
        rows.append((explained[:, j] @ explained[:, j], wald(column) / df, df, conditional))
    index = pd.Index([fitted.terms[position] for position in positions], name="term")
    return pd.DataFrame(rows, index, ["partial_r2", "f", "df", "conditional_f"])


def _overidentification(fitted: FittedModel) -> OveridentificationTest:
    """The moments that the estimate has not set to zero are those of what the instruments add to Ẑ."""
    equations, theta = _equations(fitted), fitted.estimate.solution.theta
    spare, e = _beyond(equations.instruments, equations.fitted(theta)), equations.innovations(theta)
    df = spare.shape[1]
    statistic = _distance(fitted, spare, e, e, 0) if df else np.nan
    name = "Sargan" if _is_iid(fitted) else "Hansen"
    return OveridentificationTest(statistic, df, float(chdtrc(df, statistic)), name)


def overid_test(fitted: FittedModel) -> OveridentificationTest:
    test = _overidentification(fitted)
    if not test.df:
        raise SpatialEffError(
            "The model is exactly identified, so no restriction is left to test. That needs more instruments "
            "than endogenous regressors."
        )
    if np.isnan(test.statistic):
        raise SpatialEffError(
            f"The {test.df} restrictions have no valid covariance under this vce, as with too few clusters. "
            "Use fewer instruments, a lower impower, or another vce."
        )
    return test


def instrument_statistics(fitted: FittedModel) -> list[tuple[str, str]]:
    """The lines under a summary's table."""
    if not has_instruments(fitted):
        return []
    table, test, lines = first_stage(fitted), _overidentification(fitted), []
    for term, r2, f, df, conditional in table.itertuples():
        text = f"F({df}) = {f:.2f}" + f", conditional F = {conditional:.2f}" * (len(table) > 1)
        text = text if np.isfinite(f) else "no F"
        lines.append((f"First stage, {term}", f"partial R2 = {r2:.3f}, {text}"))
    outcome = test.outcome if np.isfinite(test.statistic) else "none under this vce"
    return [*lines, (f"{test.name} test of instruments", outcome if test.df else "none: exactly identified")]


def many_instruments(fitted: FittedModel) -> list[str]:
    """A note where products of several weights, lagged again for the error, multiply the instruments."""
    if not fitted.design.several_lags or fitted.error is None or fitted.estimate.specification.impower == 1:
        return []
    return [
        f"Several lags with an error lag make {first_stage(fitted)['df'].iloc[0]} instruments. So "
        "many can bias the spatial coefficients even if they are not weak. Compare the fit with impower=1."
    ]


def weak_instruments(fitted: FittedModel) -> list[str]:
    """A note, if any regressor's instruments are weak or their strength cannot be told."""
    if not has_instruments(fitted):
        return []
    strength = first_stage(fitted)["conditional_f"]
    if strength.isna().any():
        return [
            "The instruments may be weak: there are too many for these rows or clusters, or for this kernel, "
            "to measure their strength. Use fewer, or a lower impower."
        ]
    if (weak := strength[strength < _WEAK]).empty:
        return []
    remedy = "Find stronger instruments" if fitted.design.instrumented else "Try impower=1"
    return [
        f"The instruments for {first_few(weak.index)} are weak: the {'conditional ' * (len(strength) > 1)}"
        f"first-stage F is {weak.min():.1f}, below {_WEAK}. The estimates then lean towards least squares, "
        f"and intervals may cover too seldom. {remedy}"
        + (", or est='qml'." if fitted.estimate.specification.endogenous is None else ".")
    ]
