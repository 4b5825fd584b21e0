"""The user's data: any frame in, and private copies of its columns out, in a few plain types."""

import difflib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, first_few
from .._typing import Array

HEAD = 24  # how many rows are read to decide whether a column may hold ids
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_EXACT_INTEGERS = 2**53


@dataclass(frozen=True)
class Table:
    """Copies of the columns that a model uses, with the user's index and in the user's order."""

    columns: dict[str, pd.Series]
    index: pd.Index

    def take(self, rows: Array) -> "Table":
        """The rows picked by a mask, or by position."""
        index = self.index[rows]
        return Table({name: plain(values.array[rows], index) for name, values in self.columns.items()}, index)

    def select(self, names: Iterable[str]) -> "Table":
        return Table({name: self.columns[name] for name in names}, self.index)

    def assign(self, name: str, values: Any) -> "Table":
        return Table({**self.columns, name: pd.Series(values, index=self.index, copy=False)}, self.index)


class Frame:
    """A view of the user's frame in which columns and named index levels are found by name."""

    def __init__(self, data: Any) -> None:
        self.data = _as_pandas(data)
        if len(self.data) == 0:
            raise SpatialEffError("The data have no rows. Check the filter that made them.")

    @cached_property
    def column_names(self) -> list[str]:
        return [str(label) for label in self.data.columns.tolist()]

    @cached_property
    def level_names(self) -> list[str]:
        return [str(name) for name in self.data.index.names if name is not None]

    @cached_property
    def head(self) -> Array:
        return self.data.iloc[:HEAD].to_numpy(dtype=object)

    @cached_property
    def _names(self) -> set[str]:
        return {*self.column_names, *self.level_names}

    def __contains__(self, name: str) -> bool:
        return self.spelling(name) in self._names

    def spelling(self, name: str) -> str:
        """The frame's own spelling of `name`, where Unicode has several: ñ as one character or as two."""
        if name in self._names or name.isascii():
            return name
        same = [known for known in self._names if _canonical(known) == _canonical(name)]
        return same[0] if len(same) == 1 else name

    def values(self, name: str) -> Any:
        """The column or, failing that, the index level of this name, as a pandas array."""
        name = self.spelling(name)
        count = self.column_names.count(name)
        if count > 1:
            raise SpatialEffError(f"The data have {count} columns named {name!r}. Rename or drop the others.")
        if count:
            return _decoded(self.data.iloc[:, self.column_names.index(name)].array)
        if name not in self:
            raise SpatialEffError(self.not_found(name))
        level = [str(known) for known in self.data.index.names].index(name)
        return _decoded(self.data.index.get_level_values(level).array)

    def not_found(self, name: str) -> str:
        """Say that `name` is absent, and which names are near it."""
        folded = {known.lower().strip(): known for known in self.level_names + self.column_names}
        near = [folded[match] for match in difflib.get_close_matches(name.lower(), folded, 3)]
        if near:
            return f"The data have no column {name!r}. Did you mean {first_few(near)}?"
        return f"The data have no column {name!r}. Their columns are {first_few(self.column_names, 10)}."

    def predictors(self) -> list[str]:
        """The columns that ``.`` may stand for."""
        dtypes = self.data.dtypes.tolist()
        return [
            name for name, dtype in zip(self.column_names, dtypes, strict=True) if dtype.name != "geometry"
        ]

    def table(self, names: Iterable[str]) -> Table:
        index = self.data.index.copy()
        return Table({name: plain(self.values(name).copy(), index) for name in names}, index)


def _canonical(name: str) -> str:
    """Python's rule for identifiers. Other names only have their accents composed, so that x² is not x2."""
    return unicodedata.normalize("NFKC" if name.isidentifier() else "NFC", name)


def _decoded(values: Any) -> Any:
    """Turn an Arrow dictionary into the categorical that it stores, and Stata's ., .a, ... into NaN."""
    arrow = getattr(values.dtype, "pyarrow_dtype", None)
    if hasattr(arrow, "ordered"):
        stored = values.__arrow_array__().to_pandas().array
        # A dictionary is also a way to compress a column, so numbers without an order stay numbers.
        return stored if stored.ordered or stored.categories.inferred_type == "string" else values
    if pd.api.types.is_object_dtype(values.dtype):
        cells = np.asarray(values)
        if pd.api.types.infer_dtype(cells, skipna=True).startswith("mixed"):
            missing = np.array([type(cell).__name__ == "StataMissingValue" for cell in cells])
            if missing.any():
                return pd.Series(np.where(missing, np.nan, cells), dtype=object).array
    return values


def _as_pandas(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):  # polars, column by column, which needs no pyarrow
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()}, copy=False)
    structured = isinstance(data, np.ndarray) and data.dtype.names is not None
    if hasattr(data, "to_pandas") or structured or isinstance(data, Mapping):
        try:
            return pd.DataFrame(data.to_pandas() if hasattr(data, "to_pandas") else data)
        except (TypeError, ValueError) as error:
            raise SpatialEffError(f"data cannot be read as a table: {error}. Pass a DataFrame.") from error
    remedy = (
        "Call its collect() first." if hasattr(type(data), "collect") else "Pass one that names the columns."
    )
    raise SpatialEffError(f"data must be a pandas or polars DataFrame; got {type(data).__name__}. {remedy}")


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":  # the one polars type whose levels have an order
        return pd.Categorical(column.to_numpy(), categories=column.dtype.categories.to_list())
    if type(column.dtype).__name__ == "Categorical":
        return pd.Categorical(column.to_numpy())
    return column.to_numpy() if not column.dtype.is_nested() else pd.Series(column.to_list(), dtype=object)


def plain(values: Any, index: pd.Index) -> pd.Series:
    """Numbers as float64, which cannot overflow, booleans as bool, and text as objects. The rest stay."""
    objects = pd.api.types.is_object_dtype(getattr(values, "dtype", None))  # spares pandas a guess at text
    series = pd.Series(values, index=index, dtype=object if objects else None, copy=False)
    dtype = series.dtype
    if dtype in (np.float64, np.bool_) or isinstance(dtype, pd.CategoricalDtype):
        return series
    if dtype.kind in "iuf":
        return _as_float(series)
    if dtype.kind not in "bOUS" or dtype.name == "geometry":
        return series
    series = series.astype(object)
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind == "boolean":
        return series if series.hasnans else series.astype(bool)
    return _as_float(series) if kind in _NUMBERS or series.isna().all() else series


def _as_float(series: pd.Series) -> pd.Series:
    if series.dtype == object:
        series = series.mask(series.isna(), np.nan)
    floats = pd.Series(series.to_numpy(dtype=np.float64, na_value=np.nan), index=series.index, copy=False)
    # Long integer codes that differ only in their last digits would merge as floats.
    if (
        series.dtype.kind != "f"
        and floats.abs().max() > _EXACT_INTEGERS
        and floats.nunique() < series.nunique()
    ):
        return series.astype(object)
    return floats


def holes(series: pd.Series) -> Array:
    """Where a column is missing, infinite or blank."""
    if series.dtype == np.float64:
        return ~np.isfinite(series.to_numpy())
    missing = series.isna().to_numpy()
    if pd.api.types.is_string_dtype(series.dtype) or isinstance(series.dtype, pd.CategoricalDtype):
        try:
            blanks = [value for value in series.unique() if isinstance(value, str) and not value.strip()]
        except TypeError:  # cells that hold lists are refused later, unless the formula unpacks them
            return missing
        if blanks:
            return missing | series.isin(blanks).to_numpy()
    return missing
