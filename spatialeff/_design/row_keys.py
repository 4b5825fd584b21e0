"""Read `id=` and `time=`: the unit of each row of the data and, in a panel, its period."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, first_few
from .._typing import Array
from .frame import Frame
from .id_lookup import is_hashable
from .locations import centres_of


@dataclass(frozen=True)
class RowKeys:
    """Integer codes for each row's unit and period. In a cross-section, row i is unit i."""

    ids: pd.Index  # a label for each unit, in order of first appearance
    source: str | None  # where the ids come from, as "id column 'fips'"; None for the frame's index
    unit: Array  # of each row, as a position in ids
    period: Array | None = None  # of each row, as a position in periods
    periods: pd.Index | None = None
    centres: Array | None = None  # of each unit on the map, if the frame has geometry

    def is_balanced(self) -> bool:
        """Whether every unit that has a row has one in every period that has any."""
        if self.period is None:
            return True
        units, periods = (np.count_nonzero(np.bincount(codes)) for codes in (self.unit, self.period))
        return bool(len(self.unit) == units * periods)

    def take(self, rows: Array) -> "RowKeys":
        """The keys of the rows in a mask. All the units and periods stay listed."""
        if rows.all():
            return self
        return replace(self, unit=self.unit[rows], period=None if self.period is None else self.period[rows])

    def restrict(self, units: Array) -> "RowKeys":
        """The keys of those rows whose unit is true in the mask `units`."""
        rows = units[self.unit]
        period = None if self.period is None else self.period[rows]
        centres = None if self.centres is None else self.centres[units]
        unit = (np.cumsum(units) - 1)[self.unit[rows]]
        return replace(self, ids=self.ids[units], unit=unit, period=period, centres=centres)


def read_row_keys(frame: Frame, id: Any, time: Any, panel: bool) -> RowKeys:
    for keyword, name in (("id", id), ("time", time)):
        if name is not None and (isinstance(name, bool) or not isinstance(name, str | int)):
            raise SpatialEffError(
                f"{keyword}= takes the name of one column or index level; got {type(name).__name__}. "
                "Put the values in a column, and name that."
            )
    row_keys = _panel(frame, id, time) if panel else _cross_section(frame, id)
    centres = centres_of(frame)
    if centres is not None and panel:
        centres = centres[np.unique(row_keys.unit, return_index=True)[1]]
    return replace(row_keys, centres=centres)


def _cross_section(frame: Frame, id: Any) -> RowKeys:
    rows = np.arange(len(frame.data))
    if id is None:
        return RowKeys(frame.data.index.copy(), None, rows)
    values, source = _key(frame, "id", id)
    if not values.is_unique:
        raise SpatialEffError(
            f"The {source} repeats {first_few(values[values.duplicated()].unique().tolist())}. Each unit "
            "needs one row: remove the duplicates, or use spxtregress for a panel."
        )
    return RowKeys(values, source, rows)


def _panel(frame: Frame, id: Any, time: Any) -> RowKeys:
    index = frame.data.index
    levels = [level for level, name in enumerate(index.names) if name is None or name not in (id, time)]
    if (id is None or time is None) and (index.nlevels != 2 or len(levels) != [id, time].count(None)):
        raise SpatialEffError(
            "A panel needs id= and time=, the columns that hold each row's unit and period, or a frame with "
            "an (id, time) MultiIndex."
        )
    ids, source = _key(frame, "id", id, level=levels[0] if id is None else None)
    times, _ = _key(frame, "time", time, level=levels[-1] if time is None else None)
    if id == time is not None:
        raise SpatialEffError(f"id= and time= both name {id!r}. Give the unit's column and the period's.")
    unit, keys = ids.factorize()
    period, periods = times.factorize(sort=True)
    repeated = pd.Index(unit * len(periods) + period).duplicated()
    if repeated.any():
        pairs = dict.fromkeys(zip(ids[repeated].tolist(), times[repeated].tolist(), strict=True))
        raise SpatialEffError(
            f"The panel has more than one row for (id, time) = {first_few(pairs)}. Remove the duplicates."
        )
    return RowKeys(keys.rename(ids.name), source, unit, period, periods.rename(times.name))


def _key(frame: Frame, keyword: str, name: Any, level: int | None = None) -> tuple[pd.Index, str]:
    """The values of the column or index level that `id` or `time` names, and a phrase for it."""
    if level is not None:
        values = frame.data.index.get_level_values(level)
        source = f"index level {level if values.name is None else values.name!r}"
    elif str(name) in frame:
        values = pd.Index(frame.values(str(name)), name=name, copy=True, tupleize_cols=False)
        is_column = frame.spelling(str(name)) in frame.column_names
        source = f"{keyword} column {name!r}" if is_column else f"index level {name!r}"
    else:
        raise SpatialEffError(
            f"{keyword}= must name a column or an index level. {frame.not_found(str(name))}"
        )
    if values.hasnans:
        raise SpatialEffError(
            f"The {source} is missing in rows {first_few(frame.data.index[values.isna()].tolist())}. Fill "
            "it in, since nothing else says who these rows are."
        )
    if not is_hashable(values):
        raise SpatialEffError(f"The {source} holds lists or the like. Give each row one number or name.")
    if keyword == "id" and isinstance(values, pd.CategoricalIndex):
        values = values.astype(values.categories.dtype)
    return values, source
