"""Read `cluster=`: the group of each row, in the model's order."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, first_few
from .._typing import Array
from .alignment import count
from .design import Design
from .frame import Frame, holes, plain

_SEVERAL = (
    "cluster= takes one grouping, not several columns. If one lies within the other, give the coarser. For "
    "their combinations, give data.groupby([...]).ngroup(). For errors correlated over distance, use hac=."
)
_UNNAMED = "the given groups"


def read_clusters(design: Design, cluster: Any) -> tuple[Array, str]:
    """Each row's cluster, numbered from 0 without gaps, and a name for the grouping."""
    frame = design.source_frame()
    values, name = _values(cluster, frame, design)
    given = "cluster=" if name == _UNNAMED else f"cluster={name!r}"
    if len(values) == len(frame.data):
        values = values[design.kept_rows()]
    elif len(values) != len(design.rows):
        raise SpatialEffError(
            f"{given} has {count(len(values), 'value')}, and the data have {count(len(frame.data), 'row')}. "
            "Give one for each row, or the name of a column."
        )
    if (absent := holes(plain(values, design.index))).any():
        raise SpatialEffError(
            f"{given} is missing in {count(absent.sum(), 'row')} (index "
            f"{first_few(design.index[absent][:6].tolist())}). Fill it in, perhaps with a cluster of its own "
            "for each. No row is dropped for it, since clustering must not change the estimate."
        )
    try:
        codes, labels = pd.factorize(pd.Series(values[np.argsort(design.rows)]))
    except (TypeError, NotImplementedError):
        raise SpatialEffError(f"{given} holds lists or the like. Give each row one number or name.") from None
    if len(labels) < 2:
        raise SpatialEffError(
            f"{given} has a single cluster. Clustered errors need many: use a finer grouping."
        )
    return codes, name


def _values(cluster: Any, frame: Frame, design: Design) -> tuple[Any, str]:
    """A pandas array with a value for each row of the data, or for each row that is kept, and its name."""
    if isinstance(cluster, list | tuple) and len(cluster) == 1:
        cluster = cluster[0]
    if isinstance(cluster, str | int | np.integer) and not isinstance(cluster, bool):
        name = str(cluster)
        if name in frame:
            return frame.values(name), name
        if all(part in frame for part in re.split(r"[\s+,:*]+", name)):
            raise SpatialEffError(_SEVERAL)
        raise SpatialEffError(f"cluster= must name a column or an index level. {frame.not_found(name)}")
    if isinstance(cluster, dict | set) or not hasattr(cluster, "__len__"):
        raise SpatialEffError(
            "cluster= takes the name of a column or an index level, or a Series or array with a value for "
            f"each row; got {type(cluster).__name__}."
        )
    if len(shape := getattr(cluster, "shape", ())) > 1:
        if shape[1:] != (1,):
            raise SpatialEffError(_SEVERAL)
        cluster = cluster.iloc[:, 0] if isinstance(cluster, pd.DataFrame) else np.asarray(cluster)[:, 0]
    is_short_list = isinstance(cluster, list | tuple) and 0 < len(cluster) < len(design.rows)
    if is_short_list and all(isinstance(item, str) and item in frame for item in cluster):
        raise SpatialEffError(_SEVERAL)
    label = getattr(cluster, "name", None)
    if isinstance(cluster, pd.Series):
        cluster = _aligned(cluster, frame.data.index, design.index)
    elif isinstance(cluster, pd.MultiIndex) or hasattr(cluster, "to_list"):
        cluster = cluster.to_list()
    return Frame({"group": cluster}).values("group"), str(label) if label else _UNNAMED


def _aligned(series: pd.Series, index: pd.Index, kept: pd.Index) -> Any:
    if series.index.equals(index) or series.index.equals(kept):
        return series.array
    if series.index.is_unique and index.is_unique:
        positions = series.index.to_flat_index().get_indexer(kept.to_flat_index())
        if positions.min() >= 0:
            return series.array[positions]
    raise SpatialEffError(
        "The Series in cluster= does not have the data's index. Give it that index or, if it is in the order "
        "of the rows, pass its .to_numpy()."
    )
