"""Text that spells out every weight, row by row, as Stata's files and square tables do."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np
from scipy import sparse

from ..._errors import SpatialEffError
from ..._typing import Array
from .links import Links
from .text import BYTES_PER_FULL_LINK, MISSING, TextFile

_MOST_UNITS = 30_000  # a full matrix of this size is a file of about 2 GB
_CELLS_AT_ONCE = 2**19
_ZERO = re.compile(r"[-+]?0(?:[.,]0*)?(?:e\+0+)?|false", re.IGNORECASE)
_UNDEFINED = MISSING | {"-", "inf", "Inf"}  # what people leave on the diagonal


def is_nothing(cell: str) -> bool:
    """Whether a cell on the diagonal says that the unit is not its own neighbour."""
    return cell in _UNDEFINED or _ZERO.fullmatch(cell) is not None


def read_full_rows(
    file: TextFile,
    rows: Iterable[list[str]],
    lines: Sequence[int],
    layout: str,
    *,
    diagonals: Sequence[Array] = (),
    usual_mark: str = ".",
) -> Links:
    """The links in n rows of n cells, which stand on `lines`. Only the non-zero cells are held in memory.

    Each of `diagonals` gives, for every row, a column that may be the unit's own. A missing value there is
    zero. Elsewhere an empty cell is zero only if the file writes no zeros.
    """
    n, at = len(lines), np.array(lines, dtype=np.int32)
    parts: list[tuple[Array, Array, Array]] = []
    fields: list[str] = []
    columns: list[int] = []
    counts: list[int] = []
    blanks = kept = 0
    blank_line = None
    for i, row in enumerate(rows):
        own = {int(diagonal[i]) for diagonal in diagonals}
        empty = row.count("") - sum(not row[j] for j in own)
        blanks, blank_line = blanks + empty, blank_line or (lines[i] if empty else None)
        zero = next((cell for cell in row[:9] if _ZERO.fullmatch(cell)), "0")
        listed = [j for j, cell in enumerate(row) if cell != zero and cell]
        for j in own:
            if row[j] and row[j] in _UNDEFINED:
                listed.remove(j)
        if len(listed) < n:  # one zero is parsed too, since "0,0" shows which the decimal mark is
            fields.append(zero)
            columns.append(-1)
        fields += [row[j] for j in listed]
        columns += listed
        counts.append(len(listed) + (len(listed) < n))
        if len(fields) > _CELLS_AT_ONCE or i == n - 1:
            sources = np.repeat(np.arange(i + 1 - len(counts), i + 1, dtype=np.int32), counts)
            values = file.numbers(fields, at[sources], usual_mark=usual_mark)
            linked = values != 0
            parts.append((sources[linked], np.array(columns, dtype=np.int32)[linked], values[linked]))
            kept += len(parts[-1][0])
            file.reserve(BYTES_PER_FULL_LINK * kept)
            fields, columns, counts = [], [], []
    sources, targets, values = map(np.concatenate, zip(*parts, strict=True))
    links = Links(sources, targets, values, at[sources], n, None, layout)
    return _with_blanks(file, links, blanks, blank_line) if blanks else links


def _with_blanks(file: TextFile, links: Links, blanks: int, line: int | None) -> Links:
    """Accept the empty cells as zeros, unless other cells spell out theirs."""
    pairs = links.n * (links.n - 1)
    if len(links.rows) + blanks < pairs:
        raise file.error(line, "a cell is empty, although other cells hold 0. Fill in every weight.")
    if 2 * blanks < pairs:
        file.warn(line, "empty cells were read as 0. If they are missing values, fill them in.")
    return replace(links, may_be_half=True).inferring("empty cells are 0")


def full_lines(header: str, matrix: sparse.csr_array, labels: list[str], delimiter: str) -> Iterator[str]:
    """A header, then for each unit its id and its whole row."""
    n = len(labels)
    if n > _MOST_UNITS:
        raise SpatialEffError(
            f"This format spells out all {n:,} × {n:,} weights, and the limit is {_MOST_UNITS:,} units. "
            "Write an edge list: a .gwt or .csv file."
        )

    def line(label: str, start: int, stop: int) -> str:
        cells = ["0"] * n
        for column, value in zip(matrix.indices[start:stop], matrix.data[start:stop].tolist(), strict=True):
            cells[column] = repr(value)
        return delimiter.join([label, *cells])

    return chain(
        [header], (line(label, *ends) for label, ends in zip(labels, pairwise(matrix.indptr), strict=True))
    )
