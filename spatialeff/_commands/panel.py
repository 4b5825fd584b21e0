"""`spxtregress`."""

from typing import Any

from .._estimators.specification import EstimatorName, Family, ScoreName, StartName, Vce
from .._results import Fit
from .call import Call, Effects, Method, Missing, Normalization, command
from .fitting import fit_call


@command
def spxtregress(
    formula: str,
    data: Any,
    W: Any = None,
    *,
    est: EstimatorName | Family = "qml",
    score: ScoreName | None = None,
    effects: Effects = "individual",
    sarpanel: bool = False,
    errorlag: Any = None,
    ivarlag: Any = None,
    absorb: Any = None,
    dvarlag: Any = None,
    id: Any = None,
    time: Any = None,
    normalize: Normalization | None = None,
    missing: Missing = "raise",
    heteroskedastic: bool | str | None = None,
    vce: Vce | None = None,
    cluster: Any = None,
    hac: Any = None,
    start: StartName | Fit | None = None,
    max_steps: int | None = None,
    impower: int | None = None,
    ranks: bool | None = None,
    method: Method = "auto",
    seed: int = 0,
    reps: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a spatial panel with fixed or random effects, balanced or not.

    The model is yₜ = λWₜyₜ + Xₜβ + c + uₜ with uₜ = ρMₜuₜ + εₜ, where c holds an effect for each unit.

    Parameters
    ----------
    formula : str
        As in `spregress`, and fixed effects absorb the intercept. ``L(x)`` and ``L(x, 2)`` are lags in time.
    data : DataFrame
        At most one row for each unit and period, in any order.
    W, errorlag, ivarlag : optional
        As in `spregress`, with a row for each unit. Weights that change are a dict, from each period to its
        weights. In a period, they are cut to the units present, and then `normalize` is applied.
    id, time : column names, optional
        The units, which are the weights' ids, and the periods. Leave them out if `data` has an
        (id, time) MultiIndex.
    effects : {"individual", "time", "twoways", "random"}
        A fixed effect for each unit, for each period, or both; or a random one for each unit. Random effects
        are fitted by Gaussian ML, with `vce` "oim" unless there is `cluster` or `hac`.
    sarpanel : bool
        With random effects and `errorlag`, the effects pass through the error lag: uₜ = ρMₜuₜ + c + εₜ.
    absorb : str or list of str, optional
        Further fixed effects, such as ``"region:year"``.
    est : str or QuantileFamily
        "qml" (default) is Gaussian, and "ml" makes "oim" its default `vce`. "np", "vdw", "wil", "l1", "tgh"
        and "sas" are more precise if the errors are far from normal. "2sls" takes endogenous regressors.
    vce, cluster, hac : optional
        As in `spregress`. Gaussian fits assume i.i.d. errors by default. Any other, and any with
        `heteroskedastic`, is clustered by unit. The kernel of `hac` has a row for each unit, and allows any
        correlation over time. The bootstrap resamples whole units, and needs a Gaussian fit of a balanced
        panel with constant weights.
    missing : {"raise", "drop"}
        "drop" removes the incomplete rows, and keeps their units' others.
    score, heteroskedastic, start, max_steps, impower, ranks
        As in `spregress`.
    dvarlag, normalize, method, seed, reps, n_jobs, progress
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
