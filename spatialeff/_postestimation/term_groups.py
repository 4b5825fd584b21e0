"""Restrictions on several terms at once: a whole factor, "C(region)", or a pattern, "W(*)".

A text that can be read as restrictions on single terms always is. Only what cannot is tried as a group.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from .._errors import SpatialEffError
from .._typing import Array
from .restrictions import read_restrictions

_LEVEL = r"\[(?:(?!\]:).)*\]"  # as in "[T.south]"; it does not run on into the next factor of an interaction


def read_with_groups(restrictions: object, coefficients: Sequence[str], others: Sequence[str]) -> Array:
    """The rows [R, −q] over both lists of names. A group is sought among the coefficients first."""
    terms = (*coefficients, *others)

    def group(name: str, value: object) -> Array | None:
        found = members(name, coefficients) or members(name, others)
        if not found or _is_product(name, terms):
            return None
        return read_restrictions(dict.fromkeys(found, value), terms)

    def read(part: object) -> Array:
        try:
            return read_restrictions(part, terms)
        except SpatialEffError:
            if pieces := _pieces(part):
                return np.vstack([read(piece) for piece in pieces])
            if (asked := _name_and_value(part)) is None or (rows := group(*asked)) is None:
                raise
            return rows

    return read(restrictions)


def members(name: str, terms: Sequence[str]) -> list[str]:
    """The columns of the term `name`, or the terms that match it if it has a ``*``. Spacing is free."""
    name = _bare(name)
    if "*" in name:
        patterns = [_with_levels(name), ".*".join(map(re.escape, name.split("*")))]
    else:
        patterns = [_with_levels(name), rf"C\({re.escape(name)}(?:,(?:(?!\]:).)*)?\){_LEVEL}"]
    hits = ([term for term in terms if re.fullmatch(pattern, _bare(term))] for pattern in patterns)
    return next(filter(None, hits), [])


def _bare(text: str) -> str:
    return re.sub(r"[\s`]", "", text)


def _with_levels(name: str) -> str:
    """A pattern for `name` that allows a level after each factor, inside a lag's brackets too."""
    return "".join(f"(?:{_LEVEL})?" * (c in ":)") + re.escape(c) for c in name) + f"(?:{_LEVEL})?"


def _is_product(name: str, terms: Sequence[str]) -> bool:
    """Whether the stars multiply terms, as in "x1*x2", which is a nonlinear restriction and no pattern."""
    return "*" in name and set(_bare(name).split("*")) <= set(map(_bare, terms))


def _split(text: str, separators: str) -> list[str]:
    """Split at the separators that lie outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if depth == 0 and character in separators:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _pieces(part: object) -> list[object]:
    """The separate restrictions in a dict, a list or a text; none if it is a single one."""
    if isinstance(part, Mapping):
        return [{name: value} for name, value in part.items()] if len(part) > 1 else []
    if isinstance(part, str):
        return [*texts] if len(texts := _split(part, ",;")) > 1 else []
    return list(part) if isinstance(part, Sequence) and all(isinstance(text, str) for text in part) else []


def _name_and_value(part: object) -> tuple[str, object] | None:
    """From "name", "name = number" or {"name": number}."""
    if isinstance(part, Mapping):
        return next(((name, value) for name, value in part.items() if isinstance(name, str)), None)
    if not isinstance(part, str):
        return None
    name, *values = _split(part.replace("==", "=") if part.rstrip()[-1:] not in ")]" else part, "=")
    try:
        return name, float("=".join(values) if values else 0)
    except ValueError:
        return None
