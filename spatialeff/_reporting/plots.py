"""The kinds of `Fit.plot`, and the plots of the residuals' distribution."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._errors import SpatialEffError, check_choice, check_count, first_few
from .._plotting import new_axes
from .._typing import Array
from .fit_numbers import FitNumbers
from .interval_plots import plot_coefficients, plot_effects
from .maps import plot_map
from .residual_plots import plot_moran, plot_spread, residual_name

_MOST_POINTS = 3000
_CURVE_POINTS = 400


def plot(fit: FitNumbers, kind: str, keywords: dict[str, Any]) -> Any:
    """Draw one kind of plot, refusing any keyword that it does not have. None counts as not given."""
    options = {name: value for name, value in keywords.items() if value is not None}
    draw = _KINDS[check_choice("kind", kind, _KINDS)]
    known = list(inspect.signature(draw).parameters)[1:]
    if unknown := [name for name in options if name not in known]:
        raise SpatialEffError(
            f"The {kind} plot has no option {first_few(unknown)}. It takes {first_few(known, 12)}."
        )
    return draw(fit, **options)


def _sorted_residuals(fit: FitNumbers) -> tuple[Array, str]:
    """The residuals to which the error law was fitted, net of any error lag, and a label for their axis."""
    fitted = fit._fitted
    residuals, effects = fitted.estimate.innovations, fitted.design.effects
    if effects is not None and fitted.is_absorbed:
        residuals = residuals[~effects.singletons]
    return np.sort(residuals), residual_name(fitted)


def _plotted_range(residuals: Array) -> Array:
    """A grid over the residuals, short of far outliers, which would squeeze the rest out of sight."""
    lower, upper = np.quantile(residuals, [0.25, 0.75])
    reach = 5 * (upper - lower) or np.inf
    return np.linspace(max(residuals[0], lower - reach), min(residuals[-1], upper + reach), _CURVE_POINTS)


def _qq(fit: FitNumbers, *, ax: Any = None) -> Any:
    residuals, name = _sorted_residuals(fit)
    n = len(residuals)
    scores = ndtri((np.arange(n) + 0.625) / (n + 0.25))  # Blom's plotting positions
    shown = np.arange(n)
    if n > _MOST_POINTS:  # thin evenly along the axis, which keeps every point in the tails
        shown = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_POINTS)))
    ax = new_axes(ax, (4.8, 4.2))
    ax.plot(scores[shown], residuals[shown], "o", markersize=3, alpha=0.7, label="residuals")
    ends = scores[[0, -1]]
    ax.plot(ends, residuals.mean() + residuals.std() * ends, "--", color="C1", label="normal")
    ax.set(xlabel="Standard normal quantile", ylabel=name)
    ax.legend(frameon=False)
    return ax


def _histogram(fit: FitNumbers, *, ax: Any = None, bins: int | None = None) -> Any:
    residuals, name = _sorted_residuals(fit)
    grid, n = _plotted_range(residuals), len(residuals)
    bins = int(np.clip(2 * n**0.5, 10, 80)) if bins is None else check_count("bins", bins)
    counts, edges = np.histogram(residuals, bins, range=(grid[0], grid[-1]))
    ax = new_axes(ax)
    ax.stairs(counts / (n * np.diff(edges)), edges, fill=True, color="grey", alpha=0.35, label="residuals")
    standard = (grid - residuals.mean()) / residuals.std()
    _curves(fit, ax, grid, "pdf", np.exp(-(standard**2) / 2) / (np.sqrt(2 * np.pi) * residuals.std()))
    hidden = n - counts.sum()
    ax.set(xlabel=name + (f" ({hidden:,} of {n:,} outside the plot)" if hidden else ""), ylabel="Density")
    return ax


def _score(fit: FitNumbers, *, ax: Any = None) -> Any:
    residuals, name = _sorted_residuals(fit)
    grid = _plotted_range(residuals)
    ax = new_axes(ax)
    ax.axhline(0, color="grey", linewidth=0.8)
    rug = residuals[:: 1 + len(residuals) // _MOST_POINTS]
    rug = rug[(grid[0] <= rug) & (rug <= grid[-1])]
    ax.plot(rug, np.full(len(rug), 0.015), "|", color="grey", alpha=0.4, transform=ax.get_xaxis_transform())
    _curves(fit, ax, grid, "score", (grid - residuals.mean()) / residuals.var())
    ax.set(xlabel=name, ylabel="Score, −f′/f")
    return ax


def _curves(fit: FitNumbers, ax: Any, grid: Array, function: str, normal: Array) -> None:
    """The fitted law's density or score, beside that of the normal law with the residuals' moments."""
    fitted = getattr(fit._fitted.estimate.law, function)(grid)
    ax.plot(grid, fitted, color="C0", linewidth=2, label="fitted")
    ax.plot(grid, normal, "--", color="C1", label="normal")
    ax.legend(frameon=False)


def _sampling(fit: FitNumbers, *, ax: Any = None, target: Any = None, at: Any = None) -> Any:
    from .._postestimation.saddlepoint import plot_sampling

    fitted = fit._fitted
    if target is None:
        target = "lambda" if fitted.lag is not None else fitted.terms[-1]
    return plot_sampling(fitted, target, at=at, ax=ax)


_KINDS: dict[str, Callable[..., Any]] = {
    "qq": _qq,
    "histogram": _histogram,
    "score": _score,
    "effects": plot_effects,
    "coefficients": plot_coefficients,
    "sampling": _sampling,
    "spread": plot_spread,
    "moran": plot_moran,
    "map": plot_map,
}
