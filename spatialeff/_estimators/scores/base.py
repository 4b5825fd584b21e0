"""What a score must provide to the rank-and-sign equations."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._distributions.fitted import EmpiricalLaw
from ..._typing import Array
from ..covariance.forms import Moments
from ..covariance.rank_information import moments_by_parts
from ..estimate import Caveat, ErrorReport, Naming
from .feedback import Feedback, through_density
from .smooth import ScoreFunction, Smooth, smoothed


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
    psi_mean: float = 0.0  # of `psi`, under the score's law
    derivatives: Array | None = None  # a′, if it is smooth enough for Newton's steps
    log_likelihood: float = np.nan  # if the steps are to raise it
    fit: Any = None  # whatever else the score wants back


class SmoothScore(ABC):
    """A rule that fits a smooth score to a sample of innovations. That is all that `HeldScore` needs."""

    naming: Naming
    anchor = "median"  # which of the errors' mean and median is zero
    has_shape = True  # if not, the score is its own anchor
    linear = False
    feedback: Feedback | None = None  # a unit's influence through the fitting

    @abstractmethod
    def function(self, sample: Array) -> ScoreFunction: ...

    def held_report(
        self, e: Array, function: ScoreFunction, unit: float, variance: ErrorReport
    ) -> ErrorReport:
        """What the fit says of the errors, given the report of their `variance`. e is in `unit`s."""
        return variance._replace(law=EmpiricalLaw(e, unit, function.values))

    def caveats(self, vce: str) -> tuple[Caveat, ...]:
        """What the reader must know of the standard errors of this kind."""
        return ()


class Score(SmoothScore):
    """A score that can also be fitted afresh at each θ, as the rank-and-sign estimators do."""

    rule = StepRule()
    feedback: Feedback | None = staticmethod(through_density)
    steps_by_slope = False  # by its variance unless so, which suits an estimate of the true score

    @abstractmethod
    def at(self, e: Array, origin: float) -> UnitScores:
        """The scores of the innovations e. `origin` moves with them when the intercept does."""

    def function(self, sample: Array) -> ScoreFunction:
        return self.smooth(sample, self.at(sample, 0.0))

    def smooth(self, e: Array, scores: UnitScores) -> ScoreFunction:
        """The smooth function behind the scores of e."""
        return smoothed(e, scores.values)

    def forces_step(self, taken: int, length: float) -> bool:
        """Whether a step of this length, after `taken` others, is taken whatever the objective says."""
        return False

    def note_step(self, scores: UnitScores, length: float) -> None:
        """Told of each step that is about to be tried from these scores."""

    def derivatives(self, e: Array, scores: UnitScores) -> Array:
        """How fast each unit's score rises with its own innovation."""
        return self.smooth(e, scores).honest(e).derivatives

    def true_score_moments(self, e: Array, scores: UnitScores) -> Moments:
        """The moments of this score with the errors' true one."""
        return moments_by_parts(e, Smooth(scores.values, self.derivatives(e, scores)))

    def law_moments(self, scores: UnitScores) -> Moments:
        """The score's moments with itself, as integrals over the density that it was taken from."""
        raise NotImplementedError

    def inflation(self, scores: UnitScores, coefficients: int) -> float | None:
        """The estimate's variance over the inverse of its information, if that is to replace a sandwich."""
        return None

    def report(self, e: Array, scores: UnitScores, unit: float, variance: ErrorReport) -> ErrorReport:
        """What the fit says of the errors, given the report of their `variance`. e is in `unit`s."""
        return variance


OPTIMISM_NOTE = Caveat(
    "These standard errors ignore that the score was fitted to the same residuals, and tend to be too small "
    "in small samples. The bootstrap allows for that, and so do sarnp's vce='robust' and score='spline'.",
    "the standard errors tend to be too small in small samples.",
)
