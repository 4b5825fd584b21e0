"""Load an example data set by name."""

from pathlib import Path
from typing import Literal

import pandas as pd

from .._errors import check_choice
from .._weights import SpatialWeights
from .._weights.files.formats import read
from .trade import simulate_trade

_PROJECTIONS = {"new_york": "EPSG:26718"}  # of the sets whose column "geometry" holds well-known text


def load(
    name: Literal["boston", "columbus", "elect80", "new_york", "trade"],
) -> tuple[pd.DataFrame, SpatialWeights]:
    """Load a data set and its weights. Nothing is downloaded.

    Parameters
    ----------
    name : {"boston", "columbus", "elect80", "new_york", "trade"}
        "boston"
            House values in 506 census tracts (Harrison and Rubinfeld 1978; Gilley and Pace 1996).
        "columbus"
            Crime in 49 neighbourhoods of Columbus, Ohio (Anselin 1988).
        "elect80"
            Turnout in 3,107 US counties in 1980 (Pace and Barry 1997). Four are islands.
        "new_york"
            Leukaemia in 281 census tracts of upstate New York (Waller and Gotway 2004), with their polygons.
        "trade"
            1,600 **simulated** flows among 40 regions, with heavy-tailed errors and the coefficients that
            Behrens, Ertur and Koch (2012) estimated. It is not their data, and replicates nothing.

    Returns
    -------
    data : DataFrame, or for "new_york" a GeoDataFrame
        The column ``id`` and the index both hold the weights' ids, 1..n, so the rows can be put in any
        order. If you also reset the index, fit with ``id="id"``.
    weights : SpatialWeights
        Row-normalised; for "trade", the spectrally normalised weights of `spmatrix.flows`.

    Examples
    --------
    >>> from spatialeff import datasets
    >>> df, w = datasets.load("columbus")
    >>> w
    <SpatialWeights: 49 units, 236 links, 0 islands; normalisation: row>
    >>> df.loc[1, ["CRIME", "INC", "HOVAL"]].round(1).tolist()
    [15.7, 19.5, 80.5]
    """
    known = check_choice("name", name, ("boston", "columbus", "elect80", "new_york", "trade"))
    if known == "trade":
        return simulate_trade()
    package = Path(__file__).parents[1]
    in_wheel = package / "_data"
    return _load_folder((in_wheel if in_wheel.is_dir() else package.parent / "data") / known)


def _load_folder(folder: Path) -> tuple[pd.DataFrame, SpatialWeights]:
    frame = pd.read_csv(folder / "data.csv", dtype={"FIPS": str, "AREAKEY": str})
    frame.index = pd.Index(frame["id"].to_numpy(copy=True))  # unnamed, or "id" would be ambiguous in groupby
    if folder.name in _PROJECTIONS:
        import geopandas  # libpysal requires it

        shapes = geopandas.GeoSeries.from_wkt(frame.pop("geometry"), crs=_PROJECTIONS[folder.name])
        frame = geopandas.GeoDataFrame(frame, geometry=shapes)
    return frame, read(folder / "weights.csv", ids=frame.index, normalize="row")
