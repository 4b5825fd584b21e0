"""The labels of the units."""

import re
import unicodedata
from collections.abc import Callable, Collection, Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, first_few
from .._typing import Array

_WHOLE_NUMBER = re.compile(r"([+-]?)0*(\d+)(?:\.0*)?")
SCIENTIFIC = re.compile(r"-?[0-9](?:\.[0-9]+e\+0*1?|e\+0*[01])[0-9]")  # as R and MATLAB print: 1e+05

Labels: TypeAlias = Collection[Hashable]  # such as a list, an array, an Index or a Series


def is_stata_missing(value: object) -> bool:
    """Whether a cell is one of the markers that ``pandas.read_stata(convert_missing=True)`` leaves."""
    return type(value).__name__ == "StataMissingValue"


def checked_ids(ids: Any, n: int | None, what: str = "ids") -> pd.Index:
    """A copy of `ids` as an index of distinct labels, none of them missing: n of them, unless n is None."""
    if not pd.api.types.is_list_like(ids, allow_sets=False) or isinstance(ids, dict):
        raise SpatialEffError(f"{what} must be a sequence with one label for each unit; got {ids!r}.")
    try:
        index = ids.copy(deep=True) if isinstance(ids, pd.Index) else pd.Index(ids, copy=True)
        if index.dtype == object and any(map(is_stata_missing, index)):
            index = pd.Index([None if is_stata_missing(label) else label for label in index])
        unique = index.is_unique
        if index.dtype == object:
            hash(tuple(index))  # lists make an index, but none that can be searched
    except (TypeError, ValueError, NotImplementedError) as error:
        raise SpatialEffError(
            f"{what} must be a flat sequence of labels, such as numbers or text."
        ) from error
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    if n is not None and len(index) != n:
        raise SpatialEffError(f"{what} has {len(index):,} labels for {n:,} units. Give one for each unit.")
    missing = index.to_frame().isna().any(axis=1) if index.nlevels > 1 else index.isna()
    if missing.any():
        raise SpatialEffError(
            f"{what} has missing labels, at positions {first_few(np.flatnonzero(missing))}. Label every unit."
        )
    if not unique:
        raise SpatialEffError(
            f"{what} repeats {first_few(index[index.duplicated()].unique())}. Give each unit its own id."
        )
    return index


def are_positions(ids: pd.Index) -> bool:
    """Whether the ids are 0..n−1 or 1..n in order, and so say no more than the order of the rows does."""
    if not pd.api.types.is_integer_dtype(ids.dtype) or ids[0] not in (0, 1):
        return False
    return np.array_equal(ids.to_numpy(), np.arange(len(ids)) + int(ids[0]))


def spelling_free(label: object) -> str:
    """One key for the labels that differ only in type, padding or the storage of accents.

    7, 7.0, "7", "007" and "7e+00" share a key.
    """
    text = unicodedata.normalize("NFC", str(label).strip())
    if "e+" in text and SCIENTIFIC.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1].strip("+") + number[2] if number else text


def locate(labels: pd.Index, ids: pd.Index, key: Callable[[object], str] = spelling_free) -> Array:
    """The position in `ids` of each label, or −1. Failing an exact match, `key` decides if it can."""
    positions = ids.get_indexer(labels) if ids.nlevels == labels.nlevels else np.full(len(labels), -1)
    if (positions < 0).any():
        keys = pd.Index([key(label) for label in ids])
        if keys.is_unique:
            return keys.get_indexer([key(label) for label in labels])
    return positions
