"""The one loop that steps from a preliminary estimate to the root of some equations."""

import numpy as np

from .._parallel import with_progress
from .._typing import Array
from .equations.base import Equations, Solution


def _advance(equations: Equations, theta: Array, direction: Array, forced: bool) -> Array | None:
    """The longest of the halved steps that stays in the parameter space and raises the objective."""
    refused = 0
    for halving in range(50):
        candidate = theta + direction / 2**halving
        if not equations.problem.contains(candidate):
            continue
        candidate = equations.settle(candidate)
        if not equations.problem.contains(candidate):
            continue
        value = equations.objective(candidate) if forced else equations.gain(theta, candidate)
        if value > (-np.inf if forced else 0.0):
            return candidate
        refused += np.isfinite(value)
        if refused > equations.rule.halvings:
            break
    return None


def refine(equations: Equations, theta: Array, max_steps: int) -> Solution:
    """Step from θ until the steps vanish or the objective stops rising.

    `max_steps` 1 asks for the plain one-step estimator: its step is taken whole, and is all that is due.
    """
    one_step, rule = max_steps == 1, equations.rule
    for taken in with_progress(range(max_steps), f"Refining {equations.naming.estimator}"):
        step = equations.step(theta)
        forced = one_step or equations.forces_step(taken, step.length)
        if step.length < rule.tolerance and not forced:
            return Solution(equations, theta, True, taken)
        candidate = _advance(equations, theta, step.direction, forced)
        if candidate is None:
            return Solution(equations, theta, step.length < rule.stall, taken)
        theta = candidate
    return Solution(equations, theta, one_step or equations.step(theta).length < rule.tolerance, max_steps)
