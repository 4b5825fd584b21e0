"""The rules by which the rows of the data are matched to the units of the weights."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataWarning, SpatialEffError, first_few, warn
from .._typing import Array
from .frame import HEAD, Frame
from .id_lookup import covered, in_order, is_hashable, locate, numbering, resembles
from .row_keys import RowKeys

_SUBSET = (
    "To fit on part of the units, keep every row, set the response to NaN in the others and pass "
    "missing='drop'; or build weights for that part."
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


def match(row_keys: RowKeys, labels: WeightsIds, frame: Frame | None) -> Match:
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
        return Match(chosen, f"by position, as in column {witness!r}")
    found = Match(chosen, "by position", positional=True)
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
        others = f" So could {first_few(name for name in complete if name != against[0])}." * (
            len(complete) > 1
        )
        raise SpatialEffError(
            f"Column {against[0]!r} holds the ids of {labels.keyword}, in another order than the rows would "
            f"be matched in, so it could be the key.{others} Name the key, as in id={against[0]!r}, or drop "
            "the column if it is none."
        )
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
    warn(note, DataWarning)
    return found._replace(note=note)


def _ambiguous(labels: WeightsIds) -> str:
    return (
        f"The ids of {labels.keyword} are 0 to n - 1 and the data's index holds them in another order. They "
        "were joined as labels. If that is right, pass data.sort_index() or id=. If the weights were built "
        "from the rows in their present order, pass data.reset_index(drop=True)."
    )


def _renumbered(labels: WeightsIds) -> str:
    return (
        f"The ids of {labels.keyword} are 0 to n - 1 out of order, and the data have the default index. They "
        "were joined as labels. If that is right, confirm it with id=. If the index was reset after the "
        "weights were built, pass the frame as it was before the reset."
    )


def _reordered(labels: WeightsIds) -> str:
    return (
        f"The data's index is out of order and {labels.keyword} has no labels to join it to, so rows were "
        "matched by position. If the weights were built before the rows were sorted, pass "
        "data.sort_index(). If they were built after, pass data.reset_index(drop=True)."
    )


def _wrong_size(index: pd.Index, labels: WeightsIds) -> str:
    message = f"{labels.keyword} has {len(labels.ids):,} units, and the data have {len(index):,} rows."
    if len(index) > len(labels.ids):
        return f"{message} Give each unit one row, or use spxtregress for a panel."
    positions = locate(index, labels.ids)
    if labels.has_ids and positions.min() >= 0:
        message += f" The data's index lacks {first_few(labels.ids.delete(positions)[:6].tolist())}."
    return f"{message} {_SUBSET}"
