"""`lm_tests`."""

from typing import Any

import pandas as pd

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
    design = Regression(Call(**locals())).design
    Problem(design.y, design.X)  # refuses a perfect fit
    return specification.lm_tests(design)
