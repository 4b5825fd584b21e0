"""`lm_tests`."""

from typing import Any, Literal

import pandas as pd

from .._errors import check_choice
from .._estimators.model.problem import Problem
from .._postestimation import specification
from .call import Call, Missing, Normalization, command
from .fitting import Regression


@command
def lm_tests(
    formula: str,
    data: Any,
    W: Any = None,
    *,
    errorlag: Any = None,
    ivarlag: Any = None,
    dvarlag: Any = None,
    id: Any = None,
    time: Any = None,
    effects: Literal["individual", "time", "twoways", "pooled"] | None = None,
    normalize: Normalization | None = None,
    missing: Missing = "raise",
) -> pd.DataFrame:
    """Test least-squares residuals for spatial dependence, before choosing a spatial model.

    Parameters
    ----------
    formula, data, W
        As in `spregress`.
    errorlag : weights, optional
        To test for an error lag on other weights than `W`.
    ivarlag, dvarlag, id, normalize, missing
        As in `spregress`.
    time, effects : optional
        Either makes the data a panel, as in `spxtregress`. The fixed effects are "individual" by default,
        and "pooled" has none.

    Returns
    -------
    DataFrame
        Moran's I, and the Lagrange multiplier tests for a lag, for an error lag, for each robust to
        the other, and for both. Its columns are `estimate`, `statistic`, `df` and `p_value`.

    Examples
    --------
    >>> from spatialeff import datasets, lm_tests
    >>> df, w = datasets.load("columbus")
    >>> round(float(lm_tests("CRIME ~ INC + HOVAL", data=df, W=w).loc["LM lag", "p_value"]), 3)
    0.003
    """
    arguments = dict(locals())
    if time is not None or effects is not None:
        kind = check_choice("effects", effects or "individual", ("individual", "time", "twoways", "pooled"))
        # A pooled regression has the columns of one with random effects: an intercept, and nothing absorbed.
        arguments |= {"panel": True, "effects": "random" if kind == "pooled" else kind}
    design = Regression(Call(**arguments)).design
    Problem(design.within(design.y), design.within(design.X))  # refuses a perfect fit
    return specification.lm_tests(design)
