"""A fitted model, set on its own data and weights or on others."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._errors import DataWarning, SpatialEffError, first_few, warn
from .._estimators.model.scale import Covariates, ScaleColumns
from .._linalg import SpatialFilter
from .._typing import Array
from .fitted import FittedModel, by_period, same_matrix, unit_count, unit_diagonals
from .fixed_effects import intercepts
from .spillover import Spillover

if TYPE_CHECKING:
    from .._design import Design


class Scenario:
    """The estimated coefficients applied to a design. Arrays are units × periods."""

    def __init__(self, fitted: FittedModel, one_column: bool = False, **changes: Any) -> None:
        """`one_column` gives each period a block of the weights, for work that differs between periods."""
        self.fitted = fitted
        self._changed = any(value is not None for value in changes.values())
        design = (
            fitted.design.rebuild(**changes).combining(fitted.estimate.coef)
            if self._changed
            else fitted.design
        )
        self.design = design = design.stacked() if one_column else design
        try:
            self.lag = self._filter(design.lag, fitted.lag, fitted.lam, "lambda")
        except SpatialEffError:
            explosive = _explosive_units(fitted, design)
            if explosive.all() or not explosive.any() or design.several_lags:
                raise
            self.design = design = design.without(explosive)
            self.lag = self._filter(design.lag, fitted.lag, fitted.lam, "lambda")
            labels = design.index[explosive[design.rows % len(explosive)]]
            warn(
                f"The estimate lambda = {fitted.lam:.4g} is outside the parameter space of the new weights "
                f"among {explosive.sum():,} units that have no link to the rest (index {first_few(labels)}). "
                "Their predictions are NaN.",
                DataWarning,
            )
        for doubt in design.scale_doubts:
            warn(doubt, DataWarning)
        self.diagonal_of = unit_diagonals(fitted, design)
        self.spillover = Spillover(self.lag, fitted.lam, unit_count(design), self.diagonal_of)

    @cached_property
    def error(self) -> SpatialFilter | None:
        """The filter of the error lag."""
        own = self.fitted.error
        if self.design.several_errors and own is not None and not own.contains(1.0):
            raise SpatialEffError(
                "The error lags are together outside their parameter space, so the errors have no law to "
                "predict or test with. Check the weights, or use fewer of them."
            )
        return self._filter(self.design.error, self.fitted.error, self.fitted.rho, "rho")

    @cached_property
    def error_spillover(self) -> Spillover:
        """R⁻¹ = (I − ρM)⁻¹."""
        return Spillover(self.error, self.fitted.rho, self.spillover.n)

    def _filter(
        self, matrix: Any, fitted: SpatialFilter | None, value: float, name: str
    ) -> SpatialFilter | None:
        """The fit's own filter, with all that it has cached, unless the weights have changed."""
        if fitted is None or same_matrix(matrix, fitted.matrix):
            return fitted
        spatial = SpatialFilter(matrix, method=self.fitted.method, seed=self.fitted.seed)
        if not spatial.contains(value):
            if name not in self.fitted.terms:
                raise SpatialEffError(
                    f"With the new weights, {name}1 and the others are together outside their parameter "
                    "space, so the model predicts nothing. Build and normalise them as the fitted ones were."
                )
            low, high = spatial.bounds
            raise SpatialEffError(
                f"The estimate {name} = {value:.4g} is outside ({low:.4g}, {high:.4g}), the parameter space "
                "of the new weights, so the model predicts nothing for them. Build and normalise them as the "
                "fitted weights were. If they were, their links are too dense for this estimate: fit and "
                "predict with rows that sum to one, by normalize='row'."
            )
        return spatial

    @cached_property
    def xb(self) -> Array:
        """Xβ, with any fixed effects."""
        return by_period(self.design, self.design.X @ self.fitted.beta) + intercepts(self.fitted, self.design)

    @cached_property
    def scale(self) -> Array:
        """Each row's σ over the fitted sample's geometric mean; one column of 1 without a model of it."""
        scale, design = self.fitted.estimate.scale, self.design
        if scale is None:
            return np.ones((self.spillover.n, 1))
        if not self._changed:
            return by_period(design, scale.relative())
        formula = self.fitted.estimate.specification.heteroskedastic
        columns = ScaleColumns(*design.scales[formula]) if isinstance(formula, str) else None
        weights = design.error if design.lag is None else design.lag
        return by_period(design, scale.relative(Covariates(design.X, weights, columns)))

    @cached_property
    def error_mean(self) -> Array | float:
        """E u = R⁻¹μσ, where μ is the mean of the innovations over their scale."""
        mean = self.fitted.estimate.error_mean
        return self.error_spillover.solve(mean * self.scale) if mean else 0.0

    @cached_property
    def mean(self) -> Array:
        """E[y | X] = S⁻¹(Xβ + E u)."""
        return self.spillover.solve(self.xb + self.error_mean)

    @property
    def y(self) -> Array:
        """The observed response."""
        if np.isnan(self.design.y).any():
            raise SpatialEffError(
                f"This kind of prediction uses the observed {self.design.response}, which the new data do "
                'not have in every row. Add it, or use kind="rform", or "full" if some rows have it.'
            )
        return by_period(self.design, self.design.y)

    @cached_property
    def residuals(self) -> Array:
        """u = y − λWy − Xβ."""
        return self.spillover.filter(self.y) - self.xb

    @property
    def innovations(self) -> Array:
        """ε = (I − ρM)u."""
        return self.error_spillover.filter(self.residuals)


def _explosive_units(fitted: FittedModel, design: Design) -> Array:
    """A mask of the units in those connected parts of the map for which λ is outside the parameter space."""
    assert design.lag is not None
    size = abs(design.lag)
    parts = connected_components(size if design.error is None else size + abs(design.error), directed=False)[
        1
    ]
    explosive = np.zeros(len(parts), dtype=bool)
    for part in np.unique(parts[abs(fitted.lam) * size.sum(axis=1) >= 1]):  # smaller row sums are safe
        units = np.flatnonzero(parts == part)
        explosive[units] = len(units) == len(parts) or not SpatialFilter(
            design.lag[units][:, units], method=fitted.method, seed=fitted.seed
        ).contains(fitted.lam)
    return explosive
