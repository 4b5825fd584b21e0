"""Standard errors of any kind for a solution, with what they assume and where they fall short."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import DataWarning, SpatialEffError, warn
from .._typing import Array
from .covariance.dependence import KINDS, Dependence, Influence, covariance, influence
from .equations.base import Solution
from .estimate import Caveat, ErrorReport
from .model.absorbed import AbsorbedProblem
from .model.problem import Problem
from .solvers import untransformed
from .specification import Specification

_IID = {
    "eim": "i.i.d. errors of the assumed law (expected information, eim)",
    "oim": "i.i.d. errors of the assumed law (observed information, oim)",
    "integral": "i.i.d. errors with the kernel density (information by integral)",
    "robust": "i.i.d. errors of any law (sandwich, robust)",
}
_FEW_CLUSTERS, _VERY_FEW_CLUSTERS = 30, 10
_ENTANGLED = -0.85  # QML's intervals held their level at a correlation of −0.8, and not at −0.9
_SHARED_SHOCK = Caveat(
    "These standard errors allow linked units to share a shock, but the estimate does not: lambda then takes "
    "up some of it. Fixed effects for the groups, errorlag= or est='2sls' tell the two apart.",
    "",
)
_SHOCK_BEYOND_ERROR_LAG = Caveat(
    "These standard errors allow linked units to share a shock of any form, but the estimate allows only the "
    "error lag: lambda takes up some of any other. Fixed effects for the groups are a check.",
    "",
)


class StandardErrors(NamedTuple):
    cov: Array  # of the coefficients, in the user's units
    errors: ErrorReport
    description: str
    assumes: str
    df: float = np.inf
    caveats: tuple[Caveat, ...] = ()
    draws: Array | None = None


def is_exact(problem: Problem) -> bool:
    return any(part.filter.method == "exact" for part in problem.spatial)


def _influence(solution: Solution, vce: str, dependence: Dependence) -> Influence:
    problem = solution.equations.problem
    if problem.n <= problem.parameters.coefficients.stop:
        raise SpatialEffError(f"vce={vce!r} needs more rows than coefficients. Use fewer terms.")
    units = solution.equations.unit_terms(solution.theta)
    return influence(units, vce, dependence, problem.parameters.coefficients.stop)


def analytic(solution: Solution, specification: Specification) -> StandardErrors:
    """Any kind but the bootstrap."""
    if specification.vce == "integral" and isinstance(solution.equations.problem, AbsorbedProblem):
        raise SpatialEffError("vce='integral' does not allow for fixed effects. Use vce='robust'.")
    vce, dependence, unlisted = specification.vce, specification.dependence, 0
    if vce in KINDS:
        solution, unlisted = untransformed(solution), solution.equations.problem.unlisted
    equations = solution.equations
    problem, where = equations.problem, equations.problem.parameters.coefficients
    caveats = list(equations.caveats(solution.theta, vce))
    if vce in KINDS:
        caveats += _dependence_caveats(solution, specification)
        parts = [_influence(solution, vce, dependence)]
        matrix = covariance(parts, dependence, is_exact(problem), specification.seed)
    else:
        matrix = equations.iid_covariance(solution.theta, vce)
    cov = problem.covariance(matrix[where, where])
    if not (np.isfinite(cov).all() and np.all(np.diag(cov) > 0)):
        cause = "the model is barely identified on these data. Use another vce, fewer terms, or another est."
        if vce == "hac":
            cause = "the kernel is far from positive definite. Use a shorter cutoff, or a kernel that tapers."
        raise SpatialEffError(f"vce={vce!r} gives no valid covariance at this estimate: {cause}")
    df = dependence.count - 1.0 if vce in ("cr1", "cr3") else np.inf
    errors = equations.errors(solution.theta, matrix)
    return StandardErrors(
        np.pad(cov, (unlisted, 0)), errors, *_assumptions(problem, specification), df, tuple(caveats)
    )


def _assumptions(problem: Problem, specification: Specification) -> tuple[str, str]:
    """What the standard errors assume, in full and in brief."""
    vce, dependence = specification.vce, specification.dependence
    if vce not in KINDS:
        white = ("unequal variances (White, hc0)", "unequal variances")
        return (
            white
            if specification.heteroskedastic
            else (_IID["robust" if isinstance(problem, AbsorbedProblem) else vce], "i.i.d.")
        )
    how = KINDS[vce].description
    if dependence.kernel is None and dependence.count:
        name, count = dependence.name, dependence.count
        return f"clustered by {name}, {count:,} clusters ({how})", f"clustered by {name}, {count:,}"
    if dependence.kernel is not None:
        return f"correlated within the kernel's reach ({how})", "Conley"
    return f"unequal variances ({how})", "unequal variances"


def _absorbs(problem: Problem, dependence: Dependence) -> bool:
    """Whether fixed effects or dummies already remove whatever a cluster's members share."""
    if dependence.clusters is None or dependence.kernel is not None:
        return False
    if not isinstance(problem, AbsorbedProblem):
        if dependence.count > problem.X.shape[1]:
            return False
        shared = np.cos(dependence.clusters)  # a value for each cluster, which only its dummies would fit
        return bool(np.allclose(problem.X @ np.linalg.lstsq(problem.X, shared, rcond=None)[0], shared))
    return not problem.unlinked and problem.effects.is_nested(problem.effects.finest, dependence.clusters)


def _dependence_caveats(solution: Solution, specification: Specification) -> Iterator[Caveat]:
    problem, dependence = solution.equations.problem, specification.dependence
    members, count, kernel, name = dependence.members, dependence.count, dependence.kernel, dependence.name
    if dependence.clusters is not None and members is not None and kernel is None:
        if count < 2:
            raise SpatialEffError(
                f"cluster={name!r} has a single cluster. Clustered errors need many: use a finer grouping."
            )
        if own := sum(np.ptp(dependence.clusters[column != 0]) == 0 for column in problem.X.T):
            yield Caveat(
                f"{own} of the regressors are zero outside one cluster, as a cluster's dummy is. Their own "
                "standard errors, and the intercept's, are far too small; the others' are sound.",
                "",
            )
        # Unequal sizes leave as much information as this many clusters of equal size.
        effective = problem.n**2 / np.square(np.diff(members.indptr), dtype=float).sum()
        if effective < _FEW_CLUSTERS:
            worth = f", worth {effective:.0f} of equal size," * bool(effective < 0.8 * count)
            text = (
                f"{count} clusters{worth} are few, so the standard errors are themselves uncertain, and "
                "intervals may be too short. Compare them with a finer grouping, or with hac=."
            )
            yield Caveat(text, "few clusters, so intervals may be too short.")
            if effective < _VERY_FEW_CLUSTERS:
                warn(text, DataWarning)
    if kernel is not None and (share := kernel.sum() / kernel.shape[0] ** 2) > 1 / _VERY_FEW_CLUSTERS:
        clusters = "one cluster" if round(1 / share) <= 1 else f"{1 / share:.0f} clusters"
        text = (
            f"The kernel joins {share:.0%} of all pairs of units, by weight, which is like having only "
            f"{clusters}. Conley's errors are then too small. Use a shorter cutoff."
        )
        yield Caveat(text, "the kernel is wide, so intervals may be too short.")
        warn(text, DataWarning)
    if (members is not None or kernel is not None) and problem.lag is not None:
        links = abs(problem.lag.matrix)  # one period's, in a balanced panel
        if members is None:
            joined = links.multiply(kernel).sum()
        else:
            rows = members[:, : links.shape[0]]
            between = (rows @ links).multiply(rows if kernel is None else kernel @ rows)
            joined = between.sum()
        if (
            joined > 0.25 * links.sum()
            and not _absorbs(problem, dependence)
            and solution.equations.naming.estimator != "2sls"
        ):
            yield _SHARED_SHOCK if problem.error is None else _SHOCK_BEYOND_ERROR_LAG


def entangled_lags(problem: Problem, cov: Array) -> Iterator[Caveat]:
    """On the same weights λ and ρ can nearly swap, which the curvature at one estimate does not show."""
    if problem.lag is None or problem.lag is not problem.error:
        return
    own = cov[problem.parameters.spatial, problem.parameters.spatial]
    if len(own) == 2 and (correlation := own[0, 1] / np.sqrt(own[0, 0] * own[1, 1])) < _ENTANGLED:
        yield Caveat(
            f"lambda and rho are hard to tell apart here: their estimates have a correlation of "
            f"{correlation:.2f}. Their intervals can then be too short, and covered about 88% in our "
            "simulations. Stronger regressors, or other weights for the errors, separate them.",
            "lambda and rho are hard to tell apart, so their intervals may be too short.",
        )
