"""Dates, periods and durations in a formula, whichever way the frame holds them."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, first_few
from .formulaic_api import as_code

# For each type of cell, a way to make a number of it. {} stands for the column.
_AS_NUMBER = (
    (datetime.date | np.datetime64 | pd.Period, "{}.dt.year"),
    (datetime.timedelta | np.timedelta64, "{}.dt.days"),
    (datetime.time, "{}.map(lambda time: time.hour)"),
)


def refuse_dates(name: str, values: pd.Series) -> None:
    """Raise if `values` are dates or the like, which could mean a trend as well as a dummy each."""
    known = values.dropna()
    for kinds, number in _AS_NUMBER if len(known) else ():
        if isinstance(known.iloc[0], kinds):
            code = as_code(name)
            raise SpatialEffError(
                f"{name!r} must hold real numbers, not dates or times ({first_few(known, 2)}). For a trend "
                f"write a number made from them, such as I({number.format(code)}). For a dummy each, write "
                f"C({code})."
            )


def with_date_dtype(values: Any) -> Any:
    """Give a column of Python's dates, durations or pandas' periods the dtype that ``.dt`` needs."""
    if not isinstance(values, pd.Series) or values.dtype != object:
        return values
    if pd.api.types.infer_dtype(values, skipna=True) in ("date", "datetime", "datetime64"):
        return pd.to_datetime(values)
    return pd.Series(values.tolist(), index=values.index)
