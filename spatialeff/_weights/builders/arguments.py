"""Checks of the arguments that the builders share."""

import math
import numbers
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import SpatialEffError, first_few
from ..._typing import Array
from ..ids import checked_ids, is_stata_missing

BYTES_PER_LINK = 40  # at the peak: a value, an index, and their working copies


def check_positive(keyword: str, value: Any, *, or_zero: bool = False) -> float:
    """Return `value` if it is a finite number above zero."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if is_number and (value > 0 or (or_zero and value == 0)):
        return float(value)
    raise SpatialEffError(f"{keyword} must be a positive number{' or 0' * or_zero}; got {value!r}.")


def as_pandas(data: Any) -> Any:
    """A polars frame as a pandas one; anything else as it is."""
    if type(data).__module__.startswith("polars.") and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: column.to_numpy() for column in data.get_columns()})
    return data


def column_of(data: Any, name: Any, keyword: str) -> pd.Series:
    """The column, or level of the index, that `keyword` names."""
    if not isinstance(data, pd.DataFrame):
        raise SpatialEffError(f"{keyword} names a column, {name!r}, which needs the data as a DataFrame.")
    if pd.api.types.is_hashable(name) and name is not None:
        if list(data.columns).count(name) == 1:
            return data[name]
        if name not in data.columns and name in data.index.names:
            return pd.Series(data.index.get_level_values(name), index=data.index)
    if isinstance(name, str):  # an accent can be stored with its letter or after it
        composed = [
            unicodedata.normalize("NFC", key) if isinstance(key, str) else key for key in data.columns
        ]
        if composed.count(wanted := unicodedata.normalize("NFC", name)) == 1:
            return data.iloc[:, composed.index(wanted)]
    shown = repr(name) if pd.api.types.is_scalar(name) else f"a {type(name).__name__}"
    raise SpatialEffError(
        f"{keyword} must name exactly one column of the data; got {shown}. "
        f"The columns are {first_few(data.columns, 12)}."
    )


def unit_ids(data: Any, ids: Any, n: int) -> pd.Index | None:
    """The ids of the n rows of `data`: those given, a column that `ids` names, or else the index."""
    if ids is not None:
        return checked_ids(column_of(data, ids, "ids") if isinstance(ids, str) else ids, n)
    if isinstance(data, pd.DataFrame | pd.Series):
        return checked_ids(data.index, n, "The index, which gives the ids unless you pass ids=,")
    return None


def as_floats(values: Any, what: str) -> Array:
    """`values` as an array of floats, in which a missing value is NaN."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufOU":
            raise TypeError(f"they are of type {array.dtype}")
        if array.dtype == object:
            missing = pd.isna(array) | np.vectorize(is_stata_missing, otypes=[bool])(array)
            array = np.where(missing, np.nan, array)
        return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise SpatialEffError(f"{what} must be numbers ({error}). Convert them first.") from error


def name_units(ids: pd.Index | None, which: Any) -> str:
    """The first few of the units that a mask or positions pick, for a message."""
    positions = np.flatnonzero(which) if which.dtype == bool else which
    return first_few(positions if ids is None else ids[positions])
