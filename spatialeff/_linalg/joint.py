"""Traces of one or two operators together, as a model with an error lag needs them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._errors import ConvergenceWarning, warn
from .._parallel import with_progress
from .._typing import Array
from .probes import INFORMATION_TOLERANCE, mean_error, sign_batches, unit_batches
from .resolvent import Resolvent

if TYPE_CHECKING:
    from .filter import SpatialFilter

_ROUGH_PROBES = 2


class Traces(NamedTuple):
    """For operators A₁..A_q: what the covariance of the quadratic forms ε'Aⱼε depends on."""

    diagonals: Array  # (n, q)
    traces: Array  # (q,)
    diagonal_products: Array  # (q, q): Σᵢ (Aⱼ)ᵢᵢ (Aₖ)ᵢᵢ
    symmetric_products: Array  # (q, q): tr AⱼAₖ + tr Aⱼ'Aₖ
    products: Array  # (q, q): tr AⱼAₖ

    @classmethod
    def of(cls, resolvent: Resolvent) -> "Traces":
        """The case of G alone."""
        return cls(
            resolvent.diagonal[:, None],
            np.array([resolvent.trace]),
            np.array([[resolvent.diagonal_square]]),
            np.array([[resolvent.trace_square + resolvent.trace_gram]]),
            np.array([[resolvent.trace_square]]),
        )


def joint_traces(
    lag: "SpatialFilter", error: "SpatialFilter", lam: float, rho: float, *, exact: bool, rough: bool
) -> Traces:
    """Traces of RGR⁻¹ and H = MR⁻¹, where R = I − ρM, from unit vectors or from probes.

    One set of probes serves both, so every combination of the two is as accurate as each alone.
    That matters when λ and ρ are nearly collinear. `rough` stops at a few probes: enough to guide a step.
    """
    n, g, h = lag.n, lag.at(lam), error.at(rho)
    tolerance = 1e-12 if exact else 1e-2 if rough else 1e-4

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
