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
        slots, periods = _panel_slots(values.index, ids, n)
    elif array.ndim not in (1, 2) or len(array) != n:
        raise SpatialEffError(
            f"values must have a row for each of the {n:,} units; its shape is {array.shape}. "
            "For a panel, index the values by unit and period."
        )
    elif labelled:
        slots, periods = _rows_of(values.index, ids, has_names), 1
    else:
        return matrix @ array
    full = np.zeros((n * periods, *array.shape[1:]))  # an absent row adds nothing to its neighbours' lags
    full[slots] = array
    lagged = (matrix @ full.reshape(n, -1)).reshape(full.shape)[slots]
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


def _panel_slots(index: pd.MultiIndex, ids: pd.Index | None, n: int) -> tuple[Array, int]:
    """Each row's place in a full table of the weights' units by periods, and the number of periods."""
    matches, unsorted = {}, False
    for level in range(index.nlevels):
        codes, units = pd.factorize(index.get_level_values(level))
        if not len(codes) or codes.min() < 0:
            continue
        if ids is None:
            # Weights with no ids follow the order of the rows, which is safe only if that is the sorted one.
            if len(units) == n and units.is_monotonic_increasing:
                matches[level] = codes
            unsorted |= len(units) == n
        elif (positions := locate(units, ids)).min() >= 0:
            # Periods can pass for some of a list of numbers, so only a name vouches for an incomplete one.
            vouched = ids.dtype.kind not in "iuf" or (ids.name is not None and index.names[level] == ids.name)
            if len(units) == n or vouched:
                matches[level] = positions[codes]
    if unsorted and not matches:
        raise SpatialEffError(
            "No level of the index of values has its units in sorted order, which weights without ids need: "
            "nothing else says which unit is which row of the matrix. If the matrix is in sorted order, pass "
            "values.sort_index(). Otherwise name its rows: SpatialWeights(w, ids=units)."
        )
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
    if (repeated := pd.Index(slots).duplicated()).any():
        units = index.get_level_values(level)[repeated].unique()
        raise SpatialEffError(
            f"Units {first_few(units)} repeat a period. Give a unit at most one row in each."
        )
    return slots, len(labels)
