"""The scores that need no shape: the error itself for `qml`, and its sign for `l1`."""

import numpy as np

from ..._distributions.fitted import NormalLaw
from ..._distributions.laplace import Laplace
from ..._typing import Array
from ..estimate import ErrorReport, Naming
from .base import SmoothScore
from .smooth import Linear, ScoreFunction, SmoothSign


class GaussianScore(SmoothScore):
    naming, anchor, has_shape, linear = Naming("qml", "Gaussian score", "QML"), "mean", False, True

    def function(self, sample: Array) -> ScoreFunction:
        return Linear(sample)

    def held_report(
        self, e: Array, function: ScoreFunction, unit: float, variance: ErrorReport
    ) -> ErrorReport:
        return variance._replace(law=NormalLaw(np.sqrt(variance.values[0])))


class SignScore(SmoothScore):
    naming, has_shape = Naming("l1", "Median regression", "L1"), False

    def function(self, sample: Array) -> ScoreFunction:
        return SmoothSign(sample)

    def held_report(
        self, e: Array, function: ScoreFunction, unit: float, variance: ErrorReport
    ) -> ErrorReport:
        return variance._replace(law=Laplace(scale=unit * np.abs(e).mean()))
