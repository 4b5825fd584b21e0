"""GeoDa's formats: GAL, with lists of neighbours, and GWT, with a line for each link."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import DataWarning, SpatialEffError, warn
from ..adapters import links_with_islands
from .links import Links, from_edges, from_neighbour_lists, placed
from .text import TextFile, is_number

_OWN_HEADER_END = ["unknown", "id"]  # the map and the id column, in a GWT file that `write_gwt` wrote


def read_gal(file: TextFile) -> Links:
    """A header; then for each unit a line ``id count`` and, unless it is an island, a line of neighbours."""
    file.reserve_for_lists()
    records = file.records()
    header_line, header = next(records)
    n = file.header(header_line, header)
    labels, unit_lines, neighbours, lines = [], [], [], []
    for line, words in records:
        if len(words) != 2:
            raise file.error(
                line,
                f"expected an id and its number of neighbours, and found {len(words)} fields. "
                "Check the count of the unit before it, and that no id has a space.",
            )
        count = file.count(words[1], line, "the number of neighbours")
        list_line, listed = next(records, (line, [])) if count else (line, [])
        if len(listed) != count:
            raise file.error(
                list_line,
                f"unit {words[0]} has {len(listed)} neighbours here, but line {line} says {count}. "
                "Correct one of them.",
            )
        labels.append(words[0])
        unit_lines.append(line)
        neighbours.append(listed)
        lines.append(list_line)
    if len(labels) != n or n == 0:
        raise file.error(header_line, f"the header says {n:,} units, but the file has {len(labels):,}.")
    return from_neighbour_lists(file, labels, unit_lines, neighbours, lines, "a GAL file")


def geoda_format(file: TextFile) -> str | None:
    """Which of the two formats the file is in, if it starts with their header, ``0 n map id_column``."""
    records = file.records()
    header, first = next(records)[1], next(records, (0, []))[1]
    if len(header) > 3 and header[0] == "0" and header[1].isdigit() and not is_number(header[-1]):
        return {2: "gal", 3: "gwt"}.get(len(first))
    return None


def write_gal(matrix: sparse.csr_array, labels: list[str]) -> Iterator[str]:
    """The lines of a GAL file, if `normalize` can bring back the values that it drops."""
    counts = np.diff(matrix.indptr)
    by_row = np.allclose(matrix.data * np.repeat(counts, counts), 1, rtol=1e-12, atol=0)
    if not by_row and not 0 < matrix.data.min() == matrix.data.max():
        raise SpatialEffError(
            "A GAL file holds neighbours but no values, and these weights differ from link to link. Write "
            "a .gwt or .csv file, or write the links alone: SpatialWeights(w.sparse != 0, ids=w.ids)."
        )
    if (matrix.data != 1).any():
        warn(
            "A GAL file holds neighbours but no values, so the scale of these weights is not saved. Give "
            "normalize= when you read it, or write a .gwt or .csv file.",
            DataWarning,
        )
    neighbours = (" ".join([labels[j] for j in matrix.indices[a:b]]) for a, b in pairwise(matrix.indptr))
    records = (
        f"{label} {count}\n{listed}" for label, count, listed in zip(labels, counts, neighbours, strict=True)
    )
    return chain([str(len(labels))], records)


def read_gwt(file: TextFile) -> Links:
    """A header, which some programs leave out; then lines ``from to value``."""
    records = file.records()
    header_line, header = next(records)
    has_header = not (len(header) == 3 and is_number(header[2]))
    claimed = file.header(header_line, header) if has_header else None
    body = records if has_header else file.records()
    fields, lines = file.fields_of(body, 3, "two ids, with no space in them, and a value")
    if not fields:
        raise file.error(header_line, "no links follow the header.")
    values = file.numbers(fields[2::3], lines)
    links = from_edges(file, fields[::3], fields[1::3], values, lines, "a GWT file")
    if claimed is not None and claimed < links.n:
        raise file.error(
            header_line,
            f"the header says {claimed:,} units, but the links name {links.n:,}.{_misprint_hint(links)}",
        )
    sums = np.bincount(links.rows, links.values)
    are_weights = (
        header[2:] == _OWN_HEADER_END
        or links.values[links.rows == links.columns].any()  # a kernel
        or np.allclose(sums[sums != 0], 1, atol=1e-3)
    )
    return replace(links, claimed=claimed, holds="weights" if are_weights else "either")


def _misprint_hint(links: Links) -> str:
    """Point at a likely misprint: the first link to a unit that has none of its own, or the reverse."""
    lone = ~np.isin(links.columns, links.rows)
    odd = np.flatnonzero(lone if lone.any() else ~np.isin(links.rows, links.columns))
    return f" Check the ids on line {links.lines[odd[0]]}." if odd.size and links.lines is not None else ""


def with_unnamed_islands(links: Links, name: str) -> Links:
    """Add the units that the header counts but no link names, if the ids are row numbers."""
    n, ids = links.claimed, links.ids
    if n is None or ids is None or n == links.n:
        return links
    numbered = pd.api.types.is_integer_dtype(ids.dtype) and ids.min() >= 0
    start = min(ids.min(), 1) if numbered else 0
    believable = n <= 10_000 + 100 * len(links.rows)  # or else nearly every unit would be an island
    if not (numbered and ids.max() < start + n and believable):
        raise SpatialEffError(
            f"{name}, line 1: the header says {n:,} units, but the links name {links.n:,}. If the others are "
            "islands, give all the ids with ids=; otherwise correct the header."
        )
    if start == 1 and ids.max() < n:
        warn(
            f"{name} does not name its islands, so its units were taken to be 1 to {n}. Give ids= if not.",
            DataWarning,
        )
    links = links.inferring(f"the numbers from {start} to {start + n - 1} that it leaves out are islands")
    return placed(links, pd.Index(np.arange(start, start + n)), ids.to_numpy() - start)


def write_gwt(matrix: sparse.csr_array, labels: list[str]) -> Iterator[str]:
    """The lines of a GWT file. An island is linked to itself with weight 0, which keeps its id and place."""
    yield " ".join(["0", str(len(labels)), *_OWN_HEADER_END])
    yield from edge_lines(matrix, labels, " ")


def edge_lines(matrix: sparse.csr_array, labels: list[str], delimiter: str) -> Iterator[str]:
    """A line for each link and each island."""
    for i, j, value in zip(*(part.tolist() for part in links_with_islands(matrix)), strict=True):
        yield f"{labels[i]}{delimiter}{labels[j]}{delimiter}{value!r}"
