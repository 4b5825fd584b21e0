"""The doubts about a sample, as warnings and as notes of its fit."""

from dataclasses import replace

from .._design import Design
from .._errors import DataWarning, warn
from .._estimators.estimate import Estimate
from .._estimators.model.problem import Problem
from .._estimators.sample_checks import sample_doubts
from .._estimators.specification import Specification


def check_sample(
    design: Design, problem: Problem, specification: Specification, known: tuple[str, ...] = ()
) -> tuple[str, ...]:
    """Every doubt. The grave ones are warnings too, unless they are `known` from an earlier fit."""
    doubts = list(
        sample_doubts(problem, specification, lambda row: design.index[design.rows == row].tolist()[0])
    )
    for doubt in doubts:
        if doubt.grave and doubt.text not in known:
            warn(doubt.text, DataWarning)
    return tuple(doubt.text for doubt in doubts)


def with_notes(estimate: Estimate, notes: tuple[str, ...]) -> Estimate:
    return replace(estimate, notes=tuple(dict.fromkeys((*estimate.notes, *notes))))
