"""From every accepted kind of weights to a checked sparse matrix and its ids, and back to libpysal."""

import os
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import SpatialEffError, first_few
from .._typing import Array
from .ids import checked_ids, locate


def convert(weights: Any, keyword: str) -> tuple[sparse.csr_array, pd.Index | None]:
    """A matrix that shares no memory with `weights`, and the ids of its rows if there are any."""
    # By ancestry, since importing libpysal takes longer than most fits.
    libpysal = {kind.__name__ for kind in type(weights).__mro__ if kind.__module__.startswith("libpysal.")}
    if "W" in libpysal:
        return _from_w(weights, keyword)
    if "Graph" in libpysal:
        return _from_graph(weights, keyword)
    if "WSP" in libpysal:
        matrix = _from_sparse(weights.sparse, keyword)
        return matrix, checked_ids(weights.id_order, matrix.shape[0], f"The id_order of {keyword}")
    if sparse.issparse(weights):
        return _from_sparse(weights, keyword), None
    if isinstance(weights, pd.DataFrame):
        return _from_frame(weights, keyword)
    if isinstance(weights, np.ndarray | list | tuple):
        return _from_dense(weights, keyword), None
    if isinstance(weights, str | os.PathLike):
        raise SpatialEffError(f"{keyword} is a name, not weights. Read a file with spmatrix.read(path).")
    raise SpatialEffError(
        f"{keyword} is a {type(weights).__name__}, not weights. Give a libpysal W, Graph or WSP, a scipy "
        "sparse matrix, an array, a square pandas DataFrame, or what spmatrix returns."
    )


def canonical(matrix: sparse.csr_array) -> sparse.csr_array:
    """Sort the indices, add up duplicates, drop zeros and narrow the index type, all in place."""
    if max(matrix.nnz, matrix.shape[0]) <= np.iinfo(np.int32).max:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    matrix.sum_duplicates()
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return matrix


def check_entries(matrix: sparse.csr_array, ids: pd.Index, keyword: str) -> None:
    """Raise unless the canonical `matrix` is finite, has a zero diagonal, and links some units."""
    finite = np.isfinite(matrix.data)
    if not finite.all():
        rows = np.unique(np.searchsorted(matrix.indptr, np.flatnonzero(~finite), side="right") - 1)
        raise SpatialEffError(
            f"{keyword} has missing or infinite weights in the rows of units {first_few(ids[rows])}. "
            "Put 0 where two units are not neighbours; an inverse distance is infinite on the diagonal "
            "and between identical points, and dividing an island's row by its sum gives NaN."
        )
    own = np.flatnonzero(matrix.diagonal())
    if own.size:
        raise SpatialEffError(
            f"{keyword} has a non-zero diagonal: units {first_few(ids[own])} are their own neighbours. "
            "Set the diagonal to zero, with numpy.fill_diagonal(array, 0), matrix.setdiag(0), "
            "libpysal.weights.fill_diagonal(w, 0) or graph.assign_self_weight(0)."
        )
    if matrix.nnz == 0:
        raise SpatialEffError(
            f"{keyword} is all zero: no unit has a neighbour. Build it with a wider cut-off or more "
            "neighbours, or leave the weights out to fit the linear model."
        )


def _check_square(shape: tuple[int, ...], keyword: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise SpatialEffError(
            f"{keyword} must be square, with a row and a column for each unit; its shape is {shape}. "
            "Move a column of ids to the index; build weights from coordinates with spmatrix.knn, "
            "and read an edge list with spmatrix.read."
        )


def _from_sparse(matrix: Any, keyword: str) -> sparse.csr_array:
    _check_square(matrix.shape, keyword)
    if matrix.dtype.kind not in "biuf":
        raise SpatialEffError(f"{keyword} holds {matrix.dtype} values. Weights must be real numbers.")
    if matrix.format != "csr":
        return canonical(sparse.csr_array(matrix.astype(np.float64)))
    arrays = matrix.data.astype(np.float64), matrix.indices.copy(), matrix.indptr.copy()
    return canonical(sparse.csr_array(arrays, shape=matrix.shape))


def _from_dense(values: Any, keyword: str) -> sparse.csr_array:
    try:
        array = np.asarray(values.filled(0) if np.ma.isMaskedArray(values) else values)
        array = array.astype(
            np.float64, casting="unsafe" if array.dtype == object else "same_kind", copy=False
        )
    except (TypeError, ValueError) as error:
        raise SpatialEffError(
            f"{keyword} must be a square table of real numbers, with no text and no missing value ({error})."
        ) from error
    _check_square(array.shape, keyword)
    linked = array != 0
    columns = np.broadcast_to(np.arange(len(array), dtype=np.int32), array.shape)[linked]
    return from_rows(array[linked], columns, linked.sum(axis=1))


def from_rows(values: Array, columns: Array, counts: Array) -> sparse.csr_array:
    """The canonical matrix whose row i takes the next counts[i] of `values` and `columns`."""
    n = len(counts)
    starts = np.zeros(n + 1, dtype=np.int32 if len(values) <= np.iinfo(np.int32).max else np.int64)
    np.cumsum(counts, out=starts[1:])
    return canonical(
        sparse.csr_array((values, columns.astype(starts.dtype, copy=False), starts), shape=(n, n))
    )


def _from_frame(frame: pd.DataFrame, keyword: str) -> tuple[sparse.csr_array, pd.Index]:
    _check_square(frame.shape, keyword)
    n = len(frame)
    rows = checked_ids(frame.index, n, f"The index of {keyword}")
    columns = checked_ids(frame.columns, n, f"The header of {keyword}")
    matrix = _from_dense(frame.to_numpy(), keyword)
    order = locate(rows, columns)
    if np.array_equal(np.sort(order), np.arange(n)):
        return canonical(matrix[:, order]), rows
    if columns.equals(pd.RangeIndex(n)):  # one side alone has labels
        return matrix, rows
    if rows.equals(pd.RangeIndex(n)):
        return matrix, columns
    raise SpatialEffError(
        f"The rows and the columns of {keyword} must carry the same ids, but the index has "
        f"{first_few(rows[order < 0])} and the columns do not. Relabel them, or pass "
        f"{keyword}.to_numpy() if they are in the same order."
    )


def _from_w(w: Any, keyword: str) -> tuple[sparse.csr_array, pd.Index]:
    order = list(w.id_order)
    ids = checked_ids(order, len(w.neighbors), f"The id_order of {keyword}")
    if "sparse" in getattr(w, "_cache", ()):
        return _from_sparse(w.sparse, keyword), ids
    # libpysal's own conversion is several times slower, and would fill the caller's cache.
    try:
        neighbours, weights = [w.neighbors[unit] for unit in order], [w.weights[unit] for unit in order]
        counts = np.fromiter(map(len, neighbours), np.int64)
        columns = _positions(chain.from_iterable(neighbours), ids)
        values = np.fromiter(chain.from_iterable(weights), np.float64)
    except KeyError as error:
        raise SpatialEffError(
            f"{keyword} refers to unit {error.args[0]}, which has no entry of its own. "
            "Give every unit a list of neighbours, an empty one for an island."
        ) from None
    except (TypeError, ValueError) as error:
        raise SpatialEffError(f"The weights of {keyword} must be lists of real numbers ({error}).") from error
    uneven = counts != np.fromiter(map(len, weights), np.int64)
    if uneven.any():
        raise SpatialEffError(
            f"In {keyword}, units {first_few(ids[uneven])} do not have one weight for each neighbour. "
            "Build the weights again."
        )
    return from_rows(values, columns, counts), ids


def _positions(labels: Iterator[Any], ids: pd.Index) -> Array:
    """Where each label stands among `ids`, or a KeyError."""
    if ids.dtype != np.int64:
        position = dict(zip(ids, range(len(ids)), strict=True))
        return np.fromiter(map(position.__getitem__, labels), np.int64)
    numbers = np.fromiter(labels, np.int64)
    positions = ids.get_indexer(numbers)
    if (positions < 0).any():
        raise KeyError(numbers[positions < 0][0])
    return positions


def _from_graph(graph: Any, keyword: str) -> tuple[sparse.csr_array, pd.Index]:
    """The matrix and ids of a Graph. It stores an island as a zero on the diagonal, which is dropped."""
    adjacency = graph.adjacency
    levels, codes = adjacency.index.levels, adjacency.index.codes
    ids = levels[0][pd.unique(codes[0])].rename(None)  # the order of Graph.unique_ids
    ids = checked_ids(ids, len(ids), f"The index of {keyword}")
    rows, columns = (ids.get_indexer(level)[code] for level, code in zip(levels, codes, strict=True))
    if (columns < 0).any():
        raise SpatialEffError(
            f"{keyword} refers to units {first_few(levels[1][pd.unique(codes[1][columns < 0])])}, which have "
            "no row of their own. Give each of them a self-loop of weight 0."
        )
    values = adjacency.to_numpy(dtype=np.float64)
    return canonical(sparse.csr_array((values, (rows, columns)), shape=(len(ids), len(ids)))), ids


def links_with_islands(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    """Row, column and value of each link, row by row, with a zero on the diagonal to stand for an island."""
    counts = np.diff(matrix.indptr)
    islands = np.flatnonzero(counts == 0)
    rows = np.repeat(np.arange(len(counts)), np.maximum(counts, 1))
    at = matrix.indptr[islands]
    return rows, np.insert(matrix.indices, at, islands), np.insert(matrix.data, at, 0.0)


def to_graph(matrix: sparse.csr_array, ids: pd.Index) -> Any:
    """A libpysal Graph."""
    from libpysal.graph import Graph

    rows, columns, values = links_with_islands(matrix)
    pairs = pd.MultiIndex(levels=[ids, ids], codes=[rows, columns], names=["focal", "neighbor"])
    return Graph(pd.Series(values, index=pairs, name="weight"), is_sorted=True)


def to_w(matrix: sparse.csr_array, ids: pd.Index) -> Any:
    """A libpysal W."""
    from libpysal.weights import W

    order, linked, values = ids.tolist(), ids[matrix.indices].tolist(), matrix.data.tolist()
    spans = {unit: slice(*ends) for unit, ends in zip(order, pairwise(matrix.indptr), strict=True)}
    neighbours = {unit: linked[span] for unit, span in spans.items()}
    weights = {unit: values[span] for unit, span in spans.items()}
    return W(neighbours, weights, id_order=order, silence_warnings=True)
