"""What every format is read into: links among units, and an account of how they were read."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ..._errors import SpatialEffError, first_few
from ..._typing import Array
from ..ids import checked_ids
from .labels import are_whole, as_written, distinct_units, locate_typed, natural_order, typing_free
from .text import MISSING, TextFile

BYTES_PER_UNIT = 64  # of a matrix and its ids, even if no unit has a link


@dataclass(frozen=True)
class Links:
    """The entries of a file, as positions among its n units."""

    rows: Array
    columns: Array
    values: Array
    lines: Array | None  # where each entry stands, in a text file
    n: int
    ids: pd.Index | None
    layout: str  # for the user, such as "a GAL file"
    inferences: tuple[str, ...] = ()  # for the user: what the reader concluded that the file does not say
    # What the file says of its values. "either" is a format that often holds distances.
    holds: Literal["weights", "distances", "either", "unknown"] = "weights"
    complete: bool = True  # False for a list of links, which has no place for islands
    claimed: int | None = None  # the number of units, if the header of a list of links gives it
    may_be_half: bool = False  # whether each pair of an undirected network may have been listed once

    def inferring(self, *inferences: str) -> Self:
        """The same links, with more to tell the user."""
        return replace(self, inferences=(*self.inferences, *inferences))

    def account(self) -> str:
        """How the file was read."""
        return "; ".join([f"read as {self.layout}", *self.inferences])

    def where(self, entry: int, name: str) -> str:
        """The file's name, with the line of an entry if it has lines."""
        return name if self.lines is None else f"{name}, line {self.lines[entry]}"


def from_neighbour_lists(
    file: TextFile,
    labels: list[str],
    unit_lines: list[int],
    neighbours: list[list[str]],
    lines: list[int],
    layout: str,
) -> Links:
    """Binary links from each unit's list of neighbours. Ids stand on `unit_lines`, and lists on `lines`."""
    units = distinct_units(file, labels, unit_lines)
    rows = np.repeat(np.arange(len(units)), [len(listed) for listed in neighbours])
    named = pd.Index([label for listed in neighbours for label in listed], dtype=object)
    columns = locate_typed(named, units)
    for position in np.flatnonzero(columns < 0)[:1]:
        raise file.error(
            lines[rows[position]],
            f"the neighbour {named[position]!r} is not one of the file's units. "
            "Correct it, or add its record.",
        )
    at = np.array(lines)[rows]
    return Links(rows, columns, np.ones(len(rows)), at, len(units), as_written(labels), layout)


def from_edges(
    file: TextFile, sources: list[str], targets: list[str], values: Array, lines: Array, layout: str
) -> Links:
    """Links from an edge list. Units keep the file's order if it lists them one after another."""
    rows, units = pd.factorize(pd.Index(sources, dtype=object))
    named = pd.Index(targets, dtype=object)
    columns = locate_typed(named, units)
    unlisted = np.flatnonzero(columns < 0)  # links to the units that have none of their own
    extra, only_targets = pd.factorize(named[unlisted])
    columns[unlisted] = len(units) + extra
    labels = [*units, *only_targets]
    _check_missing_ids(file, labels, rows, columns, lines)
    ids = as_written(labels)
    if not pd.api.types.is_integer_dtype(ids.dtype):
        _warn_of_twins(file, labels, rows[values != 0], columns[values != 0])
    links = Links(rows, columns, values, lines, len(ids), ids, layout, complete=False)
    links = replace(links, may_be_half=bool(unlisted.size))
    order = natural_order(ids)
    ranks = np.argsort(order)
    has_own_order = (np.diff(rows) >= 0).all() and (np.diff(ranks[: len(units)]) < 0).any()
    return links if has_own_order else placed(links, ids[order], ranks)


def _check_missing_ids(file: TextFile, labels: list[str], rows: Array, columns: Array, lines: Array) -> None:
    """Refuse an empty id, or an NA among numbers. An NA with links of its own is a unit, like Namibia."""
    remedy = (
        "Fill it in; for an island, write a link to itself of weight 0, or remove the line and give ids=."
    )
    for unit in [unit for unit, label in enumerate(labels) if label in MISSING]:
        label, line = labels[unit], lines[np.argmax((rows == unit) | (columns == unit))]
        if not label:
            raise file.error(line, f"an id is empty. {remedy}")
        if unit > rows.max():
            if are_whole(labels[:unit] + labels[unit + 1 :]):
                raise file.error(line, f"an id is missing ({label}). {remedy}")
            file.warn(line, f"{label!r} was read as a unit. If the id is missing: {remedy.lower()}")


def _warn_of_twins(file: TextFile, labels: list[str], rows: Array, columns: Array) -> None:
    """Warn if two units differ only in how they are typed, and the links of one all run one way."""
    starts, ends = (np.bincount(side, minlength=len(labels)) > 0 for side in (rows, columns))
    if (starts != ends).any():
        keys = pd.Index([typing_free(label) for label in labels], dtype=object)
        for unit in np.flatnonzero(keys.duplicated(keep=False) & (starts != ends))[:1]:
            twins = [labels[twin] for twin in np.flatnonzero(keys == keys[unit])]
            file.warn(
                None, f"{first_few(twins)} were read as different units. Spell them alike if they are one."
            )


def placed(links: Links, ids: pd.Index, positions: Array) -> Links:
    """The links among `ids`, of which the file's units are those at `positions`."""
    return replace(links, rows=positions[links.rows], columns=positions[links.columns], n=len(ids), ids=ids)


def with_ids(links: Links, ids: Any, name: str) -> Links:
    """The links among the user's `ids`, in that order."""
    expected = links.n if links.complete else links.claimed
    ids = checked_ids(ids, expected)
    if links.ids is None:
        return replace(links, ids=ids)
    positions = locate_typed(links.ids, ids)
    unmatched = (positions < 0) | pd.Index(positions).duplicated()
    for entry in np.flatnonzero(unmatched[links.rows] | unmatched[links.columns])[:1]:
        name = links.where(entry, name)
    if unmatched.any():
        raise SpatialEffError(
            f"{name}: the file's units {first_few(links.ids[unmatched])} are not among ids. Give the ids "
            "that the file uses; to rename units, read without ids and then use "
            "SpatialWeights(w, ids=...), with a new id for each of w.ids in that order."
        )
    return placed(links, ids, positions)
