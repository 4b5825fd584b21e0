"""The one way to run any estimator: a preliminary estimate, the solution, and then its covariance."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._errors import SpatialEffError
from .._linalg import SpatialFilter, combined
from .._typing import Array
from .catalogue import entry_of
from .covariance.bootstrap import replications
from .equations.base import Solution
from .equations.random_effects import check_random_vce, maximise_random
from .estimate import Estimate
from .model.absorbed import AbsorbedProblem
from .model.problem import Draw, Problem
from .model.random_effects import RandomProblem
from .model.scale import FittedScale, degenerate_scale
from .specification import Specification
from .standard_errors import StandardErrors, analytic, entangled_lags
from .step_left import long_step_left

_EDGE = 1e-3  # a parameter with less than this share of its range to spare is at the edge


def _preliminary(problem: Problem, start: str | Array) -> Array:
    """The starting θ, computed once for all the estimators of a problem."""
    if not isinstance(start, str):
        return problem.standardised(start)
    if start not in problem.preliminary:
        problem.preliminary[start] = solve(problem, Specification(start)).theta[
            problem.parameters.coefficients
        ]
    return problem.preliminary[start]


def solve(problem: Problem, specification: Specification) -> Solution:
    """The root of the estimator's equations, without a covariance."""
    if isinstance(problem, RandomProblem):
        with np.errstate(all="ignore"):
            return _judged(maximise_random(problem), specification)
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
    problem = solution.equations.problem
    model, gamma = problem.scale_model, solution.theta[problem.parameters.scale]
    if model is not None and (message := degenerate_scale(model, gamma)):
        notes.insert(0, message)
    for part in problem.spatial:
        value = part.value(solution.theta)
        if (room := part.filter.room(value)) < _EDGE:
            low, high = part.filter.bounds
            notes.append(
                f"{part.name} = {value:.6g} is {'at the edge of' if room > 0 else 'outside'} its parameter "
                f"space ({low:.4g}, {high:.4g}), so its standard errors and effects are unreliable. "
                "Check the weights, and whether the model leaves out a spatial trend."
            )
    notes += _unstable_sums(solution, specification)
    return solution._replace(converged=not notes, notes=(*notes, *solution.notes))


def _unstable_sums(solution: Solution, specification: Specification) -> Iterator[str]:
    """The same check for several lags, whose parameter space ends where their sum has an eigenvalue of 1."""
    problem, endogenous = solution.equations.problem, specification.endogenous
    lags = () if endogenous is None else endogenous.lags
    for name, filters, stop in (
        ("lambda", lags, problem.k),
        ("rho", problem.error_lags, problem.parameters.rho.stop),
    ):
        if len(filters) > 1:
            values = problem.coefficients(solution.theta)[stop - len(filters) : stop]
            room = SpatialFilter(combined([one.matrix for one in filters], values)).room(1.0)
            if room < _EDGE:
                where = "at the edge of" if room > 0 else "outside"
                yield (
                    f"{name}1 to {name}{len(filters)} are together {where} their parameter space: the sum "
                    f"of their lags has an eigenvalue of {1 - room:.4g}, and is stable only below 1. "
                    "Standard errors and effects are unreliable. Check the weights, and "
                    "whether the model leaves out a spatial trend."
                )


def _coefficients(solution: Solution) -> Array:
    equations = solution.equations
    theta = equations.reported(solution.theta)[equations.problem.parameters.coefficients]
    return equations.problem.coefficients(theta)


def _refit(specification: Specification, problem: Problem) -> Array | None:
    solution = solve(problem, specification)
    if not solution.converged:
        return None
    return np.append(_coefficients(solution), solution.equations.errors(solution.theta, None).values)


def _rescaled_draw(draw: Draw, scales: Array, rng: np.random.Generator) -> Array:
    return scales * draw(rng)


def _flip_signs(errors: Array, rng: np.random.Generator) -> Array:
    return errors * rng.choice([-1.0, 1.0], len(errors))


def _bootstrap(
    solution: Solution, specification: Specification, innovations: Array, scale: FittedScale | None
) -> StandardErrors:
    equations, coef = solution.equations, _coefficients(solution)
    if isinstance(equations.problem, AbsorbedProblem):
        raise SpatialEffError(
            "The bootstrap cannot resample these residuals, since fixed effects tie them together. "
            "Use cluster=, or vce='robust' for i.i.d. errors."
        )
    if specification.endogenous is not None or len(equations.problem.error_lags) > 1:
        raise SpatialEffError(
            "The bootstrap redraws y alone, through one lag of each kind, so it cannot serve endogenous "
            "regressors or several lags. Use vce='robust', heteroskedastic=True, cluster= or hac=."
        )
    errors, problem = equations.errors(solution.theta, None), equations.problem.without_scale()
    draw, assumes = problem.resampler(innovations, equations.location, errors.smoothing), "i.i.d."
    kind = "i.i.d. errors of any law (bootstrap"
    if scale is not None:
        draw, assumes = partial(_rescaled_draw, draw, scale.relative()), "modelled scale"
        kind = "i.i.d. errors times the modelled scale (bootstrap"
    elif specification.heteroskedastic:
        draw, assumes = partial(_flip_signs, innovations), "unequal variances"
        kind = "unequal variances (wild bootstrap"
    # A user's own start belongs to the observed y, so replications take the default.
    again = specification if isinstance(specification.start, str) else replace(specification, start="qml")
    draws = replications(problem, coef, draw, partial(_refit, again), specification)
    failed = specification.reps - len(draws)
    note = f"Standard errors are from {len(draws)} bootstrap replications"
    note += f"; {failed} more failed or did not converge, and were left out." if failed else "."
    errors = errors._replace(cov=np.atleast_2d(np.cov(draws[:, len(coef) :], rowvar=False)))
    return StandardErrors(
        np.atleast_2d(np.cov(draws[:, : len(coef)], rowvar=False)),
        errors._replace(std=draws[:, len(coef) :].std(axis=0, ddof=1), notes=(*errors.notes, note)),
        f"{kind}, {len(draws):,} replications)",
        assumes,
        draws=draws[:, : len(coef)],
    )


def conclude(solution: Solution, specification: Specification) -> Estimate:
    """The solution with the covariance that was asked for, in the user's units."""
    equations, theta = solution.equations, solution.theta
    problem, model = equations.problem, equations.problem.scale_model
    if isinstance(problem, RandomProblem):
        check_random_vce(problem, specification)
    scale = None if model is None else FittedScale(model, theta[problem.parameters.scale])
    with np.errstate(all="ignore"):
        point = equations.point(equations.reported(theta))
        innovations = problem.unit * point.innovations
        if specification.vce == "bootstrap":
            found = _bootstrap(solution, specification, innovations, scale)
        else:
            found = analytic(solution, specification)
        unfinished = long_step_left(solution, specification, found.cov)
    listed, errors, naming = slice(problem.unlisted, None), found.errors, equations.naming
    allowance = ", with a modelled scale" if scale else ", for unequal variances"
    return Estimate(
        solution,
        specification,
        estimator=naming.estimator,
        title=naming.title + allowance * bool(specification.heteroskedastic),
        label=naming.label,
        coef=_coefficients(solution)[listed],
        cov=found.cov[listed, listed],
        vce="robust"
        if isinstance(problem, AbsorbedProblem) and specification.vce in ("eim", "oim")
        else specification.vce,
        vce_description=found.description,
        assumes=found.assumes,
        df=found.df,
        error_names=errors.names,
        error_values=errors.values,
        error_std=errors.std,
        error_cov=errors.covariance(),
        innovations=innovations,
        scale=scale,
        effects=problem.fitted_effects(point) if isinstance(problem, AbsorbedProblem) else None,
        df_absorbed=problem.effects.rank if isinstance(problem, AbsorbedProblem) else 0,
        location=equations.location,
        error_mean=float(innovations.mean()) if equations.location == "median" else 0.0,
        law=errors.law,
        llf=errors.llf,
        n_free=errors.n_free,
        converged=solution.converged,
        n_steps=solution.n_steps,
        notes=(*solution.notes, *errors.notes, *problem.notes),
        caveats=(*unfinished, *found.caveats, *entangled_lags(problem, found.cov)),
        draws=None if found.draws is None else found.draws[:, listed],
    )


def estimate(problem: Problem, specification: Specification) -> Estimate:
    solution = solve(problem, specification)
    if entry_of(specification).needs_density and (ties := problem.ties) is not None and ties.fatal:
        notes = (ties.text, *solution.notes) if solution.converged else (*solution.notes, ties.text)
        solution = solution._replace(converged=False, notes=notes)
    return conclude(solution, specification)
