"""What was computed for a user's weights object, kept for the next fit with that object.

Nothing is stored on the object. An entry serves only a matrix that equals its own in every weight, so
changing the object, dropping rows or normalising otherwise starts afresh. It goes when the object does.
"""

import weakref
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .filter import SpatialFilter

_MOST_ENTRIES = 4
_MOST_LINKS = 10_000_000  # in all the entries but the newest


class _Entry(NamedTuple):
    owner: weakref.ref[Any]
    source: SpatialFilter


_entries: dict[tuple[int, str, int], _Entry] = {}  # the oldest first


def _equal(a: sparse.csr_array, b: sparse.csr_array) -> bool:
    return a is b or all(np.array_equal(getattr(a, n), getattr(b, n)) for n in ("indptr", "indices", "data"))


def filter_for(owner: object, matrix: sparse.csr_array, method: str, seed: int) -> SpatialFilter:
    """A filter for `matrix`, which was made from `owner` and which nobody will change."""
    key, entries = (id(owner), method, seed), _entries
    try:
        reference = weakref.ref(owner, lambda _: entries.pop(key, None))
    except TypeError:  # nested lists
        return SpatialFilter(matrix, method, seed)
    entry = entries.pop(key, None)
    if entry and entry.owner() is owner and not entry.source.warned and _equal(entry.source.matrix, matrix):
        source = entry.source
    else:
        source = SpatialFilter(matrix, method, seed)
    links = 0
    for age, (old, kept) in enumerate(reversed(entries.copy().items()), 1):
        links += kept.source.matrix.nnz
        if age >= _MOST_ENTRIES or links > _MOST_LINKS:
            entries.pop(old, None)
    entries[key] = _Entry(reference, source)
    return source.sharing()
