"""``L(x)`` in a formula: columns that hold each unit's values from an earlier period.

`expression` moves every ``L`` onto the columns inside it, so ``L(log(x))`` is the logarithm of the column
"L(x)". Those columns are made here, from all the rows, before any is dropped.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, first_few
from .._typing import Array
from .alignment import count
from .expression import Expression, TimeLag
from .frame import Frame, Table, plain
from .row_keys import RowKeys

_RENUMBER = (
    "If each period follows the one before it in sorted order, number them, as by "
    "data['t'] = pandas.factorize(data[time], sort=True)[0], and pass time='t'."
)


class TimeStep(NamedTuple):
    """The length of one period."""

    size: float
    unit: str  # "day", "month", or "" for the labels' own numbers

    def __str__(self) -> str:
        return f"{self.size:g} {self.unit}{'s' * (self.size != 1)}" if self.unit else f"{self.size:g}"


def time_lags(expressions: Iterable[Expression]) -> dict[str, TimeLag]:
    return {name: lag for expression in expressions for name, lag in expression.time_lags.items()}


def learn_step(row_keys: RowKeys, lags: dict[str, TimeLag]) -> TimeStep | None:
    """The shortest interval between the periods, of which every other must be a multiple."""
    if not lags:
        return None
    if (periods := row_keys.periods) is None:
        raise SpatialEffError(
            f"{next(iter(lags))} is a lag in time, which needs a panel: use spxtregress, with id= and time=. "
            "For a lag in space, pass ivarlag=."
        )
    if (step := _even_step(periods)) is not None:
        return step
    raise SpatialEffError(
        f"L() needs evenly spaced periods, with or without gaps, and these are not: {first_few(periods, 8)}. "
        + _RENUMBER
    )


def _even_step(periods: pd.Index) -> TimeStep | None:
    for unit, times in _clocks(periods).items():
        gaps = np.diff(np.sort(times))
        step = TimeStep(float(gaps.min()) if len(gaps) else 1.0, unit)
        if step.size > 0 and _ticks(times, step) is not None:
            return step
    return None


def period_numbers(periods: pd.Index) -> Array | None:
    """The steps from the first period to each, as ``L`` counts them; None if it cannot."""
    try:
        step = _even_step(periods)
    except SpatialEffError:
        return None
    return None if step is None else _ticks(_clocks(periods)[step.unit], step)


def _clocks(periods: pd.Index) -> dict[str, Array]:
    """The periods as numbers, in each unit in which they might be evenly spaced."""
    if isinstance(periods, pd.CategoricalIndex):
        if periods.ordered and periods.categories.inferred_type in ("string", "interval"):
            return {"": periods.codes.astype(float)}
        periods = pd.Index(periods.tolist())
    if isinstance(periods, pd.PeriodIndex):
        return {"": periods.asi8.astype(float)}
    if periods.dtype.kind == "M" or periods.inferred_type in ("date", "datetime", "datetime64"):
        dates = pd.DatetimeIndex(pd.to_datetime(periods.tolist())).tz_localize(None)
        days = np.asarray((dates - dates.min()) / pd.Timedelta(days=1))
        months = {"month": np.asarray(12.0 * dates.year + dates.month)}
        same_day = dates.day.nunique() == 1 or dates.is_month_end.all()
        if np.diff(np.sort(days)).min(initial=np.inf) < 25:  # the last working days of months may be so near
            return {"day": days}
        return months if same_day else {"day": days, **months}
    if periods.dtype.kind == "m":
        return {"day": np.asarray(periods / pd.Timedelta(days=1), dtype=float)}
    try:
        return {"": np.array(periods.tolist(), dtype=float)}
    except (TypeError, ValueError):
        raise SpatialEffError(
            f"L() cannot tell which period follows which from labels such as {first_few(periods, 3)}. Make "
            f"them numbers, dates, pandas periods or an ordered categorical. {_RENUMBER}"
        ) from None


def _ticks(times: Array, step: TimeStep) -> Array | None:
    """The number of steps from the first period to each, if all are whole."""
    steps = (times - times.min()) / step.size
    whole = np.rint(steps)
    return whole.astype(np.int64) if np.all(np.abs(steps - whole) <= 1e-2) else None


def read_table(
    frame: Frame, names: Iterable[str], lags: dict[str, TimeLag], row_keys: RowKeys, step: TimeStep | None
) -> tuple[Table, Array]:
    """The named columns, lagged ones included, and a mask of the rows whose earlier rows all exist."""
    names, reached = list(dict.fromkeys(names)), np.ones(len(frame.data), dtype=bool)
    table = frame.table(name for name in names if name not in lags)
    if step is None:
        return table, reached
    earlier = {order: _earlier_rows(row_keys, step, order) for order in {lag.order for lag in lags.values()}}
    for rows in earlier.values():
        reached &= rows >= 0
    if not reached.any():
        raise SpatialEffError(
            f"No row has the earlier rows that {first_few(lags)} needs, where one period is {step}. Use a "
            "shorter lag, or data that reach further back."
        )
    lagged = {
        name: plain(frame.values(lags[name].column).take(earlier[lags[name].order].clip(0)), table.index)
        for name in names
        if name in lags
    }
    return Table(table.columns | lagged, table.index), reached


def _earlier_rows(row_keys: RowKeys, step: TimeStep, order: int) -> Array:
    """For each row, that of the same unit `order` periods before; −1 if there is none."""
    assert row_keys.periods is not None and row_keys.period is not None
    times = _clocks(row_keys.periods).get(step.unit)
    ticks = None if times is None else _ticks(times, step)
    if ticks is None:
        raise SpatialEffError(
            f"The periods {first_few(row_keys.periods)} are not spaced as in the fit, where one period is "
            f"{step}, so L() cannot be found. Label them as they were there."
        )
    before = pd.Index(ticks).get_indexer(ticks - order)[row_keys.period]
    first = row_keys.unit * len(ticks)
    return np.where(before < 0, -1, pd.Index(first + row_keys.period).get_indexer(first + before))


def lost_rows_note(lags: dict[str, TimeLag], reached: Array, step: TimeStep | None) -> tuple[str, ...]:
    if not lags:
        return ()
    return (
        f"Dropped {count(np.count_nonzero(~reached), 'row')} of {len(reached):,} that lack the earlier row "
        f"for {first_few(lags)}. One period is a step of {step} in time.",
    )
