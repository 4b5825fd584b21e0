"""A confidence interval from the values that the saddlepoint test does not reject."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from ..._errors import check_probability
from ..._parallel import with_progress
from ..fitted import FittedModel
from .score import Score
from .setting import INSIDE, Setting
from .statistic import saddlepoint_statistic
from .surfaces import Coordinates

_CLEAR = 1.5  # the search stops this many normal deviates beyond the critical value
_FURTHEST = 1e4  # standard errors
_EDGE = 1e-3  # share of the way from the estimate to the edge of the parameter space


def saddlepoint_interval(fitted: FittedModel, term: object, *, alpha: float = 0.05) -> tuple[float, float]:
    """The least and greatest values of `term` that are not rejected.

    The statistic need not rise steadily when λ and ρ can trade places, so the search goes on past the
    first rejection. An end that is never rejected is the edge of the parameter space.
    """
    from scipy.optimize import brentq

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
        limit, tried = min(room * (1 - _EDGE), _FURTHEST), [0.0]
        while tried[-1] < limit and excess(side * tried[-1]) < _CLEAR:
            last = tried[-1]
            tried.append(min(last + stride * max(1.0, last / 4) ** 1.5, (last + room) / 2, limit))
        kept = max((i for i, steps in enumerate(tried) if excess(side * steps) <= 0), default=0)
        if kept == len(tried) - 1:
            return edge
        return centre + deviation * brentq(excess, side * tried[kept], side * tried[kept + 1], xtol=1e-7)

    low, high = map(end, with_progress(setting.bounds(position), "Inverting the test", 2))
    return float(low), float(high)
