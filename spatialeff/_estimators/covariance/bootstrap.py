"""The residual bootstrap: draw new innovations, and rebuild y through the reduced form."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._errors import SpatialEffError, silenced
from ..._linalg import SpatialFilter
from ..._parallel import run_tasks
from ..._typing import Array
from ..model.problem import Draw, Problem
from ..specification import Specification

_BATCH = 25
_TABULATED_UNITS = 5000

Refit = Callable[[Problem], Array | None]  # the coefficients and the errors' parameters; None if it fails


def reduced_form(problem: Problem, coefficients: Array, innovations: Array) -> Array:
    """y = (I − λW)⁻¹(Xβ + (I − ρM)⁻¹ε)."""
    where, u = problem.parameters, innovations
    if problem.error is not None:
        u = problem.error.at(coefficients[where.rho].item()).solve(u)
    y = problem.X @ coefficients[where.beta] + u
    return y if problem.lag is None else problem.lag.at(coefficients[where.lam].item()).solve(y)


def _replicate(
    problem: Problem, coef: Array, draw: Draw, refit: Refit, seed: int, numbers: range
) -> list[Array | None]:
    results: list[Array | None] = []
    for number in numbers:
        innovations = draw(np.random.default_rng([seed, 2, number]))
        try:
            with silenced():
                results.append(refit(problem.with_response(reduced_form(problem, coef, innovations))))
        except SpatialEffError:
            results.append(None)
    return results


def replications(
    problem: Problem, coef: Array, draw: Draw, refit: Refit, specification: Specification
) -> Array:
    """What `refit` gives in each replication that succeeds. Each has its own seed, whoever runs it."""
    reps = specification.reps
    if not problem.contains(coef):
        raise SpatialEffError(
            "The bootstrap cannot start from an estimate outside the parameter space. Use another est."
        )
    if reps <= len(coef):
        raise SpatialEffError(
            f"reps={reps} cannot estimate the covariance of {len(coef)} coefficients. Use a few hundred."
        )
    if isinstance(problem.lag, SpatialFilter) and problem.error is None and problem.n <= _TABULATED_UNITS:
        lag, problem = problem.lag.tabulated(), copy.copy(problem)
        problem.lag, problem.spatial = lag, (problem.spatial[0]._replace(filter=lag),)
    results = run_tasks(
        partial(_replicate, problem, coef, draw, refit, specification.seed),
        [range(start, min(start + _BATCH, reps)) for start in range(0, reps, _BATCH)],
        total=reps,
        label="Bootstrap",
        n_jobs=specification.n_jobs,
    )
    draws = np.array([result for result in results if result is not None])
    if len(draws) < reps / 2 or len(draws) <= len(coef):
        raise SpatialEffError(
            f"{reps - len(draws)} of {reps} bootstrap replications failed or did not converge. "
            "Use another est or vce."
        )
    return draws
