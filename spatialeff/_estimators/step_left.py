"""The caveat on an estimate that stopped, by its own rule, far from the root of its equations."""

import numpy as np

from .._typing import Array
from .covariance.matrices import inverse
from .equations.base import Solution
from .equations.likelihood import Likelihood
from .estimate import Caveat
from .specification import Specification

_LONG, _LONG_FOR_THE_LAW = 1.0, 3.0  # standard errors


def long_step_left(solution: Solution, specification: Specification, cov: Array) -> tuple[Caveat, ...]:
    """`cov` is that of the user's coefficients. The intercept, which a median sets, is left out."""
    equations, one_step = solution.equations, specification.max_steps == 1
    # The kernel's rule accepts any step that is left, and its "robust" covariance includes that step.
    stops_early = np.isinf(equations.rule.stall) and specification.vce != "robust"
    if not (solution.converged and (one_step or stops_early)):
        return ()
    problem, direction = equations.problem, equations.step(solution.theta).direction
    move = problem.jacobian() @ direction[problem.parameters.coefficients]
    intercept = problem.has_constant and np.ptp(problem.X[:, 0]) == 0
    length = (np.abs(move) / np.sqrt(np.diag(cov)))[max(problem.unlisted, int(intercept)) :].max(initial=0)
    what, limit = "a coefficient", _LONG
    if not length > _LONG and isinstance(equations, Likelihood):  # the standard errors rest on the law
        errors = np.sqrt(np.diag(inverse(equations.information(solution.theta))))
        length = (np.abs(direction) / errors)[problem.parameters.law].max(initial=0)
        what, limit = "the errors' scale or shape", _LONG_FOR_THE_LAW
    if not length > limit:
        return ()
    cause, remedy = (
        ("One step did not reach the root of the equations", "Leave max_steps out.")
        if one_step
        else (
            "The steps ended when the likelihood stopped rising, as published, and not at a root",
            "vce='robust' allows for that, and score='spline' goes on to the root.",
        )
    )
    return (
        Caveat(
            f"{cause}: another would move {what} by {length:.1f} standard errors. So the estimate "
            f"depends on its start, and the intervals may miss. {remedy}",
            "a step of more than one standard error is left.",
        ),
    )
