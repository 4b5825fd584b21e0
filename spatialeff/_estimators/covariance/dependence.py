"""Covariances for errors of unequal variance, in clusters, or correlated within a kernel's reach."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Array
from .corner import Corner
from .jackknife import cluster_moves, unit_moves
from .matrices import inverse
from .unit_terms import Absorbed, Quadratic, UnitTerms


@dataclass(frozen=True, eq=False)
class Dependence:
    """Which units' errors may be correlated. By default, none. Rows are in the model's order."""

    clusters: Array | None = None  # each row's cluster, numbered from 0 without gaps
    name: str = ""  # of the clusters' column
    kernel: sparse.csr_array | None = None  # symmetric, with ones on its diagonal; among the clusters, if any

    @cached_property
    def members(self) -> sparse.csr_array | None:
        """The matrix that sums over each cluster."""
        if self.clusters is None:
            return None
        n = len(self.clusters)
        return sparse.csr_array((np.ones(n), (self.clusters, np.arange(n))))

    @property
    def count(self) -> int:
        """The number of clusters; 0 without any."""
        return 0 if self.members is None else int(self.members.shape[0])


class Kind(NamedTuple):
    """A kind of `vce` that needs no i.i.d. errors."""

    needs: str  # the keyword that says which errors are correlated, if any
    jackknife: bool
    description: str


KINDS = {
    "hc3": Kind("", True, "jackknife, hc3"),
    "hc1": Kind("", False, "hc1"),
    "cr3": Kind("cluster", True, "jackknife, cr3"),
    "cr1": Kind("cluster", False, "cr1"),
    "hac": Kind("hac", False, "Conley, hac"),
}


class Influence(NamedTuple):
    """Some estimates' errors as a sum over groups, which are units or clusters."""

    moves: Array  # (groups, estimates)
    quadratics: tuple[Quadratic, ...]  # loaded on the estimates
    bias: Array  # (sources, estimates): independent biases, each of one standard deviation
    factor: float  # the small-sample correction of the covariance

    def mapped(self, matrix: Array) -> "Influence":
        """The influence on `matrix` times the estimates."""
        quadratics = tuple(q._replace(loadings=matrix @ q.loadings) for q in self.quadratics)
        return Influence(self.moves @ matrix.T, quadratics, self.bias @ matrix.T, self.factor)


def _levels_spent(absorbed: Absorbed | None, clusters: Array | None) -> int:
    """The degrees of freedom that fixed effects cost. A factor that lies within the clusters costs one."""
    if absorbed is None:
        return 0
    effects = absorbed.effects
    nested = [
        size
        for j, size in enumerate(effects.levels)
        if clusters is not None and effects.is_nested(j, clusters)
    ]
    return max(effects.rank - sum(nested) + len(nested), 1)


def influence(units: UnitTerms, vce: str, dependence: Dependence, coefficients: int) -> Influence:
    """The influence on the reported parameters, of which the first are the `coefficients`."""
    bread, members, n, count = inverse(units.slope), dependence.members, len(units.terms), dependence.count
    if not KINDS[vce].jackknife:
        moves = (units.terms if members is None else members @ units.terms) @ bread.T
    else:
        moves = unit_moves(units, bread) if members is None else cluster_moves(units, bread, members)
    factor, spent = 1.0, _levels_spent(units.absorbed, dependence.clusters)
    if vce == "hc1":
        factor = n / (n - coefficients)
    elif vce == "cr1":  # as in Stata
        factor = count / (count - 1) * (n - 1) / (n - coefficients - spent)
    elif vce == "cr3":
        factor = (count - 1) / count * (n - 1) / (n - max(spent, 1))
    quadratics = tuple(q._replace(loadings=bread @ q.loadings) for q in units.quadratics)
    if units.absorbed is not None and members is None:  # give back what the effects took from each residual
        taken = np.full(n, spent / (n - coefficients)) if vce == "hc1" else units.absorbed.leverage
        gain = np.where(taken < 1 - 1e-8, 1 / np.sqrt(np.maximum(1 - taken, 1e-8)), 0.0)
        moves *= gain[:, None]
        quadratics = tuple(q._replace(left=q.left * gain, right=q.right * gain) for q in quadratics)
    bias = (bread * np.sqrt(units.prior)).T[units.prior > 0]
    return Influence(moves, quadratics, bias, factor).mapped(units.report)


def covariance(parts: Sequence[Influence], dependence: Dependence, exact: bool, seed: int) -> Array:
    """The covariance of the sum of some influences. `exact` rules out probes."""
    moves, kernel = sum(part.moves for part in parts[1:]) + parts[0].moves, dependence.kernel
    result = moves.T @ (moves if kernel is None else kernel @ moves)
    if quadratics := [q for part in parts for q in part.quadratics]:
        result = result + Corner(quadratics, dependence.members, kernel).matrix(result, exact, seed)
    return parts[0].factor * (result + result.T) / 2 + sum(part.bias.T @ part.bias for part in parts)
