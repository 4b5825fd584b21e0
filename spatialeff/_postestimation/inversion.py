"""The end of a confidence interval, from the values that a test does not reject."""

from collections.abc import Callable

_CLEAR = 1.5  # the search stops this many normal deviates beyond the critical value
_FURTHEST = 1e4  # standard errors
_EDGE = 1e-3  # share of the way from the centre to the edge of the parameter space


def furthest_accepted(
    excess: Callable[[float], float], side: float, room: float, stride: float, tolerance: float
) -> float | None:
    """How many standard errors from an accepted centre, with the sign of `side`; None if up to the edge.

    `excess` is the statistic, as a normal deviate, less its critical value, so many standard errors away.
    It should remember its values. The edge is `room` standard errors away. The statistic need not rise
    steadily, so the search goes on past the first rejection.
    """
    from scipy.optimize import brentq

    limit, tried = min(room * (1 - _EDGE), _FURTHEST), [0.0]
    while tried[-1] < limit and excess(side * tried[-1]) < _CLEAR:
        last = tried[-1]
        tried.append(min(last + stride * max(1.0, last / 4) ** 1.5, (last + room) / 2, limit))
    kept = max((i for i, steps in enumerate(tried) if excess(side * steps) <= 0), default=0)
    if kept == len(tried) - 1:
        return None
    return float(brentq(excess, side * tried[kept], side * tried[kept + 1], xtol=tolerance))
