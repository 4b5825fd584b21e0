"""Weights between shapes that touch: polygons, and the cells of a grid."""

from typing import Any, Literal

import numpy as np
from scipy import sparse

from ..._errors import (
    DataWarning,
    SpatialEffError,
    check_choice,
    check_count,
    check_flag,
    warn,
    with_checked_keywords,
)
from ..._limits import require_memory
from ..adapters import canonical, convert
from ..container import SpatialWeights, adopt
from ..ids import Labels
from ..normalization import Normalization, check_normalization
from .arguments import BYTES_PER_LINK, check_positive, name_units, unit_ids
from .points import geometry_of

_KINDS = ("queen", "rook")
_HAIR = 1e-5  # of a typical polygon's width: a gap this narrow is only rounding
_FEW_MISSED = 0.01  # of the links


@with_checked_keywords
def contiguity(
    polygons: Any,
    *,
    kind: Literal["queen", "rook"] = "queen",
    first: float = 1,
    second: float = 0,
    snap: float | None = None,
    ids: str | Labels | None = None,
    normalize: Normalization | None = "spectral",
) -> SpatialWeights:
    """Link polygons that share a border.

    Parameters
    ----------
    polygons : GeoDataFrame or GeoSeries
        A polygon or multipolygon for each unit.
    kind : {"queen", "rook"}
        Queen neighbours share a vertex, and rook neighbours an edge. The default is Stata's; libpysal's
        is rook.
    first, second : float
        The weight of a neighbour, and of a neighbour's neighbour that is not itself a neighbour.
    snap : float, optional
        For maps whose borders do not share vertices: link polygons that touch, overlap or come within
        this distance, in the map's units. Queen only.
    ids : str or sequence, optional
        The column that identifies the units, or a label for each. By default, the frame's index.
    normalize : {"spectral", "minmax", "row"} or None
        See `SpatialWeights.normalize`.

    Returns
    -------
    SpatialWeights

    Examples
    --------
    >>> import geopandas, shapely
    >>> from spatialeff import spmatrix
    >>> strip = geopandas.GeoSeries([shapely.box(x, 0, x + 1, 1) for x in range(3)])
    >>> spmatrix.contiguity(strip, second=0.5, normalize=None).sparse.toarray()
    array([[0. , 1. , 0.5],
           [1. , 0. , 1. ],
           [0.5, 1. , 0. ]])
    """
    rook, normalize = check_choice("kind", kind, _KINDS) == "rook", check_normalization(normalize)
    first, second = (
        check_positive("first", first, or_zero=True),
        check_positive("second", second, or_zero=True),
    )
    snap = None if snap is None else check_positive("snap", snap, or_zero=True)
    if rook and snap is not None:
        raise SpatialEffError("snap cannot tell an edge from a corner. Use it with kind='queen'.")
    shapes = geometry_of(polygons)
    if shapes is None or len(shapes) < 2:
        raise SpatialEffError(
            "contiguity needs a GeoDataFrame or GeoSeries of at least two polygons. Read a shapefile with "
            "geopandas.read_file(path); for points, use spmatrix.knn."
        )
    labels = unit_ids(polygons, ids, len(shapes))
    unfit = (~shapes.geom_type.isin(["Polygon", "MultiPolygon"]) | shapes.is_empty).to_numpy()
    if unfit.any():
        raise SpatialEffError(
            f"Units {name_units(labels, unfit)} have a missing or empty shape, or one that is not a polygon. "
            "Drop or repair them; for points, use spmatrix.knn."
        )
    touching = _touching(shapes.reset_index(drop=True), rook, snap)
    if not touching.nnz:
        raise SpatialEffError(
            f"No two polygons share {'an edge' if rook else 'a vertex'}. If the map has gaps or "
            "overlaps, give snap a distance that bridges them; otherwise use spmatrix.knn."
        )
    if snap is None and not rook:
        _check_borders(shapes.to_numpy(), touching, labels)
    matrix = first * touching + second * _second_order(touching) if second else first * touching
    return adopt(canonical(matrix), labels, "The contiguity matrix").normalize(normalize)


def _touching(shapes: Any, rook: bool, snap: float | None) -> sparse.csr_array:
    """1 where two shapes touch, with rows and columns in the order of `shapes`."""
    import shapely
    from libpysal.graph import Graph

    if snap is None:
        graph = Graph.build_contiguity(shapes, rook=rook)
    else:
        grown = shapely.buffer(shapes.to_numpy(), snap / 2) if snap else shapes.to_numpy()
        graph = Graph.build_fuzzy_contiguity(type(shapes)(grown))
    matrix, positions = convert(graph, "polygons")
    order = np.argsort(np.asarray(positions))
    return matrix[order][:, order]


def _check_borders(shapes: Any, touching: sparse.csr_array, labels: Any) -> None:
    """Warn if polygons meet without sharing a vertex: many of them, or one that is left an island."""
    import shapely

    hair = float(f"{_HAIR * np.sqrt(np.median(shapely.area(shapes))):.0e}")
    rows, columns = shapely.STRtree(shapes).query(shapes, "dwithin", hair)
    near = sparse.csr_array(((rows != columns) * 1.0, (rows, columns)), shape=touching.shape)
    missed = (near - near.multiply(touching)).sum(axis=1)
    if missed.sum() > _FEW_MISSED * touching.nnz or missed[np.diff(touching.indptr) == 0].any():
        warn(
            f"{int(missed.sum()) // 2:,} pairs of polygons meet or overlap but share no vertex, so they "
            f"are not among the {touching.nnz // 2:,} pairs of neighbours. They include the units "
            f"{name_units(labels, missed > 0)}. Pass snap={hair:g} to link them.",
            DataWarning,
        )


def _second_order(touching: sparse.csr_array) -> sparse.csr_array:
    """1 where the shortest path between two units has two steps."""
    paths = np.square(np.diff(touching.indptr), dtype=np.float64).sum()
    require_memory(BYTES_PER_LINK * paths, "Second-order contiguity", "Leave second at 0.")
    within_one = touching + sparse.eye_array(touching.shape[0], format="csr")
    return (within_one @ within_one).sign() - within_one


@with_checked_keywords
def lattice(
    rows: int,
    columns: int,
    *,
    kind: Literal["queen", "rook"] = "rook",
    torus: bool = False,
    ids: Labels | None = None,
    normalize: Normalization | None = "spectral",
) -> SpatialWeights:
    """Link the neighbouring cells of a grid, numbered row by row.

    Parameters
    ----------
    rows, columns : int
        The size of the grid.
    kind : {"rook", "queen"}
        Rook neighbours share a side, and queen neighbours a side or a corner.
    torus : bool
        Join opposite edges, so that every cell has as many neighbours as any other.
    ids : sequence, optional
        A label for each cell. Without them, data are matched by position.
    normalize : {"spectral", "minmax", "row"} or None
        See `SpatialWeights.normalize`. None leaves the weights at 1.

    Returns
    -------
    SpatialWeights

    Examples
    --------
    >>> from spatialeff import spmatrix
    >>> spmatrix.lattice(4, 6, kind="queen", torus=True, normalize="row")
    <SpatialWeights: 24 units, 192 links, 0 islands; normalisation: row>
    """
    rows, columns = check_count("rows", rows), check_count("columns", columns)
    queen, torus = check_choice("kind", kind, _KINDS) == "queen", check_flag("torus", torus)
    normalize, n = check_normalization(normalize), rows * columns
    if n == 1:
        raise SpatialEffError("A lattice of one cell has no neighbours. Give more rows or columns.")
    require_memory(
        BYTES_PER_LINK * n * (8 if queen else 4), f"A lattice of {n:,} cells", "Use a smaller one."
    )
    (down, down_radius), (across, across_radius) = _side_of_grid(rows, torus), _side_of_grid(columns, torus)
    # Rook: A ⊗ I + I ⊗ B, with eigenvalues a + b. Queen adds A ⊗ B, and so ab.
    matrix, radius = sparse.csr_array(sparse.kronsum(across, down, format="csr")), down_radius + across_radius
    if queen:
        matrix, radius = (
            matrix + sparse.kron(down, across, format="csr"),
            radius + down_radius * across_radius,
        )
    labels = unit_ids(None, ids, n)
    # The radius is in closed form, since a large grid's top eigenvalues lie too close to iterate on.
    if normalize == "spectral":
        return adopt(canonical(matrix / radius), labels, "The lattice", normalize, divisor=radius)
    return adopt(canonical(matrix), labels, "The lattice").normalize(normalize)


def _side_of_grid(size: int, ring: bool) -> tuple[sparse.csr_array, float]:
    """The links along one side of the grid, and their largest eigenvalue."""
    closed = ring and size > 2  # the ends of a shorter line are neighbours already
    starts = np.arange(size if closed else size - 1)
    forward = sparse.csr_array((np.ones(len(starts)), (starts, (starts + 1) % size)), shape=(size, size))
    return forward + forward.T, 2.0 if closed else 2 * np.cos(np.pi / (size + 1))
