"""A model's arrays, aligned with its weights."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from .._limits import require_memory
from .._typing import Array
from .alignment import Alignment
from .complete_cases import Sample
from .frame import Frame, Table
from .id_lookup import in_order
from .learnt_formula import LearntFormula
from .new_data import prediction_sample
from .snapshot import Snapshot
from .variable_changes import changes, changes_at


class LaggedColumn(NamedTuple):
    position: int  # in X
    source: str  # the name of the unlagged column
    source_position: int | None  # in X, if it is there
    weights: csr_array
    label: str  # "W", "W2", ...


class NamedColumns(NamedTuple):
    names: tuple[str, ...]
    values: Array


class Panel(NamedTuple):
    units: pd.Index
    periods: pd.Index
    time_effects: bool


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

    def source_frame(self) -> Frame:
        """The data as they were at the fit, with the rows that were dropped."""
        assert self._snapshot is not None
        return self._snapshot.frame()

    def kept_rows(self) -> Array:
        """A mask of the rows of the data that the model uses."""
        return self._alignment.ranks()[self._alignment.row_keys.unit] >= 0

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
    rows, matrices, row_keys = alignment.rows(), alignment.matrices, alignment.row_keys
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
    panel, facts = None, alignment.facts
    if row_keys.periods is not None:
        panel = Panel(row_keys.ids[alignment.order], row_keys.periods, learnt.keywords.time_effects)
        facts = (("Units", f"{len(panel.units):,}"), ("Periods", f"{len(panel.periods):,}"), *facts)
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
        index=sample.table.index,
        rows=rows,
        facts=facts,
        notes=(*sample.notes, *alignment.notes),
        scales=scales,
        _learnt=learnt,
        _table=sample.table,
        _alignment=alignment,
    )


def _placed(values: Array, rows: Array) -> Array:
    """Values in the user's order, or one for all rows, in the model's order."""
    if np.size(values) == 1:
        return np.broadcast_to(values, len(rows))
    placed = np.empty(len(rows))
    placed[rows] = values
    return placed


def _spatial_lag(weights: csr_array, values: Array) -> Array:
    return (weights @ values.reshape(-1, weights.shape[0]).T).T.ravel()
