"""MatrixMarket text.

scipy.io.mmread is not used because it gives wrong weights without a word. In scipy 1.17 it reads 0,5 as 0,
1.5D+01 as 1.5, and 1.5 in an "integer" file as 1; and it adds up an entry that is listed twice, so a
"symmetric" file with both triangles comes back doubled. It also refuses a byte-order mark.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._limits import require_memory
from ..._typing import Array
from .links import BYTES_PER_UNIT, Links
from .text import TextFile

BANNER = "%%matrixmarket"
_MIRROR = {"general": 0, "symmetric": 1, "skew-symmetric": -1}  # wⱼᵢ as a multiple of a stored wᵢⱼ


def read_matrix_market(file: TextFile) -> Links:
    """A banner, comments, a line of sizes, and then entries by coordinates or column by column."""
    all_records = file.records()
    banner_line, words = next(all_records)
    banner = [word.lower() for word in words]
    if len(banner) != 5 or banner[:2] != [BANNER, "matrix"] or banner[2] not in ("coordinate", "array"):
        raise file.error(
            banner_line, "expected a banner such as '%%MatrixMarket matrix coordinate real general'."
        )
    listed, field, symmetry = banner[2] == "coordinate", banner[3], banner[4]
    if (
        field not in ("real", "double", "integer", "unsigned-integer", *["pattern"] * listed)
        or symmetry not in _MIRROR
    ):
        raise file.error(banner_line, f"a {field} {symmetry} matrix cannot be read as weights.")
    records = (record for record in all_records if not record[1][0].startswith("%"))
    size_line, words = next(records, (banner_line, []))
    sizes = [file.count(word, size_line, "a size") for word in words]
    if len(sizes) != 2 + listed or sizes[0] != sizes[1] or sizes[0] == 0:
        raise file.error(
            size_line, f"expected the sizes of a square matrix{' and a count of entries' * listed}."
        )
    n, mirror = sizes[0], _MIRROR[symmetry]
    expected = sizes[2] if listed else n * (n + mirror) // 2 if mirror else n * n
    require_memory(BYTES_PER_UNIT * n, f"{file.name}, line {size_line}: {n:,} units", "Correct the header.")
    width = 2 * listed + (field != "pattern")
    fields, lines = file.fields_of(records, width, f"{width} fields")
    if expected != len(lines):
        raise file.error(
            size_line, f"the header calls for {expected:,} entries, but {len(lines):,} follow it."
        )
    values = np.ones(expected) if field == "pattern" else file.numbers(fields[width - 1 :: width], lines)
    if listed:
        rows, columns = (_positions(file, fields[axis::width], lines, n) for axis in (0, 1))
    else:
        columns, rows = np.triu_indices(n, int(mirror < 0)) if mirror else np.divmod(np.arange(n * n), n)
        rows, columns, values, lines = (part[values != 0] for part in (rows, columns, values, lines))
    if mirror:
        off = rows != columns
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values, lines = np.append(values, mirror * values[off]), np.append(lines, lines[off])
    return Links(rows, columns, values, lines, n, None, f"a {symmetry} MatrixMarket matrix")


def _positions(file: TextFile, fields: list[str], lines: Array, n: int) -> Array:
    numbers = file.numbers(fields, lines)
    for entry in np.flatnonzero((numbers < 1) | (numbers > n) | (numbers % 1 != 0))[:1]:
        raise file.error(lines[entry], f"{fields[entry]} is not a row or column number from 1 to {n:,}.")
    return numbers.astype(np.int64) - 1


def write_matrix_market(matrix: sparse.csr_array, labels: list[str]) -> Iterator[str]:
    """The lines of a coordinate file, which has no place for ids."""
    yield "%%MatrixMarket matrix coordinate real general"
    yield f"{len(labels)} {len(labels)} {matrix.nnz}"
    entries = matrix.tocoo()
    for i, j, value in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
        yield f"{i + 1} {j + 1} {value!r}"
