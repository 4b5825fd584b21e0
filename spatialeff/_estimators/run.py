"""The one way to run any estimator: a preliminary estimate, the solution, and then its covariance."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._errors import SpatialEffError
from .._typing import Array
from .catalogue import entry_of
from .covariance.bootstrap import replications
from .equations.base import Solution
from .estimate import ErrorReport, Estimate
from .model.problem import Problem
from .specification import Specification

_EDGE = 1e-3  # a parameter with less than this share of its range to spare is at the edge
_DESCRIPTIONS = {
    "eim": "expected information (eim)",
    "oim": "observed information (oim)",
    "robust": "sandwich (robust)",
}


def _preliminary(problem: Problem, start: str | Array) -> Array:
    """The starting θ, computed once for all the estimators of a problem."""
    if not isinstance(start, str):
        return problem.standardised(start)
    if start not in problem.preliminary:
        problem.preliminary[start] = solve(problem, Specification(start)).theta
    return problem.preliminary[start]


def solve(problem: Problem, specification: Specification) -> Solution:
    """The root of the estimator's equations, without a covariance."""
    entry, notes, start = entry_of(specification), [], np.empty(0)
    if "start" in entry.keywords:
        start = _preliminary(problem, specification.start).copy()
        for part in problem.spatial:
            if not part.filter.contains(value := part.value(start)):
                notes.append(
                    f"The preliminary {part.name}, {value:.4g}, was outside its space, and was moved inside."
                )
                start[part.position] = part.filter.inside(value)
    with np.errstate(all="ignore"):  # a trial step may overflow or leave a law's support; it is then refused
        solution = _judged(entry.solve(problem, specification, start), specification)
    stalled = not solution.converged and solution.n_steps < specification.max_steps
    if stalled and isinstance(specification.start, str) and specification.start == "2sls":
        solution = solve(problem, replace(specification, start="qml"))
        notes = [
            "The steps from 2SLS stalled, as they can with weak instruments, so they began again from QML."
        ]
    return solution._replace(notes=(*solution.notes, *notes))


def _judged(solution: Solution, specification: Specification) -> Solution:
    """The solution with a note, first of all, on anything that keeps it from counting as converged."""
    notes = []
    if not solution.converged:
        remedy = "Check the model and its weights."
        if "start" in entry_of(specification).keywords:
            first = "Raise max_steps" if solution.n_steps == specification.max_steps else "Check the model"
            remedy = f"{first}, or try another start or est."
        notes.append(
            solution.failure or f"The estimator did not converge in {solution.n_steps} steps. {remedy}"
        )
    for part in solution.equations.problem.spatial:
        value = part.value(solution.theta)
        if (room := part.filter.room(value)) < _EDGE:
            low, high = part.filter.bounds
            notes.append(
                f"{part.name} = {value:.6g} is {'at the edge of' if room > 0 else 'outside'} its parameter "
                f"space ({low:.4g}, {high:.4g}), so its standard errors and effects are unreliable. "
                "Check the weights, and whether the model leaves out a spatial trend."
            )
    return solution._replace(converged=not notes, notes=(*notes, *solution.notes))


def _coefficients(solution: Solution) -> Array:
    equations = solution.equations
    theta = equations.reported(solution.theta)[equations.problem.parameters.coefficients]
    return equations.problem.coefficients(theta)


def _refit(specification: Specification, problem: Problem) -> Array | None:
    solution = solve(problem, specification)
    if not solution.converged:
        return None
    return np.append(_coefficients(solution), solution.equations.errors(solution.theta, None).values)


def _bootstrap(
    solution: Solution, specification: Specification, innovations: Array
) -> tuple[Array, ErrorReport]:
    """The replications' coefficients, and the report on the errors with their standard deviations."""
    equations, coef = solution.equations, _coefficients(solution)
    errors = equations.errors(solution.theta, None)
    draw = equations.problem.resampler(innovations, equations.location, errors.smoothing)
    # A user's own start belongs to the observed y, so replications take the default.
    again = specification if isinstance(specification.start, str) else replace(specification, start="qml")
    draws = replications(equations.problem, coef, draw, partial(_refit, again), specification)
    failed = specification.reps - len(draws)
    note = f"Standard errors are from {len(draws)} bootstrap replications"
    note += f"; {failed} more failed or did not converge, and were left out." if failed else "."
    std = draws[:, len(coef) :].std(axis=0, ddof=1)
    return draws[:, : len(coef)], errors._replace(std=std, notes=(*errors.notes, note))


def _analytic(solution: Solution, vce: str) -> tuple[Array, ErrorReport]:
    """The coefficients' covariance in the user's units, and the report on the errors."""
    equations, where = solution.equations, solution.equations.problem.parameters.coefficients
    covariance = equations.iid_covariance(solution.theta, vce)
    own = covariance[where, where]
    if not (np.isfinite(own).all() and np.all(np.diag(own) > 0)):
        raise SpatialEffError(
            f"vce={vce!r} gives no valid covariance at this estimate, so the model is barely "
            "identified on these data. Use another vce, fewer terms or lags, or another est."
        )
    return equations.problem.covariance(own), equations.errors(solution.theta, covariance)


def conclude(solution: Solution, specification: Specification) -> Estimate:
    """The solution with the covariance that was asked for, in the user's units."""
    equations, theta, vce = solution.equations, solution.theta, specification.vce
    problem, draws = equations.problem, None
    with np.errstate(all="ignore"):
        innovations = problem.unit * equations.point(equations.reported(theta)).innovations
        if vce == "bootstrap":
            draws, errors = _bootstrap(solution, specification, innovations)
            cov = np.atleast_2d(np.cov(draws, rowvar=False))
            description = f"bootstrap, {len(draws):,} replications"
        else:
            cov, errors = _analytic(solution, vce)
            description = (
                _DESCRIPTIONS[vce] + ", allowing for heteroskedasticity" * specification.heteroskedastic
            )
    listed, joint = slice(problem.unlisted, None), len(problem.spatial) > 1 and equations.needs_traces
    routes = dict.fromkeys(part.filter.route(part.value(theta), joint) for part in problem.spatial)
    return Estimate(
        specification,
        *equations.naming,
        coef=_coefficients(solution)[listed],
        cov=cov[listed, listed],
        vce=vce,
        vce_description=description,
        route="; ".join(routes),
        error_names=errors.names,
        error_values=errors.values,
        error_std=errors.std,
        innovations=innovations,
        location=equations.location,
        error_mean=float(innovations.mean()) if equations.location == "median" else 0.0,
        law=errors.law,
        llf=errors.llf,
        n_free=errors.n_free,
        converged=solution.converged,
        n_steps=solution.n_steps,
        notes=(*solution.notes, *errors.notes, *problem.notes),
        caveats=equations.caveats(theta, vce),
        draws=None if draws is None else draws[:, listed],
    )


def estimate(problem: Problem, specification: Specification) -> Estimate:
    return conclude(solve(problem, specification), specification)
