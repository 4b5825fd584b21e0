"""From a file's links to a matrix: what its values stand for, and the doubts that they raise."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._errors import DataWarning, SpatialEffError, warn
from ..._typing import Array
from ..adapters import canonical
from .links import Links

_SAMPLED_UNITS, _SAMPLED_NEIGHBOURS = 200, 30  # in the search for triangles
_ENOUGH_TRIANGLES = 100
_ROUNDING = 1.02  # files round their distances, so a side may be this much longer than the other two


def to_matrix(
    links: Links, meaning: str | None, drop_diagonal: bool, undirected: bool | None, name: str
) -> tuple[sparse.csr_array, Links]:
    """The weights, and the links with what was inferred on the way. The options are those of `read`."""
    _refuse_repeats(links, name)
    own = links.rows == links.columns
    if not drop_diagonal:
        _refuse(
            links,
            own & (links.values != 0),
            name,
            f"makes a unit its own neighbour. The file was {links.account()}. If that is right, give "
            "drop_diagonal=True to leave such links out.",
        )
    links = _subset(links, ~own)
    if undirected:
        links = _with_reverses(links, name)
    elif undirected is None and links.may_be_half:
        _warn_if_half(links, name)
    if meaning == "links":
        links = _as_binary(links, name)
    elif meaning == "distances":
        links = _inverted(links, name)
    elif meaning is None and _may_be_distances(links):
        warn(
            f"The values in {name} {'are' if links.holds == 'distances' else 'may be'} distances, but were "
            "read as weights, so the farthest neighbours count most. Give values='distances' to invert "
            "them, 'links' to ignore them, or 'weights' to keep them.",
            DataWarning,
        )
        links = links.inferring("values that may be distances are the weights")
    return canonical(_matrix(links, links.values)), links


def _matrix(links: Links, values: Array) -> sparse.csr_array:
    return sparse.csr_array((values, (links.rows, links.columns)), shape=(links.n, links.n))


def _subset(links: Links, kept: Array) -> Links:
    """The links that a mask keeps."""
    if kept.all():
        return links
    lines = None if links.lines is None else links.lines[kept]
    return replace(
        links, rows=links.rows[kept], columns=links.columns[kept], values=links.values[kept], lines=lines
    )


def _refuse(links: Links, faulty: Array, name: str, problem: str) -> None:
    """Raise about the first link that the mask `faulty` picks, if any."""
    for entry in np.flatnonzero(faulty)[:1]:
        pair = [links.rows[entry], links.columns[entry]]
        source, target = np.add(pair, 1) if links.ids is None else links.ids[pair]
        raise SpatialEffError(f"{links.where(entry, name)}: the link from {source} to {target} {problem}")


def _pair_codes(rows: Array, columns: Array, n: int) -> Array:
    """One integer for each ordered pair of units."""
    codes = np.multiply(rows, n, dtype=np.int64)
    codes += columns
    return codes


def _refuse_repeats(links: Links, name: str) -> None:
    codes = _pair_codes(links.rows, links.columns, links.n)
    codes.sort()
    if (codes[1:] == codes[:-1]).any():
        repeats = np.ones(len(codes), dtype=bool)
        repeats[np.unique(_pair_codes(links.rows, links.columns, links.n), return_index=True)[1]] = False
        _refuse(links, repeats, name, "is listed twice. Keep one.")


def reverse_entries(links: Links) -> Array:
    """For each link, the entry of the link in the opposite direction, or −1."""
    codes = _pair_codes(links.rows, links.columns, links.n)
    wanted, order = _pair_codes(links.columns, links.rows, links.n), np.argsort(codes)
    found = order[np.searchsorted(codes[order], wanted).clip(max=len(codes) - 1)]
    return np.where(codes[found] == wanted, found, -1)


def _with_reverses(links: Links, name: str) -> Links:
    reverse = reverse_entries(links)
    differs = (reverse >= 0) & (links.values != links.values[reverse])
    _refuse(links, differs, name, "has another value than its reverse. Leave undirected out to keep both.")
    added = _subset(links, reverse < 0)
    return replace(
        links,
        rows=np.append(links.rows, added.columns),
        columns=np.append(links.columns, added.rows),
        values=np.append(links.values, added.values),
        lines=None if links.lines is None or added.lines is None else np.append(links.lines, added.lines),
    )


def _warn_if_half(links: Links, name: str) -> None:
    if len(links.rows) > 2 and (reverse_entries(links) < 0).all():
        apart = not np.isin(links.columns, links.rows).any()
        warn(
            f"No link in {name} has its reverse, and some units have no neighbours of their own. Give "
            "undirected=True if it lists each pair once, or undirected=False if the links run one way."
            + " No id is on both sides of the list: check that the two sides spell them alike."
            * apart,
            DataWarning,
        )


def _inverted(links: Links, name: str) -> Links:
    remedy = ", or give values='links' for equal weights" * _zeros_are_links(links)
    _refuse(
        links,
        links.values < 1e-300,
        name,
        f"has a distance of zero or less, which has no inverse. Put a small distance there{remedy}.",
    )
    return replace(links, values=1 / links.values)


def _zeros_are_links(links: Links) -> bool:
    """Whether a listed 0 is a distance between units at one address, and not the absence of a link."""
    others = links.values[links.values != 0]
    return not others.size or (np.ptp(others) > 0 and _may_be_distances(links))


def _as_binary(links: Links, name: str) -> Links:
    zeros = links.values == 0
    if zeros.any() and _zeros_are_links(links):
        links = links.inferring("pairs at distance 0 are linked")
    elif zeros.any():
        links = _subset(links, ~zeros).inferring("pairs listed with 0 are not linked")
        if links.holds != "weights" and np.ptp(links.values) > 0:
            warn(
                f"{name} lists {zeros.sum():,} pairs with the value 0, which were not linked. If they are "
                "neighbours at one address, put a small distance there.",
                DataWarning,
            )
    return replace(links, values=np.ones(len(links.values)))


def _may_be_distances(links: Links) -> bool:
    """Whether the file calls its values distances, or they behave as distances do and weights seldom do.

    Distances vary, are the same both ways, and obey the triangle inequality. A format that often holds
    them is suspected unless its values show otherwise; any other needs many triangles that could fail.
    """
    if links.holds in ("weights", "distances"):
        return links.holds == "distances"
    positive = links.values[links.values > 0]
    if links.values.min(initial=0) < 0 or not positive.size or positive.min() == positive.max():
        return False
    entries = _matrix(links, np.arange(1, len(links.values) + 1))  # 0 is left to mean "not listed"
    triangles = 0
    for unit in np.unique(np.linspace(0, links.n - 1, _SAMPLED_UNITS).astype(int)):
        others = entries.indices[entries.indptr[unit] : entries.indptr[unit + 1]][:_SAMPLED_NEIGHBOURS]
        group = np.append(unit, others)
        listed = entries[group][:, group].toarray()
        d = np.where(listed > 0, links.values[listed - 1], np.nan)
        direct, first, second = d[0, None, 1:], d[0, 1:, None], d[1:, 1:]
        with np.errstate(over="ignore"):
            if (d > _ROUNDING * d.T).any() or (direct > _ROUNDING * (first + second)).any():
                return False
        triangles += int(np.count_nonzero(direct / 2 > np.minimum(first, second)))
    return links.holds == "either" or triangles >= _ENOUGH_TRIANGLES
