"""Tell numbers held as text from the names of categories, so that they never become n dummies."""

import re

import pandas as pd

from .._errors import SpatialEffError

_SIGNS = r"[-+−–(<>~≈$€£¥₹\s]*"
_DIGITS = r"(?:\d[\d.,'’\s]*|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_NUMBER = re.compile(rf"{_SIGNS}{_DIGITS}[-%‰)*$€£¥₹\s]*")
_WITH_UNIT = re.compile(rf"(?:[A-Z]{{1,3}}[$\s])?{_SIGNS}{_DIGITS}[^\d]{{0,12}}")  # 12 km, USD 40
_NO_VALUE = re.compile(r"\W*(?:\.[a-z]|n\W?[ad]|nan|null|none|missing|unknown|#.*)?\W*", re.IGNORECASE)
_SAMPLE = 2000
_FEW_LEVELS = 12  # "1 room", "2 rooms", ... are categories when they are few


def refuse_text_numbers(name: str, values: pd.Series) -> None:
    """Raise if most of the distinct values of a text column read as numbers."""
    if values.dtype.kind != "O":
        return
    try:
        sample = list(values.dropna().unique()[:_SAMPLE])
    except TypeError:  # cells that hold lists
        return
    if not any(isinstance(value, str) for value in sample):
        return
    distinct = [str(value) for value in sample]
    words = [word for word in distinct if not _NO_VALUE.fullmatch(word)]
    pattern = _WITH_UNIT if len(words) > _FEW_LEVELS else _NUMBER
    numbers = sum(bool(_NUMBER.fullmatch(word) or pattern.fullmatch(word)) for word in words)
    if not numbers or 2 * numbers <= len(words):
        return
    example = next((word for word in distinct if not _is_float(word)), distinct[0])
    raise SpatialEffError(
        f"{name!r} holds numbers as text, such as {example!r}. Convert it with pandas.to_numeric, or read "
        f"the file with decimal=, thousands= or na_values=. If the values name categories, write C({name})."
    )


def _is_float(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
