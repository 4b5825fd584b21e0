"""Plots of the residuals against something else: a variable, or their own spatial lag."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, check_count
from .._plotting import new_axes, plain_text
from .._postestimation.fitted import FittedModel, by_period, stacked
from .._postestimation.residual_sample import ResidualSample, residual_weights
from .._postestimation.scenario import Scenario
from .._postestimation.specification import morans_i
from .._typing import Array
from .fit_numbers import FitNumbers
from .term_names import same_term

_MOST_VECTOR_POINTS = 3000
_MOST_LEVELS = 60


def residual_name(fitted: FittedModel, *, rescaled: bool = True) -> str:
    """A label for the innovations, which says what has been taken out of them."""
    name = "Residual" if fitted.error is None else "Uncorrelated residual"
    name += ", rescaled" * (rescaled and fitted.estimate.scale is not None)
    return name + ", fixed effects removed" * (fitted.design.effects is not None)


def _variable(fitted: FittedModel, name: object) -> pd.Series:
    """The response, a regressor, a term of the scale or any column of the data, in the model's order."""
    design = fitted.design
    if not isinstance(name, str):
        raise SpatialEffError(f"target must name a term or a column of the data; got {type(name).__name__}.")
    columns = {design.response: design.y, **dict(zip(design.names, design.X.T, strict=True))}
    for scale in design.scales.values():
        columns |= dict(zip(scale.names, scale.values.T, strict=True))
    for term, values in columns.items():
        if name == term or same_term(name, term):
            return pd.Series(values)
    column = design.source_frame().values(name)[design.kept_rows()]
    if column.dtype.name == "geometry":
        raise SpatialEffError(f'{name!r} holds shapes. To draw the residuals on them, use plot("map").')
    return pd.Series(column[np.argsort(design.rows)])


def _numbers(values: pd.Series) -> Array | None:
    """The values as floats, or None if they are labels."""
    return values.to_numpy(dtype=float, na_value=np.nan) if values.dtype.kind in "iufb" else None


def _cloud(ax: Any, x: Array, y: Array) -> None:
    """Every point: fainter the more there are, and as pixels where a vector file would be huge."""
    many = len(x) > _MOST_VECTOR_POINTS
    alpha = float(np.clip(12 / len(x) ** 0.5, 0.08, 0.6))
    ax.plot(x, y, "o", color="0.4", markersize=2 if many else 3.5, mew=0, alpha=alpha, rasterized=many)


def plot_spread(fit: FitNumbers, *, ax: Any = None, target: Any = None, bins: int | None = None) -> Any:
    """Absolute residuals against a variable, with their mean in each bin and the mean that the fit implies.

    The scale may depend on other variables too, so it is averaged over the same bins as the residuals.
    """
    fitted = fit._fitted
    sample = ResidualSample(fitted)
    if target is None:
        label, variable = "Linear prediction, Xβ", pd.Series(stacked(Scenario(fitted).xb))
    else:
        label, variable = plain_text(target), _variable(fitted, target)
    x, levels = _numbers(variable), None
    if x is None:
        codes, levels = pd.factorize(variable, sort=True)
        if len(levels) > _MOST_LEVELS:
            raise SpatialEffError(
                f"{target!r} has {len(levels):,} levels, too many to plot. Choose a coarser group."
            )
        if bins is not None:
            raise SpatialEffError(f"Each level of {target!r} is a bin of its own. Leave out bins=.")
        x = np.where(codes < 0, np.nan, codes)
    x, sigma = x[sample.rows], np.broadcast_to(sample.sigma, len(x))[sample.rows]
    size = np.abs(sample.innovations) * sigma
    implied = np.abs(sample.innovations).mean() * sigma
    known = np.isfinite(x)
    if not known.any():
        raise SpatialEffError(f"{target!r} is missing in every row of the fit. Choose another variable.")
    x, size, implied = x[known], size[known], implied[known]

    count = int(np.clip(len(x) ** (1 / 3), 3, 30)) if bins is None else check_count("bins", bins)
    group = x
    if levels is None and len(np.unique(x)) > count:
        group = np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)
    means = pd.DataFrame({"x": x, "size": size, "implied": implied}).groupby(group).mean()

    ax = new_axes(ax)
    _cloud(ax, x if levels is None else x + np.random.default_rng(0).uniform(-0.25, 0.25, len(x)), size)
    style = {"linestyle": "--"} if levels is None else {"linestyle": "", "marker": "_", "ms": 14, "mew": 2}
    name = "constant scale" if fitted.estimate.scale is None else "fitted scale"
    ax.plot(
        means["x"],
        means["size"],
        "o-" if levels is None else "o",
        markersize=4,
        zorder=3,
        label="mean in bin",
    )
    ax.plot(means["x"], means["implied"], color="C1", label=name, **style)
    if levels is not None:
        ax.set_xticks(range(len(levels)), list(map(plain_text, levels)), rotation=90 * (len(levels) > 5))
    top = min(1.05 * size.max(), 4 * means[["size", "implied"]].to_numpy().max())
    lower, upper = np.quantile(x, [0.25, 0.75])
    reach = 5 * (upper - lower) or np.inf  # far outliers would squeeze the rest out of sight
    far = (x < min(lower - reach, means["x"].min())) | (x > max(upper + reach, means["x"].max()))
    if levels is None and far.any():
        ends = np.append(x[~far], means["x"])
        ax.set_xlim(ends.min() - 0.04 * np.ptp(ends), ends.max() + 0.04 * np.ptp(ends))
    left, right = sorted(ax.get_xlim())
    if hidden := np.count_nonzero((size > top) | (x < left) | (x > right)):
        label += f" ({hidden:,} of {len(x):,} outside the plot)"
    name = residual_name(fitted, rescaled=False)
    ax.set(xlabel=label, ylabel=f"Absolute {name.lower()}".replace(", ", ",\n"), ylim=(0, top))
    ax.legend(loc="upper right", edgecolor="none")
    return ax


def plot_moran(fit: FitNumbers, *, ax: Any = None, target: Any = None) -> Any:
    """The innovations of `diagnostics`, or a variable, against their spatial lag. Both are centred."""
    fitted = fit._fitted
    design, weights = fitted.design, residual_weights(fitted)
    if weights is None:
        raise SpatialEffError("A Moran scatter plot needs weights. Fit with W=, errorlag= or ivarlag=.")
    if target is not None:
        name, values = plain_text(target), _numbers(_variable(fitted, target))
        if values is None or not np.isfinite(values).all() or not np.ptp(values):
            raise SpatialEffError(
                f"A Moran scatter plot needs numbers that vary and are never missing, unlike {target!r}."
            )
    elif fitted.estimate.scale is None:
        name, values = residual_name(fitted), stacked(Scenario(fitted).innovations)
    else:
        name, values = residual_name(fitted), fitted.estimate.innovations
    z = by_period(design, values - values.mean())
    lag = weights @ z
    ax = new_axes(ax, (5.2, 4.4))
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.axvline(0, color="grey", linewidth=0.8)
    _cloud(ax, z.ravel(), lag.ravel())
    ends, slope = np.array([z.min(), z.max()]), np.vdot(z, lag) / np.vdot(z, z)
    ax.plot(ends, slope * ends, color="C1", label=f"Moran's I = {morans_i(weights, z):.3f}".replace("-", "−"))
    ax.set(xlabel=name + ", centred" * (target is not None), ylabel="Spatial lag")
    ax.legend(loc="upper left", edgecolor="none")
    return ax
