"""`np` with `score="spline"`: a penalised spline, fitted by score matching."""

import numpy as np

from ..._distributions.fitted import EmpiricalLaw
from ..._distributions.sample import density_at_zero
from ..._distributions.spline import Shape, SplineFit, fit_spline
from ..._typing import Array
from ..estimate import ErrorReport, Naming
from .base import Score, StepRule, UnitScores
from .smooth import ScoreFunction, Smooth

_SETTLED = 0.3  # once a step is this short, in standard errors, the shape of the spline is held
_MOST_SEARCHES = 10


class _Spline(ScoreFunction):
    def __init__(self, fit: SplineFit) -> None:
        self._fit = fit

    def __call__(self, e: Array) -> Smooth:
        return Smooth(*self._fit.with_derivative(e))

    def honest(self, e: Array) -> Smooth:
        values, slopes = self(e)
        optimism = (self._fit.slope_optimism - self._fit.square_optimism / 2) / slopes.mean()
        return Smooth(values, slopes * (1 - np.clip(optimism, 0, 0.5)))


class SplineScore(Score):
    """The first steps search for the spline's shape. Then it is held, and the equations are smooth in θ."""

    naming = Naming("np", "Rank-and-sign, spline score", "NP spline")
    rule = StepRule(tolerance=0.005, halvings=4, stall=0.25)

    def __init__(self) -> None:
        self._shape: Shape | None = None
        self._searches = 0

    def at(self, e: Array, origin: float) -> UnitScores:
        ordered = np.sort(e)
        # The median is noisier than the errors' sharpest feature, so the shape moves with `origin` instead.
        fit = fit_spline(ordered, origin) if self._shape is None else SplineFit(ordered, self._shape, origin)
        scores, derivatives = fit.with_derivative(e)
        return UnitScores(scores - scores.mean(), density_at_zero(ordered), derivatives=derivatives, fit=fit)

    def forces_step(self, taken: int, length: float) -> bool:
        return self._shape is None

    def note_step(self, scores: UnitScores, length: float) -> None:
        self._searches += 1
        if self._shape is None and (length < _SETTLED or self._searches > _MOST_SEARCHES):
            self._shape = scores.fit.shape

    def function(self, sample: Array) -> ScoreFunction:
        return _Spline(fit_spline(np.sort(sample)))

    def smooth(self, e: Array, scores: UnitScores) -> ScoreFunction:
        return _Spline(scores.fit)

    def inflation(self, scores: UnitScores, coefficients: int) -> float:
        """It tends to 1 as n grows. At a sharp edge of the density it covers better than the sandwich.

        The factors are the sandwich E[φ²]²/E[φ′]²; the optimism of both means, since φ was fitted to
        these residuals; and 1 + p/m for p fitted coefficients, where m is the number of units that
        carry the information: n under normal errors, far fewer at a sharp edge.
        """
        fit, derivatives, squares = scores.fit, scores.derivatives, scores.values**2
        assert derivatives is not None
        square, slope = squares.mean(), max(derivatives.mean(), 0.1 * squares.mean())
        optimism = (1 - fit.square_optimism / square) / (1 - min(fit.slope_optimism / slope, 0.5)) ** 2
        carriers = min(len(squares), 3 * squares.sum() ** 2 / (squares @ squares))
        sandwich = (square / slope) ** 2
        if sandwich < 1:  # believe that only as far as many units carry the slope
            sandwich **= slope**2 / np.mean(derivatives * derivatives)
        return float(sandwich * max(1.0, optimism) * (1 + coefficients / carriers))

    def report(self, e: Array, scores: UnitScores, unit: float, variance: ErrorReport) -> ErrorReport:
        return variance._replace(law=EmpiricalLaw(e, unit, scores.fit))
