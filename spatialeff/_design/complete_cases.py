"""The rows that a model can use: missing values are refused, or their units dropped."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import SpatialEffError, first_few
from .._typing import Array
from .alignment import count
from .expression import Expression, NotFiniteError
from .factors import Factor, holes_in, learn_factor
from .frame import Table, holes
from .row_keys import RowKeys, refuse_unbalanced


class Refusal(NamedTuple):
    """The remedies to offer where nothing may be dropped."""

    missing_values: str
    absent_rows: str  # in a panel


_WITHOUT_WEIGHTS = Refusal(
    "Fill them in, or pass missing='drop' to drop these units.", "To drop those units, pass missing='drop'."
)
_WITH_WEIGHTS = Refusal(
    "Fill them in if you can. missing='drop' drops these units from the data and the weights, which biases "
    "the spatial coefficients, the more so the more neighbours are lost.",
    "A fit with weights needs a row for every unit in every period: dropping those units would cut their "
    "neighbours' links and bias the spatial coefficients.",
)


class Sample(NamedTuple):
    """The complete rows, and each factor with its values in them, keyed by the factor's code."""

    table: Table  # the rows that are kept, in the user's order
    kept: Array  # a mask of the data's units
    factors: dict[str, Factor]
    values: dict[str, Array]
    notes: tuple[str, ...]


def complete_cases(
    table: Table,
    row_keys: RowKeys,
    expressions: dict[str, Expression],
    evaluate: Callable[[str, Table], tuple[Factor, Array]],
    refusal: Refusal | None,
) -> Sample:
    """Evaluate every factor on the complete units. Without a `refusal`, the others are dropped.

    A transform such as log can make new holes. After each drop all factors start afresh, so that means,
    knots and levels come from the final rows alone.
    """
    if refusal is not None:
        refuse_unbalanced(row_keys, refusal.absent_rows)
    kept, units = ~row_keys.incomplete(), row_keys.unit
    causes = [] if kept.all() else ["absent periods"]
    used = dict.fromkeys(column for expression in expressions.values() for column in expression.columns)
    while True:
        if not kept.any():
            raise SpatialEffError(_nothing_left(row_keys, causes))
        if not kept[units].all():
            table, units = table.take(kept[units]), units[kept[units]]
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
            return Sample(table, kept, factors, values, _dropped(row_keys, kept, causes))
        if refusal is not None:
            raise SpatialEffError(f"{_describe(faults, table, row_keys, units)} {refusal.missing_values}")
        causes += faults
        for rows in faults.values():
            kept[units[rows]] = False


def learn_sample(
    table: Table, row_keys: RowKeys, expressions: dict[str, Expression], missing: str, spatial: bool
) -> Sample:
    """The sample of a fit. `spatial` says whether the model has any weights."""
    refusal = _WITH_WEIGHTS if spatial else _WITHOUT_WEIGHTS
    return complete_cases(
        table,
        row_keys,
        expressions,
        lambda code, rows: learn_factor(expressions[code], rows),
        refusal if missing == "raise" else None,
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


def _dropped(row_keys: RowKeys, kept: Array, causes: list[str]) -> tuple[str, ...]:
    if kept.all():
        return ()
    units = row_keys.ids[~kept]
    listed = f"{'index' if row_keys.source is None else 'id'} {first_few(units[:6].tolist())}"
    rows, why = count(np.count_nonzero(~kept[row_keys.unit]), "row"), first_few(dict.fromkeys(causes))
    if row_keys.periods is None:
        return (f"Dropped {rows} of {len(kept):,} for missing or infinite values of {why} ({listed}).",)
    return (
        f"Dropped {count(len(units), 'whole unit')} of {len(kept):,} ({rows}; {listed}) to keep the panel "
        f"balanced, for missing or infinite values: {why}.",
    )


def _nothing_left(row_keys: RowKeys, causes: list[str]) -> str:
    remedy = "." if row_keys.periods is None else ", or remove the periods in which they are missing."
    return (
        f"Every unit has missing or infinite values ({first_few(dict.fromkeys(causes))}), so none is left. "
        f"Fill them in or leave them out of the formula{remedy}"
    )
