"""Find the terms that a user names in `keep`, `drop` or `labels`."""

import re
from collections.abc import Iterable
from typing import Any

from .._errors import SpatialEffError, first_few


def same_term(spelling: object, term: str) -> bool:
    """Whether `spelling` is a call such as "I(x**2)" without the spaces that formulaic adds."""
    return "(" in term and str(spelling).replace(" ", "") == term.replace(" ", "")


def matching(keyword: str, patterns: list[str], terms: list[str]) -> list[str]:
    """The terms that the patterns name, in the patterns' order. A term's own name is never a wildcard."""
    found = []
    for pattern in patterns:
        wildcard = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.DOTALL)
        hits = [term for term in terms if term == pattern or same_term(pattern, term)]
        hits = hits or list(filter(wildcard.fullmatch, terms))
        if not hits:
            raise SpatialEffError(
                f"{keyword} names {pattern!r}, which is no term. The terms are {first_few(terms, 30)}."
            )
        found += hits
    return list(dict.fromkeys(found))


def selected(terms: list[str], keep: object, drop: object) -> list[str]:
    """Those of `terms` that `keep` and `drop` leave, in the order of `keep`."""
    kept = terms if keep is None else matching("keep", listed("keep", keep), terms)
    dropped = [] if drop is None else matching("drop", listed("drop", drop), terms)
    if not (shown := [term for term in kept if term not in dropped]):
        raise SpatialEffError("keep and drop leave no term to show.")
    return shown


def listed(keyword: str, value: Any) -> list[str]:
    """A name or several, as a list."""
    names = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if not all(isinstance(name, str) for name in names):
        raise SpatialEffError(f"{keyword} must be a name or a list of names; got {value!r}.")
    return names
