"""A model's arrays, aligned with its weights."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from .._limits import require_memory
from .._linalg import combined
from .._typing import Array
from .absorbed import EffectFactor, FixedEffects, absorbed_factor
from .alignment import Alignment
from .complete_cases import Sample
from .frame import Frame, Table
from .id_lookup import in_order
from .learnt_formula import LearntFormula
from .new_data import prediction_sample
from .period_blocks import block_diagonal
from .snapshot import Snapshot
from .variable_changes import changes, changes_at
from .weights_arguments import of_keyword


class LaggedColumn(NamedTuple):
    position: int  # in X
    source: str  # the name of the unlagged column
    source_position: int | None  # in X, if it is there
    weights: csr_array
    label: str  # "W", "W2", ...


class NamedColumns(NamedTuple):
    names: tuple[str, ...]
    values: Array


class Instrumented(NamedTuple):
    """The endogenous columns of X, and their excluded instruments."""

    positions: tuple[int, ...]
    instruments: Array


class Panel(NamedTuple):
    units: pd.Index
    periods: pd.Index
    unit: Array  # of each row, in the model's order, as a position in units
    period: Array
    effects: tuple[str, ...]  # the fixed ones: "individual", "time", both or neither
    stacked: bool  # whether the weights have a block for each period, and not one that serves them all

    @property
    def time_effects(self) -> bool:
        return "time" in self.effects

    @property
    def balanced(self) -> bool:
        return len(self.unit) == len(self.units) * len(self.periods)

    def unit_means(self, values: Array) -> Array:
        """Along the last axis, from a value for each row of the weights to each unit's mean."""
        if not self.stacked:
            return values
        sums = np.apply_along_axis(lambda row: np.bincount(self.unit, row), -1, values)
        return np.asarray(sums / np.bincount(self.unit))


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The rows are in the order of the weights. A panel has a block of them for each period."""

    formula: str
    response: str
    y: Array
    X: Array
    names: tuple[str, ...]
    intercept: bool
    lag: csr_array | None
    error: csr_array | None
    lagged: tuple[LaggedColumn, ...]
    panel: Panel | None
    effects: FixedEffects | None
    index: pd.Index  # the labels of the rows that are kept, in the user's order
    rows: Array  # and the position in y of each
    facts: tuple[tuple[str, str], ...]
    notes: tuple[str, ...]
    scales: dict[str, NamedColumns]  # the columns of each formula for the log scale
    _learnt: LearntFormula
    _table: Table
    _alignment: Alignment
    _undefined: Array | None = None  # a mask of the units for which `series` gives NaN
    _snapshot: Snapshot | None = None  # only a fit's design has one, not a prediction's
    instrumented: Instrumented | None = None  # likewise, if its formula has a bracket
    # The weights of each lag, where there are two or more. `lag` or `error` is the first, until `combining`.
    several_lags: tuple[csr_array, ...] = ()
    several_errors: tuple[csr_array, ...] = ()

    @property
    def spatial_terms(self) -> dict[str, csr_array]:
        """The weights of each λ and then of each ρ, by the coefficient's name."""
        terms: dict[str, csr_array] = {}
        for name, one, several in (
            ("lambda", self.lag, self.several_lags),
            ("rho", self.error, self.several_errors),
        ):
            terms |= {f"{name}{j}": w for j, w in enumerate(several, 1)} or (
                {} if one is None else {name: one}
            )
        return terms

    def combining(self, coefficients: Array) -> "Design":
        """With Σ λⱼWⱼ as `lag`, and Σ ρⱼMⱼ as `error`, where there are several."""
        design, lags, errors = self, self.several_lags, self.several_errors
        if lags:
            design = replace(design, lag=combined(lags, coefficients[len(self.names) :][: len(lags)]))
        return replace(design, error=combined(errors, coefficients[-len(errors) :])) if errors else design

    @property
    def repeats(self) -> int:
        """How many periods share the one block that `lag` and `error` hold; 1 if they cover every row."""
        return 1 if self.panel is None or self.panel.stacked else len(self.panel.periods)

    @property
    def is_plain_panel(self) -> bool:
        """Whether it is balanced, with constant weights, individual effects, and no `absorb=`."""
        panel, absorb = self.panel, self._learnt.keywords.absorb
        return panel is not None and not panel.stacked and "individual" in panel.effects and not absorb

    @property
    def has_random_effects(self) -> bool:
        return self.panel is not None and not self.panel.effects

    def within(self, values: Array) -> Array:
        """(N,) or (N, p) values, less whatever the fixed effects, if any, would absorb."""
        if self.effects is None:
            return values
        if self.panel is None or not self.is_plain_panel:
            return self.effects.within(values)
        table = values.reshape(self.repeats, -1, *values.shape[1:]) if values.size else values[None]
        table = table - table.mean(axis=0)
        if self.panel.time_effects:
            table -= table.mean(axis=1, keepdims=True)
        return table.reshape(values.shape)

    def stacked(self) -> "Design":
        """The same design, with weights that repeat their block for each period."""
        if self.panel is None or self.panel.stacked:
            return self
        weights = (self.lag, self.error, *(column.weights for column in self.lagged))
        long = {id(w): block_diagonal([w] * self.repeats) for w in weights if w is not None}
        return replace(
            self,
            lag=long.get(id(self.lag)),
            error=long.get(id(self.error)),
            lagged=tuple(column._replace(weights=long[id(column.weights)]) for column in self.lagged),
            panel=self.panel._replace(stacked=True),
        )

    def source_frame(self) -> Frame:
        """The data as they were at the fit, with the rows that were dropped."""
        assert self._snapshot is not None
        return self._snapshot.frame()

    def kept_rows(self) -> Array:
        """A mask of the rows of the data that the model uses."""
        return self._alignment.kept

    def with_scale(self, formula: object) -> "Design":
        """For one of several fits that share the design: with its own formula for the scale, if any."""
        scales = {text: columns for text, columns in self.scales.items() if text == formula}
        if len(scales) == len(self.scales):
            return self
        return replace(self, scales=scales, _learnt=self._learnt.with_scale(formula))

    def series(self, values: Array, name: Any) -> pd.Series:
        """Values in the model's order, as a series in the user's."""
        values = np.asarray(values)[self.rows]
        if self._undefined is not None:
            values = np.where(self._undefined[self.rows % len(self._undefined)], np.nan, values)
        return pd.Series(values, index=self.index.copy(), name=name, copy=False)

    @property
    def scale_doubts(self) -> tuple[str, ...]:
        """After `rebuild`: what to warn of, where new weights may not be on the scale of the fitted ones."""
        return self._alignment.scale_doubts

    def without(self, units: Array) -> "Design":
        """Set aside the units in a mask, on which no other depends: no lag of y or error, and NaN results."""

        def cut(matrix: csr_array | None) -> csr_array | None:
            return None if matrix is None else csr_array(diags_array(1.0 - units) @ matrix).sorted_indices()

        lag = cut(self.lag)
        return replace(
            self, lag=lag, error=lag if self.error is self.lag else cut(self.error), _undefined=units
        )

    def same_sample(self, other: "Design") -> bool:
        """Whether both have the same rows and responses, in whatever order."""
        if len(self.y) != len(other.y):
            return False
        mine, theirs = self.y[self.rows], other.y[other.rows]
        if np.array_equal(self.y, other.y) or np.array_equal(mine, theirs):
            return True
        if not other.index.is_unique:
            return False
        positions = other.index.to_flat_index().get_indexer(self.index.to_flat_index())
        return bool(positions.min() >= 0 and np.array_equal(mine, theirs[positions]))

    def same_effects(self, other: "Design") -> bool:
        """For designs of one sample: whether their fixed effects split the rows into the same groups."""

        def groupings(design: Design) -> list[bytes]:
            rows = slice(None) if np.array_equal(self.y, other.y) else np.argsort(design.y, kind="stable")
            factors = [] if design.effects is None else design.effects.spanning
            return sorted(pd.factorize(factor.codes[rows])[0].tobytes() for factor in factors)

        return (self.effects is None and other.effects is None) or groupings(self) == groupings(other)

    def spatial_lag(self, weights: csr_array, values: Array) -> Array:
        """Wv, period by period."""
        return _spatial_lag(weights, values)

    def unlagged(self, column: LaggedColumn) -> Array:
        """The values of which `column` is the lag."""
        if column.source_position is not None:
            return self.X[:, column.source_position]
        source = self._learnt.unlagged_columns()[column.source]
        factors = {code: self._learnt.factors[code].values(self._table) for code, _ in source.parts}
        return _placed(source.values(factors), self.rows)

    def rebuild(
        self, data: Any = None, W: Any = None, errorlag: Any = None, ivarlag_weights: Any = None
    ) -> "Design":
        """The same formula, with its means, knots and levels, on other data or weights.

        Whatever was the same matrix as `W` in the fit follows a new `W`. `ivarlag_weights` replaces the
        others: one object, a list in the order of their labels, or a dict by label.
        """
        new = prediction_sample(
            self._learnt, self._table, self._alignment, data, W, errorlag, ivarlag_weights
        )
        return assemble(self._learnt, *new)

    def variables(self) -> tuple[str, ...]:
        """The columns of the data behind the regressors."""
        factors = self._learnt.regressor_factors().values()
        return tuple(dict.fromkeys(name for factor in factors for name in factor.expression.columns))

    def changes(self, variable: str, at: dict[str, Any] | None = None) -> list[tuple[str, dict[str, Array]]]:
        """How the unlagged columns move with `variable`: their derivatives, or a contrast for each level.

        `at` sets some variables to one value in every row.
        """
        arguments = self._learnt, self._table, variable
        return [
            (label, {name: _placed(change, self.rows) for name, change in moved.items()})
            for label, moved in (changes_at(*arguments, at) if at else changes(*arguments))
        ]


def assemble(learnt: LearntFormula, sample: Sample, alignment: Alignment) -> Design:
    """Multiply the factors out into columns, in the model's order, and lag the finished columns."""
    rows, matrices, row_keys = alignment.rows, alignment.matrices, alignment.row_keys
    names = (*(column.name for column in learnt.columns), *(lag.name for lag in learnt.lags))
    require_memory(24.0 * len(rows) * len(names), f"A model with {len(names):,} columns", "Use fewer terms.")
    where = slice(None) if in_order(rows) else rows
    y, X = np.empty(len(rows)), np.empty((len(rows), len(names)), order="F")
    y[where] = sample.values[learnt.response][:, 0]
    for position, column in enumerate(learnt.columns):
        X[:, position][where] = column.values(sample.values)
    lagged, positions = [], {column.name: position for position, column in enumerate(learnt.columns)}
    for position, lag in enumerate(learnt.lags, len(learnt.columns)):
        source, weights = lag.column.name, matrices[lag.keyword]
        X[:, position] = _spatial_lag(weights, _placed(lag.column.values(sample.values), rows))
        lagged.append(LaggedColumn(position, source, positions.get(source), weights, lag.label))
    scales = {
        text: NamedColumns(
            tuple(column.name for column in columns),
            np.column_stack([_placed(column.values(sample.values), rows) for column in columns]),
        )
        for text, columns in learnt.scales.items()
    }
    panel = None if row_keys.periods is None else _panel(alignment, learnt.keywords.effects)
    factors = [absorbed_factor(*item, sample.table, rows) for item in learnt.keywords.absorb.items()]
    facts = alignment.facts
    if panel is not None:
        own = {"individual": (panel.unit, panel.units), "time": (panel.period, panel.periods)}
        factors = [*(EffectFactor(name, *own[name]) for name in panel.effects), *factors]
        facts = (*_panel_facts(panel), *facts)
    lags, errors = of_keyword("W", matrices), of_keyword("errorlag", matrices)
    return Design(
        formula=learnt.formula,
        response=learnt.factors[learnt.response].name,
        y=y,
        X=X,
        names=names,
        intercept=bool(learnt.columns) and not learnt.columns[0].parts,
        lag=matrices.get("W"),
        error=matrices.get("errorlag"),
        lagged=tuple(lagged),
        panel=panel,
        effects=FixedEffects(tuple(factors)) if factors else None,
        index=sample.table.index,
        rows=rows,
        facts=facts,
        notes=(*sample.notes, *alignment.notes),
        scales=scales,
        _learnt=learnt,
        _table=sample.table,
        _alignment=alignment,
        several_lags=lags if len(lags) > 1 else (),
        several_errors=errors if len(errors) > 1 else (),
    )


def _panel(alignment: Alignment, effects: tuple[str, ...]) -> Panel:
    keys = alignment.row_keys.take(alignment.kept)
    assert keys.periods is not None and keys.period is not None
    sizes = np.bincount(keys.period)
    used, unit = np.flatnonzero(sizes), np.empty_like(alignment.rows)
    unit[alignment.rows] = alignment.ranks()[keys.unit]
    period = np.repeat(np.arange(len(used)), sizes[used])
    return Panel(keys.ids[alignment.order], keys.periods[used], unit, period, effects, alignment.stacked)


def _panel_facts(panel: Panel) -> tuple[tuple[str, str], ...]:
    periods = f"{len(panel.periods):,}"
    if not panel.balanced:
        each = np.bincount(panel.unit)
        periods += f"; unbalanced, with {each.min():,} to {each.max():,} a unit (mean {each.mean():.1f})"
    return ("Units", f"{len(panel.units):,}"), ("Periods", periods)


def _placed(values: Array, rows: Array) -> Array:
    """Values in the user's order, or one for all rows, in the model's order."""
    if np.size(values) == 1:
        return np.broadcast_to(values, len(rows))
    placed = np.empty(len(rows))
    placed[rows] = values
    return placed


def _spatial_lag(weights: csr_array, values: Array) -> Array:
    return (weights @ values.reshape(-1, weights.shape[0]).T).T.ravel()
