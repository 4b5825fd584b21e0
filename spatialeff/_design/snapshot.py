"""The user's frame as it was at the fit, kept so that any column can give clusters or ids afterwards."""

from typing import Any

import numpy as np
import pandas as pd

from .frame import Frame

_PANDAS_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_PLAIN_OBJECTS = {"string", "bytes", "integer", "floating", "boolean", "date", "datetime", "decimal", "empty"}


class Snapshot:
    """Later changes to the frame do not reach it. Where pandas copies on write, it copies nothing itself."""

    def __init__(self, data: pd.DataFrame) -> None:
        lazy = _PANDAS_COPIES_ON_WRITE or pd.get_option("mode.copy_on_write") is True
        self._data = data.copy(deep=not lazy)

    def frame(self) -> Frame:
        return Frame(self._data)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds only the columns that could label groups or units."""
        columns = [_as_labels(self._data.iloc[:, j]) for j in range(self._data.shape[1])]
        kept = {j: column for j, column in enumerate(columns) if column is not None}
        data = pd.DataFrame(kept, index=pd.RangeIndex(len(self._data)))
        return {"_data": data.set_axis(self._data.columns[list(kept)], axis=1).set_axis(self._data.index)}


def _as_labels(column: pd.Series) -> Any:
    """The column in a form that pickles; None for geometry, lists, and measurements that never repeat."""
    if column.dtype.name == "geometry":
        return None
    if column.dtype.kind == "f":
        known = column.dropna()
        if known.is_unique and (known != known.round()).any():
            return None
    if column.dtype == object and pd.api.types.infer_dtype(column, skipna=True) not in _PLAIN_OBJECTS:
        try:
            codes = pd.factorize(column)[0]
        except TypeError:
            return None
        return np.where(codes < 0, np.nan, codes)
    return column.reset_index(drop=True)
