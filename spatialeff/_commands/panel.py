"""`spxtregress`."""

from typing import Any, Literal

from .._estimators.specification import Vce
from .._results import Fit
from .call import Call, Effects, Method, Missing, Normalization, command
from .fitting import fit_call


@command
def spxtregress(
    formula: str,
    data: Any,
    W: Any = None,
    *,
    est: Literal["qml", "ml"] = "qml",
    effects: Effects = "individual",
    errorlag: Any = None,
    ivarlag: Any = None,
    dvarlag: Any = None,
    id: Any = None,
    time: Any = None,
    normalize: Normalization | None = None,
    missing: Missing = "raise",
    vce: Vce | None = None,
    method: Method = "auto",
    seed: int = 0,
    reps: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a balanced spatial panel with fixed effects, by the maximum likelihood of Lee and Yu (2010).

    The model is yₜ = λWyₜ + Xₜβ + c + uₜ with uₜ = ρMuₜ + εₜ, where c holds an effect for each unit.

    Parameters
    ----------
    formula, W, errorlag, ivarlag
        As in `spregress`. The weights have a row for each unit, and the effects absorb the intercept.
    data : DataFrame
        One row for each unit and period, in any order.
    id, time : column names, optional
        The units, which are the weights' ids, and the periods. Leave them out if `data` has an
        (id, time) MultiIndex.
    effects : {"individual", "twoways"}
        "twoways" adds an effect for each period.
    vce : {"eim", "oim", "robust", "bootstrap"}, optional
        The expected information (default) or the observed; a sandwich that holds for any i.i.d. errors;
        or a bootstrap that resamples each unit's residuals together.
    est : {"qml", "ml"}
        "ml" makes "oim" the default `vce`.
    dvarlag, normalize, missing, method, seed, reps, n_jobs, progress
        As in `spregress`.

    Returns
    -------
    Fit
        Its `fixed_effects` recovers the effects.

    Examples
    --------
    A simulated panel of 24 units over 5 periods, with no spillover and a slope of 2:

    >>> import numpy as np, pandas as pd
    >>> from spatialeff import spmatrix, spxtregress
    >>> rng = np.random.default_rng(0)
    >>> index = pd.MultiIndex.from_product([range(24), range(5)], names=["unit", "year"])
    >>> df = pd.DataFrame({"x": rng.normal(size=120)}, index=index)
    >>> df["y"] = 2 * df.x + np.repeat(rng.normal(size=24), 5) + rng.normal(size=120)
    >>> fit = spxtregress("y ~ x", data=df, W=spmatrix.lattice(4, 6))
    >>> list(fit.params.index), round(float(fit.params["x"]))
    (['x', 'lambda'], 2)
    """
    return fit_call(Call(**locals(), panel=True))
