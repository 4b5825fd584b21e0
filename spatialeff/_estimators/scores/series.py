"""`adp`: the series estimate of the score in Robinson's (2010) adaptive estimators."""

from ..._distributions.fitted import EmpiricalLaw
from ..._distributions.series import FittedSeries
from ..._typing import Array
from ..estimate import Caveat, ErrorReport, Naming
from .base import OPTIMISM_NOTE, Score, UnitScores

_FREE_STEPS = 40


class SeriesScore(Score):
    anchor = "mean"

    def __init__(self, degree: int, bounded: bool, variant: str) -> None:
        self._degree, self._bounded = degree, bounded
        self.naming = Naming("adp", f"Adaptive series estimator {variant.upper()}", "ADP")

    def at(self, e: Array, origin: float) -> UnitScores:
        series = FittedSeries(e, self._degree, self._bounded)
        return UnitScores(series.scores, 0.0, fit=series)

    def forces_step(self, taken: int, length: float) -> bool:
        # The score sharpens as the residuals improve, so the next step can be longer than the last.
        return taken < _FREE_STEPS and length > self.rule.stall

    def report(self, e: Array, scores: UnitScores, unit: float, variance: ErrorReport) -> ErrorReport:
        return variance._replace(law=EmpiricalLaw(e, unit, scores.fit))

    def caveats(self, vce: str) -> tuple[Caveat, ...]:
        return (OPTIMISM_NOTE,) if vce == "eim" else ()
