"""Samples on which an estimator that leans on the errors' density understates its uncertainty."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from .catalogue import entry_of
from .model.absorbed import AbsorbedProblem
from .model.problem import Problem
from .specification import Specification

_HIGH_LEVERAGE = 0.5
_VERY_FEW_UNITS = 8  # for each coefficient
_INFORMATION = ("eim", "oim", "integral")


class Doubt(NamedTuple):
    text: str
    grave: bool = True  # worth a warning, beyond a note in the summary


def _overfits(specification: Specification) -> bool:
    """Whether the standard errors trust a law that was fitted to the very residuals of many coefficients."""
    est, vce = specification.est, specification.vce
    if est in ("vdw", "wil") or specification.reference is not None or specification.heteroskedastic:
        return False
    if est in ("adp", "l1") or (est == "np" and specification.score == "kernel") or specification.ranks:
        return vce in _INFORMATION
    # The spline and the families take leave-one-out residuals, unless they have only one step.
    return specification.max_steps == 1 and vce in (*_INFORMATION, "robust")


def _remedy(specification: Specification) -> str:
    if specification.heteroskedastic:
        return "If the variances are equal, vce='robust' without heteroskedastic= allows for that."
    if specification.est == "adp":
        return "est='np' with score='spline' allows for that."
    if specification.vce == "robust":
        return "Leave max_steps out to allow for that."
    steps = ", without max_steps," * (specification.max_steps == 1)
    return f"For i.i.d. errors, vce='robust'{steps} allows for that."


def sample_doubts(
    problem: Problem, specification: Specification, name_row: Callable[[int], object]
) -> Iterator[Doubt]:
    """`name_row` gives the user's label for a row of the problem."""
    if not entry_of(specification).needs_density:
        return
    if (ties := problem.ties) is not None:
        yield Doubt(ties.text)
    if (
        problem.has_many_coefficients
        and _overfits(specification)
        and not isinstance(problem, AbsorbedProblem)
    ):
        count = problem.parameters.coefficients.stop
        yield Doubt(
            f"{problem.n} units are few for {count} coefficients and the errors' law, so these standard "
            f"errors may be too small. {_remedy(specification)}",
            grave=problem.n < _VERY_FEW_UNITS * count,
        )
    elif specification.vce not in ("robust", "bootstrap"):
        leverage = problem.leverages
        if leverage.max() > max(_HIGH_LEVERAGE, 3 * leverage.mean()):
            yield Doubt(
                f"Row {name_row(int(leverage.argmax()))!r} has leverage {leverage.max():.2f}, as a hub of "
                "unnormalised weights or a dummy for one unit has. The standard error of a coefficient that "
                f"rests on one error may be much too small. {_remedy(specification)}"
            )
