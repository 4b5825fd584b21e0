"""Kernel weights between points, for Conley's standard errors."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ..._errors import check_choice, with_checked_keywords
from ..._typing import Array
from ..adapters import canonical
from ..container import Source, SpatialWeights, adopt
from ..ids import Labels
from .arguments import check_positive
from .points import as_points

# Each takes z = distance / cutoff, in [0, 1], and is 1 at z = 0.
_KERNELS: dict[str, Callable[[Array], Array]] = {
    "bartlett": lambda z: 1 - z,
    "triangular": lambda z: 1 - z,
    "uniform": np.ones_like,
    "parzen": lambda z: np.where(z <= 0.5, 1 - 6 * z**2 * (1 - z), 2 * (1 - z) ** 3),
    "epanechnikov": lambda z: 1 - z**2,
    "bisquare": lambda z: (1 - z**2) ** 2,
}


@with_checked_keywords
def kernel(
    coords: Any,
    cutoff: float,
    *,
    kind: Literal["bartlett", "triangular", "uniform", "parzen", "epanechnikov", "bisquare"] = "bartlett",
    columns: Sequence[Hashable] | None = None,
    distance: Literal["planar", "great-circle"] | None = None,
    ids: str | Labels | None = None,
) -> SpatialWeights:
    """Kernel weights for Conley's standard errors: give them to a fit as `hac=`.

    Two units at distance d get the weight K(z), with z = d / cutoff, and none beyond the cut-off. Like
    all weights, the result has a zero diagonal; `hac=` puts K(0) = 1 there. Do not normalise it.

    Parameters
    ----------
    coords : array, DataFrame, GeoDataFrame or GeoSeries
        As for `knn`.
    cutoff : float
        The distance beyond which errors are taken to be uncorrelated: in the coordinates' units, or in
        kilometres for great-circle distance. Longitudes and latitudes with no CRS are taken as planar, so
        the cut-off is in degrees unless you pass ``distance="great-circle"``.
    kind : {"bartlett", "triangular", "uniform", "parzen", "epanechnikov", "bisquare"}
        Bartlett, or triangular, is 1 − z. Uniform is 1, at the cut-off too. Parzen is 1 − 6z² + 6z³ up to
        z = ½ and 2(1 − z)³ after. Epanechnikov is 1 − z², and bisquare its square.
    columns, distance, ids
        As for `knn`.

    Returns
    -------
    SpatialWeights

    Examples
    --------
    >>> from spatialeff import spmatrix
    >>> K = spmatrix.kernel([[0, 0], [0, 2], [0, 6]], cutoff=5)
    >>> K
    <SpatialWeights: 3 units, 4 links, 0 islands; normalisation: as given; Bartlett kernel for hac=, cut-off 5 in the coordinates' units>
    >>> K.sparse.toarray()
    array([[0. , 0.6, 0. ],
           [0.6, 0. , 0.2],
           [0. , 0.2, 0. ]])
    """  # noqa: E501
    name, cutoff = check_choice("kind", kind, tuple(_KERNELS)), check_positive("cutoff", cutoff)
    points = as_points(coords, columns, distance, ids)
    rows, neighbours, apart = points.within(cutoff, "Lower cutoff.")
    values = _KERNELS[name](np.minimum(apart / cutoff, 1))
    if not values.any():
        raise points.none_within(cutoff)
    matrix = canonical(sparse.csr_array((values, (rows, neighbours)), shape=(points.n, points.n)))
    units = "km" if points.spherical else "in the coordinates' units"
    text = f"{name.capitalize()} kernel for hac=, cut-off {cutoff:g} {units}"
    return adopt(matrix, points.ids, "The kernel", source=Source(text, notable=True))
