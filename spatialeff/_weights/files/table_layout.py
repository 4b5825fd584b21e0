"""Whether a CSV file is a square table, and where its weights and ids are. The first rule that fits decides.

1. The header numbers n columns, as V1..Vn and 0..n−1 do: `_by_numbered_header`
2. A column repeats the ids of the header: `_by_repeated_ids`
3. The shape allows it: `_by_shape`
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._errors import SpatialEffError
from ..._typing import Array
from .delimited import Cells
from .edges import OWN_HEADER
from .full import is_nothing
from .headings import INDEX_HEADINGS, is_bookkeeping, names_both_ends, words_of
from .labels import are_whole, is_count, locate_typed, typing_free
from .text import is_number, is_value

_NUMBERED = re.compile(r"(\D*?)(\d{1,18})")
_UP_TO_ONE = re.compile(r"0?[.,]\d+|[01](?:[.,]0*)?")
_WIDEST_EDGE_LIST = 4  # row numbers, from, to and weight
_MOST_EXTRA_COLUMNS = 3  # where no ids show which they are
_COLUMNS_SEARCHED = 20  # for the ids, at each end and of each kind


@dataclass(frozen=True)
class Layout:
    """Where the parts of a table are."""

    headings: list[str] | None  # one for each column of the file
    weights: list[int]  # the columns of weights, from left to right
    id_column: int | None
    matches: Array | None = None  # for each row, which of `weights` its id heads, or −1
    prefix: str | None = None  # if the header numbers the columns of weights, what precedes each number


def find_layout(
    cells: Cells, header: bool | None, certain: bool
) -> tuple[Layout, dict[int, list[str]]] | None:
    """The layout and the cells of the columns that may hold ids; None for an edge list.

    `certain` says that the user has called the file a table.
    """
    height, width, top = len(cells.lines), cells.width, cells.top
    if not 1 < height <= 2 * width or (top == OWN_HEADER and not certain):
        return None
    if len(top) == width - 1 and header is not False:  # R and pandas give the row names no heading
        top = ["", *top]
    elif len(top) != width:
        cells.check_top()
    searched = _searched_columns(cells, top)
    below = dict(zip(searched, cells.columns(searched), strict=True))
    if (
        header is None
        and height == width
        and is_nothing(top[0])
        and all(map(is_value, filter(None, top[1:])))
    ):
        header = _has_ids_beside_a_corner(cells, top)
    layout = None
    if header is not False and height > 2:
        layout = _by_numbered_header(top, below, height - 1) or _by_repeated_ids(
            cells, top, below, bool(header)
        )
    if layout is None and (certain or not names_both_ends(top)):
        layout = _by_shape(cells, top, below, header)
    if layout is None:
        return None
    if layout.headings is None:
        below = {at: [top[at], *column] for at, column in below.items()}
    return (layout, below) if certain or not _is_short_edge_list(cells, layout) else None


def _is_pandas_header(top: list[str]) -> bool:
    return top[0] != "id" and top[1:] == [str(number) for number in range(len(top) - 1)]


def _diagonal(cells: Cells, layout: Layout, *, by_id: bool = False) -> list[str]:
    """The cells on the diagonal, with the columns as they stand or as their ids match the rows."""
    order = np.array(layout.weights)[layout.matches] if by_id else layout.weights
    return [row[at] for row, at in zip(cells.rows(layout.headings is not None), order, strict=True)]


def _is_short_edge_list(cells: Cells, layout: Layout) -> bool:
    """A list of two to four links can have the shape of a table, but not its ids or its diagonal."""
    if cells.width > _WIDEST_EDGE_LIST:
        return False
    is_matched = layout.headings is not None and layout.matches is not None and (layout.matches >= 0).all()
    if is_matched and (
        not _is_pandas_header(layout.headings or [])
        or all(map(is_nothing, _diagonal(cells, layout, by_id=True)))
    ):
        return False
    diagonal = _diagonal(cells, layout)
    if cells.width == _WIDEST_EDGE_LIST and all(map(is_number, diagonal)):
        return len(diagonal) < _WIDEST_EDGE_LIST and len(set(diagonal)) > 1  # an even one is a kernel's
    return not all(map(is_nothing, diagonal))


def _searched_columns(cells: Cells, top: list[str]) -> list[int]:
    """The columns that may hold ids: those at the ends, and those with text in or above them."""
    second, everything = next(cells.rows(1)), range(cells.width)
    kinds = [
        everything,
        everything[::-1],
        [at for at in everything if second[at] and not is_value(second[at])],
        [at for at in everything if not _NUMBERED.fullmatch(top[at])],
    ]
    return sorted({at for kind in kinds for at in kind[:_COLUMNS_SEARCHED]})


def _has_ids_beside_a_corner(cells: Cells, top: list[str]) -> bool:
    """Whether a first row of numbers, after an empty or zero cell, is a header and not a row of weights."""
    could_be_ids = len(set(top[1:])) == len(top) - 1 and all(top[1:])
    if not could_be_ids:
        return False
    second = next(cells.rows(1))
    if not is_value(top[0]):
        if second[1] != top[0]:  # with no header, the whole diagonal would be like the corner
            return True
        are_codes = all(cell.isdigit() or are_whole([cell]) for cell in top[1:])
        are_large = not any(map(_UP_TO_ONE.fullmatch, top[1:])) and all(map(_UP_TO_ONE.fullmatch, second[2:]))
        is_header = not top[0] and (are_codes or are_large)
        like_codes = are_whole(second[2:]) and not any(map(is_nothing, second[2:]))
        is_doubtful = is_header and (like_codes or not are_codes)
    else:
        is_header = is_doubtful = (
            len(top) > 3
            and are_whole(top)
            and all(
                row[0] == label and all(map(_UP_TO_ONE.fullmatch, set(row[1:])))
                for label, row in zip(top[1:], cells.rows(1), strict=True)
            )
        )
    if is_doubtful:
        cells.file.warn(
            cells.lines[0],
            "the first row and column were read as ids, but could be weights. Confirm that with "
            "header=True, or give header=False.",
        )
    return is_header


def _by_numbered_header(top: list[str], below: dict[int, list[str]], n: int) -> Layout | None:
    """The numbered columns are the weights. The ids are the first other column that is no mere row number."""
    parts = {at: found for at, heading in enumerate(top) if (found := _NUMBERED.fullmatch(heading))}
    if not parts:
        return None
    prefix = Counter(found[1] for found in parts.values()).most_common(1)[0][0]
    weights = [at for at, found in parts.items() if found[1] == prefix]
    others = sorted(set(range(len(top))) - set(weights))
    if len(weights) != n or not is_count([parts[at][2] for at in weights]):
        return None
    if any(is_number(top[at]) for at in others):
        return None
    distinct = [at for at in others if at in below and len(set(below[at])) == n]
    real = [
        at
        for at in distinct
        if not (is_count(below[at]) and top[at] in INDEX_HEADINGS)
        and (at < weights[0] or "id" in words_of(top[at]) or not all(map(is_number, below[at])))
    ]
    leading = [at for at in others if at < weights[0] and at in below]
    id_column = next(iter(real or leading or [at for at in distinct if are_whole(below[at])]), None)
    matches = None if id_column is None else _match_headings(below[id_column], [top[at] for at in weights])
    return Layout(top, weights, id_column, matches, prefix)


def _match_headings(ids: list[str], names: list[str]) -> Array:
    """For each id, which of the headings `names` it is, or −1.

    Programs alter headings: R writes New.Hanover and X1001, and Stata's ``reshape`` writes w1001.
    """
    best = np.full(len(ids), -1)
    prefixes = Counter(start[0] for name in names if (start := re.match(r"\D*(?=\d)|.*?[._]", name)))
    prefix = max(prefixes, key=prefixes.__getitem__, default="")
    for down, across in (
        (ids, names),
        (ids, [name.removeprefix(prefix) for name in names]),
        ([_letters_and_digits(label) for label in ids], [_letters_and_digits(name) for name in names]),
    ):
        index = pd.Index(across, dtype=object)
        single = np.flatnonzero(~index.duplicated(keep=False))
        found = np.append(single, -1)[locate_typed(pd.Index(down, dtype=object), index[single])]
        found[pd.Index(found).duplicated()] = -1
        best = found if (found >= 0).sum() > (best >= 0).sum() else best
        if (best >= 0).all():
            break
    return best


def _letters_and_digits(label: str) -> str:
    """A key that an id shares with the heading that R makes of it, such as X1e.05 of 1e+05."""
    bare = re.sub(r"^X(?=[\W\d_])", "", re.sub(r"(?<=\de)\.(?=\d\d$)", "+", label))
    return re.sub(r"[\W_]", "", typing_free(bare))


def _by_repeated_ids(
    cells: Cells, top: list[str], below: dict[int, list[str]], header: bool
) -> Layout | None:
    """The column that matches most headings holds the ids, and the columns that they head are the weights."""
    n = len(cells.lines) - 1
    best, id_column = np.full(n, -1), 0
    for at, column in sorted(below.items(), key=lambda item: is_count(item[1])):  # row numbers last
        if (header or not is_number(top[at])) and 2 * len(set(column)) > n and not (best >= 0).all():
            found = _match_headings(column, [*top[:at], "", *top[at + 1 :]])
            if (found >= 0).sum() > (best >= 0).sum():
                best, id_column = found, at
    if (best >= 0).all():
        return Layout(top, sorted(best.tolist()), id_column, np.argsort(np.argsort(best)))
    could_be_edges = cells.width <= _WIDEST_EDGE_LIST and (_is_pandas_header(top) or is_number(top[-1]))
    if 2 * (best >= 0).sum() <= max(n, 2) or could_be_edges or is_count(below[id_column]):
        return None
    raise unmatched_error(cells, below[id_column], best)


def unmatched_error(cells: Cells, ids: list[str], columns: Array) -> SpatialEffError:
    """The error for a table whose rows have `ids`, some of which head no column."""
    if cells.width - 1 < len(ids):
        return not_square_error(cells, len(ids), cells.width - 1)
    stray = int(np.argmax(columns < 0))
    if ids[stray] in ids[:stray]:
        problem = f"unit {ids[stray]!r} appears for the second time. Give each unit its own id."
    else:
        problem = (
            f"the header has no single column for unit {ids[stray]!r}. Give rows and columns the same ids."
        )
    return cells.file.error(cells.lines[1 + stray], problem)


def not_square_error(cells: Cells, rows: int, columns: int) -> SpatialEffError:
    """The error for a table with too few rows or columns."""
    return cells.file.error(
        None,
        f"the table has {rows:,} rows and {columns:,} columns of weights. "
        "Give each unit one of each, and remove any totals or notes.",
    )


def _by_shape(
    cells: Cells, top: list[str], below: dict[int, list[str]], header: bool | None
) -> Layout | None:
    """A square of weights, with a header above it, a few columns of labels beside it, both or neither."""
    height, width = len(cells.lines), cells.width
    if header is None:
        names = sum(not (is_value(cell) or is_nothing(cell)) for cell in top)
        header = height > width or (height == width and not is_value(top[0])) or 2 * names > width
    n = height - header
    extra = width - n
    if n < 2 or not 0 <= extra <= (_MOST_EXTRA_COLUMNS if header else 1):
        return None

    def is_labels(at: int) -> bool:
        column = below[at] if header else [top[at], *below[at]]
        return len(set(column)) == n and all(
            cell.isdigit() or not is_number(cell) or are_whole([cell]) for cell in column
        )

    if not header:
        ids_last = bool(extra) and not is_labels(0) and is_labels(n)
        start = extra - ids_last
        layout = Layout(None, list(range(start, start + n)), n if ids_last else 0 if extra else None)
    else:
        start = next(
            at
            for at in range(extra + 1)
            if at == extra or not (is_labels(at) or not top[at] or is_bookkeeping(top[at]))
        )
        weights = list(range(start, start + n))
        layout = Layout(top, weights, start - 1, np.full(n, -1)) if start else Layout(top, weights, None)
    if (start < extra or extra > 1) and not all(map(is_nothing, _diagonal(cells, layout))):
        return None
    return layout
