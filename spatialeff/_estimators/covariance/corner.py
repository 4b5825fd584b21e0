"""The covariance between different units' terms, which their outer product leaves out.

In a quadratic form, aᵢAᵢⱼeⱼ is in unit i's term and aⱼAⱼᵢeᵢ in unit j's. Sum the products aᵢAᵢⱼeⱼ into a
matrix Q with a row and a column for each group: a cluster, or else a unit. Two forms then add

    Σ over g ≠ h of (1 − K_gh) Q_gh Q̃_hg

to the covariance, where K is Conley's kernel or zero. Only λ's and ρ's corner of the matrix is affected.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._errors import ConvergenceWarning, warn
from ..._linalg.probes import mean_error, unit_batches
from ..._parallel import with_progress
from ..._typing import Array
from .unit_terms import Quadratic

_EXACT_ENTRIES = 4_000_000  # up to this many units times groups, a solve for every group is cheap
_BATCH_ENTRIES = 2_000_000
_FEWEST_PAIRS, _MOST_PAIRS = 4, 256
_TOLERANCE = 0.01  # the probes' allowed error in a variance, relative to it: half as much in its root


class Corner:
    """`members` is the matrix, groups × units, that sums over clusters. `kernel` has a unit diagonal."""

    def __init__(
        self,
        quadratics: Sequence[Quadratic],
        members: sparse.csr_array | None = None,
        kernel: sparse.csr_array | None = None,
    ) -> None:
        self._quadratics, self._members, self._kernel = quadratics, members, kernel
        self._n = len(quadratics[0].left)
        self._groups = self._n if members is None else members.shape[0]
        self._loadings = np.array([q.loadings for q in quadratics])

    def _images(self, probes: Array) -> tuple[Array, Array]:
        """Q and Q' times the probes, for each form."""
        spread = probes if self._members is None else self._members.T @ probes

        def image(q: Quadratic, transpose: bool) -> Array:
            before, after = (q.left, q.right) if transpose else (q.right, q.left)
            by_unit = after[:, None] * q.operator(before[:, None] * spread, transpose)
            return by_unit if self._members is None else self._members @ by_unit

        forward, backward = (np.array([image(q, way) for q in self._quadratics]) for way in (False, True))
        return forward, backward

    def exact(self) -> Array:
        """The sum for each pair of forms, from one solve for each group."""
        count, width = len(self._quadratics), max(1, _BATCH_ENTRIES // self._n)
        total = np.zeros((count, count))
        for batch in unit_batches(self._groups):
            for first in range(0, batch.shape[1], width):
                units = batch[:, first : first + width]
                forward, backward = self._images(units)
                forward *= 1 - (units if self._kernel is None else self._kernel @ units)
                total += forward.reshape(count, -1) @ backward.reshape(count, -1).T
        return (total + total.T) / 2

    def _from_pairs(self, rng: np.random.Generator, pairs: int) -> Array:
        """Unbiased estimates, one from each pair of probes y and z with random signs.

        (Qy)'(Q̃'y) has the mean Σ Q_gh Q̃_hg, and Σ (Qy)_g (Q̃'z)_g (K(yz))_g has the mean Σ K_gh Q_gh Q̃_hg.
        """
        probes = 2.0 * rng.integers(0, 2, (self._groups, 2 * pairs), dtype=np.int8) - 1.0
        forward, backward = (image.reshape(len(image), -1, pairs, 2) for image in self._images(probes))
        overlap = probes[:, ::2] * probes[:, 1::2]
        overlap = overlap if self._kernel is None else self._kernel @ overlap
        sums = np.einsum("jgps,kgps->pjk", forward, backward - backward[..., ::-1] * overlap[:, :, None]) / 2
        return (sums + sums.transpose(0, 2, 1)) / 2

    def probed(self, outer: Array, seed: int) -> Array:
        """The same from seeded probes, until it is accurate relative to the `outer` variances."""
        rng, loadings = np.random.default_rng([seed, 7]), self._loadings
        batch = int(np.clip(_BATCH_ENTRIES // (2 * self._n), 1, _FEWEST_PAIRS))
        found: list[Array] = []
        for _ in with_progress(range(_MOST_PAIRS // batch), "Probing the covariance"):
            found.extend(self._from_pairs(rng, batch))
            if len(found) < 2:
                continue
            variances = np.einsum("ja,pjk,ka->pa", loadings, np.array(found), loadings)
            error = np.max(mean_error(variances) / np.maximum(outer + variances.mean(axis=0).clip(0), 1e-300))
            if error <= _TOLERANCE / (1 if len(found) >= _FEWEST_PAIRS else 10):  # so few may agree by chance
                break
            if 2 * len(found) >= self._groups:
                return self.exact()
        if error > 4 * _TOLERANCE:
            warn(
                f"Probes leave the standard errors uncertain by about {error / 2:.1%}. "
                "Refit with method='exact'.",
                ConvergenceWarning,
            )
        return np.mean(found, axis=0)

    def matrix(self, outer: Array, exact: bool, seed: int) -> Array:
        """What to add to `outer`, the outer product of the terms that the forms are loaded on.

        Its expectation is positive unless links of opposite signs return, so noise may not make it negative.
        """
        cheap = self._groups * self._n <= _EXACT_ENTRIES or self._groups <= 2 * _FEWEST_PAIRS
        among_forms = self.exact() if exact or cheap else self.probed(np.diag(outer), seed)
        size = np.sqrt(np.abs(np.diag(among_forms)))
        size[size == 0] = 1.0  # as when no link leaves a cluster
        values, vectors = np.linalg.eigh(among_forms / np.outer(size, size))
        loaded = (vectors * size[:, None]).T @ self._loadings
        return (loaded.T * values.clip(0)) @ loaded
