"""The text that Stata's ``spmatrix export`` and the older ``spmat export`` write."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from scipy import sparse

from .full import full_lines, is_nothing, read_full_rows
from .labels import as_written, distinct_units
from .links import Links, from_neighbour_lists
from .text import TextFile


def read_stata(file: TextFile) -> Links:
    """n; then for each unit its id and row, its row alone (noid), or its id and neighbours (nlist).

    The header of a banded matrix is n and the two bandwidths.
    """
    header_line, header = next(file.records())
    banded = _is_banded_header(header)
    n = file.header(header_line, header[:1] if banded else header)
    lines = [line for line, text in enumerate(file.lines, 1) if line > header_line and text.strip()]
    first = file.lines[lines[0] - 1].split() if lines else []
    # A list of neighbours has at most n fields, and never names one twice as a row does its zeros.
    is_full = len(first) > n or len(set(first[1:])) < len(first) - 1
    if banded and (is_full or len(lines) != n):
        raise file.error(
            header_line,
            "the weights of a banded matrix cannot be read. Export the full matrix, or use nlist.",
        )
    if len(lines) != n or n == 0:
        raise file.error(header_line, f"the header says {n:,} units, but {len(lines):,} lines follow it.")
    if not banded and all(len(row) == n and is_nothing(row[i]) for i, row in enumerate(_body(file))):
        return read_full_rows(file, _body(file), lines, "Stata's full matrix").inferring("no ids")
    labels = [file.lines[line - 1].split(maxsplit=1)[0] for line in lines]
    if not is_full:
        file.reserve_for_lists()
        neighbours = [words[1:] for words in _body(file)]
        return from_neighbour_lists(file, labels, lines, neighbours, lines, "Stata's lists of neighbours")
    links = read_full_rows(file, _rows_after_ids(file, lines), lines, "Stata's full matrix")
    return replace(links, ids=as_written(list(distinct_units(file, labels, lines))))


def _body(file: TextFile) -> Iterator[list[str]]:
    """The words of each line after the header."""
    return (words for _, words in islice(file.records(), 1, None))


def _rows_after_ids(file: TextFile, lines: list[int]) -> Iterator[list[str]]:
    n = len(lines)
    for line, words in zip(lines, _body(file), strict=True):
        if len(words) != n + 1:
            raise file.error(line, f"expected an id and {n:,} weights, and found {len(words) - 1:,} weights.")
        yield words[1:]


def _is_banded_header(words: list[str]) -> bool:
    if len(words) != 3 or not all(word.isdecimal() and len(word) < 10 for word in words):
        return False
    n, lower, upper = map(int, words)
    return n > max(lower, upper)


def looks_like_stata(file: TextFile) -> bool:
    """Whether the file starts with Stata's header. That of a banded matrix also looks like a link."""
    header = next(file.records())[1]
    if not _is_banded_header(header):
        return len(header) == 1 and header[0].isdigit()
    if sum(1 for _ in _body(file)) != int(header[0]):
        return False
    lists = list(_body(file))
    units = {words[0] for words in lists}
    return len(units) == len(lists) and all(len(units & set(words)) == len(words) for words in lists)


def write_stata(matrix: sparse.csr_array, labels: list[str]) -> Iterator[str]:
    """The lines of a file for ``spmatrix import``."""
    return full_lines(str(len(labels)), matrix, labels, " ")
