"""Coordinates in the plane or on the globe, and the search for neighbours among them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import SpatialEffError, check_choice, first_few
from ..._limits import require_memory
from ..._typing import Array
from .arguments import BYTES_PER_LINK, as_floats, as_pandas, column_of, name_units, unit_ids

EARTH_RADIUS = 6371.0088  # km: the mean radius of the WGS 84 ellipsoid
_CANDIDATES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Points:
    """Units as points of a Euclidean space. On the globe they are unit vectors, and lengths are chords."""

    places: Array
    ids: pd.Index | None
    spherical: bool

    @property
    def n(self) -> int:
        return len(self.places)

    def distances(self, lengths: Array) -> Array:
        """Distances from straight-line lengths: on the globe, arc = 2R asin(chord / 2)."""
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(lengths / 2, 1)) if self.spherical else lengths

    def nearest(self, k: int) -> tuple[Array, Array]:
        """Positions of, and distances to, each unit's k nearest others, both (n, k). Lower ids win ties."""
        from scipy.spatial import KDTree

        if k >= self.n:
            raise SpatialEffError(f"k={k} needs more than {k} points, and there are {self.n}. Lower k.")
        require_memory(BYTES_PER_LINK * self.n * k, f"Linking {self.n:,} points to {k:,} each", "Lower k.")
        order = self._order_of_ids()
        places = self.places[order]
        # At one address only the first k + 1 units can ever be chosen, so the search leaves out the rest.
        eligible = _is_among_first_at_address(places, k + 1)
        tree = KDTree(places[eligible], balanced_tree=False)
        chosen = order[eligible]
        # Asking in the tree's own order keeps near points together, which suits the processor's caches.
        queue = np.concatenate([chosen[tree.indices], order[~eligible]])
        found, lengths = _query_with_ties(tree, self.places[queue], k + 1)
        found = chosen[found]
        others = found != queue[:, None]
        others[others.all(axis=1), -1] = False
        back = np.empty_like(queue)
        back[queue] = np.arange(self.n)
        return found[others].reshape(-1, k)[back], self.distances(lengths[others].reshape(-1, k)[back])

    def within(self, cutoff: float, remedy: str) -> tuple[Array, Array, Array]:
        """Both positions and the distance of each ordered pair of units that are at most `cutoff` apart.

        `remedy` is the advice to give if there are too many pairs for the memory.
        """
        from scipy.spatial import KDTree

        radius = 2 * np.sin(min(cutoff / EARTH_RADIUS, np.pi) / 2) if self.spherical else cutoff
        radius *= 1 + 1e-12  # a pair exactly at the cut-off is in, however its distance rounds
        tree = KDTree(self.places, balanced_tree=False)
        sample = self.places[tree.indices[:: max(self.n // 128, 1)]]
        links = self.n * tree.query_ball_point(sample, radius, return_length=True).mean()
        what = f"A cut-off of {cutoff:g}, which links about {links:.2g} pairs,"
        require_memory(2 * BYTES_PER_LINK * links, what, remedy)
        left, right = tree.query_pairs(radius, output_type="ndarray").T
        apart = self.distances(np.linalg.norm(self.places[left] - self.places[right], axis=1))
        return np.concatenate([left, right]), np.concatenate([right, left]), np.tile(apart, 2)

    def none_within(self, cutoff: float) -> SpatialEffError:
        """The error for a cut-off that links no pair."""
        return SpatialEffError(
            f"No two points are within cutoff={cutoff:g}; the closest are {self.nearest(1)[1].min():.4g} "
            f"{'km ' * self.spherical}apart. Raise cutoff."
        )

    def all_others(self) -> tuple[Array, Array]:
        """Positions of, and distances to, all other units, both (n, n − 1)."""
        from scipy.spatial.distance import cdist

        n = self.n
        require_memory(BYTES_PER_LINK * n**2, f"Linking every pair of {n:,} points", "Give k or cutoff.")
        others = ~np.eye(n, dtype=bool)
        positions = np.broadcast_to(np.arange(n, dtype=np.int32), (n, n))[others]
        return positions.reshape(n, -1), self.distances(cdist(self.places, self.places)[others]).reshape(
            n, -1
        )

    def _order_of_ids(self) -> Array:
        """Positions in the order of the ids, which does not depend on the order of the rows."""
        if self.ids is None:
            return np.arange(self.n)
        try:
            return self.ids.argsort()
        except TypeError:  # numbers mixed with text
            return np.argsort([repr(label) for label in self.ids])


def _is_among_first_at_address(places: Array, count: int) -> Array:
    """Whether each point is one of the first `count` that have its coordinates."""
    first_axis = np.sort(places[:, 0])
    if not (first_axis[count:] == first_axis[:-count]).any():
        return np.ones(len(places), dtype=bool)
    frame = pd.DataFrame(places)
    return frame.groupby(list(frame.columns), sort=False).cumcount().to_numpy() < count


def _query_with_ties(tree: Any, places: Array, count: int) -> tuple[Array, Array]:
    """The `count` points of the tree nearest to each place, with ties going to the lower index.

    A search is repeated, twice as wide, until its last point is farther than the last one wanted.
    """
    found, lengths = np.empty((len(places), count), dtype=np.intp), np.empty((len(places), count))
    pending, width = np.arange(len(places)), count + 1
    while pending.size:
        unsettled = []
        for rows in np.array_split(pending, 1 + len(pending) * width // _CANDIDATES_AT_ONCE):
            length, index = tree.query(places[rows], width)  # infinite lengths once the tree runs out
            tied = np.flatnonzero((length[:, 1:] == length[:, :-1]).any(axis=1))
            index[tied] = np.take_along_axis(index[tied], np.lexsort((index[tied], length[tied])), axis=1)
            found[rows], lengths[rows] = index[:, :count], length[:, :count]
            unsettled.append(rows[length[:, -1] == length[:, count - 1]])
        pending, width = np.concatenate(unsettled), 2 * width
    return found, lengths


def as_points(coords: Any, columns: Any, distance: str | None, ids: Any) -> Points:
    """Checked points from an array, a DataFrame, a GeoDataFrame or a GeoSeries."""
    coords = as_pandas(coords)
    spherical = (
        distance is not None and check_choice("distance", distance, ("planar", "great-circle")) != "planar"
    )
    if columns is None and (geometry := geometry_of(coords)) is not None:
        spherical = spherical or (
            distance is None and geometry.crs is not None and geometry.crs.is_geographic
        )
        values = _centroids(geometry.to_crs(4326) if spherical and geometry.crs is not None else geometry)
    elif columns is not None or isinstance(coords, pd.DataFrame):
        names = _coordinate_names(coords, columns, ids, spherical)
        values = np.column_stack(
            [as_floats(column_of(coords, name, "columns"), f"The values of {name!r}") for name in names]
        )
    else:
        values = as_floats(coords, "The coordinates")
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) < 2 or values.shape[1] == 0:
        raise SpatialEffError(
            "coords must have a row for each of at least two points and a column for each axis; "
            f"its shape is {values.shape}."
        )
    if values.shape[1] > max(len(values), 3):
        raise SpatialEffError(
            f"coords has {len(values)} points on {values.shape[1]} axes. "
            "Transpose it: one row for each point."
        )
    labels = unit_ids(coords, ids, len(values))
    unknown = ~(np.abs(values) < 1e150).all(axis=1)  # beyond that, squared distances overflow
    if unknown.any():
        raise SpatialEffError(
            f"Units {name_units(labels, unknown)} have missing or infinite coordinates. "
            "Drop them or fill them in."
        )
    return Points(_unit_vectors(values, labels) if spherical else values, labels, spherical)


def geometry_of(data: Any) -> Any:
    """The GeoSeries behind a GeoDataFrame or GeoSeries; None for anything else."""
    if any(kind.__module__.startswith("geopandas.") for kind in type(data).__mro__):
        return getattr(data, "geometry", None)
    return None


def _centroids(geometry: Any) -> Array:
    import shapely

    return shapely.bounds(shapely.centroid(geometry.to_numpy()))[:, :2]  # NaN where there is no shape


def _coordinate_names(frame: Any, columns: Any, ids: Any, spherical: bool) -> list[Any]:
    """The columns that hold the coordinates; on the globe, with longitude first."""
    if columns is not None:
        names = list(columns) if pd.api.types.is_list_like(columns) else [columns]
    else:
        names = [name for name in frame.columns if not (isinstance(ids, str) and name == ids)]
    if not names or (columns is None and len(names) > 2):
        raise SpatialEffError(
            f"Say which columns are the coordinates, as in columns=['x', 'y']; got [{first_few(names, 12)}]."
        )
    first, last = str(names[0]).lower(), str(names[-1]).lower()
    latitude_first = ("lat" in first and "lat" not in last) or (first, last) == ("y", "x")
    return names[::-1] if spherical and latitude_first else names


def _unit_vectors(degrees: Array, ids: pd.Index | None) -> Array:
    """Longitudes and latitudes as points on a sphere of radius 1."""
    advice = "Great-circle distance needs two columns, longitude then latitude, in degrees"
    if degrees.shape[1] != 2:
        raise SpatialEffError(f"{advice}; got {degrees.shape[1]}.")
    outside = (np.abs(degrees) > (360, 90)).any(axis=1)
    if outside.any():
        raise SpatialEffError(
            f"{advice}, but units {name_units(ids, outside)} are off the globe. Swap the columns, or use "
            "distance='planar' for projected coordinates."
        )
    longitude, latitude = np.radians(degrees[:, 0] % 360), np.radians(degrees[:, 1])
    ring = np.where(np.abs(degrees[:, 1]) == 90, 0, np.cos(latitude))  # a pole is one point
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
