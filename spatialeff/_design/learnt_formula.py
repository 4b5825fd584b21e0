"""All that a fit has learnt about its formula, so that it can be applied to other data."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .absorbed import Absorbed
from .factors import Factor
from .terms import Column
from .time_lags import TimeLag, TimeStep, time_lags


class DesignKeywords(NamedTuple):
    """The keywords of `build_design` that a prediction must apply again."""

    id: Any
    time: Any
    panel: bool
    effects: tuple[str, ...]  # of a panel: "individual", "time" or both
    absorb: Absorbed
    normalize: str | None
    missing: str

    @property
    def absorbed_columns(self) -> list[str]:
        return [column for columns in self.absorb.values() for column in columns]


class RegressorLag(NamedTuple):
    """A column that `ivarlag` lags in space."""

    column: Column
    keyword: str  # the argument that gave its weights, such as "W" or "ivarlag[1]"
    label: str  # of those weights in the coefficient's name: "W", "W2", ...

    @property
    def name(self) -> str:
        return f"{self.label}({self.column.name})"


@dataclass(frozen=True)
class LearntFormula:
    """The factors, with their levels, means and knots, and how they multiply into the columns of X."""

    formula: str
    response: str  # its key in factors
    factors: dict[str, Factor]
    columns: tuple[Column, ...]
    lags: tuple[RegressorLag, ...]
    keywords: DesignKeywords
    scales: dict[str, tuple[Column, ...]] = field(default_factory=dict)  # by the formula for the log scale
    scale_only: frozenset[str] = frozenset()  # the factors that nothing else uses
    step: TimeStep | None = None  # of the lags in time, if there are any

    def time_lags(self) -> dict[str, TimeLag]:
        return time_lags(factor.expression for factor in self.factors.values())

    def unlagged_columns(self) -> dict[str, Column]:
        """The formula's columns, and those that enter only through their lags."""
        return {column.name: column for column in (*self.columns, *(lag.column for lag in self.lags))}

    def predictor_factors(self) -> dict[str, Factor]:
        """Those of the regressors and of the scale: all that a prediction evaluates."""
        return {code: factor for code, factor in self.factors.items() if code != self.response}

    def regressor_factors(self) -> dict[str, Factor]:
        return {code: f for code, f in self.predictor_factors().items() if code not in self.scale_only}

    def with_scale(self, formula: object) -> "LearntFormula":
        """Without any other formula for the scale, or the factors that only those use."""
        scales = {text: columns for text, columns in self.scales.items() if text == formula}
        used = {code for columns in scales.values() for column in columns for code, _ in column.parts}
        factors = {code: f for code, f in self.factors.items() if code in used or code not in self.scale_only}
        return replace(self, scales=scales, factors=factors)
