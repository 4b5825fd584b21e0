"""Everything that is known of a model once it is estimated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._errors import SpatialEffError
from .._linalg import UnitDiagonals

if TYPE_CHECKING:
    from .._design import Design
    from .._estimators.estimate import Estimate
    from .._estimators.model.problem import Problem
    from .._linalg import SpatialFilter
    from .._typing import Array


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A design, its estimate, and the filters whose cached work post-estimation reuses."""

    design: Design
    problem: Problem  # as estimated: for a panel, transformed
    estimate: Estimate
    lag: SpatialFilter | None  # of `design.lag`; the same object as `error` if the weights are the same
    error: SpatialFilter | None
    method: str
    seed: int
    sample_notes: tuple[str, ...] = ()  # those of the estimate's notes that come from checks of the sample

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of `estimate.coef`: the regressors, then lambda, then rho."""
        return (*self.design.names, *self.design.spatial_terms)

    @property
    def lambdas(self) -> slice:
        """Where every λ is among the terms."""
        first = len(self.design.names)
        return slice(first, first + (len(self.design.several_lags) or (self.lag is not None)))

    @property
    def has_several_lags(self) -> bool:
        """If so, `lag` or `error` is the filter of their weighted sum, at a `lam` or `rho` of 1."""
        return bool(self.design.several_lags or self.design.several_errors)

    @property
    def beta(self) -> Array:
        """The coefficients of the regressors, lagged ones included."""
        return self.estimate.coef[: len(self.design.names)]

    @property
    def lam(self) -> float:
        """λ, which is 0 in a model with no lag of y."""
        if self.design.several_lags:
            return 1.0
        return 0.0 if self.lag is None else float(self.estimate.coef[len(self.design.names)])

    @property
    def rho(self) -> float:
        """ρ, which is 0 in a model with no error lag."""
        if self.design.several_errors:
            return 1.0
        return 0.0 if self.error is None else float(self.estimate.coef[-1])

    @property
    def is_absorbed(self) -> bool:
        """Whether fixed effects were estimated on the data's own rows, and not transformed away."""
        return self.estimate.effects is not None

    @property
    def sarpanel(self) -> bool:
        """Whether random effects pass through the error lag."""
        return bool(getattr(self.problem, "sarpanel", False))

    @property
    def has_reduced_form(self) -> bool:
        """Whether λ lies in its parameter space, to which two-stage least squares is not confined."""
        return self.lag is None or self.lag.contains(self.lam)

    def require_reduced_form(self) -> None:
        """Refuse to compute through S⁻¹ where it has no meaning."""
        if not self.has_reduced_form:
            if self.design.several_lags:
                raise SpatialEffError(
                    "The lags of y are together not inside their parameter space, so the model has no "
                    "reduced form and no effects. Check the weights, or use fewer of them."
                )
            raise SpatialEffError(
                f"The estimate lambda = {self.lam:.6g} is not inside its parameter space, so the model has "
                'no reduced form and no effects. Check the weights, or fit it with est="qml".'
            )


def by_period(design: Design, values: Array) -> Array:
    """Arrange one value a row as units × periods; as one column, unless the periods share their weights."""
    return values.reshape(design.repeats, -1).T


def stacked(values: Array) -> Array:
    """The inverse of `by_period`."""
    return values.T.ravel()


def unit_count(design: Design) -> int:
    """The n of the weights."""
    return len(design.y) // design.repeats


def within(design: Design, values: Array) -> Array:
    """Remove from values arranged by period, or from columns of such, what any fixed effects absorb."""
    rows = design.within(values.swapaxes(0, 1).reshape(len(design.y), *values.shape[2:]))
    return rows.reshape(design.repeats, unit_count(design), *values.shape[2:]).swapaxes(0, 1)


def same_matrix(a: Any, b: Any) -> bool:
    """Whether two sparse matrices are equal."""
    return a is b or (a.shape == b.shape and a.nnz == b.nnz and (a != b).nnz == 0)


def unit_diagonals(fitted: FittedModel, design: Design) -> UnitDiagonals:
    """What finds a diagonal unit by unit, for operators made of this design's weights at the estimate."""
    weights = (design.lag, design.error, *(column.weights for column in design.lagged))
    lags = ((fitted.lag, fitted.lam), (fitted.error, fitted.rho))
    room = min((spatial.room(value) for spatial, value in lags if spatial is not None), default=1.0)
    return UnitDiagonals(
        [matrix for matrix in weights if matrix is not None], room, fitted.method, fitted.seed
    )
