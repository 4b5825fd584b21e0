"""Weights between origin–destination flows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import SpatialEffError, first_few, with_checked_keywords
from ..._limits import require_memory
from ..._typing import Array
from ..adapters import canonical
from ..container import SpatialWeights, adopt
from ..ids import Labels, checked_ids, locate
from ..normalization import Normalization, check_normalization
from .arguments import BYTES_PER_LINK, as_floats, as_pandas, column_of, name_units, unit_ids


@with_checked_keywords
def flows(
    data: Any,
    origin: str,
    destination: str,
    size: str | pd.Series | Mapping[Any, float],
    *,
    ids: str | Labels | None = None,
    normalize: Normalization | None = "spectral",
) -> SpatialWeights:
    """Link each flow to its competitors: the flows from other origins to the same destination.

    The flow from i to j depends on that from k to j, for every k ≠ i, with weight Lₖ / L: origin k's
    share of the total size. These are the weights of the trade model of Behrens, Ertur and Koch (2012).
    A flow that is absent from `data` gets no weight, and the other shares stay as they are.

    Parameters
    ----------
    data : DataFrame
        A row for each flow, in any order. A region's flow to itself counts like any other.
    origin, destination : str
        The columns that name the regions. Swap them to link flows that share an origin.
    size : str, Series or dict
        The column with the size of each flow's origin, such as its population, or the sizes by region.
        L is the sum over the distinct origins, or over all the regions given.
    ids : str or sequence, optional
        The column that identifies the flows, or a label for each. By default, the frame's index.
    normalize : {"spectral", "minmax", "row"} or None
        See `SpatialWeights.normalize`. None keeps the shares.

    Returns
    -------
    SpatialWeights

    Examples
    --------
    >>> from spatialeff import datasets, spmatrix
    >>> simulated, _ = datasets.load("trade")
    >>> spmatrix.flows(simulated, origin="exporter", destination="importer", size="population")
    <SpatialWeights: 1,600 units, 62,400 links, 0 islands; normalisation: spectral>
    """
    data, normalize = as_pandas(data), check_normalization(normalize)
    origins, regions = pd.factorize(column_of(data, origin, "origin"))
    destinations, markets = pd.factorize(column_of(data, destination, "destination"))
    n = len(data)
    labels = unit_ids(data, ids, n)
    _check_pairs(origins, destinations, labels)
    rivals = np.bincount(destinations).astype(np.float64)
    if rivals.max(initial=0) < 2:
        raise SpatialEffError(
            "No two flows share a destination, so none has a neighbour. Check origin and destination."
        )
    require_memory(
        BYTES_PER_LINK * float(rivals @ rivals), f"Linking {n:,} flows", "Use fewer or larger regions."
    )
    shares = _shares(data, size, origins, pd.Index(np.asarray(regions)))[origins]
    # With D the indicator of each flow's destination, W = D D' diag(shares) less its diagonal.
    market = sparse.csr_array((np.ones(n), (np.arange(n), destinations)), shape=(n, len(markets)))
    own = sparse.diags_array(shares, format="csr")
    matrix = sparse.csr_array(market @ (market.T @ own) - own)
    return adopt(canonical(matrix), labels, "The matrix").normalize(normalize)


def _check_pairs(origins: Array, destinations: Array, ids: pd.Index | None) -> None:
    unnamed = (origins < 0) | (destinations < 0)
    if unnamed.any():
        raise SpatialEffError(
            f"Flows {name_units(ids, unnamed)} lack an origin or a destination. Drop them or fill it in."
        )
    repeated = pd.MultiIndex.from_arrays([origins, destinations]).duplicated()
    if repeated.any():
        raise SpatialEffError(
            f"Flows {name_units(ids, repeated)} repeat the origin and destination of an earlier row. "
            "Keep one row "
            "for each pair; for a panel, build the weights from one period."
        )


def _shares(data: pd.DataFrame, size: Any, origins: Array, regions: pd.Index) -> Array:
    """Each of `regions`' share of the total size. `origins` gives the region of each flow, by position."""
    is_column = isinstance(size, pd.Series) and size.index.equals(data.index)
    if isinstance(size, pd.Series | Mapping) and not is_column:
        by_region = pd.Series(size)
        given = checked_ids(by_region.index, None, "The index of size")
        sizes, positions = as_floats(by_region, "The sizes"), locate(regions, given)
        if (positions < 0).any():
            raise SpatialEffError(
                f"size lacks the origins {first_few(regions[positions < 0])}. "
                "Index it by region, or give the "
                "name of the column with each origin's size."
            )
    else:
        column = size if is_column else column_of(data, size, "size")
        by_flow = pd.Series(as_floats(column, "The sizes")).groupby(origins)
        varies = (by_flow.nunique(dropna=False) > 1).to_numpy()
        if varies.any():
            raise SpatialEffError(
                f"{column.name!r} differs between the flows from origins {first_few(regions[varies])}. "
                "size must be the origin's size, the same in each of its rows."
            )
        given, sizes, positions = regions, by_flow.first().to_numpy(), np.arange(len(regions))
    unusable = ~(np.isfinite(sizes) & (sizes > 0))
    if unusable.any():
        raise SpatialEffError(
            f"The size of regions {first_few(given[unusable])} is missing or not positive. "
            "Give levels, not logarithms."
        )
    return sizes[positions] / sizes.sum()
