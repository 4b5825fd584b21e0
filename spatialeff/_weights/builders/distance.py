"""Weights from the distances between points."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ..._errors import SpatialEffError, check_count, with_checked_keywords
from ..adapters import canonical, from_rows
from ..container import SpatialWeights, adopt
from ..ids import Labels
from ..normalization import Normalization, check_normalization
from .arguments import check_positive, name_units
from .points import as_points


@with_checked_keywords
def knn(
    coords: Any,
    k: int,
    *,
    columns: Sequence[Hashable] | None = None,
    distance: Literal["planar", "great-circle"] | None = None,
    ids: str | Labels | None = None,
    normalize: Normalization | None = "spectral",
) -> SpatialWeights:
    """Give equal weight to each unit's k nearest neighbours.

    Among units at the same distance, those with the lower ids are chosen, so the order of the rows does
    not matter. Units at the same address are each other's nearest neighbours.

    Parameters
    ----------
    coords : array, DataFrame, GeoDataFrame or GeoSeries
        A row for each unit. Shapes other than points stand at their centroids.
    k : int
        The number of neighbours.
    columns : list of str, optional
        The columns of a DataFrame that are the coordinates. Needed if it has more than two.
    distance : {"planar", "great-circle"}, optional
        Great-circle distance is in kilometres, from longitude and latitude in degrees: in that order,
        unless the columns' names show the reverse. The default is planar, or great-circle for geometry
        with a geographic coordinate system.
    ids : str or sequence, optional
        The column that identifies the units, or a label for each. By default, the frame's index.
    normalize : {"spectral", "minmax", "row"} or None
        See `SpatialWeights.normalize`. None leaves the weights at 1.

    Returns
    -------
    SpatialWeights

    Examples
    --------
    >>> from spatialeff import datasets, spmatrix
    >>> df, _ = datasets.load("columbus")
    >>> spmatrix.knn(df[["X", "Y"]], k=4)
    <SpatialWeights: 49 units, 196 links, 0 islands; normalisation: spectral>
    """
    k, normalize = check_count("k", k), check_normalization(normalize)
    points = as_points(coords, columns, distance, ids)
    neighbours = points.nearest(k)[0]
    matrix = from_rows(np.ones(neighbours.size), neighbours.ravel(), np.full(points.n, k))
    return adopt(matrix, points.ids, "The matrix").normalize(normalize)


@with_checked_keywords
def idistance(
    coords: Any,
    *,
    k: int | None = None,
    cutoff: float | None = None,
    power: float = 1,
    min_distance: float | None = None,
    columns: Sequence[Hashable] | None = None,
    distance: Literal["planar", "great-circle"] | None = None,
    ids: str | Labels | None = None,
    normalize: Normalization | None = "spectral",
) -> SpatialWeights:
    """Weight by inverse distance: wᵢⱼ = 1 / dᵢⱼ^power.

    With neither `k` nor `cutoff`, every pair is linked and the matrix is dense. With both, a neighbour
    must meet both.

    Parameters
    ----------
    coords : array, DataFrame, GeoDataFrame or GeoSeries
        As for `knn`.
    k : int, optional
        Keep each unit's k nearest neighbours, chosen as by `knn`.
    cutoff : float, optional
        Keep the pairs that are at most this far apart: in the coordinates' units, or in kilometres for
        great-circle distance.
    power : float
        How fast weights fall with distance. 0 gives equal weights: with `cutoff`, a distance band.
    min_distance : float, optional
        Shorter distances count as this one. Needed if units share an address.
    columns, distance, ids, normalize
        As for `knn`.

    Returns
    -------
    SpatialWeights

    Examples
    --------
    >>> from spatialeff import spmatrix
    >>> spmatrix.idistance([[0, 0], [0, 2], [0, 6]], cutoff=5, normalize=None).sparse.toarray()
    array([[0.  , 0.5 , 0.  ],
           [0.5 , 0.  , 0.25],
           [0.  , 0.25, 0.  ]])
    """
    power, normalize = check_positive("power", power, or_zero=True), check_normalization(normalize)
    cutoff = None if cutoff is None else check_positive("cutoff", cutoff)
    floor = 0.0 if min_distance is None else check_positive("min_distance", min_distance)
    points = as_points(coords, columns, distance, ids)
    n = points.n
    if k is None and cutoff is not None:
        rows, neighbours, apart = points.within(cutoff, "Lower cutoff, or give k.")
    else:
        neighbours, apart = points.all_others() if k is None else points.nearest(check_count("k", k))
        rows = np.broadcast_to(np.arange(n, dtype=np.int32)[:, None], apart.shape)
        kept = apart <= (np.inf if cutoff is None else cutoff * (1 + 1e-12))
        rows, neighbours, apart = rows[kept], neighbours[kept], apart[kept]
    if cutoff is not None and not apart.size:
        raise points.none_within(cutoff)
    if power and not floor and not apart.all():
        raise SpatialEffError(
            f"Units {name_units(points.ids, np.unique(rows[apart == 0]))} share their coordinates with "
            "another "
            "unit, so their inverse distance is infinite. Give min_distance, or use spmatrix.knn."
        )
    with np.errstate(over="ignore", under="ignore"):
        values = np.power(np.maximum(apart, floor, out=apart), -power, out=apart)
    if not 0 < values.min() <= values.max() < np.inf:
        raise SpatialEffError(
            f"power={power:g} takes the weights beyond floating point. Lower it, or rescale coords."
        )
    matrix = canonical(sparse.csr_array((values, (rows, neighbours)), shape=(n, n)))
    return adopt(matrix, points.ids, "The matrix").normalize(normalize)
