"""MATLAB's .mat files.

scipy's compiled reader of level 5 files trusts their type codes and sizes, so a damaged file can crash
the interpreter. The few kinds of variable that weights need are therefore unpacked here.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import DataWarning, SpatialEffError, first_few, warn
from ..._limits import require_memory
from ..._typing import Array
from ..ids import checked_ids
from .labels import as_written
from .links import BYTES_PER_UNIT, Links

_IDS = "ids"  # the variable that labels the rows, if there is one
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_UTF8, _TEXT_TYPES = 16, {17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED = 14, 15
_CELL_CLASS, _CHAR_CLASS, _SPARSE_CLASS, _LAST_NUMERIC_CLASS, _OPAQUE_CLASS = 1, 4, 5, 15, 17
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_BYTES_PER_LINK = 64  # at the peak of reading
_SAVE_SPARSE = "Save the weights alone, as a sparse matrix."


def read_matlab(content: bytes, variable: str | None, name: str, has_ids: bool) -> Links:
    """The file's one square matrix, or the one called `variable`. `has_ids` says that the user gave ids."""
    if content.startswith(b"\x89HDF") or content[124:128] in (b"\0\2IM", b"\2\0MI"):
        raise SpatialEffError(f"{name} is in MATLAB's HDF5 format. Save it again with save(..., '-v7').")
    try:
        variables = _level_4(content) if 0 in content[:4] else dict(_level_5(content, name))
    except SpatialEffError:
        raise
    except Exception as error:  # damage shows as almost any kind of error, in zlib, struct, numpy or scipy
        raise SpatialEffError(
            f"{name} is damaged, or is not a MATLAB file ({error}). Save it again; "
            "or, if it was saved with -ascii, give format='csv'."
        ) from error
    square = [
        key
        for key, value in variables.items()
        if value is not None and value.ndim == 2 and 1 < value.shape[0] == value.shape[1]
    ]
    if variable is None and len(square) == 1:
        variable = square[0]
    if variable not in square:
        raise SpatialEffError(
            f"{name}: give variable= the name of one of its real square matrices, which are "
            f"{first_few(square, 20)}."
            if square
            else f"{name} holds no real square matrix. Save the weights as a variable of their own."
        )
    matrix = variables[variable]
    n = matrix.shape[0]
    ids = _ids_of(variables[_IDS], n, name, has_ids) if _IDS in variables and variable != _IDS else None
    links = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    require_memory(
        BYTES_PER_UNIT * n + _BYTES_PER_LINK * int(links),
        f"Reading {links:,} links among {n:,} units from {name}",
        "Save weights with fewer links.",
    )
    if sparse.issparse(matrix):
        rows, columns, values = matrix.row, matrix.col, matrix.data
    else:  # MATLAB stores columns, and a 0/1 matrix as bytes: only the links are turned into floats
        columns, rows = np.divmod(np.flatnonzero(matrix.T), n)
        values = matrix[rows, columns]
    return Links(rows, columns, values.astype(np.float64), None, n, ids, f"MATLAB's variable {variable!r}")


def _ids_of(labels: Any, n: int, name: str, quiet: bool) -> pd.Index | None:
    """The ids in the variable `ids`; None, with a warning, if they cannot be used."""
    what = f"The variable 'ids' of {name}"
    if not isinstance(labels, np.ndarray) or labels.size != n:
        if not quiet:
            warn(
                f"{what} is not {n:,} numbers, rows of characters or cells of them, and was ignored. Save "
                "it as such (cellstr converts MATLAB's strings), or give ids=.",
                DataWarning,
            )
        return None
    if labels.dtype.kind == "U":
        return checked_ids([label.strip(" \0") or None for label in labels.ravel().tolist()], n, what)
    numbers = checked_ids(labels.ravel().tolist(), n, what)
    return as_written([str(number).removesuffix(".0") for number in numbers])


def _level_4(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat  # its reader of this old format is plain Python

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("error", UserWarning)  # "the data may be corrupt"
        warnings.simplefilter("error", RuntimeWarning)
        variables = loadmat(io.BytesIO(content))
    usable: dict[str, Any] = {
        key: value if value.dtype.kind in "biufU" else None for key, value in variables.items()
    }
    return {key: value.tocoo() if sparse.issparse(value) else value for key, value in usable.items()}


def _level_5(content: bytes, name: str) -> Iterator[tuple[str, Any]]:
    """The name and value of each variable. The value is None unless it is real numbers or text."""
    if content[126:128] not in (b"IM", b"MI"):
        raise ValueError("the header is wrong")
    order = "<" if content[126:128] == b"IM" else ">"
    held = len(content)
    for kind, body in _elements(memoryview(content)[128:], order):
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(body[:4096], 8)
            size = 8 + struct.unpack(order + "II", tag)[1]
            held += size
            require_memory(held, f"Unpacking {name}", _SAVE_SPARSE)
            kind, body = next(_elements(_inflated(body, size), order))
        if kind != _MATRIX:
            raise ValueError(f"it has a variable of type {kind}")
        yield _variable(body, order)


def _inflated(body: memoryview, size: int) -> memoryview:
    """The `size` bytes that `body` holds compressed, unpacked a piece at a time to need no second copy."""
    inflater, result = zlib.decompressobj(), io.BytesIO()
    for start in range(0, len(body), 2**14):
        result.write(inflater.decompress(body[start : start + 2**14]))
        if result.tell() > size + 8:  # more than padding
            raise ValueError("a variable is longer than it says")
    if not inflater.eof:
        raise ValueError("a variable is cut short")
    return result.getbuffer()


def _variable(body: memoryview, order: str) -> tuple[str, Any]:
    """The name and value in the body of a matrix element: flags, shape, name, and then the data."""
    elements = _elements(body, order)
    flags = int(_array(*next(elements), order)[0])
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE_CLASS else tuple(_array(*next(elements), order).tolist())
    name = bytes(next(elements)[1]).decode("latin-1")
    if kind == _CELL_CLASS and name == _IDS:
        cells: list[Any] = [_variable(cell, order)[1] if cell else None for _, cell in elements]
        single = all(isinstance(cell, np.ndarray) and cell.size == 1 for cell in cells)
        return name, np.array([cell.item() for cell in cells]) if single else None
    if not _CHAR_CLASS <= kind <= _LAST_NUMERIC_CLASS or flags & _COMPLEX_FLAG:
        return name, None
    if kind == _SPARSE_CLASS:
        return name, _sparse_matrix(elements, shape, bool(flags & _LOGICAL_FLAG), order)
    if kind == _CHAR_CLASS:
        return name, _text_rows(*next(elements), shape, order) if name in (_IDS, "") else None
    return name, _array(*next(elements), order).reshape(shape, order="F")


def _elements(buffer: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and bytes of each element. A small one shares eight bytes with its tag."""
    while buffer:
        kind, size = struct.unpack(order + "II", buffer[:8])
        if kind >> 16:
            yield kind & 0xFFFF, buffer[4 : 4 + (kind >> 16)]
            size = 0
        elif size > len(buffer) - 8:
            raise ValueError("it is cut short")
        else:
            yield kind, buffer[8 : 8 + size]
        buffer = buffer[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _array(kind: int, body: memoryview, order: str) -> Array:
    """An element's numbers."""
    return np.frombuffer(body, order + (_NUMBER_TYPES | _TEXT_TYPES)[kind])


def _text_rows(kind: int, body: memoryview, shape: tuple[int, ...], order: str) -> Array:
    """The rows of an array of characters, which may be stored as bytes, UTF-8, UTF-16 or UTF-32."""
    if kind == _UTF8:
        text = str(body, "utf-8", "surrogatepass")
        # MATLAB counts a character beyond 16 bits as two, and scipy as one.
        width = 4 if len(text) == np.prod(shape) else 2
        codes = np.frombuffer(text.encode(f"utf-{8 * width}-le", "surrogatepass"), f"<u{width}")
    else:
        codes = _array(kind, body, order)
    rows = ["".join(map(chr, map(int, row.ravel()))) for row in codes.reshape(shape, order="F") if codes.size]
    return np.array([row.encode("utf-16", "surrogatepass").decode("utf-16") for row in rows], dtype=str)


def _sparse_matrix(
    elements: Iterator[tuple[int, memoryview]], shape: tuple[int, ...], logical: bool, order: str
) -> sparse.coo_array:
    """A matrix from its row numbers, the start of each column among them, and its values."""
    rows, starts = _array(*next(elements), order), _array(*next(elements), order).astype(np.int64)
    count = int(starts[-1])
    if len(starts) != shape[1] + 1 or starts[0] or np.diff(starts).min(initial=0) < 0 or count > len(rows):
        raise ValueError("the columns of a sparse matrix do not add up")
    require_memory(_BYTES_PER_LINK * count, f"A matrix of {count:,} links", "Save weights with fewer links.")
    kind, body = next(elements, (2, memoryview(b"")))
    # MATLAB tags the bytes of a logical matrix as doubles, so only their number shows what they are.
    are_bytes = logical and len(body) in (count, len(rows))
    values = np.frombuffer(body, np.uint8) if are_bytes else _array(kind, body, order)
    columns = np.repeat(np.arange(shape[1]), np.diff(starts))
    return sparse.coo_array(
        (values[:count].astype(np.float64), (rows[:count].astype(np.int64), columns)), shape=shape
    )


def matlab_bytes(matrix: sparse.csr_array, ids: pd.Index | None) -> bytes:
    """A file with the sparse variable W and, if there are ids, the variable `ids`."""
    from scipy.io import savemat

    variables = {"W": sparse.csc_matrix(matrix)}
    if ids is not None:
        whole = pd.api.types.is_integer_dtype(ids.dtype)
        variables[_IDS] = ids.to_numpy(np.int64) if whole else np.array([str(label) for label in ids])
    buffer = io.BytesIO()
    savemat(buffer, variables, do_compression=True, oned_as="column")
    return buffer.getvalue()
