"""A regression with fixed effects that are removed and not listed: y = λWy + Xβ + Dc + u.

The effects c stand last in θ. A panel is the case in which D holds a dummy for each unit, and W is block
diagonal with a block for each period.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from ..._linalg import SpatialFilter
from ..._linalg.group_effects import Filter, GroupEffects
from ..._linalg.probes import sign_batches, unit_batches
from ..._linalg.repeated import RepeatedFilter
from ..._typing import Array
from .centring import Centring, Shares
from .operators import Operators
from .point import LogJacobian, Point
from .problem import Problem

_EXACT_ENTRIES = 4_000_000  # up to this many rows times columns, a whole basis is cheaper than many probes
_BATCH_ENTRIES = 4_000_000
_SLOPE_PROBES, _LONG = 2, 20_000
_DIFFERENCE = 0.01  # of the room left to ρ
_FURTHEST = 0.02  # of the room left to λ. The covariance takes δ unit by unit from where it was found
_SLIGHT = 0.02  # standard errors
_PROBE_ENTRIES, _FEWEST_PROBES, _MOST_PROBES = 1_000_000, 8, 128


class AbsorbedProblem(Problem):
    """`lag` and `error` are one period's filters if `periods` is above 1.

    `unlinked` promises that no chain of links joins two rows of one level of the finest factor, as none
    joins a unit's periods.
    """

    def __init__(
        self,
        y: Array,
        X: Array,
        lag: SpatialFilter | None,
        error: SpatialFilter | None,
        effects: GroupEffects,
        periods: int = 1,
        unlinked: bool = False,
    ) -> None:
        self.effects, self.periods, self.unlinked = effects, periods, unlinked
        if periods > 1:
            long = {f: cast(SpatialFilter, RepeatedFilter(f, periods)) for f in (lag, error) if f is not None}
            lag, error = lag and long[lag], error and long[error]
        super().__init__(y, effects.within(X), lag, error)
        self.X = X

    def _project(self, v: Array) -> tuple[Array, Array, float]:
        loadings, residual, _ = super()._project(self.effects.within(v - v.mean()))
        return loadings, residual, float(1e-9 * v.std() + 1e-13 * abs(v.mean()))

    def residuals(self, theta: Array) -> Array:
        u, effects = super().residuals(theta), theta[self.parameters.law]
        return u - self.effects.dummies @ effects if effects.size else u

    @cached_property
    def group_links(self) -> "_GroupLinks":
        return _group_links(self)

    def through(self, point: Point) -> Filter | None:
        """The filter that the effects pass through on their way to the innovations, if any."""
        return point.filtered if self.parts else None

    def fitted_effects(self, point: Point) -> Array:
        """The least-squares effects at a point, in the user's units."""
        where, coefficients = self.parameters, self.coefficients(point.theta[self.parameters.coefficients])
        u = self.y - self.X @ coefficients[where.beta]
        if self.lag is not None:
            u -= coefficients[where.lam] * self.lag.lag(self.y)
        effects = self.effects.fit(point.filtered(u - u.mean()), None, self.through(point))
        effects[self.effects.where(0)] += u.mean()
        return effects


class _Projected(NamedTuple):
    """For the projection P on the effects: diag P, and the diagonals of PA and PA², a column an operator."""

    leverage: Array
    first: Array
    second: Array


def _diagonals(operators: Operators, columns: Array) -> _Projected:
    """For P = columns · columns'."""
    n, count = len(columns), len(operators.point.problem.spatial)
    first, second = np.empty((2, n, count))
    for number in range(count):
        once = operators.apply(number, columns, transpose=True)
        first[:, number] = np.einsum("ij,ij->i", columns, once)
        second[:, number] = np.einsum("ij,ij->i", columns, operators.apply(number, once, transpose=True))
    return _Projected(np.einsum("ij,ij->i", columns, columns), first, second)


def _roots_of_identity(size: int, problem: Problem) -> Iterator[Array]:
    """Batches of columns whose outer products add up to I: exactly where that is cheap, else on average."""
    count = int(np.clip(_PROBE_ENTRIES // problem.n, _FEWEST_PROBES, _MOST_PROBES))
    exact = any(part.filter.method == "exact" for part in problem.spatial)
    if exact or size <= count or size * problem.n <= _EXACT_ENTRIES:
        batches = unit_batches(size)
    else:
        seed = problem.spatial[0].filter.seed if problem.spatial else 0
        probes = np.hstack(list(sign_batches(size, seed, count, count)))
        batches = iter([probes / np.sqrt(probes.shape[1])])
    width = max(1, _BATCH_ENTRIES // problem.n)
    for batch in batches:
        yield from (batch[:, first : first + width] for first in range(0, batch.shape[1], width))


class _GroupLinks(NamedTuple):
    """The weights between the finest factor's levels, as C'WC for its dummies C scaled to length one."""

    columns: sparse.csr_array  # C
    between: list[sparse.csr_array]  # for each lag


def _group_links(problem: AbsorbedProblem) -> _GroupLinks:
    effects = problem.effects
    codes, sizes = effects.factors[effects.finest], effects.counts[effects.where(effects.finest)]
    columns = sparse.csr_array((sizes[codes] ** -0.5, codes, np.arange(problem.n + 1)))
    rows = problem.n // problem.periods
    periods = [columns[first : first + rows] for first in range(0, problem.n, rows)]
    between = [
        sparse.csr_array(sum(own.T.tocsr() @ (part.filter.matrix @ own) for own in periods))
        for part in problem.spatial
    ]
    return _GroupLinks(columns, between)


def _within_finest(problem: AbsorbedProblem, operators: Operators) -> Array:
    """The diagonals of PA and PA² for the finest factor's P, as their means over each row's group.

    Most of an operator is a multiple of its weights, whose sums within groups are known. Only the rest is
    left to the probes. A² gives only a slope, so the first few probes are enough for it.
    """
    effects, (columns, between) = problem.effects, problem.group_links
    codes, sizes = effects.factors[effects.finest], effects.counts[effects.where(effects.finest)]
    found = np.zeros((2, len(sizes), len(between)))
    for number, links in enumerate(between):
        share, covered = None, np.zeros(len(sizes))
        for roots in _roots_of_identity(len(sizes), problem):
            once = operators.apply(number, columns @ roots, transpose=True)
            summed, plain = columns.T @ once, links.T @ roots
            if share is None:
                others = plain - links.diagonal()[:, None] * roots  # only they make noise
                share = np.vdot(summed, others) / (np.vdot(others, others) + 1e-300)
            found[0, :, number] += np.einsum("ij,ij->i", roots, summed - share * plain)
            if covered.all():
                continue
            used = slice(_SLOPE_PROBES if roots.all() and problem.n > _LONG else None)
            twice = columns.T @ operators.apply(number, once[:, used], transpose=True)
            found[1, :, number] += np.einsum("ij,ij->i", roots[:, used], twice)
            covered += np.einsum("ij,ij->i", roots[:, used], roots[:, used])
        found[0, :, number] += share * links.diagonal()
        found[1, :, number] /= covered
    return (found / sizes[:, None])[:, codes]


class AbsorbedCentring(Centring):
    """δ = diag(A − PA)/diag(I − P), for the projection P on the effects; or its mean, unless `by_unit`.

    Within a group whose errors are exchangeable, a unit's score is negatively correlated with the others'
    errors. So where members are linked, δ loses the mean of the group's off-diagonal entries of A.
    """

    def __init__(self, operators: Operators, jacobian: LogJacobian, by_unit: bool) -> None:
        point, problem = operators.point, operators.point.problem
        assert isinstance(problem, AbsorbedProblem)
        self._problem, self._theta, self._jacobian = problem, point.theta, jacobian
        own, self.by_unit, self.leverage = self._shares(problem, operators, by_unit)
        pooled = self._pooled(point.theta)
        self._offsets, self._tilts = own.values - pooled.values, own.slopes - pooled.slopes
        # What else ρ does to δ, where it changes the projection itself.
        self.by_rho = np.zeros_like(own.values)
        if _moves_effects(problem):
            theta, rho = point.theta.copy(), problem.spatial[-1]
            step = -np.copysign(_DIFFERENCE * rho.filter.reach(rho.value(theta)), rho.value(theta))
            theta[rho.position] += step
            moved = self._shares(problem, Operators(Point(problem, theta)), by_unit)[0]
            self.by_rho = (moved.values - own.values) / step
            self.by_rho[:, -1] -= own.slopes[:, -1]

    def at(self, theta: Array) -> Shares:
        values, slopes = super().at(theta)
        rho = self._problem.parameters.rho
        return Shares(values + self.by_rho * (theta[rho] - self._theta[rho]).sum(), slopes)

    def serves(self, theta: Array) -> bool:
        """For one lag and a mean δ, the line's error has a bound, which reaches further in a large sample.

        What is left of δ' after the mean of diag A² changes by at most itself over the room that λ has.
        """
        spatial = self._problem.spatial
        if super().serves(theta):
            return True
        if len(spatial) > 1 or len(self._tilts) > 1 or self.by_rho.any():
            return False
        old = spatial[0].value(self._theta)
        reach, slope = spatial[0].filter.reach(old), float(self.at(theta).slopes[0, 0])
        move = abs(spatial[0].value(theta) - old) / reach
        error = abs(float(self._tilts[0, 0])) * reach * move**2
        # The information in λ is at least nδ'.
        return move <= _FURTHEST and self._problem.n * error**2 <= _SLIGHT**2 * slope

    def _shares(
        self, problem: AbsorbedProblem, operators: Operators, by_unit: bool
    ) -> tuple[Shares, Array, Array]:
        """δ as it is used; δ unit by unit; and diag P."""
        diagonals = operators.diagonals
        slopes = operators.diagonal_slopes(problem.n * self._pooled(operators.point.theta).slopes[0])
        leverage, first, second = self._projected(problem, operators, Shares(diagonals, slopes))
        spare = np.maximum(1 - leverage, 0.0)[:, None]
        alone = spare < 1e-8  # a singleton's score is zero
        left = diagonals - first, slopes - second
        own = Shares(*(np.where(alone, 0.0, part / (spare + alone)) for part in left))
        if by_unit:
            return own, own.values, leverage
        free = problem.n - problem.effects.rank
        return Shares(*(part.sum(axis=0)[None] / free for part in left)), own.values, leverage

    @staticmethod
    def _projected(problem: AbsorbedProblem, operators: Operators, own: Shares) -> _Projected:
        """P is the projection on the finest factor, plus what the others and an error lag change in it."""
        effects, point = problem.effects, operators.point
        through = problem.through(point) if _moves_effects(problem) else None
        if through is not None and len(effects.counts) * problem.n <= _EXACT_ENTRIES:
            columns = point.filtered(effects.dummies.toarray() / np.sqrt(effects.counts))
            values, vectors = np.linalg.eigh(columns.T @ columns)
            kept = values > 1e-11 * values[-1]
            return _diagonals(operators, columns @ (vectors[:, kept] / np.sqrt(values[kept])))
        codes, sizes = effects.factors[effects.finest], effects.counts[effects.where(effects.finest)]
        leverage = 1 / sizes[codes]
        total = _Projected(leverage, own.values * leverage[:, None], own.slopes * leverage[:, None])
        if problem.spatial and not problem.unlinked:
            linked = _within_finest(problem, operators)
            for mine, found in zip(total[1:], linked, strict=True):
                mine += found - effects.finest_means(mine)

        def add(columns: Array, sign: float = 1.0) -> None:
            for mine, found in zip(total, _diagonals(operators, columns), strict=True):
                mine += sign * found

        if through is None and len(effects.factors) == 1:
            return total
        if through is None and effects.further is not None:
            for roots in _roots_of_identity(effects.further.shape[1], problem) if effects.further.nnz else ():
                columns = effects.dummies @ (effects.further @ roots)
                add(columns - effects.finest_means(columns))
            return total
        for roots in _roots_of_identity(
            problem.n, problem
        ):  # the same probes for both, so their noise cancels
            add(roots - effects.within(roots, None, through, 1e-5))
            add(effects.finest_means(roots), -1.0)
        return total


def _moves_effects(problem: AbsorbedProblem) -> bool:
    """Whether the error lag turns effects into anything but effects. In a balanced panel it does not."""
    if problem.error is None:
        return False
    effects = problem.effects
    lagged = problem.error.lag(
        effects.dummies @ np.random.default_rng(0).standard_normal(len(effects.counts))
    )
    return bool(np.linalg.norm(effects.within(lagged)) > 1e-6 * np.linalg.norm(lagged))
