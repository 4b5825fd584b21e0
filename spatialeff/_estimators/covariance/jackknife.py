"""The one-step jackknife: how far the estimate would move if a unit, or a cluster, were left out.

With the slope J and the share J_g of it that the group holds, the move is (J − J_g)⁻¹ times the sum of the
group's terms. For least squares that is exact, and gives HC3 and CR3.
"""

import numpy as np
from scipy import sparse

from ..._typing import Array
from .unit_terms import UnitTerms

# Where the score is not linear, its slope at one point says little of a long move, so no move is more
# than quadrupled. Where it is, only a coefficient that rests on the group alone needs a limit.
_MOST_LEVERAGE, _WHOLE = 0.75, 1 - 1e-8
_SLIGHT_LEVERAGE = 0.03  # below this, four terms of the series for (I − J⁻¹J_g)⁻¹ give six digits


def _gain(leverage: Array, linear: bool) -> Array:
    """1/(1 − h), within the limits."""
    most = _WHOLE if linear else _MOST_LEVERAGE
    over = leverage.real > most
    return np.where(over, 0.0 if linear else 1 / (1 - most), 1 / np.where(over, 1.0, 1 - leverage))


def unit_moves(units: UnitTerms, bread: Array) -> Array:
    """A row for each unit. Its share of J has rank one, so Sherman and Morrison's formula gives the move."""
    model = slice(units.regressors.shape[1])
    moves, pulls = units.terms @ bread.T, units.sensitivity @ bread.T
    leverage, own = (np.einsum("ij,ij->i", units.regressors, v[:, model]) for v in (pulls, moves))
    pulls *= (own * _gain(leverage, units.linear))[:, None]
    moves += pulls
    return moves


def cluster_moves(units: UnitTerms, bread: Array, members: sparse.csr_array) -> Array:
    """A row for each cluster. What of J belongs to no unit is shared out by the clusters' sizes."""
    (n, size), regressors, codes = units.regressors.shape, units.regressors, members.T.tocsr().indices
    shares = np.diff(members.indptr) / n
    common = units.slope - np.diag(units.prior)
    common[:, :size] -= units.sensitivity.T @ regressors
    common, pulls = bread @ common, units.sensitivity @ bread.T
    plain = (members @ units.terms) @ bread.T
    leverage = members @ np.abs(np.einsum("ij,ij->i", regressors, pulls[:, :size])) + shares
    moves, term, slight = plain.copy(), plain, leverage < _SLIGHT_LEVERAGE
    for _ in range(3 * slight.any()):
        along = np.einsum("ij,ij->i", regressors, term[codes, :size])
        weighted = sparse.csr_array((along[members.indices], members.indices, members.indptr), members.shape)
        term = weighted @ pulls + shares[:, None] * (term @ common.T)
        moves += term
    for cluster in np.flatnonzero(~slight):
        rows = members.indices[members.indptr[cluster] : members.indptr[cluster + 1]]
        own = shares[cluster] * common
        own[:, :size] += pulls[rows].T @ regressors[rows]
        moves[cluster] = _left_out(own, plain[cluster], units.linear)
    return moves


def _left_out(leverage: Array, move: Array, linear: bool) -> Array:
    """(I − L)⁻¹ times the move, with each eigenvalue of L held to its limit."""
    if np.linalg.norm(np.linalg.matrix_power(leverage, 4)) < _MOST_LEVERAGE**4:  # which bounds them
        return np.linalg.solve(np.eye(len(move)) - leverage, move)
    from scipy import linalg

    # In Schur's form the large eigenvalues come first, and only they need eigenvectors.
    most = _WHOLE if linear else _MOST_LEVERAGE
    upper, turn, large = linalg.schur(leverage, "complex", sort=lambda value: value.real > most)
    turned, eye = turn.conj().T @ move, np.eye(len(move))
    top, rest = slice(large), slice(large, None)
    coupling = np.zeros((large, len(move) - large), complex)
    if 0 < large < len(move):
        coupling = linalg.solve_sylvester(upper[top, top], -upper[rest, rest], -upper[top, rest])
    result = np.empty(len(move), complex)
    result[rest] = np.linalg.solve(eye[rest, rest] - upper[rest, rest], turned[rest])
    result[top] = (turned[top] - coupling @ turned[rest]) * _gain(np.ones(1), linear) + coupling @ result[
        rest
    ]
    return (turn @ result).real
