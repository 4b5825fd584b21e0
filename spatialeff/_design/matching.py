"""The rules by which the rows of the data are matched to the units of the weights."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from .._errors import SpatialEffError, first_few
from .._typing import Array
from .frame import HEAD, Frame
from .id_lookup import covered, in_order, is_hashable, locate, numbering, resembles
from .locations import best_on_the_map
from .row_keys import RowKeys

_SUBSET = (
    "To fit on part of the units, keep every row, set the response to NaN in the others and pass "
    "missing='drop'; or build weights for that part. Either way the links to the other units are lost, "
    "which biases the spatial coefficients."
)


class WeightsIds(NamedTuple):
    """The ids of one weights argument, and whether they say more than the order of its rows."""

    keyword: str
    ids: pd.Index
    labelled: bool  # false for a bare matrix, and for ids 0..n-1 or 1..n in order
    has_ids: bool  # false for a bare matrix


class Match(NamedTuple):
    """Where the data's units lie in the weights, with a phrase (`how`) and any caveat for the summary."""

    positions: Array  # of each of the data's units, among those of the weights
    how: str
    positional: bool = False  # whether only the order of the rows supports it
    note: str | None = None
    doubtful: bool = False  # whether the note is also to be a warning
    column: str | None = None  # one that was seen to hold the ids, without being named by id=


class _ColumnConflictError(Exception):
    """A column holds the ids in another order than the rows. `match` settles that, or tells the user."""


def match(
    row_keys: RowKeys, labels: WeightsIds, frame: Frame | None, matrix: csr_array | None = None
) -> Match:
    """Match by the rules and then, given the `matrix` and a frame with geometry, check that on the map."""
    try:
        found = _by_rules(row_keys, labels, frame)
    except _ColumnConflictError as conflict:
        shown = _shown_by_map(row_keys, labels, frame, matrix, [])
        if shown is None:
            raise SpatialEffError(str(conflict)) from None
        return shown
    return check_on_map(found, row_keys, labels, frame, matrix)


def check_on_map(
    found: Match, row_keys: RowKeys, labels: WeightsIds, frame: Frame | None, matrix: csr_array | None
) -> Match:
    """Let the geometry confirm or replace a match that was a guess, and question one that the user chose."""
    shown = _shown_by_map(row_keys, labels, frame, matrix, [found])
    if shown is None:
        return found
    if np.array_equal(shown.positions, found.positions):
        return found if found.note is None and not found.positional else shown
    # pandas and libpysal both make up the numbers 0..n-1. Any other label is the user's own.
    own_labels = labels.labelled and numbering(labels.ids) != 0 and not found.positional
    if row_keys.source is None and not (own_labels and found.column is None):
        note = (
            f"Rows were matched to {labels.keyword} {shown.how}. Matched {found.how}, neighbours would not "
            "be near each other."
        )
        return shown._replace(note=note)
    remedy = (
        f"pass id={shown.column!r}"
        if shown.column is not None
        else "build the weights again from the frame as it is now, with its ids as their ids"
    )
    return _doubt(
        found,
        f"Rows were matched to {labels.keyword} {found.how}, but then neighbours are not near each other. "
        f"They are when matched {shown.how}. If the weights follow the map, {remedy}.",
    )


def _shown_by_map(
    row_keys: RowKeys, labels: WeightsIds, frame: Frame | None, matrix: csr_array | None, first: list[Match]
) -> Match | None:
    """Of all the ways in which the rows could be matched, the one that the geometry singles out, if any."""
    if row_keys.centres is None or matrix is None:
        return None
    keys, n = row_keys.ids, len(row_keys.ids)
    readings = list(first)
    if frame is not None and labels.has_ids and row_keys.periods is None:
        columns = _id_columns(frame, labels.ids)
        readings += [Match(at, f"by column {name!r}", column=name) for name, at in columns.items()]
    readings.append(Match(np.arange(n), "by position"))
    if labels.has_ids and keys.is_unique:
        readings.append(Match(locate(keys, labels.ids), f"by {row_keys.source or 'index'}"))
    if keys.dtype.kind in "iu":  # the weights may date from before a sort
        readings.append(Match(keys.argsort().argsort(), f"in the order of the {row_keys.source or 'index'}"))
    distinct: list[Match] = []
    for reading in readings:
        is_new = not any(np.array_equal(reading.positions, other.positions) for other in distinct)
        if is_new and covered(reading.positions, n) == n:
            distinct.append(reading)
    if len(distinct) < 2:
        return None
    best = best_on_the_map(row_keys.centres, matrix, [reading.positions for reading in distinct])
    if best is None:
        return None
    shown = distinct[best]
    return Match(shown.positions, f"{shown.how}, as the geometry shows", column=shown.column)


def _by_rules(row_keys: RowKeys, labels: WeightsIds, frame: Frame | None) -> Match:
    """Match by `id`, else by index, else by position. The columns of `frame` can contradict the last two."""
    if row_keys.source is not None:
        return _by_id(row_keys, labels)
    index, ids = row_keys.ids, labels.ids
    if len(index) != len(ids):
        raise SpatialEffError(_wrong_size(index, labels))
    found = _by_index(index, labels)
    numbered = numbering(index) == 0  # labels that pandas made up, not the user
    if found is not None and (not numbered or (labels.labelled and index.equals(ids))):
        return found
    chosen = np.arange(len(ids)) if found is None else found.positions
    witness = _consult_columns(frame, labels, chosen, exact=found is not None or not labels.labelled)
    if found is not None:
        if in_order(chosen) or (
            labels.labelled and (witness is not None or not index.is_monotonic_increasing)
        ):
            return found
        return _doubt(found, _renumbered(labels) if labels.labelled else _ambiguous(labels))
    if labels.labelled and witness is None and not (numbered and index.is_monotonic_increasing):
        raise SpatialEffError(
            f"The ids of {labels.keyword} ({first_few(ids[:4].tolist(), 3)}) are not the labels of the "
            f"data's index ({first_few(index[:4].tolist(), 3)}). Name the column that holds them with id=. "
            "If the rows are already in the order of the weights, pass data.reset_index(drop=True)."
        )
    if witness is not None:
        return Match(chosen, f"by position, as in column {witness!r}", column=witness)
    found = Match(chosen, "by position", positional=True)
    if labels.labelled and frame is not None and ids.name is not None and str(ids.name) in frame:
        return _doubt(found, _other_ids(labels))
    if _looks_reordered(index):
        return _doubt(found, _reordered(labels))
    return found._replace(note=_other_numbering(frame, labels))


def join(row_keys: RowKeys, ids: pd.Index, owner: str, remedy: str, needed: Array | None = None) -> Array:
    """The position of each unit among `ids`, all of which (or those in the mask `needed`) must occur."""
    positions = locate(row_keys.ids, ids)
    absent = np.ones(len(ids), dtype=bool) if needed is None else needed.copy()
    absent[positions[positions >= 0]] = False
    faults = [
        f"{len(labels):,} in {here} but not in {there} ({first_few(labels[:6].tolist())})"
        for labels, here, there in (
            (row_keys.ids[positions < 0], "the data", owner),
            (ids[absent], owner, "the data"),
        )
        if len(labels)
    ]
    if faults:
        source = row_keys.source or "index"
        raise SpatialEffError(f"The {source} does not hold the ids of {owner}: {'; '.join(faults)}. {remedy}")
    return positions


def _by_id(row_keys: RowKeys, labels: WeightsIds) -> Match:
    keys, n = row_keys.ids, len(labels.ids)
    how = f"by {row_keys.source}"
    # A panel must name its units, so there 0..n-1 may be no more than the rows of a matrix.
    if labels.has_ids and (labels.labelled or row_keys.periods is None or len(keys) != n):
        remedy = _SUBSET if len(keys) < n else "Correct the ids, or build the weights with these."
        return Match(join(row_keys, labels.ids, labels.keyword, remedy), how)
    if len(keys) != n:
        raise SpatialEffError(
            f"{labels.keyword} has {n:,} units, and the {row_keys.source} has {len(keys):,}. {_SUBSET}"
        )
    for first in (0, 1):
        numbers = pd.RangeIndex(first, first + n)
        positions = locate(keys, numbers) if resembles(keys[:HEAD].tolist(), numbers) else None
        if positions is not None and positions.min() >= 0:
            return Match(positions, how)
    if not keys.is_monotonic_increasing:
        raise SpatialEffError(
            f"{labels.keyword} has no ids to join the {row_keys.source} to, and the data are not sorted by "
            "it, so the weights may follow either order. Give them ids: pandas.DataFrame(matrix, "
            "index=ids, columns=ids). If they follow the sorted ids, sort the data."
        )
    return Match(np.arange(n), f"by position, sorted by {row_keys.source}", positional=True)


def _by_index(index: pd.Index, labels: WeightsIds) -> Match | None:
    if not labels.has_ids:
        return None
    candidates = {"by index": index}
    if index.nlevels > 1:
        for level, name in enumerate(index.names):
            candidates[f"by index level {level if name is None else name!r}"] = index.get_level_values(level)
    found = []
    for how, keys in candidates.items():
        if keys.equals(labels.ids) or resembles(keys[:HEAD].tolist(), labels.ids):
            positions = locate(keys, labels.ids)
            if covered(positions, len(keys)) == len(keys):
                found.append(Match(positions, how))
    if any(not np.array_equal(other.positions, found[0].positions) for other in found[1:]):
        raise SpatialEffError(
            f"Two levels of the index hold the ids of {labels.keyword}. Choose one with id=."
        )
    return found[0] if found else None


def _consult_columns(frame: Frame | None, labels: WeightsIds, chosen: Array, exact: bool) -> str | None:
    """A column that holds the ids in the `chosen` order. Raises if one holds them in another.

    Data often have several columns that run from 1 to n. If one has the name of the ids, it alone counts.
    """
    if frame is None or not labels.has_ids:
        return None
    n, columns = len(chosen), _id_columns(frame, labels.ids)
    complete = [name for name, positions in columns.items() if covered(positions, n) == n]
    complete = [name for name in complete if name == labels.ids.name] or _prefer_id(complete)
    against = [name for name in complete if not np.array_equal(columns[name], chosen)]
    if against:
        agreeing = [name for name in complete if name not in against]
        raise _ColumnConflictError(_conflict(labels, against, agreeing))
    for name, positions in () if complete or exact else columns.items():
        if covered(positions, n) >= 0.9 * n and np.any((positions != chosen) & (positions >= 0)):
            raise SpatialEffError(
                f"Column {name!r} holds nearly all the ids of {labels.keyword}, in another order than the "
                f"rows. Pass id={name!r} to see which differ."
            )
    return complete[0] if complete else None


def _id_columns(frame: Frame, ids: pd.Index) -> dict[str, Array]:
    """The columns that look like `ids`, and where in them their values lie."""
    return {
        name: locate(pd.Index(frame.data.iloc[:, position].array, tupleize_cols=False), ids)
        for position, name in enumerate(frame.column_names)
        if resembles(frame.head[:, position], ids) and is_hashable(frame.data.iloc[:, position])
    }


def _prefer_id(names: list[str]) -> list[str]:
    return [name for name in names if name.lower() == "id"] or names


def _other_numbering(frame: Frame | None, labels: WeightsIds) -> str | None:
    """A note, if the data number their rows in another order than the one taken for unlabelled weights."""
    if frame is None or labels.labelled:
        return None
    columns = _id_columns(frame, pd.RangeIndex(len(labels.ids) + 1))
    names = _prefer_id(
        [name for name, numbers in columns.items() if numbering(pd.Index(numbers)) is not None]
    )
    if not names or any(np.all(np.diff(columns[name]) > 0) for name in names):
        return None
    return (
        f"Rows were matched to {labels.keyword} by position, although column {names[0]!r} numbers them in "
        "another order. If the weights follow that column, sort the data by it and reset the index."
    )


def _looks_reordered(index: pd.Index) -> bool:
    """Whether the index is row numbers that a sort or a shuffle has disturbed."""
    if index.dtype.kind not in "iu" or index.is_monotonic_increasing or not index.is_unique:
        return False
    return index.name is None or numbering(index) is not None


def _doubt(found: Match, note: str) -> Match:
    return found._replace(note=note, doubtful=True)


def _ambiguous(labels: WeightsIds) -> str:
    return (
        f"The ids of {labels.keyword} are 0 to n - 1 and the data's index holds them in another order. They "
        "were joined as labels. If the weights were built before the rows were reordered, pass "
        "data.sort_index(). If they were built from the rows in their present order, pass "
        "data.reset_index(drop=True)."
    )


def _renumbered(labels: WeightsIds) -> str:
    return (
        f"The ids of {labels.keyword} are 0 to n - 1 out of order, and the data have the default index. They "
        "were joined as labels. If the index was reset after the weights were built, pass the frame as it "
        "was before the reset. If it was not, confirm it: pass data.rename_axis('unit') and id='unit'."
    )


def _reordered(labels: WeightsIds) -> str:
    return (
        f"The data's index is out of order and {labels.keyword} has no labels to join it to, so rows were "
        "matched by position. If the weights were built before the rows were sorted, pass "
        "data.sort_index(). If they were built after, pass data.reset_index(drop=True)."
    )


def _other_ids(labels: WeightsIds) -> str:
    name = labels.ids.name
    return (
        f"Rows were matched to {labels.keyword} by position, although its ids are called {name!r} and the "
        f"column of that name holds others. Pass id={name!r} to see which differ."
    )


def _conflict(labels: WeightsIds, against: list[str], agreeing: list[str]) -> str:
    """Nothing here says which column is the key, so where there is a choice none is offered for pasting."""
    if len(against) + len(agreeing) == 1:
        return (
            f"Column {against[0]!r} holds the ids of {labels.keyword}, in another order than the rows would "
            f"be matched in. If the weights were built with that column as their ids, pass "
            f"id={against[0]!r}. If it is something else, such as a rank, drop it."
        )
    rows = f", and {first_few(agreeing)} in the same order" if agreeing else ""
    return (
        f"Several columns could hold the ids of {labels.keyword}: {first_few(against)} in another order than "
        f"the rows would be matched in{rows}. Name with id= the one that the weights were built with; a GAL "
        "or GWT file often gives it in its first line."
    )


def _wrong_size(index: pd.Index, labels: WeightsIds) -> str:
    message = f"{labels.keyword} has {len(labels.ids):,} units, and the data have {len(index):,} rows."
    if len(index) > len(labels.ids):
        return f"{message} Give each unit one row, or use spxtregress for a panel."
    positions = locate(index, labels.ids)
    if labels.has_ids and positions.min() >= 0:
        message += f" The data's index lacks {first_few(labels.ids.delete(positions)[:6].tolist())}."
    return f"{message} {_SUBSET}"
