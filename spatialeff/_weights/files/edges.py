"""Edge lists in CSV. Three questions are settled in turn, each by one function.

1. Is the first row a header? `_has_header`
2. Which two columns hold the ids? `_id_columns`
3. Which column, if any, holds the weights? `_value_column`

What the file does not say is recorded for the user. Where two readings remain, they are warned or asked.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..._errors import SpatialEffError, first_few
from ..ids import spelling_free
from .delimited import Cells, as_field
from .geoda import edge_lines
from .headings import INDEX_HEADINGS, is_bookkeeping, names_both_ends, role_of
from .labels import are_whole, is_count
from .links import Links, from_edges
from .text import is_number, is_value

OWN_HEADER = ["from", "to", "weight"]
_NAME_COLUMNS = "Name the columns, as in columns=('from', 'to', 'weight'), or number them from 0."
_SAY_HEADER = "Give header=True if it names the columns, or header=False if it is a link."
_DEFAULT_HEADING = re.compile(r"(?:V|X|Var|level_|Column ?)\d")  # of R, pandas and Excel
Columns = list[list[str]]


def read_edges(cells: Cells, columns: Any, header: bool | None, meaning: str | None) -> Links:
    """The links of an edge list. The options are those of `read`."""
    file = cells.file
    file.reserve_for_lines(cells.width)
    body = cells.columns(range(cells.width))
    top = _first_row(cells, body, header)
    chosen, by_name = (None, False) if columns is None else _given_columns(file.name, top, columns)
    inferences = list(cells.inferences)
    if header is None:
        header = by_name or _has_header(cells, top, body, chosen)
        if header and not (by_name or names_both_ends(top)):
            inferences.append(f"line {cells.lines[0]} is the header")
    if not header:
        for column, cell in zip(body, top, strict=True):
            column.insert(0, cell)
    elif len(cells.lines) == 1:
        raise file.error(cells.lines[0], "no links follow the header.")
    headings, lines = top if header else None, np.array(cells.lines[header:])
    if chosen is None:
        ends = _id_columns(cells, headings, body)
        chosen = [*ends, *_value_column(cells, headings, body, ends, meaning)]
    names = [repr(top[at]) if header and top[at] else f"column {at}" for at in range(len(top))]
    weights = f"values in {names[chosen[2]]}" if chosen[2:] else "each of weight 1"
    layout = f"an edge list from {names[chosen[0]]} to {names[chosen[1]]}, {weights}"
    if columns is None and len(chosen) < len(top):
        inferences.append(f"ignored {', '.join(name for at, name in enumerate(names) if at not in chosen)}")
    elif columns is None and not (header and all(role_of(top[at]) for at in chosen)):
        inferences.append("the header does not name every role" if header else "no header")
    if not chosen[2:] and meaning == "distances":
        raise file.error(None, f"values='distances' needs a column of them, and this is {layout}.")
    sources, targets = body[chosen[0]], body[chosen[1]]
    if header and not is_number(top[chosen[0]]) and not chosen[2:]:
        _refuse_repeated_header(cells, top[chosen[0]], top[chosen[1]], sources, targets)
    values = (
        file.numbers(body[chosen[2]], lines, usual_mark=cells.usual_mark)
        if chosen[2:]
        else np.ones(len(lines))
    )
    links = from_edges(file, sources, targets, values, lines, layout).inferring(*inferences)
    role = role_of(top[chosen[2]]) if header and chosen[2:] else None
    return replace(
        links, holds="distances" if role == "distance" else "weights" if role == "weight" else "unknown"
    )


def _first_row(cells: Cells, body: Columns, header: bool | None) -> list[str]:
    """The first row, with an empty heading put first if R or pandas left out that of the row names."""
    top = cells.top
    if len(top) == cells.width - 1 > 1:
        is_unlike_links = not any(is_number(cell) or cell in body[0] or cell in body[1] for cell in top)
        numbered = _is_default_header(top) and is_count(body[0])
        if header or (header is None and (names_both_ends(top) or is_unlike_links or numbered)):
            return ["", *top]
    cells.check_top()
    return top


def _given_columns(name: str, top: list[str], columns: Any) -> tuple[list[int], bool]:
    """The positions of the user's columns, and whether they were given by name."""
    given = list(columns) if isinstance(columns, list | tuple) else []
    headings = [unicodedata.normalize("NFC", heading) for heading in top]
    names = [unicodedata.normalize("NFC", column) for column in given if isinstance(column, str)]
    by_name = len(names) == len(given) and all(headings.count(column) == 1 for column in names)
    by_number = all(type(column) is int and 0 <= column < len(top) for column in given)
    if not (by_name or by_number) or len(given) not in (2, 3) or len(set(given)) < len(given):
        raise SpatialEffError(
            f"columns={columns!r} does not pick two or three columns of {name}, whose first row is "
            f"{first_few(top, 12)}. {_NAME_COLUMNS}"
        )
    return ([headings.index(column) for column in names] if by_name else given), by_name


def _is_default_header(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, ...: what pandas calls columns that have no names."""
    return len(cells) > 1 and cells == [str(number) for number in range(len(cells))]


def _has_header(cells: Cells, top: list[str], body: Columns, chosen: list[int] | None) -> bool:
    """Whether the first row is a header: it names the roles, or is unlike the links below it."""
    if len(top) < 2:
        return False
    if top in (OWN_HEADER, OWN_HEADER[:2]):
        return True
    if _is_default_header(top):
        return _is_default_header_and_no_link(cells, body, chosen or [0, 1, 2][: len(top)])
    if _is_default_header(top[1:]) and (not top[0] or is_bookkeeping(top[0])):
        return True
    named = names_both_ends(top)
    if named and len(top) > 2 and not any(map(is_value, top)):
        return True
    roles = [role_of(cell) for cell in top]
    ends = chosen[:2] if chosen else [roles.index("from"), roles.index("to")] if named else None
    ends = ends or _most_alike_pair(body, list(range(len(top))))
    below = {*body[ends[0]], *body[ends[1]]}
    if any(top[at] in below or is_number(top[at]) for at in ends):
        return False
    if named or (below and all(map(is_number, below))) or all(map(_DEFAULT_HEADING.fullmatch, top[-2:])):
        return True
    rest = [cell for at, cell in enumerate(top) if at not in ends and (not chosen or at in chosen)]
    if rest:  # pandas heads a stacked column with 0
        return rest[-1] == "0" or not is_value(rest[-1])
    if chosen:  # the user gave the columns by number, as for a file with no header
        return not all(is_value(cell) for at, cell in enumerate(top) if at not in ends)
    raise cells.file.error(cells.lines[0], f"{first_few(top)} may be a header or a link. {_SAY_HEADER}")


def _is_default_header_and_no_link(cells: Cells, body: Columns, chosen: list[int]) -> bool:
    """Settle a first row of 0,1 or 0,1,2, which is pandas' header and also a link from unit 0 to unit 1."""
    sources, targets = ([spelling_free(cell) for cell in body[at]] for at in chosen[:2])
    source, target = map(str, chosen[:2])
    pairs = set(zip(sources, targets, strict=True))
    if (source, target) in pairs or not all(map(is_number, sources + targets)):
        return True
    unanswered = {(start, end) for start, end in pairs if (end, start) not in pairs}
    if unanswered == {(target, source)}:  # the first row is the one link that symmetry lacks
        back = list(zip(sources, targets, strict=True)).index((target, source))
        if not chosen[2:] or spelling_free(body[chosen[2]][back]) == str(chosen[2]):
            return False
    is_header = bool(pairs) and not (unanswered and source in {*sources, *targets})
    cells.file.warn(
        cells.lines[0],
        f"{','.join(cells.top)} may be the header that pandas writes, or a link. It was read as "
        f"{'a header' if is_header else 'a link'}. {_SAY_HEADER}",
    )
    return is_header


def _most_alike_pair(body: Columns, candidates: list[int]) -> list[int]:
    """The two adjacent candidates that share the most values, if that is over half; else the first two."""
    if len(candidates) == 2:
        return candidates
    found = {}
    for at in candidates:
        has_fractions = any(is_number(cell) and not spelling_free(cell).isdigit() for cell in body[at][:50])
        found[at] = set(body[at]) if has_fractions else set(map(spelling_free, set(body[at])))
    pairs = list(pairwise(candidates))
    shares = [len(found[a] & found[b]) / max(len(found[a] | found[b]), 1) for a, b in pairs]
    return list(pairs[np.argmax(shares) if max(shares) > 0.5 else 0])


def _id_columns(cells: Cells, headings: list[str] | None, body: Columns) -> list[int]:
    """The columns "from" and "to": those so headed, or else the first two that hold the same ids."""
    roles = [role_of(heading) for heading in headings] if headings else [None] * len(body)
    candidates = [at for at, role in enumerate(roles) if role not in ("weight", "distance", "value")]
    while headings and len(candidates) > 2 and _labels_rows(headings, body, *candidates[:2]):
        del candidates[0]
    named = [[at for at in candidates if roles[at] == role] for role in ("from", "to")]
    if all(len(columns) == 1 for columns in named):
        return [named[0][0], named[1][0]]
    if len(candidates) < 2 or len(candidates) > (3 if headings else 4):
        raise _unclear(cells)
    ends = _most_alike_pair(body, candidates)
    is_explained = headings is not None and (
        not headings[candidates[0]] or is_bookkeeping(headings[candidates[0]])
    )
    if (ends != candidates[:2] and not is_explained) or _may_start_with_row_numbers(body, candidates, ends):
        cells.file.warn(
            None,
            f"columns {ends[0]} and {ends[1]}, counted from 0, were read as the ids, but another pair could "
            f"be. Confirm that with columns={(*ends, *range(ends[1] + 1, len(body)))[:3]}, or give others.",
        )
    first, second = roles[ends[0]], roles[ends[1]]
    return ends[::-1] if first != second and (first == "to" or second == "from") else ends


def _may_start_with_row_numbers(body: Columns, candidates: list[int], ends: list[int]) -> bool:
    """Whether the list gives each unit just one link, in order, with whole weights that could be ids."""
    if len(candidates) < 3 or ends != candidates[:2] or len(body[0]) < 5:
        return False
    third = body[candidates[2]]
    return is_count(body[ends[0]]) and are_whole(third) and len(set(third)) > 1


def _labels_rows(headings: list[str], body: Columns, first: int, second: int) -> bool:
    """Whether column `first` is an index that was saved with the list, and not the first column of ids."""
    unnamed = headings[first] in INDEX_HEADINGS or (
        headings[first].lower() == "row" and "from" in map(role_of, headings[second:])
    )
    return unnamed and bool(headings[second]) and len(set(body[first])) == len(body[first])


def _value_column(
    cells: Cells, headings: list[str] | None, body: Columns, ends: list[int], meaning: str | None
) -> list[int]:
    """The column of values, if any: the one so headed, or else the only one that is not bookkeeping."""
    spare = [at for at in range(len(body)) if at not in ends]
    for role in (
        ("distance", "weight", "value") if meaning == "distances" else ("weight", "value", "distance")
    ):
        named = [at for at in spare if headings and role_of(headings[at]) == role]
        if named:
            if len(named) > 1:
                raise _unclear(cells)
            return named
    spare = [at for at in spare if not _is_bookkeeping(headings, body, at, at < min(ends))]
    if len(spare) > 1 or (spare and not any(map(is_value, body[spare[0]]))):
        raise _unclear(cells)
    if spare and headings and meaning is None:
        at, cells_of = spare[0], set(body[spare[0]])
        may_be_codes = are_whole(list(cells_of)) and not set(map(spelling_free, cells_of)) <= {"0", "1"}
        is_unnamed = headings[at] in ("", "0", "2") or _DEFAULT_HEADING.fullmatch(headings[at])
        if at < max(ends) or (may_be_codes and not is_unnamed):
            cells.file.warn(
                None,
                f"the column {headings[at]!r} was read as the weights. Confirm that with values='weights', "
                f"or give columns=({ends[0]}, {ends[1]}) for links of weight 1.",
            )
    return spare


def _is_bookkeeping(headings: list[str] | None, body: Columns, at: int, leads: bool) -> bool:
    """Whether a spare column holds row numbers, dates or the like. One that `leads` comes before the ids."""
    if headings is None:
        return leads and are_whole(body[at]) and len(set(body[at])) == len(body[at])
    return is_bookkeeping(headings[at]) or (leads and (not headings[at] or is_count(body[at])))


def _unclear(cells: Cells) -> SpatialEffError:
    return cells.file.error(
        cells.lines[0],
        f"a file of {len(cells.lines):,} × {cells.width:,} fields is not a square table. If it is an edge "
        f"list, its columns are unclear: the first row is {first_few(cells.top, 8)}. {_NAME_COLUMNS}",
    )


def _refuse_repeated_header(
    cells: Cells, source: str, target: str, sources: list[str], targets: list[str]
) -> None:
    """Files that were joined end to end repeat their header, which would pass for a link."""
    if sources.count(source) and source not in targets and targets[sources.index(source)] == target:
        raise cells.file.error(cells.lines[1 + sources.index(source)], "the header comes again. Remove it.")


def write_edges(matrix: sparse.csr_array, labels: list[str]) -> Iterator[str]:
    """The lines of an edge list. An island keeps its id and place by a link to itself of weight 0."""
    yield ",".join(OWN_HEADER)
    yield from edge_lines(matrix, [as_field(label) for label in labels], ",")
