"""Use a frame's geometry to tell which of several ways of matching its rows to the weights is right.

Weights that were built from a map link nearly every unit to the unit nearest to it. That shows only when the
rows are matched rightly. Weights that have nothing to do with the map show it under no matching, and then
the geometry decides nothing.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from .._typing import Array
from .frame import Frame

_SAMPLE = 1000  # units
_NEARLY_ALL = 0.9
_SIGMAS = 4  # by which the best matching must beat each other one, in a sign test


def centres_of(frame: Frame) -> Array | None:
    """The middle of each row's bounding box, if every row has a geometry."""
    shapes = [position for position, dtype in enumerate(frame.data.dtypes) if dtype.name == "geometry"]
    if not shapes:
        return None
    bounds = frame.data.iloc[:, shapes[0]].array.bounds
    return (bounds[:, :2] + bounds[:, 2:]) / 2 if np.isfinite(bounds).all() else None


def best_on_the_map(centres: Array, matrix: csr_array, matchings: Sequence[Array]) -> int | None:
    """Which of the distinct `matchings` fits the map and clearly beats the others, if one does.

    A matching gives each unit's row in `matrix`.
    """
    from scipy.spatial import KDTree

    n = len(centres)
    units = np.random.default_rng(0).choice(n, min(n, _SAMPLE), replace=False)
    pairs = KDTree(centres, balanced_tree=False, compact_nodes=False).query(centres[units], k=2)[1]
    nearest = np.where(pairs[:, 0] == units, pairs[:, 1], pairs[:, 0])
    hits, shares = [], []
    for positions in matchings:
        rows = abs(matrix[positions[units]])
        totals = rows.sum(axis=1)
        # "Linked" is an above-average weight, so that it also means something where all pairs have one.
        hits.append(np.ravel(rows[np.arange(len(units)), positions[nearest]]) > totals / (n - 1))
        shares.append(hits[-1].sum() / max(np.count_nonzero(totals), 1))
    best = int(np.argmax(shares))
    for other in hits[:best] + hits[best + 1 :]:
        wins, losses = np.sum(hits[best] & ~other), np.sum(other & ~hits[best])
        if wins - losses <= _SIGMAS * np.sqrt(wins + losses):
            return None
    return best if shares[best] >= _NEARLY_ALL else None


def same_places(centres: Array, known: Array) -> Array | None:
    """The position of each of `centres` in `known`, if both list the same distinct places."""
    mine, theirs = np.lexsort(centres.T), np.lexsort(known.T)
    ordered = known[theirs]
    if not np.array_equal(centres[mine], ordered) or (ordered[1:] == ordered[:-1]).all(axis=1).any():
        return None
    return theirs[np.argsort(mine)]
