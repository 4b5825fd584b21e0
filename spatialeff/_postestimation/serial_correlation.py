"""Whether a panel's errors are correlated from one period to the next.

With a unit's effect in the residuals, the test is a symmetric form of Wooldridge's (2002). Two successive
changes a and b of uncorrelated errors have correlation −1/2, so ab + (a² + b²)/4 has mean zero, however few
the periods. Under an AR(1) with coefficient r, its mean is r times that of (a² + b²)/4. Without such effects
the residuals themselves take the place of the changes. Each unit's sum is one observation.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._design import is_nested
from .._design.time_lags import period_numbers
from .fitted import FittedModel, stacked
from .scenario import Scenario

_FEWEST_UNITS = 10


class SerialCorrelation(NamedTuple):
    coefficient: float = np.nan  # of an AR(1)
    z: float = np.nan
    note: str = ""  # which test it is or, where z is NaN, why there is none

    @property
    def pvalue(self) -> float:
        return float(2 * ndtr(-abs(self.z)))


def serial_correlation(fitted: FittedModel) -> SerialCorrelation:
    """The test, on runs of consecutive periods. A gap is never bridged."""
    design, panel = fitted.design, fitted.design.panel
    assert panel is not None
    if (numbers := period_numbers(panel.periods)) is None:
        return SerialCorrelation(note="the periods are not evenly spaced numbers or dates")
    earlier = pd.Index(numbers).get_indexer(numbers - 1)[panel.period]
    first = panel.unit.astype(np.int64) * len(numbers)
    before = np.where(earlier < 0, -1, pd.Index(first + panel.period).get_indexer(first + earlier))
    effects, rows = design.effects, np.flatnonzero(before >= 0)
    e = fitted.estimate.innovations if effects is None else stacked(Scenario(fitted).innovations)
    own = [f.codes for f in effects.factors if is_nested(f.codes, panel.unit)] if effects else [panel.unit]
    for codes in own:  # a change of level within a unit is a gap too
        before[codes != codes[before]] = -1
    if own:
        rows = np.flatnonzero((before >= 0) & (before[before] >= 0))
        a, b = e[rows] - e[before[rows]], e[before[rows]] - e[before[before[rows]]]
        squares = (a * a + b * b) / 4
        products = a * b + squares
    else:
        e = e - e.mean()
        a, b = e[rows], e[before[rows]]
        products, squares = a * b, (a * a + b * b) / 2
    totals = np.bincount(panel.unit[rows], products)
    if np.count_nonzero(totals) < _FEWEST_UNITS:
        run = "three" if own else "two"
        return SerialCorrelation(note=f"fewer than {_FEWEST_UNITS} units have {run} periods in a row")
    return SerialCorrelation(
        float(totals.sum() / squares.sum()),
        float(totals.sum() / np.linalg.norm(totals)),
        "AR(1) coefficient; " + ("Wooldridge, on changes" if own else "includes any individual effects"),
    )
