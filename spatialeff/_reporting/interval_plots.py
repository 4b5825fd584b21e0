"""Plots of estimates with their intervals."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpatialEffError
from .._plotting import new_axes, new_figure, plain_text
from .._postestimation.effects import EFFECTS, impacts
from .._postestimation.inference import t_inference
from .fit_numbers import FitNumbers
from .term_names import selected

_MOST_PANELS = 120
_LEVEL = re.compile(r"\[[^][]*\]")  # as in C(state)[T.Texas]
_DWARFS = 5  # times the reach of a factor's median level
_MARKERS = "osD"
_TICK_INCHES = 0.32  # below a panel, for the numbers on its axis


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


def _check_count(panels: int) -> None:
    if panels > _MOST_PANELS:
        raise SpatialEffError(f"{panels} panels are too many to plot. Choose some terms with keep= or drop=.")


def _draw_rows(ax: Any, tables: dict[str, pd.DataFrame], terms: list[str], rows: Any) -> None:
    """Each table's interval for each term, side by side within the term's row."""
    for k, (label, table) in enumerate(tables.items()):
        part, at = table.loc[terms], rows + 0.25 * (k - (len(tables) - 1) / 2)
        style = {"marker": _MARKERS[k], "label": label}
        _intervals(ax, at, part["estimate"], part["ci_low"], part["ci_high"], f"C{k}", **style)


def _scales(tables: dict[str, pd.DataFrame], terms: list[str]) -> pd.DataFrame:
    """By term: the name of its scale, and the least and greatest numbers on that scale, zero included.

    The levels of a factor are in the same units, so they share one, but for any that would dwarf the rest.
    """
    numbers = np.hstack([table.loc[terms, ["estimate", "ci_low", "ci_high"]] for table in tables.values()])
    numbers = np.nan_to_num(numbers, posinf=0, neginf=0)
    ends = pd.DataFrame(
        {"low": numbers.min(axis=1, initial=0), "high": numbers.max(axis=1, initial=0)}, terms
    )
    factor = pd.Series([_LEVEL.sub("[]", term) for term in terms], terms)
    reach = ends.abs().max(axis=1)
    scale = factor.where(reach <= _DWARFS * reach.groupby(factor).transform("median"), ends.index.to_series())
    shared = ends.groupby(scale)
    return pd.DataFrame(
        {"scale": scale, "low": shared["low"].transform("min"), "high": shared["high"].transform("max")}
    )


def _plot_terms(ax: Any, tables: dict[str, pd.DataFrame], terms: list[str], shared: object) -> Any:
    """A row for each term: on one axis, or else in panels that the returned axes hold as insets."""
    if shared not in (None, True, False):
        raise SpatialEffError(f"shared must be True or False; got {shared!r}.")
    scales = _scales(tables, terms)
    groups = [list(group) for _, group in groupby(terms, scales["scale"].get)]
    if shared is None:
        shared = ax is not None or len(groups) > _MOST_PANELS
    row_inches = 0.12 + 0.14 * len(tables)
    width = 5.0 + (len(tables) > 1) + 0.07 * min(max(map(len, terms)), 60)
    if shared or len(groups) == 1:
        ax = new_axes(ax, (width, min(1.3 + row_inches * len(terms), 200)))
        _draw_rows(ax, tables, terms, np.arange(len(terms)))
        _label_rows(ax, terms)
        return ax
    _check_count(len(groups))
    gap = _TICK_INCHES / row_inches
    rows = np.arange(len(terms)) + gap * np.repeat(np.arange(len(groups)), list(map(len, groups)))
    ax = new_axes(ax, (width, min(0.7 + row_inches * (rows[-1] + 1 + gap), 200)))
    _draw_rows(ax, tables, [], rows[:0])  # for the legend
    ax.set_yticks(rows, list(map(plain_text, terms)))
    ax.set(xticks=[], ylim=(rows[-1] + 0.5 + gap, -0.5), frame_on=False)
    ax.tick_params(axis="y", length=0)
    _fill_panels(ax, tables, groups, scales.assign(row=rows))
    return ax


def _fill_panels(
    ax: Any, tables: dict[str, pd.DataFrame], groups: list[list[str]], layout: pd.DataFrame
) -> None:
    """Inset a panel for each group of terms. Zero is at the same place in all of them, and in `ax`."""
    reach = np.maximum(-layout["low"], layout["high"]).replace(0, 1)
    limits = np.array([(layout["low"] / reach).min() - 0.06, (layout["high"] / reach).max() + 0.06])
    panels = []
    for group in groups:
        rows = layout.loc[group, "row"].to_numpy()
        top, bottom = rows[0] - 0.5, rows[-1] + 0.5
        panel = ax.inset_axes([0, top, 1, bottom - top], transform=ax.get_yaxis_transform())
        _draw_rows(panel, tables, group, rows)
        panel.axvline(0, color="grey", linewidth=0.8, zorder=1)
        panel.set(xlim=limits * reach[group[0]], ylim=(bottom, top), yticks=[], facecolor="0.96")
        panel.spines[["top", "right", "left"]].set_visible(False)
        panel.tick_params(labelsize="small", length=2, pad=2)
        panel.locator_params(axis="x", nbins=6)
        panel.xaxis.set_major_formatter(lambda x, _: f"{x:g}".replace("-", "−"))  # an offset has no room
        panels.append(panel)
    ax.set_xlim(limits)

    def follow_limits(host: Any) -> None:
        for panel in panels:
            panel.set_xlim(host.get_xlim())

    def follow_direction(host: Any) -> None:
        for panel in panels:
            panel.yaxis.set_inverted(host.yaxis_inverted())

    ax.callbacks.connect("xlim_changed", follow_limits)
    ax.callbacks.connect("ylim_changed", follow_direction)


def plot_coefficients(
    fit: FitNumbers,
    *,
    ax: Any = None,
    keep: Any = None,
    drop: Any = None,
    shared: bool | None = None,
    alpha: float = 0.05,
) -> Any:
    """The coefficients of one fit. The intercept is shown only if asked for."""
    table = fit.tidy(alpha=alpha)
    terms = selected(list(table.index), keep, drop)
    if keep is None and fit._fitted.design.intercept and len(terms) > 1 and terms[0] == table.index[0]:
        terms = terms[1:]
    ax = _plot_terms(ax, {"": table}, terms, shared)
    ax.set_xlabel(f"Coefficient, with {100 * (1 - alpha):g}% interval")
    return ax


def plot_effects(
    fit: FitNumbers,
    *,
    ax: Any = None,
    keep: Any = None,
    drop: Any = None,
    shared: bool | None = None,
    by: str = "term",
    method: str = "delta",
    draws: int | None = None,
    seed: int | None = None,
    alpha: float = 0.05,
) -> Any:
    """The direct, indirect and total effect of each term."""
    table = impacts(fit._fitted, by=by, method=method, draws=draws, seed=seed, alpha=alpha)
    terms = selected(list(table.loc["direct"].index), keep, drop)
    ax = _plot_terms(ax, {effect: table.loc[effect] for effect in EFFECTS}, terms, shared)
    response = plain_text(fit.model.endog_names)
    target = f"the {table.attrs['location']} of {response}"
    if table.attrs["location"] == "median" and fit._fitted.estimate.specification.heteroskedastic:
        target = f"the median of the equation for {response}"
    ax.set_xlabel(f"Effect on {target}, with {100 * (1 - alpha):g}% interval")
    ax.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), handletextpad=0.1, borderpad=0, frameon=False)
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
    _check_count(len(panels))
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
