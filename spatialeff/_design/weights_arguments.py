"""Read the arguments that hold weights: `W`, `errorlag` and the several forms of `ivarlag`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, first_few
from .._weights import SpatialWeights, as_weights

_FORMS = "ivarlag takes terms such as 'x1 + x2', True, a pair (weights, terms), or a list of pairs"


class PeriodWeights(NamedTuple):
    """Weights that were given as a dict by period."""

    periods: pd.Index
    weights: tuple[SpatialWeights, ...]

    @property
    def n(self) -> int:
        """The most units that any of them has."""
        return max(w.n for w in self.weights)


Weights = SpatialWeights | PeriodWeights


class WeightsArguments(NamedTuple):
    weights: dict[str, Weights]  # by the keyword that names them in messages; the first sets the order
    lagged: list[tuple[str, str | None]]  # each entry of ivarlag: its weights' keyword, and its terms or None


def listed_weights(weights: Any) -> list[Any]:
    """Each of the weights in `W` or `errorlag`. A list of rows is one matrix."""

    def is_matrix(item: Any) -> bool:
        if isinstance(item, list | tuple):
            return bool(item) and (isinstance(item[0], list | tuple) or np.ndim(item[0]) > 0)
        return item.ndim == 2 if hasattr(item, "ndim") else isinstance(item, Mapping) or hasattr(item, "n")

    if isinstance(weights, list | tuple) and any(map(is_matrix, weights)):
        return list(weights)
    return [] if weights is None else [weights]


def by_keyword(keyword: str, weights: Any) -> dict[str, Any]:
    """The first of the weights goes by the `keyword` itself, and the others as "W[1]", "W[2]", ..."""
    each = listed_weights(weights)
    if any(one is None for one in each):
        raise SpatialEffError(f"The list in {keyword}= holds None. Leave it out.")
    return {f"{keyword}[{j}]" if j else keyword: one for j, one in enumerate(each)}


def of_keyword(keyword: str, found: Mapping[str, Any]) -> tuple[Any, ...]:
    """The inverse of `by_keyword`."""
    names = (f"{keyword}[{j}]" if j else keyword for j in range(len(found)))
    return tuple(found[name] for name in names if name in found)


def read_weights_arguments(W: Any, errorlag: Any, ivarlag: Any, panel: bool) -> WeightsArguments:
    given = by_keyword("W", W) | by_keyword("errorlag", errorlag)
    entries, lagged = _entries(ivarlag), []
    for number, (weights, terms) in enumerate(entries):
        if weights is None and W is None:
            raise SpatialEffError(
                "ivarlag has no weights to lag with. Pass W= as well or, for a model without a lag of the "
                f"response, ivarlag=(weights, {terms or True!r})."
            )
        keyword = "W" if weights is None else "ivarlag" if len(entries) == 1 else f"ivarlag[{number}]"
        given.setdefault(keyword, weights)
        lagged.append((keyword, terms))
    return WeightsArguments(convert(given, panel), lagged)


def convert(given: dict[str, Any], panel: bool) -> dict[str, Weights]:
    """Check the weights that are given. An object that serves twice is converted once."""
    converted: dict[int, SpatialWeights] = {}

    def one(weights: Any, name: str) -> SpatialWeights:
        if id(weights) not in converted:
            converted[id(weights)] = as_weights(weights, name)
        return converted[id(weights)]

    def by_period(weights: Mapping[Any, Any], keyword: str) -> PeriodWeights:
        if not weights:
            raise SpatialEffError(f"{keyword} is an empty dict. Give it weights for each period.")
        each = tuple(one(w, f"{keyword}[{first_few([period])}]") for period, w in weights.items())
        return PeriodWeights(pd.Index(list(weights), tupleize_cols=False), each)

    for keyword, weights in given.items():
        if (
            not panel
            and isinstance(weights, Mapping)
            and any(hasattr(w, "n") or np.ndim(w) == 2 for w in weights.values())
        ):
            raise SpatialEffError(
                f"{keyword} is a dict of weights, which gives them by period. Use spxtregress, or pass one."
            )
    return {
        keyword: by_period(weights, keyword)
        if panel and isinstance(weights, Mapping)
        else one(weights, keyword)
        for keyword, weights in given.items()
        if weights is not None
    }


def _entries(ivarlag: Any) -> list[tuple[Any, str | None]]:
    if ivarlag is None or ivarlag is False or ivarlag is np.False_:
        return []
    if _is_terms(ivarlag) or _is_pair(ivarlag):
        ivarlag = [ivarlag]
    if not isinstance(ivarlag, list | tuple) or not all(
        _is_terms(item) or _is_pair(item) for item in ivarlag
    ):
        raise SpatialEffError(
            f"{_FORMS}; got {type(ivarlag).__name__}. For every term, pass (weights, True)."
        )
    return [(None, _text(item)) if _is_terms(item) else (item[0], _text(item[1])) for item in ivarlag]


def _is_terms(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return bool(item) and all(isinstance(term, str) for term in item)
    return isinstance(item, str) or item is True or item is np.True_


def _is_pair(item: Any) -> bool:
    if not isinstance(item, list | tuple) or len(item) != 2:
        return False
    return _is_terms(item[1]) and not _is_terms(item[0]) and not _is_pair(item[0])


def _text(terms: Any) -> str | None:
    if isinstance(terms, list | tuple):
        return " + ".join(terms)
    return terms if isinstance(terms, str) else None
