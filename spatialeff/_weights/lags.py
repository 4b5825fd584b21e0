"""The spatial lag of an array, or of pandas data matched on their index."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from .._errors import SpatialEffError, first_few
from .._typing import Array
from .ids import are_positions, locate


def lag(matrix: csr_array, ids: pd.Index | None, values: Any) -> Any:
    """`matrix` times `values`, shaped and labelled like `values`."""
    labelled = isinstance(values, pd.Series | pd.DataFrame)
    try:
        array = np.asarray(values.astype(np.float64) if labelled else values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise SpatialEffError(f"Only numbers can be lagged ({error}). Select numeric columns.") from error
    n, has_names = matrix.shape[0], ids is not None and not are_positions(ids)
    has_periods = labelled and values.index.nlevels > 1 and (ids is None or ids.nlevels == 1)
    if has_periods and (len(array) != n or has_names):
        slots = _panel_slots(values.index, ids, n)
    elif array.ndim not in (1, 2) or len(array) != n:
        raise SpatialEffError(
            f"values must have a row for each of the {n:,} units; its shape is {array.shape}. "
            "For a panel, index the values by unit and period."
        )
    elif labelled:
        slots = _rows_of(values.index, ids, has_names)
    else:
        return matrix @ array
    lagged = (matrix @ array[np.argsort(slots)].reshape(n, -1)).reshape(array.shape)[slots]
    if isinstance(values, pd.Series):
        return pd.Series(lagged, index=values.index, name=values.name)
    return pd.DataFrame(lagged, index=values.index, columns=values.columns)


def _is_permutation(positions: Array) -> bool:
    return np.array_equal(np.sort(positions), np.arange(len(positions)))


def _rows_of(index: pd.Index, ids: pd.Index | None, has_names: bool) -> Array:
    """The row of the matrix for each of n labels. `has_names` says that the ids are more than row numbers."""
    in_order = np.arange(len(index))
    positions = in_order if ids is None else locate(index, ids)
    if _is_permutation(positions):
        return positions
    if ids is None or not has_names or index.equals(pd.RangeIndex(len(index))):
        return in_order
    raise SpatialEffError(
        f"The index of values lacks the ids {first_few(ids.delete(positions[positions >= 0]))}. "
        "Index the values by id, or pass an array in the order of the weights' ids."
    )


def _panel_slots(index: pd.MultiIndex, ids: pd.Index | None, n: int) -> Array:
    """Where each row of a panel stands once it is sorted by the weights' units, and within them by period."""
    matches = {}
    for level in range(index.nlevels):
        codes, units = pd.factorize(index.get_level_values(level))
        if len(units) == n and codes.min() >= 0:
            # Weights with no ids follow the order of the rows, which is safe only if that is the sorted one.
            in_order = np.arange(n) if units.is_monotonic_increasing else np.full(n, -1)
            positions = in_order if ids is None else locate(units, ids)
            if _is_permutation(positions):
                matches[level] = positions[codes]
    named = [
        level
        for level in matches
        if ids is not None and ids.name is not None and index.names[level] == ids.name
    ]
    if len(named or matches) != 1:
        raise SpatialEffError(
            f"{'Several levels' if matches else 'No level'} of the index of values could be the {n:,} units "
            "of the weights. Give the weights the ids of one level, under its name: "
            "SpatialWeights(w, ids=pandas.Index(units, name=level)), with units in the order of the matrix."
        )
    (level,) = named or matches
    periods, labels = pd.factorize(index.droplevel(level), use_na_sentinel=False)
    slots = matches[level] * len(labels) + periods
    uneven = np.flatnonzero(np.bincount(slots, minlength=n * len(labels)) != 1)
    if uneven.size:
        units = index.get_level_values(level)[np.isin(matches[level], uneven // len(labels))].unique()
        raise SpatialEffError(
            f"Units {first_few(units)} lack a period, or repeat one. Give every unit one row in each period; "
            "a missing value there makes the lags that use it missing."
        )
    return slots
