"""A formula's factors: each is learnt once from the sample, as numbers or as categories, then held fixed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, first_few
from .._typing import Array
from .dates import refuse_dates
from .expression import Expression, MarkedCategorical, NotFiniteError
from .formulaic_api import as_code, unwrap
from .frame import Table, holes, plain
from .text_numbers import question_levels, refuse_text_numbers

_MANY_LEVELS = 20


@dataclass(frozen=True)
class Factor:
    """One operand of a formula's terms, such as ``x``, ``log(x)`` or ``C(g)``.

    On N rows a numeric factor gives an (N, m) array. A categorical one gives N positions in `levels`, with -1
    for a missing value.
    """

    expression: Expression
    state: dict[int, Any]
    levels: pd.Index | None = None
    contrasts: Any = None
    labels: tuple[Any, ...] | None = None  # of the columns, where a transform gives several
    spans_intercept: bool = False

    @property
    def name(self) -> str:
        return self.expression.name

    @property
    def width(self) -> int:
        """The most columns that it can give."""
        if self.levels is not None:
            return len(self.levels)
        return 1 if self.labels is None else len(self.labels)

    def values(self, table: Table) -> Array:
        """Evaluate on other data, with what was learnt from the sample."""
        result = _run(self.expression, table, self.state, learn=False)
        if self.levels is None:
            return _numbers(self.name, result, table.index)[0]
        values = _series(
            self.name, result.values if isinstance(result, MarkedCategorical) else result, table.index
        )
        return _codes(self.name, values, self.levels, "the fit did not see")

    def is_rowwise(self, table: Table) -> bool:
        """Whether each row's value depends on that row alone, unlike a rank or a group's mean."""
        if self.expression.source is None:
            return True
        table = table.select(self.expression.columns)
        rows = np.random.default_rng(0).permutation(len(table.index))[: min(len(table.index) // 2 + 1, 1000)]
        try:
            whole, part = self.values(table)[rows], self.values(table.take(rows))
        except SpatialEffError:
            return False
        return bool(np.all(np.abs(part - whole) <= 1e-12 * np.abs(whole).max(axis=0)))


def learn_factor(expression: Expression, table: Table) -> tuple[Factor, Array]:
    """The factor and its values. Raises NotFiniteError if rows would spoil what it learns."""
    name, state = expression.name, dict[int, Any]()
    result = _run(expression, table, state, learn=True)
    if isinstance(result, MarkedCategorical):
        values = _series(name, result.values, table.index)
        levels = levels_of(name, values) if result.levels is None else _listed(name, result.levels, values)
        factor = Factor(expression, state, levels, result.contrasts, spans_intercept=True)
        return factor, _codes(name, values, levels, "levels= does not list")
    inner, _, spans_intercept = unwrap(result)
    if not isinstance(inner, Mapping | pd.DataFrame) and getattr(inner, "ndim", 1) < 2:
        result = _series(name, inner, table.index)
        if _is_categorical(result):
            is_column = expression.source is None  # to write d.dt.to_period('Q') is to ask for dummies
            if is_column and result.dtype == object:
                refuse_dates(name, result)
            levels = _unmarked_levels(name, result)
            if is_column and len(levels) > 1:
                question_levels(name, levels)
            factor = Factor(expression, state, levels, spans_intercept=True)
            return factor, _codes(name, result, levels, "the fit did not see")
    numbers, labels = _numbers(name, result, table.index)
    return Factor(expression, state, labels=labels, spans_intercept=spans_intercept), numbers


def holes_in(values: Array) -> Array:
    """The rows in which a factor's values are missing or infinite."""
    return values < 0 if values.ndim == 1 else np.asarray(~np.isfinite(values).all(axis=1))


def levels_of(name: str, values: pd.Series) -> pd.Index:
    """The levels in use: in a categorical's own order, or else sorted. Whole numbers are integers."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.remove_unused_categories().cat.categories
        levels = levels[~holes(levels.to_series())]
    else:
        try:
            levels = pd.Index(values.unique(), tupleize_cols=False)
        except TypeError as error:
            raise SpatialEffError(f"{name!r} holds lists or the like. Give each cell one value.") from error
        levels = levels[~holes(levels.to_series())]
        try:
            levels = levels.sort_values()
        except TypeError:  # mixed types
            levels = levels.sort_values(key=lambda labels: labels.map(str))
    whole = levels.dtype.kind == "f" and all(level.is_integer() and abs(level) < 2**63 for level in levels)
    return levels.astype(np.int64) if whole else levels


def _run(expression: Expression, table: Table, state: dict[int, Any], learn: bool) -> Any:
    try:
        return expression.run(table, state, learn)
    except NotFiniteError:
        raise
    except Exception as error:  # the code is the user's own
        for column in expression.columns:
            refuse_text_numbers(column, table.columns[column])
        remedy = "Mend it, or make it a column."
        for column in expression.columns:
            dtype = table.columns[column].dtype
            if isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype.kind in "iuf":
                remedy = f"{column!r} is categorical: for arithmetic, convert it with astype(float)."
        if "^" in expression.name:
            remedy = "A power is written **, not ^."
        raise SpatialEffError(
            f"{expression.name} in the formula cannot be computed ({type(error).__name__}: {error}). {remedy}"
        ) from error


def _series(name: str, values: Any, index: pd.Index) -> pd.Series:
    """One value for each row. pandas may have reordered them while aligning labels."""
    values = unwrap(values)[0]
    if isinstance(values, pd.Series) and len(values) == len(index):
        renumbered = values.index.equals(pd.RangeIndex(len(index)))
        if not values.index.equals(index) and index.is_unique and values.index.is_unique:
            positions = values.index.get_indexer(index)
            if positions.min() >= 0 and renumbered:
                raise SpatialEffError(
                    f"{name} returns a Series that is numbered afresh, so its rows cannot be told apart. "
                    "Make it keep the index of its argument, or return an array."
                )
            values = values.iloc[positions] if positions.min() >= 0 else values
        return plain(values.array, index)
    if isinstance(values, list | tuple | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        flat = getattr(values, "ndim", 1) == 1
        if flat and len(values) == len(index):
            return plain(values, index)
    raise SpatialEffError(f"{name} in the formula must give one value for each of the {len(index)} rows.")


def _numbers(name: str, result: Any, index: pd.Index) -> tuple[Array, tuple[Any, ...] | None]:
    result, given, _ = unwrap(result)
    labels: Sequence[Any] | None
    if isinstance(result, Mapping | pd.DataFrame) and len(result.keys()):
        labels, parts = zip(*result.items(), strict=True)
    elif isinstance(result, np.ndarray) and result.ndim == 2 and result.size:
        labels, parts = given or range(result.shape[1]), tuple(np.asarray(result).T)
    else:
        labels, parts = None, (result,)
    columns = [_floats(name, _series(name, part, index)) for part in parts]
    return (columns[0][:, None], None) if labels is None else (np.array(columns).T, tuple(labels))


def _floats(name: str, values: pd.Series) -> Array:
    if values.dtype.kind in "fb":
        return values.to_numpy(dtype=np.float64)
    if pd.api.types.infer_dtype(values, skipna=True) in ("integer", "boolean"):
        return values.mask(values.isna(), np.nan).to_numpy(dtype=np.float64)
    refuse_text_numbers(name, values)
    refuse_dates(name, values)
    raise SpatialEffError(
        f"{name!r} must hold real numbers, not values like these ({first_few(values.dropna(), 2)}). "
        f"Convert it to numbers, or write C({as_code(name)}) to use it as a factor."
    )


def _is_categorical(values: pd.Series) -> bool:
    if values.dtype == object:
        return pd.api.types.infer_dtype(values, skipna=True) not in ("integer", "boolean")
    return isinstance(values.dtype, pd.CategoricalDtype)


def _unmarked_levels(name: str, values: pd.Series) -> pd.Index:
    """The levels of values that the formula does not mark with C(), if they can be meant as categories."""
    levels = levels_of(name, values)
    too_many = len(levels) > max(_MANY_LEVELS, len(values) / 2)
    if too_many or values.dtype == object:
        refuse_text_numbers(name, levels.to_series())
    if too_many:
        raise SpatialEffError(
            f"{name!r} is not numeric and has {len(levels):,} different values in {len(values):,} rows "
            f"({first_few(values, 2)}). Convert it to numbers or leave it out. For a dummy each, write "
            f"C({as_code(name)})."
        )
    return levels


def _listed(name: str, listed: Any, values: pd.Series) -> pd.Index:
    """The levels that ``C(..., levels=)`` lists, less the unused."""
    if not pd.api.types.is_list_like(listed):
        raise SpatialEffError(f"In {name}, levels= must be a list.")
    used = set(levels_of(name, values))
    return pd.Index([level for level in dict.fromkeys(listed) if level in used], tupleize_cols=False)


def _codes(name: str, values: pd.Series, levels: pd.Index, clause: str) -> Array:
    codes, distinct = values.factorize()
    known = {level: code for code, level in enumerate(levels)}
    codes = np.array([*(known.get(value, -1) for value in distinct), -1])[codes]
    unseen = values[codes < 0]
    if not holes(unseen).all():
        raise SpatialEffError(
            f"{name} has levels that {clause}: {first_few(levels_of(name, unseen).tolist())}. "
            f"Recode them to the known levels ({first_few(levels.tolist(), 10)})."
        )
    return codes
