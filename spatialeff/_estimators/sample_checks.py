"""Samples on which an estimator that leans on the errors' density understates its uncertainty."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._distributions.sample import tied_share
from .model.problem import Problem

_HEAVY_TIES = 0.02  # the share of tied pairs; one value held by a seventh of the units reaches it
_HIGH_LEVERAGE = 0.5
_FEW_UNITS, _VERY_FEW_UNITS = 20, 8  # for each coefficient


class Doubt(NamedTuple):
    text: str
    grave: bool = True  # worth a warning, beyond a note in the summary


def sample_doubts(problem: Problem, name_row: Callable[[int], object]) -> Iterator[Doubt]:
    """`name_row` gives the user's label for a row of the problem."""
    advice = "Compare it with est='qml'."
    if (share := tied_share(problem.y)) >= _HEAVY_TIES:
        yield Doubt(
            f"The response is heavily tied ({share:.0%} of all pairs are equal), as with counts, rounding "
            f"or top-coding. This estimator assumes continuous errors, so its standard errors may be too "
            f"small. {advice}"
        )
    if problem.n < _FEW_UNITS * problem.p:
        yield Doubt(
            f"{problem.n} units are few for {problem.p} coefficients and the errors' law, so this "
            f"estimator's standard errors may be too small. {advice}",
            grave=problem.n < _VERY_FEW_UNITS * problem.p,
        )
        return
    columns = problem.regressors  # they are orthogonal, so the hat matrix's diagonal is a sum
    leverage = np.einsum("ij,ij,j->i", columns, columns, 1 / np.einsum("ij,ij->j", columns, columns))
    if leverage.max() > _HIGH_LEVERAGE:
        yield Doubt(
            f"Row {name_row(int(leverage.argmax()))!r} has leverage {leverage.max():.2f}, as a hub of "
            "unnormalised weights or a dummy for one unit has. A coefficient that rests on one error gains "
            f"nothing from this estimator, and its standard error may be much too small. {advice}"
        )
