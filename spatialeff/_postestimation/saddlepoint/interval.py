"""A confidence interval from the values that the saddlepoint test does not reject."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from ..._errors import check_probability
from ..._parallel import with_progress
from ..fitted import FittedModel
from ..inversion import furthest_accepted
from .score import Score
from .setting import INSIDE, Setting
from .statistic import saddlepoint_statistic
from .surfaces import Coordinates


def saddlepoint_interval(fitted: FittedModel, term: object, *, alpha: float = 0.05) -> tuple[float, float]:
    """The least and greatest values of `term` that are not rejected.

    The statistic need not rise steadily when λ and ρ can trade places, so the search goes on past the
    first rejection. An end that is never rejected is the edge of the parameter space.
    """
    critical = -ndtri(check_probability("alpha", alpha) / 2)
    setting = Setting(fitted)
    position, score = setting.position(term), Score(setting.model, setting.estimate)
    centre = float(setting.estimate[position])
    deviation = float(
        np.linalg.norm(Coordinates(score, [position]).gradient(np.zeros(score.size)) @ score.axes)
    )

    @cache
    def excess(steps: float) -> float:
        """The root of the statistic less its critical value, for a null so many standard errors away."""
        restricted = setting.restricted({position: centre + steps * deviation})[0]
        statistic = saddlepoint_statistic(setting.model, setting.estimate, restricted, [position])
        return float(np.sqrt(statistic.value) - critical)

    def end(edge: float) -> float:
        side, stride = np.sign(edge - centre), 0.5 if len(setting.model.filters) == 2 else 1.0
        room = side * (edge * INSIDE - centre) / deviation
        steps = furthest_accepted(excess, side, room, stride, 1e-7)
        return edge if steps is None else centre + deviation * steps

    low, high = map(end, with_progress(setting.bounds(position), "Inverting the test", 2))
    return float(low), float(high)
