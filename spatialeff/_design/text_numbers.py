"""Tell numbers held as text from the names of categories, so that they never become n dummies."""

import numbers
import re
import unicodedata

import pandas as pd

from .._errors import DataWarning, SpatialEffError, first_few, warn
from .formulaic_api import as_code

_SIGNS = r"[-+−–(<>~≈$€£¥₹\s]*"
_DIGITS = r"(?:\d[\d.,'’\s]*|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_NUMBER = re.compile(rf"{_SIGNS}{_DIGITS}[-%‰)*$€£¥₹\s]*")
_WITH_UNIT = re.compile(rf"(?:[A-Z]{{1,3}}[$\s])?{_SIGNS}{_DIGITS}[^\d]{{0,12}}")  # 12 km, USD 40
_NO_VALUE = re.compile(r"\W*(?:\.[a-z]|n\W?[ad]|nan|null|none|missing|unknown|#.*)?\W*", re.IGNORECASE)
_DATE = re.compile(r"(?:\d{4}([-/])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4}|\d\d[a-z]{3}\d{4})(?:[ T]\d\d?:.*)?")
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
    numeric = sum(bool(_NUMBER.fullmatch(word) or pattern.fullmatch(word)) for word in words)
    if not numeric or 2 * numeric <= len(words):
        return
    example = next((word for word in distinct if not _is_float(word)), distinct[0])
    raise SpatialEffError(
        f"{name!r} holds numbers as text, such as {example!r}. Read the file with decimal=, thousands= or "
        "na_values=, or remove what is not a number and use pandas.to_numeric. If the values name "
        f"categories, write C({as_code(name)})."
    )


def question_levels(name: str, levels: pd.Index) -> None:
    """Warn if a column that gets a dummy for each level may have been made a factor by its loader."""
    cells = levels[:_SAMPLE].tolist()
    words = [cell for cell in cells if isinstance(cell, str)]
    numeric = [cell for cell in cells if isinstance(cell, numbers.Real) and not isinstance(cell, bool)]
    if words and len(numeric) > len(words):
        what = "numbers of which some have labels"
        remedy = "read the file with pandas.read_stata(convert_categoricals=False)"
    elif all(_is_float(str(cell)) for cell in cells) and any(float(cell) % 1 > 0 for cell in cells):
        what, remedy = "numbers stored as categories", "convert the column with astype(float)"
    elif all(_DATE.fullmatch(str(cell)) for cell in cells) and words:
        what = "dates stored as text"
        remedy = f"convert the column with pandas.to_datetime and write I({as_code(name)}.dt.year)"
    else:
        if len({unicodedata.normalize("NFC", word) for word in words}) < len(words):
            warn(
                f"{name!r} has levels that look the same and differ in how an accent is encoded, so each "
                "gets its own dummy. Merge them with the column's str.normalize('NFC').",
                DataWarning,
            )
        return
    warn(
        f"{name!r} holds {what} ({first_few(cells, 3)}), and gets a dummy for each value. If that is meant, "
        f"write C({as_code(name)}). For one slope, {remedy}.",
        DataWarning,
    )


def _is_float(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
