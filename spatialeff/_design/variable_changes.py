"""How the columns of a design move with one variable of the data, for effects by variable."""

import numbers
import re
from collections.abc import Mapping
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, first_few
from .._typing import Array
from .derivative import derivative
from .factors import Factor, holes_in, levels_of
from .formulaic_api import base_level
from .frame import Table
from .learnt_formula import LearntFormula
from .terms import Column

_BY_TERM = "Ask for effects by term, or make it a column of its own."


def changes(learnt: LearntFormula, table: Table, variable: str) -> list[tuple[str, dict[str, Array]]]:
    """How the columns of X respond to `variable`, as pairs of a label and {column's name: change}.

    A number has one pair, with derivatives. A categorical has one for each level but the base, with
    differences. A change has a value for each row, in the user's order, or a single value for all.
    """
    factors = learnt.regressor_factors()
    moving = {code: factor for code, factor in factors.items() if variable in factor.expression.columns}
    if not moving:
        raise SpatialEffError(
            f"{variable!r} is behind no regressor of the model. Name a column that it uses."
        )
    for factor in moving.values():
        if not factor.is_rowwise(table):
            raise SpatialEffError(
                f"{factor.name} in a row depends on the other rows, so {variable!r} has no effect of its "
                "own. " + _BY_TERM
            )
    columns = [c for c in learnt.unlagged_columns().values() if any(code in moving for code, _ in c.parts)]
    codes = {code for column in columns for code, _ in column.parts}
    values = {code: factors[code].values(table) for code in codes}
    plain = next((factor for factor in moving.values() if _has_its_levels(factor, variable)), None)
    if plain is None and table.columns[variable].dtype == np.float64:
        return [(variable, _derivatives(columns, moving, values, table, variable))]
    return _contrasts(columns, moving, values, table, variable, plain)


def changes_at(
    learnt: LearntFormula, table: Table, variable: str, at: Mapping[str, Any]
) -> list[tuple[str, dict[str, Array]]]:
    """`changes`, with the variables in `at` set to one value in every row.

    The altered rows follow a copy of the sample, from which derivatives take their range and their steps.
    """
    n = len(table.index)
    both = table.take(np.tile(np.arange(n), 2))
    for name, value in at.items():
        values = both.columns[name].array.copy()
        values[n:] = _checked_value(learnt, table, name, value)
        both = both.assign(name, values)
    return [
        (label, {name: change if np.size(change) == 1 else change[n:] for name, change in moved.items()})
        for label, moved in changes(learnt, both, variable)
    ]


def _checked_value(learnt: LearntFormula, table: Table, name: str, value: Any) -> Any:
    """A value that the variable can take, and at which every term is defined."""
    series = table.columns[name]
    if series.dtype != np.float64:
        levels = series.unique().tolist()
        if not pd.api.types.is_scalar(value) or pd.isna(value) or value not in levels:
            raise SpatialEffError(f"at= gives {name} the value {value!r}. Use one of {first_few(levels)}.")
        return levels[levels.index(value)]
    if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise SpatialEffError(f"at= gives {name} the value {value!r}. Use a finite number.")
    altered = table.assign(name, np.full(len(series), float(value)))
    for factor in learnt.regressor_factors().values():
        if name in factor.expression.columns and holes_in(factor.values(altered)).any():
            raise SpatialEffError(f"{factor.name} is not defined at {name} = {value}. Choose another in at=.")
    return float(value)


def _has_its_levels(factor: Factor, variable: str) -> bool:
    """Whether `factor` is the variable itself taken as categories: g, C(g) or C(g, contrasts)."""
    name, written = re.escape(normalize("NFKC", variable)), normalize("NFKC", factor.name)
    return factor.levels is not None and bool(re.fullmatch(rf"{name}|C\(`?{name}`?(,.*)?\)", written))


def _derivatives(
    columns: list[Column], moving: dict[str, Factor], values: dict[str, Array], table: Table, variable: str
) -> dict[str, Array]:
    """The product rule, over the factors of each column."""
    slopes = {code: _slopes(factor, table, variable) for code, factor in moving.items()}
    moved: dict[str, Any] = {
        column.name: sum(
            column.values({**values, code: slopes[code]}) for code, _ in column.parts if code in slopes
        )
        for column in columns
    }
    return {name: change for name, change in moved.items() if np.any(change)}


def _slopes(factor: Factor, table: Table, variable: str) -> Array:
    if factor.expression.source is None:
        return np.ones((1, 1))
    table = table.select(factor.expression.columns)
    x = table.columns[variable].to_numpy()

    def at(rows: Array, points: Array) -> Array:
        return factor.values((table if len(rows) == len(x) else table.take(rows)).assign(variable, points))

    slopes = None if factor.levels is not None else derivative(at, x)
    if slopes is None or not np.any(np.nan_to_num(slopes)):
        raise SpatialEffError(
            f"{factor.name} moves in steps, so it has no derivative in {variable!r}. {_BY_TERM}"
        )
    lacking = np.isnan(slopes).any(axis=1)
    if lacking.any():
        raise SpatialEffError(
            f"{factor.name} has no derivative at {variable} = {first_few(np.unique(x[lacking]).tolist())}. "
            f"{_BY_TERM}"
        )
    return slopes


def _contrasts(
    columns: list[Column],
    moving: dict[str, Factor],
    values: dict[str, Array],
    table: Table,
    variable: str,
    plain: Factor | None,
) -> list[tuple[str, dict[str, Array]]]:
    """Each level against the base, with every row set to that level."""
    series = table.columns[variable]
    if plain is None and series.dtype.kind not in "bO":
        raise SpatialEffError(
            f"{variable!r} is neither a number nor a factor, so it has no effect. {_BY_TERM}"
        )
    levels = (levels_of(variable, series) if plain is None or plain.levels is None else plain.levels).tolist()
    chosen = None if plain is None else base_level(plain.contrasts)
    base = next((level for level in levels if level == chosen), levels[0])
    first_row = table.select([variable]).take(np.arange(1))

    def at(level: Any) -> dict[str, Array]:
        changed = dict(values)
        for code, factor in moving.items():
            rows = first_row if factor.expression.columns == (variable,) else table
            constant = pd.Series([level], dtype=series.dtype).array.repeat(len(rows.index))
            changed[code] = factor.values(rows.assign(variable, constant))
        return {column.name: column.values(changed) for column in columns}

    at_base, contrasts = at(base), []
    for level in (level for level in levels if level != base):
        moved = {name: column - at_base[name] for name, column in at(level).items()}
        label = variable if series.dtype == np.bool_ and level else f"{variable}[T.{level}]"
        contrasts.append((label, {name: change for name, change in moved.items() if np.any(change)}))
    return contrasts
