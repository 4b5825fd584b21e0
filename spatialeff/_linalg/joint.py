"""Traces of one or two operators together, as a model with an error lag needs them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._errors import ConvergenceWarning, warn
from .._limits import memory_limit
from .._parallel import with_progress
from .._typing import Array
from .elimination import Elimination
from .probes import INFORMATION_TOLERANCE, mean_error, sign_batches, unit_batches
from .resolvent import Resolvent
from .threads import own_threads

if TYPE_CHECKING:
    from .filter import SpatialFilter

_ROUGH_PROBES = 2
_STORED_UNITS = 4000  # two n × n arrays then take 256 MB
_FLOPS_PER_ENTRY = 1500  # what an entry of those arrays costs, in the units of `LevelBlocks.flops`
_TILE = 256


class Traces(NamedTuple):
    """For operators A₁..A_q: what the covariance of the quadratic forms ε'Aⱼε depends on."""

    diagonals: Array  # (n, q); if probed, good in sums over the units but rough for any one
    traces: Array  # (q,)
    diagonal_products: Array  # (q, q): Σᵢ (Aⱼ)ᵢᵢ (Aₖ)ᵢᵢ
    symmetric_products: Array  # (q, q): tr AⱼAₖ + tr Aⱼ'Aₖ
    products: Array  # (q, q): tr AⱼAₖ

    @classmethod
    def of(cls, resolvent: Resolvent, rough: bool = False) -> "Traces":
        """The case of G alone."""
        g = resolvent.summary(rough)
        return cls(
            g.diagonal[:, None],
            np.array([g.trace]),
            np.array([[g.diagonal_square]]),
            np.array([[g.trace_square + g.trace_gram]]),
            np.array([[g.trace_square]]),
        )


def _exact(diagonals: Array, products: Array, grams: Array) -> Traces:
    return Traces(diagonals, diagonals.sum(axis=0), diagonals.T @ diagonals, products + grams, products)


def _by_recursion(spatial: "SpatialFilter", lam: float, rho: float) -> Traces | None:
    """With M = W the operators are G at two values, and the blocks' recursion sums their products too."""
    routes = spatial._routes
    if routes.operator.dense or routes.blocks.flops > _FLOPS_PER_ENTRY * spatial.n**2:
        return None
    if 2 * routes.blocks.nbytes > memory_limit():
        return None
    with own_threads():
        sweeps = [Elimination(routes.blocks.layout, value).sweep(keep=False) for value in (lam, rho)]
        g, h = (sweep.summary() for sweep in sweeps)
        if not (routes.trusts(g, lam) and routes.trusts(h, rho)):
            return None
        product, gram = sweeps[0].products(sweeps[1])
    return _exact(
        routes.operator.outward(np.column_stack([g.diagonal, h.diagonal])),
        np.array([[g.trace_square, product], [product, h.trace_square]]),
        np.array([[g.trace_gram, gram], [gram, h.trace_gram]]),
    )


def _by_storing(lag: "SpatialFilter", error: "SpatialFilter", lam: float, rho: float) -> Traces:
    """Form both operators, which takes two solves for each unit where products alone would take six."""
    n, g, h = lag.n, lag.at(lam), error.at(rho)
    w, m = (spatial.matrix.toarray() if spatial.dense else spatial.matrix for spatial in (lag, error))
    pair, start = np.empty((2, n, n)), 0
    for units in unit_batches(n):
        inverse, columns = h.solve(units), slice(start, start := start + units.shape[1])
        inner = w @ g.solve(units if lag is error else inverse)
        pair[0, :, columns] = inner if lag is error else inner - rho * (m @ inner)
        pair[1, :, columns] = m @ inverse
    products = np.zeros((2, 2))
    for start in range(0, n, _TILE):
        rows, turned = pair[:, start : start + _TILE], pair[:, :, start : start + _TILE].swapaxes(1, 2)
        products += rows.reshape(2, -1) @ turned.reshape(2, -1).T
    flat = pair.reshape(2, -1)
    return _exact(pair.diagonal(0, 1, 2).T.copy(), (products + products.T) / 2, flat @ flat.T)


def joint_traces(
    lag: "SpatialFilter", error: "SpatialFilter", lam: float, rho: float, *, exact: bool, rough: bool
) -> Traces:
    """Traces of RGR⁻¹ and H = MR⁻¹, where R = I − ρM. If `exact`, by the cheapest way that applies."""
    if exact and lag is error and (traces := _by_recursion(lag, lam, rho)) is not None:
        return traces
    if exact and lag.n <= _STORED_UNITS:
        return _by_storing(lag, error, lam, rho)
    return _by_products(lag, error, lam, rho, exact, rough)


def _by_products(
    lag: "SpatialFilter", error: "SpatialFilter", lam: float, rho: float, exact: bool, rough: bool
) -> Traces:
    """From products with every unit vector if `exact`, and else with probes.

    One set of probes serves both, so every combination of the two is as accurate as each alone.
    That matters when λ and ρ are nearly collinear. `rough` stops at a few probes: enough to guide a step.
    """
    n, g, h = lag.n, lag.at(lam), error.at(rho)
    tolerance = 1e-12 if exact else 1e-2 if rough else 1e-3

    def both_ways(v: Array) -> tuple[Array, Array]:
        """Each operator times v, and its transpose times v."""
        if lag is error:  # R commutes with G
            forward, backward = g.g(v, tolerance), g.g_t(v, tolerance)
        else:
            inner = g.g(h.solve(v, tolerance), tolerance)
            forward = inner - rho * error.lag(inner)
            backward = h.solve_t(g.g_t(v - rho * error.lag_t(v), tolerance), tolerance)
        return np.stack([forward, h.g(v, tolerance)]), np.stack([backward, h.g_t(v, tolerance)])

    batches: Iterable[Array] = unit_batches(n)
    if not exact:
        first, limit = (_ROUGH_PROBES, _ROUGH_PROBES) if rough else (8, 4096)
        batches = with_progress(sign_batches(n, lag.seed, first, limit), "Probing G and H")
    diagonals, products, plain = np.zeros((n, 2)), np.zeros((0, 2, 2)), np.zeros((2, 2))
    for probes in batches:
        forward, backward = both_ways(probes)
        plain += backward.reshape(2, -1) @ forward.reshape(2, -1).T
        images = (forward + backward) / 2
        own = images * probes
        diagonals += own.sum(axis=2).T
        products = np.concatenate([products, 2 * np.einsum("aij,bij->jab", images, images)])
        spread = 0.0
        if not (exact or rough):
            spread = float(np.diag(mean_error(products) / products.mean(axis=0).clip(1e-300)).max())
        if not exact and len(products) >= 8 and spread <= INFORMATION_TOLERANCE:
            break
    if spread > INFORMATION_TOLERANCE:
        warn(
            f"The approximate traces leave the standard errors uncertain by up to {1.5 * spread:.1%}. "
            "Refit with method='exact'.",
            ConvergenceWarning,
        )
    traces = np.array([lag.log_determinant(lam).trace(lam), error.log_determinant(rho).trace(rho)])
    plain = (plain + plain.T) / 2
    if exact:
        return Traces(diagonals, diagonals.sum(axis=0), diagonals.T @ diagonals, products.sum(axis=0), plain)
    count = len(products)
    diagonals /= count
    # Leave out each probe's product with itself, which holds the off-diagonal entries too.
    squares = (count * diagonals.T @ diagonals - products.mean(axis=0) / 2) / (count - 1)
    diagonals += traces / n - diagonals.mean(axis=0)
    return Traces(diagonals, traces, squares, products.mean(axis=0), plain / count)
