"""What stays the same in every simulated sample: the regressors, the groups, the clusters and the scales."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._errors import SpatialEffError, check_choice, check_count, first_few
from .._typing import Array
from .._weights import SpatialWeights
from .laws import Sampler

Shape = Literal["loglinear", "v", "bounded", "neighbours"]
Scale: TypeAlias = Shape | ArrayLike | Callable[[pd.DataFrame], ArrayLike]
Labels: TypeAlias = int | ArrayLike
Regressors: TypeAlias = pd.DataFrame | ArrayLike

_CENTRING_DRAWS = 2**20


@dataclass(frozen=True, eq=False)
class Process:
    """Everything but the spatial lags and the errors' law. Rows are in the weights' order."""

    frame: pd.DataFrame  # the regressors, and then whichever of group, cluster and sigma there are
    names: tuple[str, ...]  # of the regressors
    groups: Array | None  # numbered from 0
    group_effects: Array  # of every group but the first, whose effect is zero
    clusters: Array | None  # numbered from 0
    share: float  # of the variance, that a cluster has in common
    sigma: Array | float

    def innovations(self, draw: Sampler, rng: np.random.Generator) -> Array:
        """ε/σ for one sample."""
        own = draw(rng, len(self.frame))
        if self.clusters is None:
            return own
        return _mixed(own, draw(rng, len(own))[self.clusters], self.share)

    def centres(self, draw: Sampler) -> dict[str, float]:
        """The mean and the median of ε/σ, from a million draws."""
        rng, n = np.random.default_rng(7), len(self.frame)

        def pool() -> Array:  # a user's law may only be able to give n values at a time
            return np.concatenate([draw(rng, n) for _ in range(-(-_CENTRING_DRAWS // n))])

        values = pool() if self.clusters is None else _mixed(pool(), pool(), self.share)
        return {"mean": float(values.mean()), "median": float(np.median(values))}


def _mixed(own: Array, common: Array, share: float) -> Array:
    return np.sqrt(1 - share) * own + np.sqrt(share) * common


def _in_order(values: Any, ids: pd.Index) -> Any:
    """A Series or DataFrame that is indexed by the weights' ids is matched to them."""
    labelled = isinstance(values, pd.DataFrame | pd.Series) and len(values) == len(ids)
    return values.loc[ids] if labelled and ids.isin(values.index).all() else values


def _own_regressors(X: Any, n: int, k: int) -> pd.DataFrame:
    try:
        frame = pd.DataFrame(X)
    except (TypeError, ValueError) as error:
        raise SpatialEffError(
            "X must be a table of regressors: an array, a Series or a DataFrame."
        ) from error
    frame = frame.rename(columns=lambda name: f"x{name + 1}" if isinstance(name, int) else name)
    values = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    if values.shape != (n, k) or not np.isfinite(values.to_numpy()).all() or "y" in values:
        raise SpatialEffError(
            f"X must hold finite numbers in {n} rows, one for each unit, and {k} columns, one for each "
            f"slope in beta and none named 'y'; its shape is {values.shape}."
        )
    return values


def _labels(keyword: str, given: Any, ids: pd.Index, in_runs: bool) -> Array:
    """Each unit's label. A count cuts the units into runs, or deals them out in turn."""
    n = len(ids)
    if np.ndim(given) == 0:
        if (count := check_count(keyword, given, 2)) > n:
            raise SpatialEffError(f"{keyword}={count} is more than the {n} units. Use fewer.")
        return np.arange(n) * count // n if in_runs else np.arange(n) % count
    labels = np.asarray(_in_order(given, ids))
    if labels.shape != (n,) or pd.isna(labels).any() or len(pd.unique(labels)) < 2:
        raise SpatialEffError(
            f"{keyword} must be a count, or a label for each of the {n} units, with none missing and at "
            "least two that differ."
        )
    return labels


def _shape(name: str, regressors: Array, weights: SpatialWeights) -> Array:
    if check_choice("scale", name, get_args(Shape)) == "neighbours":
        links = abs(weights._matrix)
        counts = np.maximum(((links + links.T) > 0).sum(axis=1), 1)
        if not np.ptp(counts):
            raise SpatialEffError(
                "scale='neighbours' would be constant, as all units have equally many. Use other weights."
            )
        return counts / counts.mean()
    if not regressors.size or not np.ptp(x := regressors[:, 0]):
        raise SpatialEffError(f"scale={name!r} follows the first regressor. Give beta a slope, or vary X.")
    z = (x - x.mean()) / x.std()
    return {"loglinear": np.exp(z / 2), "v": 0.25 + np.abs(z), "bounded": np.exp(np.tanh(z))}[name.lower()]


def _sigma(scale: Any, frame: pd.DataFrame, k: int, weights: SpatialWeights) -> Array:
    if isinstance(scale, str):
        return _shape(scale, frame.iloc[:, :k].to_numpy(), weights)
    given = _in_order(scale(frame.copy()) if callable(scale) else scale, weights.ids)
    try:
        sigma = np.array(np.broadcast_to(np.asarray(given, dtype=float), weights.n))
    except (TypeError, ValueError):
        sigma = np.zeros(1)
    if not (np.isfinite(sigma).all() and (sigma > 0).all()):
        raise SpatialEffError(
            f"scale must give a positive number for each of the {weights.n} units, or be one of "
            f"{first_few(get_args(Shape))}."
        )
    return sigma


def build_process(
    weights: SpatialWeights,
    k: int,
    *,
    X: Regressors | None,
    scale: Scale | None,
    clusters: Labels | None,
    cluster_share: float | None,
    dummies: Labels | None,
    seed: int,
) -> Process:
    """Check the keywords that `simulate` and `study` share, and draw the k regressors if none are given."""
    n, ids, rng = weights.n, weights.ids, np.random.default_rng([seed, 4])
    share = 0.5 if cluster_share is None else cluster_share
    if cluster_share is not None and clusters is None:
        raise SpatialEffError("cluster_share= needs clusters=. Give a count or labels, or leave it out.")
    if not (isinstance(share, int | float | np.floating) and 0 <= share < 1):
        raise SpatialEffError(f"cluster_share must be at least 0 and below 1; got {share!r}.")
    added = {
        name: _labels(keyword, given, ids, name == "cluster")
        for name, keyword, given in (("group", "dummies", dummies), ("cluster", "clusters", clusters))
        if given is not None
    }
    codes = {name: pd.factorize(labels)[0] for name, labels in added.items()}
    normal = rng.standard_normal((k, n)).T
    if "cluster" in codes:
        normal = _mixed(normal, rng.standard_normal((k, n)).T[codes["cluster"]], share)
    frame = _own_regressors(normal if X is None else _in_order(X, ids), n, k).set_axis(ids)
    names = tuple(frame.columns)
    if taken := [name for name in [*added, *["sigma"] * (scale is not None)] if name in names]:
        raise SpatialEffError(f"X has a column {taken[0]!r}, which the simulation adds. Rename it.")
    frame = frame.assign(**added)
    sigma: Array | float = 1.0
    if scale is not None:
        frame["sigma"] = sigma = _sigma(scale, frame, k, weights)
    groups = codes.get("group")
    effects = np.random.default_rng([seed, 8]).standard_normal(0 if groups is None else groups.max())
    return Process(frame, names, groups, effects, codes.get("cluster"), float(share), sigma)
