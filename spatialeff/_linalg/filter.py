"""The one door to this package: everything about S = I − λW for one W."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from .._typing import Array
from .joint import Traces, joint_traces
from .logdet import FromFactors, FromSpectrum, LogDeterminant
from .operator import is_dense
from .probes import sign_batches, unit_batches
from .recent import Recent
from .resolvent import Resolvent
from .routes import Routes
from .series import Series

_KEPT_RESOLVENTS = 3
_UNIT_VECTOR_UNITS = 4000  # up to here, a solve for every unit is cheap
_DIAGONAL_PROBES = 64
_EDGE = 1e-6  # λ stays this share of the way inside its bounds
_INSIDE = 0.95


class SpatialFilter:
    """Solves, the log-determinant and traces for one W, by the route that `method` allows.

    Results are cached, but never depend on what was asked before. Vectors may be (n,) or (n, p).
    """

    def __init__(self, matrix: sparse.csr_array, method: str = "auto", seed: int = 0) -> None:
        self.matrix, self.method, self.seed = matrix, method, seed
        self.n: int = matrix.shape[0]
        self._source: SpatialFilter | None = None
        self._resolvents: Recent[Resolvent] = Recent(_KEPT_RESOLVENTS)
        self._joint: Recent[Traces] = Recent(_KEPT_RESOLVENTS)

    @cached_property
    def _routes(self) -> Routes:
        return self._source._routes if self._source else Routes(self.matrix, self.method, self.seed)

    def sharing(self) -> "SpatialFilter":
        """A filter that shares this one's orderings, log-determinant and traces, but no factorisation."""
        twin = SpatialFilter(self.matrix, self.method, self.seed)
        twin._source = self
        return twin

    @property
    def warned(self) -> bool:
        """Whether something that it shares came with a warning."""
        return "_routes" in self.__dict__ and self._routes.warned

    @property
    def dense(self) -> bool:
        return is_dense(self.matrix)

    def tabulated(self) -> "SpatialFilter":
        """A filter for the same W that interpolates traces in λ: dearer for one fit, cheap for many."""
        twin = SpatialFilter(self.matrix, self.method, self.seed)
        twin._routes.tabulate()
        return twin

    def lag(self, v: Array) -> Array:
        """Wv."""
        return self.matrix @ v

    def lag_t(self, v: Array) -> Array:
        """W'v."""
        return self.matrix.T @ v

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the parameter space. Prefer `contains`, which seldom needs an eigenvalue."""
        return self._routes.space.edge(-1), self._routes.space.edge(1)

    def room(self, lam: float) -> float:
        """About what share of the way from zero to the edge lies beyond λ: negative outside."""
        return self._routes.space.room(lam)

    def reach(self, lam: float) -> float:
        """The scale, in units of λ, on which G changes around λ."""
        return self.room(lam) * max(abs(lam), 1 / self._routes.space.radius)

    def contains(self, lam: float) -> bool:
        return bool(np.isfinite(lam) and self.room(lam) > _EDGE)

    def log_determinant(self, near: float, stretch: bool = False) -> LogDeterminant:
        """log|S| as a function of λ. It is right everywhere, and smooth around `near`.

        `stretch` spares factorisations, for steps that need their root only to 1e-4 standard errors.
        """
        curve = self._routes.curve(near)
        return (
            curve.around(near) if stretch and self._routes.exact and isinstance(curve, FromFactors) else curve
        )

    def inside(self, lam: float) -> float:
        """λ if it is in the parameter space, or else a value a little inside the edge that it passed."""
        return lam if self.contains(lam) else _INSIDE * self._routes.space.edge(1 if lam > 0 else -1)

    def scan(self, points: int, whole: bool) -> tuple[Array, Array]:
        """A grid of λ with rough values of log|S|, to start a search from.

        Unless `whole`, a large W is scanned only around zero, which is cheaper. A whole grid's ends are
        rough too, so pass what is chosen from it through `inside`.
        """
        routes = self._routes
        curve, safe = routes.exact_curve if routes.exact else None, 1 / routes.space.radius
        if isinstance(curve, FromSpectrum):
            ends = np.array(self.bounds)
        elif whole:
            curve = routes.sketch
            parts = curve.eigenvalues.real
            ends = 1 / np.array([min(parts.min(), -0.05 / safe), max(parts.max(), 0.05 / safe)])
        else:
            grid = 0.85 * safe * np.linspace(-1, 1, points)
            return grid, routes.two_points.values(grid)
        # The arcsinh keeps the grid fine near zero when an end is far away, and the sine near the ends.
        low, high = np.arcsinh(ends / safe)
        shares = np.sin(np.linspace(-1, 1, points + 2)[1:-1] * np.pi / 2)
        grid = safe * np.sinh((low + high) / 2 + (high - low) / 2 * shares)
        return grid, curve.values(grid)

    def at(self, lam: float) -> Resolvent:
        """S⁻¹ and G at λ."""
        return self._resolvents.get(float(lam), lambda: Resolvent(self._routes, float(lam)))

    def joint(self, error: "SpatialFilter", lam: float, rho: float, rough: bool = False) -> Traces:
        """Traces of RGR⁻¹ and MR⁻¹, where `error` is the filter R = I − ρM."""
        exact = self._by_unit_vectors
        key = (None if error is self else error, float(lam), float(rho), rough and not exact)
        return self._joint.get(key, lambda: joint_traces(self, error, lam, rho, exact=exact, rough=rough))

    def route(self, lam: float, joint: bool = False) -> str:
        """How log|S| and the traces at λ are found, for the summary. `joint`: with an error lag too."""
        if not self.contains(lam):
            return "exact"
        if isinstance(self.log_determinant(lam), Series):
            return "approximate (seeded probes)"
        exact = self._by_unit_vectors if joint else self._routes.exact or self.at(lam).exact
        return "exact" if exact else "exact determinant, approximate traces"

    @property
    def _by_unit_vectors(self) -> bool:
        cheap = self.n <= (_UNIT_VECTOR_UNITS if self.method == "auto" else _UNIT_VECTOR_UNITS // 4)
        return cheap or self.method == "exact"

    def diagonal_of(self, operator: Callable[[Array], Array]) -> Array:
        """The diagonal of a linear map of (n, p) arrays: exact where cheap, else from seeded probes."""
        exact = self._by_unit_vectors
        batches = unit_batches(self.n) if exact else sign_batches(self.n, self.seed, 16, _DIAGONAL_PROBES)
        total, count = np.zeros(self.n), 0
        for probes in batches:
            total += np.einsum("ij,ij->i", probes, operator(probes))
            count += probes.shape[1]
        return total if exact else total / count

    def power_diagonals(self, order: int) -> Array:
        """diag(Wᵏ) for k = 0..order, one row each: exact where cheap, else from seeded probes."""
        routes = self._routes
        known = routes.powers.diagonals[: order + 1]
        higher = np.zeros((order + 1 - len(known), self.n))
        if len(higher):
            exact, count = self._by_unit_vectors, 0
            for probes in (
                unit_batches(self.n) if exact else sign_batches(self.n, self.seed, 16, _DIAGONAL_PROBES)
            ):
                term, count = probes, count + probes.shape[1]
                for k in range(1, order + 1):
                    term = routes.operator.forward @ term
                    if k >= len(known):
                        higher[k - len(known)] += np.einsum("ij,ij->i", probes, term)
            higher /= 1 if exact else count
        return routes.operator.outward(np.vstack([known, higher]).T).T
