"""Compare the ids in the data with those of the weights, quickly where there are a million."""

import math
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .._weights import ids as spelling


def locate(keys: pd.Index, ids: pd.Index) -> Array:
    """Each key's position among the unique `ids`, or -1. Types are ignored only if that is one-to-one."""
    if keys.equals(ids):
        return np.arange(len(ids))
    keys, ids = keys.to_flat_index(), ids.to_flat_index()
    if _is_numeric(keys) and _is_numeric(ids):
        return ids.get_indexer(keys)
    key_numbers, id_numbers = _as_numbers(keys), _as_numbers(ids)
    if key_numbers is not None and id_numbers is not None and id_numbers.is_unique:
        positions = id_numbers.get_indexer(key_numbers)
    else:
        positions = spelling.locate(keys, ids, _key)
    found = positions >= 0
    count = covered(positions, len(ids))
    if count == found.sum() or count == keys[found].nunique():
        return positions
    return ids.astype(object).get_indexer(keys.astype(object))


def covered(positions: Array, n: int) -> int:
    """How many of n ids occur in `positions`."""
    seen = np.zeros(n + 1, dtype=bool)
    seen[positions] = True
    return int(seen[:n].sum())


def resembles(sample: Collection[Any], ids: pd.Index) -> bool:
    """Whether a column's first values are nearly all distinct `ids`. It spares most columns `locate`."""
    example, numeric, seen, strangers = str(ids[0]), _is_numeric(ids), set(), 0
    for value in sample:
        if not isinstance(value, tuple) and not pd.api.types.is_scalar(value):
            return False
        if isinstance(value, float) and "." not in example and abs(math.modf(value)[0]) > 0:
            return False
        key = spelling.spelling_free(value)
        forms = _numbers(key, ids.dtype.kind != "f")
        if not numeric:
            forms += [value, key, key.zfill(len(example)), key.rjust(len(example)), f"{key}.0"]
            forms += [] if key.isascii() else [unicodedata.normalize(form, key) for form in ("NFC", "NFD")]
        strangers += key in seen or not any(form in ids for form in forms)
        if strangers > len(sample) // 8:
            return False
        seen.add(key)
    return True


def numbering(index: pd.Index) -> int | None:
    """0 if `index` holds 0..n-1 in any order, 1 if it holds 1..n, and otherwise None."""
    if not _is_numeric(index) or index.hasnans or index.min() not in (0, 1):
        return None
    first, n = int(index.min()), len(index)
    return first if covered(locate(index, pd.RangeIndex(first, first + n)), n) == n else None


def is_hashable(values: pd.Series | pd.Index) -> bool:
    """Whether no cell holds a list or the like, which cannot be an id."""
    if values.dtype != object or not pd.api.types.infer_dtype(values).startswith("mixed"):
        return True
    return all(map(pd.api.types.is_hashable, values))


def in_order(positions: Array) -> bool:
    return bool(np.array_equal(positions, np.arange(len(positions))))


def _key(label: object) -> str:
    """One key for labels that differ only in type, in padding, or in how an accent is encoded."""
    return unicodedata.normalize("NFC", spelling.spelling_free(label))


def _numbers(key: str, whole: bool) -> list[Any]:
    """The number that `key` spells, if any."""
    if len(key) >= 20 or not key.removeprefix("-").replace(".", "", not whole).isdecimal():
        return []
    return [int(key) if whole else float(key)]


def _is_numeric(index: pd.Index) -> bool:
    return index.dtype.kind in "iuf"


def _as_numbers(index: pd.Index) -> pd.Index | None:
    if index.inferred_type == "string" and str(index[0]).isdecimal():
        with suppress(ValueError, TypeError, OverflowError):
            return index.astype(np.int64)
    return index if _is_numeric(index) else None
