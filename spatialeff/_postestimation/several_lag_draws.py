"""For simulated effects with several lags of y: which draws are stable, and their multipliers from a few."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy import linalg

from .._errors import ConvergenceWarning, warn
from .._limits import require_memory
from .._linalg import SpatialFilter, combined
from .._linalg.spectrum import common_row_sum
from .._typing import Array
from .fitted import FittedModel

_MOST_NODES = 300
_TOLERANCE = 1e-3  # of an interpolant two degrees below the one that is used


def at_lambdas(fitted: FittedModel, lams: Array) -> FittedModel:
    """The fit, with the combined filter of other λ."""
    matrix = combined(fitted.design.several_lags, lams)
    return replace(fitted, lag=SpatialFilter(matrix, fitted.method, fitted.seed))


def are_stable(fitted: FittedModel, lams: Array) -> Array:
    """Whether each row of λ is in the parameter space. A norm settles most, without an eigenvalue."""
    matrices = fitted.design.several_lags
    stable = np.abs(lams) @ [abs(w).sum(axis=1).max() for w in matrices] < 1
    for row in np.flatnonzero(~stable):
        stable[row] = SpatialFilter(combined(matrices, lams[row]), fitted.method, fitted.seed).contains(1.0)
    return stable


def interpolate_in_lambdas(
    function: Callable[[FittedModel], Array], fitted: FittedModel, lams: Array
) -> tuple[Array, Array]:
    """Weights (draws × nodes) and the function's values at the nodes, whose product interpolates it.

    The nodes are draws, picked by pivoting so that polynomials through them are well conditioned. The degree
    rises until one interpolant predicts the next's nodes. If each W has one row sum r, the pole at
    Σ λⱼrⱼ = 1 is divided out first.
    """
    sums = [common_row_sum(w) for w in fitted.design.several_lags]
    gap = np.ones(len(lams)) if None in sums else 1 - lams @ np.array(sums, dtype=float)
    whitened, count = np.linalg.qr(lams - lams.mean(axis=0))[0], lams.shape[1]
    whitened /= np.abs(whitened).max(axis=0)
    known: dict[int, Array] = {}
    last, degree = None, 1
    while True:
        powers = combinations_with_replacement(range(count + 1), degree)
        terms = np.column_stack([np.ones(len(lams)), whitened])
        basis = np.linalg.qr(np.column_stack([terms[:, list(own)].prod(axis=1) for own in powers]))[0]
        nodes = linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
        for node in nodes:
            if node not in known:
                known[node] = function(at_lambdas(fitted, lams[node]))
                size = known[node].nbytes * (len(known) + 3.0 * len(nodes))
                require_memory(size, "Simulating these effects", 'Use method="delta".')
        values = np.array([known[node] for node in nodes])
        weights = np.linalg.solve(basis[nodes].T, basis.T).T * gap[nodes] / gap[:, None]
        if last is not None:
            error = np.abs(np.tensordot(last[0][nodes], last[1], axes=1) - values).max(axis=(2, 3))
            if np.all(error <= _TOLERANCE * np.abs(values).max(axis=(2, 3))):
                return weights, values
        last, degree = (weights, values), degree + 2
        if comb(degree + count, count) > min(_MOST_NODES, len(lams)):
            warn(
                'The simulated effects may be in error by over 0.1%. Use method="delta".', ConvergenceWarning
            )
            return last
