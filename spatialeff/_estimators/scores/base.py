"""What a score must provide to the rank-and-sign equations."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ..covariance.forms import Moments
from ..estimate import Caveat, ErrorReport, Naming


class StepRule(NamedTuple):
    """When the steps towards a root end. Lengths are in standard errors."""

    tolerance: float = 1e-3  # a shorter step ends the search
    halvings: int = 10  # how often a step that does not improve the objective is halved
    stall: float = 0.1  # if no halving improves it, a shorter step than this still counts as convergence


class UnitScores(NamedTuple):
    """A score at one sample of innovations."""

    values: Array  # a
    density: float  # of the score's law, at zero
    psi: Array | None = None  # what stands for a unit's error among its neighbours; None for the error itself
    derivatives: Array | None = None  # a′, if it is smooth enough for Newton's steps
    log_likelihood: float = np.nan  # if the steps are to raise it
    fit: Any = None  # whatever else the score wants back


class Score(ABC):
    """A rule that turns a sample of innovations into a score for each unit."""

    naming: Naming
    anchor = "median"  # which of the errors' mean and median is zero
    rule = StepRule()
    has_own_slope = False  # if it does not estimate the true score, `true_score_moments` gives its slope

    @abstractmethod
    def at(self, e: Array, origin: float) -> UnitScores:
        """The scores of the innovations e. `origin` moves with them when the intercept does."""

    def forces_step(self, taken: int, length: float) -> bool:
        """Whether a step of this length, after `taken` others, is taken whatever the objective says."""
        return False

    def note_step(self, scores: UnitScores, length: float) -> None:  # noqa: B027
        """Told of each step that is about to be tried from these scores."""

    def true_score_moments(self, e: Array, scores: UnitScores) -> tuple[Moments, float]:
        """The moments of this score with the errors' true one, and the true density at zero."""
        raise NotImplementedError

    def inflation(self, scores: UnitScores, coefficients: int) -> float:
        """The variance of the estimate over the inverse of its information."""
        return 1.0

    def report(self, e: Array, scores: UnitScores, unit: float, variance: ErrorReport) -> ErrorReport:
        """What the fit says of the errors, given the report of their `variance`. e is in `unit`s."""
        return variance

    def caveats(self, vce: str) -> tuple[Caveat, ...]:
        """What the reader must know of the standard errors of this kind."""
        return ()


OPTIMISM_NOTE = Caveat(
    "These standard errors ignore that the score was fitted to the same residuals, and tend to be too small "
    "in small samples. sarnp's score='spline' allows for that, and so does vce='bootstrap'.",
    "the standard errors tend to be too small in small samples.",
)
