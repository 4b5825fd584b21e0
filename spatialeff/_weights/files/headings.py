"""What the headings of a CSV file say about its columns."""

import re
from collections.abc import Sequence

INDEX_HEADINGS = ("", "index", "Unnamed: 0", "X")  # what pandas and R call saved row names
_DISTANCE_WORDS = {"distance", "distances", "dist", "km", "miles", "metres", "meters"}
_ROLE_WORDS = {  # if a heading has words of several roles, the first of these counts
    "weight": {"weight", "weights", "wij"},
    "distance": _DISTANCE_WORDS,
    "value": {"w", "value"},
    "to": {
        "to",
        "target",
        "dst",
        "dest",
        "destination",
        "neighbor",
        "neighbour",
        "nid",
        "col",
        "column",
        "j",
    },
    "from": {"from", "source", "src", "origin", "focal", "row", "i"},
}
_BOOKKEEPING_WORDS = {
    "index",
    "id",
    "fid",
    "oid",
    "objectid",
    "row",
    "rowid",
    "unnamed",
    "year",
    "date",
    "period",
}


def words_of(heading: str) -> set[str]:
    """The words of a heading such as ``from_id`` or ``NeighborID``, in lower case."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)}


def role_of(heading: str) -> str | None:
    """The key of `_ROLE_WORDS` for which the heading has a word, if any."""
    words = words_of(heading)
    if words & _DISTANCE_WORDS and words & {"inv", "inverse"}:
        return "weight"
    if words == {"data"}:  # scipy's name, beside row and col
        return "value"
    return next((role for role, known in _ROLE_WORDS.items() if known & words), None)


def names_both_ends(headings: Sequence[str]) -> bool:
    """Whether the headings include one for "from" and one for "to"."""
    return {"from", "to"} <= set(map(role_of, headings))


def is_bookkeeping(heading: str) -> bool:
    """Whether a heading, such as ``index``, ``edge_id`` or ``year``, is not that of a weight."""
    words = words_of(heading) - {"edge", "link", "pair"}
    return bool(words) and words <= _BOOKKEEPING_WORDS
