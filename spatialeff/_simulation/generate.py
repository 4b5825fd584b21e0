"""One simulated data set, and the weights of the papers' designs."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, check_choice, check_count
from .._linalg import SpatialFilter
from .._typing import Array
from .._weights import SpatialWeights, as_weights
from .._weights.builders.distance import idistance, knn
from .laws import sampler
from .process import Labels, Regressors, Scale, build_process


def design_weights(n: int, design: str = "knn", *, seed: int = 0) -> SpatialWeights:
    """The weights of the papers' simulations, on `n` uniform points in a square, spectrally normalised.

    Parameters
    ----------
    n : int
        The number of units.
    design : {"knn", "idistance"}
        The ten nearest neighbours, or the inverse distance to the fifteen nearest.
    seed : int
        For the points.

    Examples
    --------
    >>> from spatialeff import simulation
    >>> simulation.design_weights(300).sparse.nnz
    3000
    """
    n, seed = check_count("n", n, 16), check_count("seed", seed, 0)
    points = np.random.default_rng([seed, 3]).uniform(0, 10, (n, 2))
    if check_choice("design", design, ("knn", "idistance")) == "knn":
        return knn(points, k=10)
    return idistance(points, k=15)


def numbers(keyword: str, values: Any) -> Array:
    """One number or several, as a flat array."""
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or array.size == 0 or not np.isfinite(array).all():
        raise SpatialEffError(f"{keyword} must be a finite number, or a list of them; got {values!r}.")
    return array


def check_inside(spatial: SpatialFilter, keyword: str, value: Any) -> float:
    values = numbers(keyword, value)
    if len(values) > 1 or not spatial.contains(values[0]):
        low, high = spatial.bounds
        raise SpatialEffError(
            f"{keyword}={value} is not one number inside ({low:.4g}, {high:.4g}), the parameter space "
            "of these weights. Choose another value, or normalise the weights."
        )
    return float(values[0])


def error_weights(weights: SpatialWeights, errorlag: Any) -> SpatialWeights:
    """M, checked against W."""
    other = as_weights(errorlag, "errorlag")
    if other.n != weights.n or (other._has_ids and weights._has_ids and not other.ids.equals(weights.ids)):
        raise SpatialEffError("errorlag must have the same units as W, in the same order. Build both alike.")
    return other


def simulate(
    W: Any,
    *,
    beta: Any = (1.0, 1.0),
    lam: float = 0.3,
    errors: Any = "normal",
    X: Regressors | None = None,
    rho: float = 0.0,
    errorlag: Any = None,
    scale: Scale | None = None,
    clusters: Labels | None = None,
    cluster_share: float | None = None,
    dummies: Labels | None = None,
    centre: Literal["mean", "median"] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate y = λWy + Xβ + u, with u = ρMu + ε.

    Parameters
    ----------
    W : weights
        Of any accepted type, used as given.
    beta : sequence of float
        The intercept, then a slope for each regressor.
    lam : float
        λ.
    errors : str, distribution or function
        The law of ε: a name from `ERROR_LAWS`, a frozen scipy distribution, one from
        `spatialeff.distributions`, or a function of ``(rng, n)``.
    X : array or DataFrame, optional
        The regressors, without a constant, in the weights' order. By default, independent standard normal.
    rho : float
        ρ.
    errorlag : weights, optional
        M, if it is not `W`.
    scale : {"loglinear", "v", "bounded", "neighbours"}, array or function, optional
        Each unit's σ, which multiplies its error. The first three are shapes in the first regressor, and
        the last follows the number of neighbours. A function takes the frame of regressors.
    clusters : int or array of labels, optional
        Clusters whose units share a shock. Regressors that are drawn have such a common part too.
    cluster_share : float, optional
        The share of the variance that is common to a cluster. Default 0.5.
    dummies : int or array of labels, optional
        Groups with intercepts of their own, drawn from the standard normal law.
    centre : {"mean", "median"}, optional
        Shift the law so that this is zero, before it is scaled. By default it is used as it is.
    seed : int

    Returns
    -------
    DataFrame
        Columns ``y``, ``x1``, ``x2``, ..., indexed by the weights' ids; and ``group``, ``cluster`` and
        ``sigma`` with `dummies`, `clusters` and `scale`.

    Examples
    --------
    >>> from spatialeff import sarnp, simulation
    >>> w = simulation.design_weights(900)
    >>> df = simulation.simulate(w, beta=[1, 2], lam=0.5, errors="lognormal")
    >>> round(float(sarnp("y ~ x1", data=df, W=w).params["x1"]), 1)
    2.0
    """
    weights, coefficients, draw = as_weights(W), numbers("beta", beta), sampler(errors)
    k, seed = len(coefficients) - 1, check_count("seed", seed, 0)
    process = build_process(
        weights,
        k,
        X=X,
        scale=scale,
        clusters=clusters,
        cluster_share=cluster_share,
        dummies=dummies,
        seed=seed,
    )
    lag = SpatialFilter(weights._matrix)
    error = lag if errorlag is None else SpatialFilter(error_weights(weights, errorlag)._matrix)
    lam, rho = check_inside(lag, "lam", lam), check_inside(error, "rho", rho)
    shift = (
        0.0 if centre is None else process.centres(draw)[check_choice("centre", centre, ("mean", "median"))]
    )
    u = process.sigma * (process.innovations(draw, np.random.default_rng([seed, 5])) - shift)
    if rho:
        u = error.at(rho).solve(u)
    frame = process.frame
    mean = coefficients[0] + frame.iloc[:, :k].to_numpy() @ coefficients[1:]
    if process.groups is not None:
        mean += np.append(0.0, process.group_effects)[process.groups]
    frame.insert(0, "y", lag.at(lam).solve(mean + u))
    return frame
