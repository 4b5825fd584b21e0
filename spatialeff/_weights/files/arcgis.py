"""ArcGIS's binary .swm files.

A line of text comes first: ``field;projection``, or since version 10.1 pairs ``KEY@value;...``. Then, in
little-endian order, come n and whether the rows are standardised. Each unit has its id and its number of
neighbours and, unless that is 0, their ids, their weights, and the sum of those before standardising.
With FIXEDWEIGHTS one weight stands for the row. Integers take 32 bits, or 64 with HASID64.

libpysal's reader is not used because it sorts the units and knows only 32-bit ids.
"""

import numpy as np
import pandas as pd

from ..._errors import SpatialEffError, first_few
from ..._limits import require_memory
from ..._typing import Array
from .links import Links

_WORKING_COPIES = 40  # a link may be only 4 bytes of the file


def read_swm(content: bytes, name: str) -> Links:
    """The weights as stored, with the units in the file's order."""
    require_memory(_WORKING_COPIES * len(content), f"Reading {name}", "Build it with fewer neighbours.")
    offset = content.find(b"\n") + 1
    settings = content[:offset].strip().upper().split(b";")
    integer, fixed = "<i8" if b"HASID64@TRUE" in settings else "<i4", b"FIXEDWEIGHTS@TRUE" in settings

    def damaged(problem: str) -> SpatialEffError:
        return SpatialEffError(f"{name} is damaged, or is not an ArcGIS .swm file: {problem}. Save it again.")

    def take(count: int, dtype: str) -> Array:
        nonlocal offset
        start, offset = offset, offset + count * np.dtype(dtype).itemsize
        if not start <= offset <= len(content):
            raise damaged("it is cut short")
        return np.frombuffer(content, dtype, count, start)

    if len(settings) < 2:
        raise damaged("the header is wrong")
    units, counts, neighbours, weights = [], [], [np.empty(0, integer)], [np.empty(0)]
    for _ in range(take(2, integer)[0]):
        unit, count = take(2, integer).tolist()
        units.append(unit)
        counts.append(count)
        if count:
            neighbours.append(take(count, integer))
            weights.append(np.broadcast_to(take(2 if fixed else count + 1, "<f8")[:-1], count))
    if offset < len(content) or not units:
        raise damaged(f"it does not end after the {len(units):,} units of its header")
    ids, named = pd.Index(units), np.concatenate(neighbours)
    if not ids.is_unique:
        raise damaged(f"it repeats the units {first_few(ids[ids.duplicated()])}")
    columns = ids.get_indexer(named)
    if (columns < 0).any():
        raise damaged(f"the neighbours {first_few(np.unique(named[columns < 0]))} are not among its units")
    rows = np.repeat(np.arange(len(ids)), counts)
    return Links(rows, columns, np.concatenate(weights), None, len(ids), ids, "an ArcGIS .swm file")
