"""Plots of estimates with their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpatialEffError
from .._plotting import new_axes, new_figure, plain_text
from .._postestimation.effects import EFFECTS, impacts
from .._postestimation.inference import t_inference
from .fit_numbers import FitNumbers
from .term_names import listed, matching

_MOST_PANELS = 120


def _intervals(ax: Any, rows: Any, estimate: Any, low: Any, high: Any, colour: Any, **style: Any) -> None:
    ax.hlines(rows, low, high, color=colour, linewidth=1.6)
    ax.scatter(estimate, rows, color=colour, s=24, zorder=3, **style)


def _label_rows(ax: Any, names: list[str], *, labelled: bool = True) -> None:
    """Name the rows from the top down, and mark zero if it is in view."""
    ax.set_yticks(range(len(names)), list(map(plain_text, names)))
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0, labelleft=labelled)
    left, right = ax.get_xlim()
    if left < 0 < right:
        ax.axvline(0, color="grey", linewidth=0.8, zorder=1)


def _kept(terms: list[str], keep: Any) -> list[str]:
    return terms if keep is None else matching("keep", listed("keep", keep), terms)


def plot_coefficients(fit: FitNumbers, *, ax: Any = None, keep: Any = None, alpha: float = 0.05) -> Any:
    """The coefficients of one fit. The intercept, which is on another scale, is shown only if asked for."""
    table = fit.tidy(alpha=alpha)
    terms = _kept(list(table.index), keep)
    if keep is None and fit._fitted.design.intercept and len(terms) > 1:
        terms = terms[1:]
    table = table.loc[terms]
    ax = new_axes(ax, (6.0, 1.2 + 0.35 * len(terms)))
    _intervals(ax, range(len(terms)), table["estimate"], table["ci_low"], table["ci_high"], "C0")
    _label_rows(ax, terms)
    ax.set_xlabel(f"Coefficient, with {100 * (1 - alpha):g}% interval")
    return ax


def plot_effects(
    fit: FitNumbers,
    *,
    ax: Any = None,
    keep: Any = None,
    by: str = "term",
    method: str = "delta",
    draws: int | None = None,
    seed: int | None = None,
    alpha: float = 0.05,
) -> Any:
    """The direct, indirect and total effect of each term."""
    table = impacts(fit._fitted, by=by, method=method, draws=draws, seed=seed, alpha=alpha)
    terms = _kept(list(table.loc["direct"].index), keep)
    ax = new_axes(ax, (6.0, 1.5 + 0.6 * len(terms)))
    for k, (effect, marker) in enumerate(zip(EFFECTS, "osD", strict=True)):
        part, rows = table.loc[effect].loc[terms], np.arange(len(terms)) + 0.22 * (k - 1)
        _intervals(
            ax, rows, part["estimate"], part["ci_low"], part["ci_high"], f"C{k}", marker=marker, label=effect
        )
    _label_rows(ax, terms)
    response = plain_text(fit.model.endog_names)
    target = f"the {table.attrs['location']} of {response}"
    if table.attrs["location"] == "median" and fit._fitted.estimate.specification.heteroskedastic:
        target = f"the median of the equation for {response}"
    ax.set_xlabel(f"Effect on {target}, with {100 * (1 - alpha):g}% interval")
    ax.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1.0), frameon=False)
    return ax


def plot_side_by_side(
    panels: list[tuple[str, pd.Series, pd.Series]],
    names: list[str],
    alpha: float,
    across: int | None,
    dfs: Sequence[float],
) -> Any:
    """A panel for each (title, estimates, standard errors), on its own scale, with a row for each fit.

    `dfs` are the degrees of freedom of each fit's intervals.
    """
    if len(panels) > _MOST_PANELS:
        raise SpatialEffError(f"{len(panels)} panels are too many to plot. Choose some terms with keep=.")
    bounds = [
        np.transpose(
            [
                t_inference(b, se, alpha, df)[-2:]
                for b, se, df in zip(estimates.to_numpy(), errors.to_numpy(), dfs, strict=True)
            ]
        )
        for _, estimates, errors in panels
    ]
    if across is None or across > 6:
        across = -(-len(panels) // -(-len(panels) // 4))  # rows of at most four, as even as can be
    height = -(-len(panels) // across) * (0.8 + 0.25 * len(names)) + 0.4
    figure, axes = new_figure(len(panels), across, (0.8 + 2.3 * across, height))
    colours = [f"C{k}" for k in range(len(names))]
    for k, (ax, (title, estimate, _), (low, high)) in enumerate(zip(axes, panels, bounds, strict=True)):
        _intervals(ax, range(len(names)), estimate, low, high, colours)
        _label_rows(ax, names, labelled=k % across == 0)
        ax.locator_params(axis="x", nbins=3)
        ax.set_title(plain_text(title), fontsize="medium")
    figure.supxlabel(f"Estimate, with {100 * (1 - alpha):g}% interval", fontsize="medium")
    return figure
