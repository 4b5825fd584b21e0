"""`sarnp`, `sarflex` and `spregress`."""

from typing import Any, Literal

from .._errors import SpatialEffError, first_few
from .._estimators.specification import (
    Basis,
    ContinuousLaw,
    EstimatorName,
    Family,
    ScoreName,
    StartName,
    Variant,
    Vce,
)
from .._results import Fit
from .call import Call, Method, Missing, Normalization, command
from .fitting import fit_call


@command
def spregress(
    formula: str,
    data: Any,
    W: Any = None,
    *,
    est: EstimatorName | Family = "qml",
    errorlag: Any = None,
    ivarlag: Any = None,
    absorb: Any = None,
    dvarlag: Any = None,
    id: Any = None,
    normalize: Normalization | None = None,
    missing: Missing = "raise",
    heteroskedastic: bool | str | None = None,
    vce: Vce | None = None,
    cluster: Any = None,
    hac: Any = None,
    start: StartName | Fit | None = None,
    max_steps: int | None = None,
    score: ScoreName | None = None,
    reference: ContinuousLaw | None = None,
    bandwidth: float | None = None,
    impower: int | None = None,
    ranks: bool | None = None,
    variant: Variant | None = None,
    basis: Basis | None = None,
    degree: int | None = None,
    method: Method = "auto",
    seed: int = 0,
    reps: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit y = λWy + Xβ + ε, perhaps with lagged regressors or an error lag, by any estimator.

    A keyword that the estimator cannot honour is an error, never ignored.

    Parameters
    ----------
    formula : str
        Such as ``"log(y) ~ x1 + I(x2**2) + C(region)"``. A formula is run as Python code.
        For "2sls", ``"y ~ x + [price ~ cost + tax]"`` gives an endogenous regressor its instruments.
    data : DataFrame
        From pandas, geopandas or polars. It is never changed.
    W : weights, optional
        A libpysal ``W``, ``Graph`` or ``WSP``, a sparse matrix, an array, a square DataFrame, or what
        `spatialeff.spmatrix` returns. Stata's name, ``dvarlag=``, works too. Without it, λ = 0.
        For "2sls", a list of weights gives several lags, ``lambda1``, ``lambda2``, ...; so too in `errorlag`.
    est : str or QuantileFamily
        "qml" (default), "2sls", "gmm", "np", "vdw", "wil", "tgh", "sas", "l1" or "adp", in any letter
        case. Stata's "ml" is "qml" with ``vce="oim"``, and "gs2sls" is "2sls".
    errorlag : weights, optional
        M in the error u = ρMu + ε. For every estimator but "gmm" and "adp".
    ivarlag : str, True, (weights, str) or a list of such pairs, optional
        Terms whose spatial lags are regressors; True lags them all. They use `W` unless paired with weights.
    absorb : str or list of str, optional
        Fixed effects that are removed and not listed, such as ``"state + year"`` or ``"state:year"``. They
        replace the intercept, and `Fit.fixed_effects` returns them. Not for "gmm" or "adp".
    id : column name, optional
        The column that holds the weights' ids. Otherwise rows are matched by index or by position.
    normalize : {None, "spectral", "minmax", "row"}
        How to normalise all the weights. By default they are used as given.
    missing : {"raise", "drop"}
        "drop" removes incomplete rows from the data and from the weights.
    heteroskedastic : bool or str, default False
        Estimate in a way that stays consistent under unequal variances, by default with ``vce="hc3"``.
        With True, "qml", "2sls" and "l1" stay unweighted, and the others get an automatic model of the
        scale. A formula such as ``"x1 + log(pop)"`` is your own model of the log scale, whose coefficients
        appear in `error_params`. Not for "gmm" or "adp".
    vce : {"robust", "eim", "oim", "bootstrap", "hc3", "hc1", "cr3", "cr1", "hac"}, optional
        A sandwich that holds for any i.i.d. errors; the expected or the observed information; or the
        residual bootstrap. The default is "eim" for the kernel "np" and for "adp", and else "robust".
        "hc3" (or "hc") and "hc1" allow unequal variances. The kernel also has "integral": see `sarnp`.
        A `vce` never changes the estimate.
    cluster : column name, index level, Series or array, optional
        Groups within which errors may be correlated. The default `vce` is then the jackknife, "cr3";
        "cr1" is Stata's. Intervals use t with one degree of freedom fewer than there are clusters.
    hac : weights, optional
        A kernel for Conley's standard errors, from `spmatrix.kernel` or libpysal. It is matched to the rows
        as `W` is, and never normalised.
    method : {"auto", "exact", "approx"}
        How traces and log-determinants are found. "auto" is exact wherever that is cheap.
    seed : int
        For the bootstrap and the approximate route.

    Other Parameters
    ----------------
    start : {"qml", "2sls", "gmm"} or Fit, default "qml"
        The preliminary estimator. Not for "qml" or "2sls".
    max_steps : int, default 100
        The most refinement steps; 1 is the plain one-step estimator. Not for "qml" or "2sls".
    score : {"kernel", "spline"}, default "kernel"
        How "np" estimates the score.
    reference : distribution; bandwidth : float
        For "np", as in `sarnp`: a law whose score replaces the estimated one, or the kernel's bandwidth.
    impower : int, default 2
        For "2sls": the highest power of W among the instruments.
    ranks : bool, default False
        For the flexible families: use the residuals' ranks in place of the fitted distribution function.
    variant : {"B", "A"}; basis : {"bounded", "polynomial"}; degree : int, default 4
        For "adp": Robinson's estimator and its series.
    reps : int, default 400; n_jobs : int
        For the bootstrap: replications, and joblib's workers.
    progress : bool, default True
        Whether slow work may show a progress bar. It does so only on a terminal or in a notebook.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from spatialeff import datasets, spregress
    >>> df, w = datasets.load("columbus")
    >>> fit = spregress("CRIME ~ INC + HOVAL", data=df, W=w, est="ml")
    >>> round(float(fit.params["lambda"]), 4), round(float(fit.bse["lambda"]), 4)
    (0.4233, 0.1256)
    """
    return fit_call(Call(**locals()))


def _check_family(command: str, est: Any, members: tuple[str, ...], own_family: bool) -> None:
    if est.lower() not in members if isinstance(est, str) else not own_family:
        raise SpatialEffError(
            f"{command} has no est={est!r}. Use {first_few(members)}, or call spregress for any other."
        )


@command
def sarnp(
    formula: str,
    data: Any,
    W: Any = None,
    *,
    est: Literal["np", "vdw", "wil"] = "np",
    score: ScoreName | None = None,
    reference: ContinuousLaw | None = None,
    bandwidth: float | None = None,
    errorlag: Any = None,
    ivarlag: Any = None,
    absorb: Any = None,
    dvarlag: Any = None,
    id: Any = None,
    normalize: Normalization | None = None,
    missing: Missing = "raise",
    heteroskedastic: bool | str | None = None,
    vce: Vce | None = None,
    cluster: Any = None,
    hac: Any = None,
    start: StartName | Fit | None = None,
    max_steps: int | None = None,
    method: Method = "auto",
    seed: int = 0,
    reps: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit y = λWy + Xβ + ε efficiently, from the ranks and signs of the residuals.

    The errors have median zero and an unknown law, and by default are i.i.d. The estimators are those of
    Debarsy, Verardi and Vermandele.

    Parameters
    ----------
    formula, data, W
        As in `spregress`.
    est : {"np", "vdw", "wil"}
        Estimate the errors' score from the data, or take van der Waerden's or Wilcoxon's.
    score : {"kernel", "spline"}, optional
        For "np". The default, "kernel", is the published recipe, whose intervals are a little too
        short in small samples. "spline" mends that, and is usually more precise.
    reference : frozen scipy distribution or law of `spatialeff.distributions`, optional
        Take the scores of this law, such as ``scipy.stats.t(4)``, at the residuals' ranks and signs. Its
        location and scale do not matter. A wrong shape costs precision, but not validity.
    bandwidth : float, optional
        For the kernel: the pilot bandwidth, in the units of y. By default Silverman's, at each step.
    heteroskedastic : bool or str, default False
        Allow unequal variances, by an automatic model of the scale or by a formula for its logarithm.
    cluster, hac : optional
        Groups, or a kernel, within which errors may be correlated, as in `spregress`.
    vce : {"eim", "robust", "integral", "bootstrap", "hc3", "hc1", "cr3", "cr1", "hac"}, optional
        The default is "eim" for the kernel score, and otherwise "robust". The kernel's "eim" averages
        over the residuals, and its "integral" integrates over the kernel density, as the paper does.
    errorlag, ivarlag, absorb, dvarlag, id, normalize, missing
        As in `spregress`.
    start, max_steps, method, seed, reps, n_jobs, progress
        As in `spregress`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from spatialeff import datasets, sarnp
    >>> df, w = datasets.load("boston")
    >>> fit = sarnp("log(CMEDV) ~ CRIM + I(NOX**2) + I(RM**2) + log(DIS) + PTRATIO + log(LSTAT)", df, w)
    >>> round(float(fit.params["lambda"]), 2)
    0.43
    """
    _check_family("sarnp", est, ("np", "vdw", "wil"), own_family=False)
    return fit_call(Call(**locals()))


@command
def sarflex(
    formula: str,
    data: Any,
    W: Any = None,
    *,
    est: Literal["tgh", "sas", "l1"] | Family = "tgh",
    ranks: bool | None = None,
    errorlag: Any = None,
    ivarlag: Any = None,
    absorb: Any = None,
    dvarlag: Any = None,
    id: Any = None,
    normalize: Normalization | None = None,
    missing: Missing = "raise",
    heteroskedastic: bool | str | None = None,
    vce: Vce | None = None,
    cluster: Any = None,
    hac: Any = None,
    start: StartName | Fit | None = None,
    max_steps: int | None = None,
    method: Method = "auto",
    seed: int = 0,
    reps: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit y = λWy + Xβ + ε together with the skewness and tails of the errors.

    Parameters
    ----------
    formula, data, W
        As in `spregress`.
    est : {"tgh", "sas", "l1"} or QuantileFamily
        The errors' family: Tukey's g-and-h, sinh-arcsinh, Laplace, or your own subclass of
        `spatialeff.distributions.QuantileFamily`.
    heteroskedastic : bool or str, default False
        Allow unequal variances, by an automatic model of the scale or by a formula for its logarithm.
    cluster, hac : optional
        Groups, or a kernel, within which errors may be correlated, as in `spregress`.
    vce : {"robust", "eim", "oim", "bootstrap", "hc3", "hc1", "cr3", "cr1", "hac"}, optional
        The default, "robust", holds even if the family is wrong.
    ranks : bool, default False
        Use the residuals' ranks in place of the fitted distribution function.
    errorlag, ivarlag, absorb, dvarlag, id, normalize, missing
        As in `spregress`.
    start, max_steps, method, seed, reps, n_jobs, progress
        As in `spregress`.

    Returns
    -------
    Fit
        Its `error_params` hold the scale and shape, and its intercept makes the errors' median zero.

    Examples
    --------
    >>> from spatialeff import datasets, sarflex
    >>> df, w = datasets.load("boston")
    >>> fit = sarflex("log(CMEDV) ~ CRIM + I(RM**2) + log(LSTAT)", data=df, W=w)
    >>> list(fit.error_params.index)
    ['scale', 'g', 'h', 'loc']
    """
    _check_family("sarflex", est, ("tgh", "sas", "l1"), own_family=True)
    return fit_call(Call(**locals()))
