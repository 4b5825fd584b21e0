"""The rows that a model can use: missing values are refused, or their rows dropped."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, first_few
from .._typing import Array
from .alignment import count
from .expression import Expression, NotFiniteError
from .factors import Factor, holes_in, learn_factor
from .frame import Table, holes
from .row_keys import RowKeys

_WITHOUT_WEIGHTS = "Fill them in, or pass missing='drop' to drop these {}."
_WITH_WEIGHTS = (
    "Fill them in if you can. missing='drop' drops these {} from the data and the weights, which biases "
    "the spatial coefficients, the more so the more neighbours are lost."
)


class Sample(NamedTuple):
    """The complete rows, and each factor with its values in them, keyed by the factor's code."""

    table: Table  # the rows that are kept, in the user's order
    kept: Array  # a mask of the rows that were offered
    factors: dict[str, Factor]
    values: dict[str, Array]
    notes: tuple[str, ...]


def complete_cases(
    table: Table,
    row_keys: RowKeys,
    expressions: dict[str, Expression],
    evaluate: Callable[[str, Table], tuple[Factor, Array]],
    refusal: str | None,
    columns: Iterable[str] = (),
) -> Sample:
    """Evaluate every factor on the rows that are complete, in these further `columns` too.

    `refusal` is the remedy to offer for the others. Without one, they are dropped. A transform such as log
    can make new holes. After each drop all factors start afresh, so that means, knots and levels come from
    the final rows alone.
    """
    offered, kept, causes = table, np.ones(len(table.index), dtype=bool), list[str]()
    used = dict.fromkeys([*(name for one in expressions.values() for name in one.columns), *columns])
    while True:
        if not kept.any():
            raise SpatialEffError(
                f"Every row has missing or infinite values ({first_few(dict.fromkeys(causes))}), so none is "
                "left. Fill them in or leave them out of the model."
            )
        table = offered if kept.all() else offered.take(kept)
        faults = {name: rows for name in used if (rows := holes(table.columns[name])).any()}
        factors, values = {}, {}
        for code in () if faults else expressions:
            try:
                factors[code], values[code] = evaluate(code, table)
                rows = holes_in(values[code])
            except NotFiniteError as error:
                rows = error.rows
            if rows.any():
                faults[expressions[code].name] = rows
        if not faults:
            return Sample(table, kept, factors, values, _dropped(offered, row_keys, kept, causes))
        if refusal is not None:
            raise SpatialEffError(f"{_describe(faults, table, row_keys, row_keys.unit[kept])} {refusal}")
        causes += faults
        kept[kept.copy()] = ~np.logical_or.reduce(list(faults.values()))


def learn_sample(
    table: Table,
    row_keys: RowKeys,
    expressions: dict[str, Expression],
    missing: str,
    spatial: bool,
    columns: Iterable[str],
) -> Sample:
    """The sample of a fit. `spatial` says whether the model has any weights."""
    refusal = (_WITH_WEIGHTS if spatial else _WITHOUT_WEIGHTS).format(
        "units" if row_keys.periods is None else "rows"
    )
    return complete_cases(
        table,
        row_keys,
        expressions,
        lambda code, rows: learn_factor(expressions[code], rows),
        refusal if missing == "raise" else None,
        columns,
    )


def _describe(faults: dict[str, Array], table: Table, row_keys: RowKeys, units: Array) -> str:
    parts = []
    for name, mask in list(faults.items())[:5]:
        rows = np.flatnonzero(mask)
        where = f"index {first_few(table.index[rows[:6]].tolist())}"
        if row_keys.source is not None:
            where += f"; id {first_few(row_keys.ids[units[rows]].unique()[:6].tolist())}"
        parts.append(f"{name!r} in {count(len(rows), 'row')} ({where})")
    more = f", and in {count(len(faults) - 5, 'more column')}" if len(faults) > 5 else ""
    return f"There are missing or infinite values: {', '.join(parts)}{more}."


def _dropped(table: Table, row_keys: RowKeys, kept: Array, causes: list[str]) -> tuple[str, ...]:
    if kept.all():
        return ()
    labels = table.index[~kept] if row_keys.source is None else row_keys.ids[pd.unique(row_keys.unit[~kept])]
    listed = f"{'index' if row_keys.source is None else 'id'} {first_few(labels[:6].tolist())}"
    rows, why = count(np.count_nonzero(~kept), "row"), first_few(dict.fromkeys(causes))
    return (f"Dropped {rows} of {len(kept):,} for missing or infinite values of {why} ({listed}).",)
