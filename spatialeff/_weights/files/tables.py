"""Square tables in CSV: their weights, and which column belongs to which row."""

import re
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy import sparse

from ..._errors import first_few
from .delimited import Cells, as_field
from .full import full_lines, read_full_rows
from .headings import INDEX_HEADINGS
from .labels import as_written, distinct_units, is_count
from .links import Links
from .table_layout import Layout, not_square_error, unmatched_error
from .text import is_number, is_value
from .values import reverse_entries

_WHERE_IDS = {
    (True, True): "ids on both sides",
    (True, False): "ids in the header",
    (False, True): "ids in a column",
    (False, False): "no ids",
}
_MARGINS = {"total", "totals", "all", "sum", "grand total"}


def read_table(cells: Cells, layout: Layout, label_columns: dict[int, list[str]]) -> Links:
    """The links of a table. `label_columns` holds the cells of the columns that may be ids."""
    file, has_header, n = cells.file, layout.headings is not None, len(layout.weights)
    lines = cells.lines[has_header:]
    down = None if layout.id_column is None else label_columns[layout.id_column]
    across = None if layout.headings is None else [layout.headings[at] for at in layout.weights]
    for labels, where in ((down, lines), (across, cells.lines[:1] * n)):
        if labels is not None:
            distinct_units(file, labels, where)
    inferences = [*cells.inferences, *_ignored_columns(cells, layout, label_columns)]
    in_order, matches = np.arange(n), layout.matches
    by_id = matches if matches is not None and (matches >= 0).all() else None
    is_shuffled = by_id is not None and not np.array_equal(by_id, in_order)
    is_doubtful = is_shuffled and _one_side_counts(layout, down or [], across or [])
    links = read_full_rows(
        file,
        _weights_of(cells, layout),
        lines,
        f"a square table with {_WHERE_IDS[has_header, down is not None]}",
        diagonals=[in_order] if by_id is None else [by_id, in_order] if is_doubtful else [by_id],
        usual_mark=cells.usual_mark,
    )
    if by_id is not None and is_shuffled:
        relabelled = replace(links, columns=np.argsort(by_id).astype(np.int32)[links.columns])
        if not is_doubtful or _ids_fit_better(cells, layout, links, relabelled):
            links = relabelled
            inferences.append("columns are matched to rows by id")
        else:
            by_id = None
    labels = down or across
    if down is not None and across is not None and by_id is None:
        labels = _side_with_ids(cells, layout, down, across, links)
        side = "rows" if labels is down else "header"
        inferences.append(f"columns are in the order of the rows, and the ids are those of the {side}")
    elif down is None and layout.prefix == "V":
        labels = None
        inferences.append("V1, V2, ... are positions, not ids")
    if labels is not None:
        _check_margins(cells, labels[-1], links)
    ids = None if labels is None else as_written(labels)
    return replace(links, ids=ids, holds="unknown").inferring(*inferences)


def _one_side_counts(layout: Layout, down: list[str], across: list[str]) -> bool:
    """Whether the ids are numbers, and one side has them as 1, 2, 3, ..., which may be mere positions."""
    if layout.prefix is not None:
        return is_number(down[0])
    return is_count(down) and is_number(across[0].removeprefix("X"))


def _weights_of(cells: Cells, layout: Layout) -> Iterator[list[str]]:
    first, n = layout.weights[0], len(layout.weights)
    rows = cells.rows(layout.headings is not None)
    if layout.weights == list(range(first, first + n)):
        return (row[first : first + n] for row in rows)
    pick = itemgetter(*layout.weights)
    return (list(pick(row)) for row in rows)


def _ignored_columns(cells: Cells, layout: Layout, label_columns: dict[int, list[str]]) -> list[str]:
    """Account for the columns that are neither weights nor ids. One of numbers may be a unit with no row."""
    extra = sorted(set(range(cells.width)) - {*layout.weights, layout.id_column})
    if not extra or layout.headings is None:
        return []
    headings, n = layout.headings, len(layout.weights)
    columns = (
        [label_columns[at] for at in extra] if set(extra) <= set(label_columns) else cells.columns(extra)
    )
    numeric = [
        headings[at]
        for at, column in zip(extra, columns, strict=True)
        if all(map(is_value, filter(None, column))) and (is_number(headings[at]) or not is_count(column))
    ]
    shapes = {re.sub(r"\d+", "0", headings[at]) for at in layout.weights}
    units = [name for name in numeric if len(shapes) == 1 and re.sub(r"\d+", "0", name) in shapes]
    if units:
        raise not_square_error(cells, n, n + len(units))
    if numeric:
        cells.file.warn(
            cells.lines[0],
            f"the columns {first_few(numeric)} have no row, and were ignored. If they are units, add their "
            "rows; otherwise remove them.",
        )
    return [f"ignored {', '.join(repr(headings[at]) if headings[at] else f'column {at}' for at in extra)}"]


def _diagonal_score(links: Links) -> int:
    """How usual the diagonal is: 2 if it is zero or constant, 1 if it is otherwise full, and 0 if patchy."""
    own = links.values[links.rows == links.columns]
    if not own.size:
        return 2
    return 0 if not own.size == links.n < len(links.values) else 1 if np.ptp(own) else 2


def _ids_fit_better(cells: Cells, layout: Layout, in_order: Links, by_id: Links) -> bool:
    """Whether numbers on one side are ids, not positions: the right reading has no patchy diagonal.

    Failing that, it has more links that run both ways. Unless all of them do, the choice is a warning.
    """
    scores = [_diagonal_score(links) for links in (in_order, by_id)]
    if min(scores) == 0 < max(scores):
        return scores[1] > 0
    lone = [np.count_nonzero(reverse_entries(links) < 0) for links in (in_order, by_id)]
    use_ids = (scores[1], -lone[1], layout.prefix != "V") > (scores[0], -lone[0], False)
    if scores[0] != scores[1] or lone[0] == lone[1] or min(lone) > 0:
        cells.file.warn(
            cells.lines[0],
            "the rows and the columns have the same numbers in different orders, and those on one side may "
            f"be ids or positions. They were read as {'ids' if use_ids else 'positions'}. To settle it, "
            "write the same ids in the same order on both sides.",
        )
    return bool(use_ids)


def _side_with_ids(
    cells: Cells, layout: Layout, down: list[str], across: list[str], links: Links
) -> list[str]:
    """The ids, where rows and columns are in one order and only one side names the units."""
    assert layout.headings is not None and layout.id_column is not None and layout.matches is not None
    is_misprinted = (layout.matches < 0).sum() == 1 and not _diagonal_score(links)
    if not is_count(down) and (layout.prefix is None or is_misprinted):
        raise unmatched_error(cells, down, layout.matches)
    is_index = is_count(down) and layout.headings[layout.id_column] in INDEX_HEADINGS
    if layout.prefix is not None and (not is_index or across[0] in ("0", "V1", "X1")):
        return down
    return [label[1:] for label in across] if all(re.match(r"X\d", label) for label in across) else across


def _check_margins(cells: Cells, last_id: str, links: Links) -> None:
    """Totals in the last row and column would pass for one more unit."""
    if last_id.casefold() in _MARGINS:
        last = links.n - 1
        signs = np.where(links.columns == last, -1, 1)
        gaps = np.bincount(links.rows, signs * links.values, links.n)[:last]
        if (np.abs(gaps) <= 1e-3 * np.abs(links.values).max(initial=0)).all():
            problem = f"{last_id!r} holds the sums of the rows. If it is no unit, remove its row and column."
            if ((links.rows == last) & (links.columns == last)).any():
                raise cells.file.error(cells.lines[-1], problem)
            cells.file.warn(cells.lines[-1], problem)


def write_table(matrix: sparse.csr_array, labels: list[str]) -> Iterator[str]:
    """The lines of a square table with ids on both sides."""
    fields = [as_field(label) for label in labels]
    return full_lines(",".join(["id", *fields]), matrix, fields, ",")
