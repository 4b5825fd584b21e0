"""Ids as a file spells them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._typing import Array
from ..ids import SCIENTIFIC, spelling_free
from .text import TextFile

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_WHOLE_FLOAT = re.compile(rf"-?(?:0|[1-9][0-9]{{0,14}})(?:\.0+)?|{SCIENTIFIC.pattern}")
_TYPESET = str.maketrans("‘’–—", "''--")


def as_written(labels: Sequence[str]) -> pd.Index:
    """Integers if each label is a whole number with no leading zero, as 7, 7.0 and 1e+05 are; else text."""
    if all(map(_PLAIN_INTEGER.fullmatch, labels)):
        return pd.Index(np.fromiter(map(int, labels), np.int64))
    if all(map(_WHOLE_FLOAT.fullmatch, labels)):
        numbers = pd.Index(np.fromiter(map(float, labels), np.float64))
        if numbers.is_unique and ((numbers % 1 == 0) & (abs(numbers) < 2**53)).all():
            return numbers.astype(np.int64)
    return pd.Index(list(labels))


def typing_free(label: object) -> str:
    """One key for the ways to type an id: case, curly quotes and the spelling of a number may differ."""
    return spelling_free(unicodedata.normalize("NFKC", str(label)).translate(_TYPESET).casefold())


def locate_typed(labels: pd.Index, ids: pd.Index) -> Array:
    """The position in `ids` of each label, or −1: an exact match, or else the one id that is typed alike."""
    positions = ids.get_indexer(labels) if ids.nlevels == labels.nlevels else np.full(len(labels), -1)
    lost = np.flatnonzero(positions < 0)
    if lost.size:
        keys = pd.Index([typing_free(label) for label in ids], dtype=object)
        clear = np.flatnonzero(~keys.duplicated(keep=False))
        codes, spellings = pd.factorize(labels[lost])
        found = keys[clear].get_indexer([typing_free(label) for label in spellings])
        positions[lost] = np.append(clear, -1)[found][codes]
    return positions


def natural_order(ids: pd.Index) -> Array:
    """The positions that sort the ids, with "r2" before "r10"."""
    if pd.api.types.is_integer_dtype(ids.dtype):
        return ids.argsort()
    padded = [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), label) for label in ids]
    return np.array(sorted(range(len(ids)), key=padded.__getitem__))


def distinct_units(file: TextFile, labels: Sequence[str], lines: Sequence[int]) -> pd.Index:
    """The labels of units that each have one record, as text."""
    units = pd.Index(list(labels), dtype=object)
    for position in np.flatnonzero(units.duplicated() | (units == ""))[:1]:
        problem = (
            f"unit {labels[position]!r} appears for the second time" if labels[position] else "an id is empty"
        )
        raise file.error(lines[position], f"{problem}. Give each unit its own id.")
    return units


def is_count(labels: Sequence[str]) -> bool:
    """Whether the labels are 0, 1, 2, ... or 1, 2, 3, ..., as row numbers are."""
    return labels[0] in ("0", "1") and all(
        label == str(number) or spelling_free(label) == str(number)
        for number, label in enumerate(labels, int(labels[0]))
    )


def are_whole(labels: Sequence[str]) -> bool:
    """Whether every label is a whole number."""
    return all(map(_WHOLE_FLOAT.fullmatch, labels))
