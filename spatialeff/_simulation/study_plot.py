"""Draw the table of a Monte Carlo study."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from .._errors import SpatialEffError, check_choice, check_probability, first_few
from .._plotting import new_figure, plain_text
from .._reporting.term_names import selected

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEYS = ["errors", "n", "lam", "est", "term"]
_NAMES = {
    "dispersion": "Dispersion (IQR/1.349)",
    "median_bias": "Median bias",
    "rmse": "Root mean squared error",
    "median_se": "Median standard error",
    "coverage": "Coverage",
    "efficiency": "Relative efficiency",
}
_MOST_PANELS = 60


def plot(
    table: pd.DataFrame,
    statistic: Literal[
        "dispersion", "median_bias", "rmse", "median_se", "coverage", "efficiency"
    ] = "dispersion",
    *,
    keep: str | Sequence[str] | None = None,
    drop: str | Sequence[str] | None = None,
    alpha: float = 0.05,
) -> "Figure":
    """Draw one statistic of a study against the true λ, with a line for each estimator.

    There is a column of panels for each error law, and a row for each term and n. A study of one λ is drawn
    against n, and one of a single λ and n against the estimators.

    Parameters
    ----------
    table : DataFrame
        What `study` returned, or some of its rows.
    statistic : {"dispersion", "median_bias", "rmse", "median_se", "coverage", "efficiency"}
    keep, drop : str or list of str, optional
        The terms to show, in this order, or to leave out. ``*`` stands for any text.
    alpha : float
        The study's own. The plot of coverage marks 1 − `alpha`.

    Returns
    -------
    A matplotlib figure.

    Examples
    --------
    >>> from spatialeff import simulation
    >>> table = simulation.study(["qml", "2sls"], n=50, lam=[0, 0.5], reps=10, progress=False)
    >>> [ax.get_ylabel() for ax in simulation.plot(table, "median_bias").axes]
    ['x1', 'lambda']
    """
    column = check_choice("statistic", statistic, _NAMES)
    _check(table, column)
    reference = {"median_bias": 0, "efficiency": 1, "coverage": 1 - check_probability("alpha", alpha)}
    terms = selected(list(table["term"].unique()), keep, drop)
    table = table[table["term"].isin(terms)]
    laws, sizes, names = (list(table[key].unique()) for key in ("errors", "n", "est"))
    along = "lam" if table["lam"].nunique() > 1 else "n" if len(sizes) > 1 else "est"
    rows = list(product(terms, sizes if along == "lam" and len(sizes) > 1 else [None]))
    if (panels := len(rows) * len(laws)) > _MOST_PANELS:
        raise SpatialEffError(f"{panels} panels are too many to plot. Use keep=, or pass some of the rows.")

    size = (max(4.5, 1.6 + 2.4 * len(laws)), 0.8 + 2.0 * len(rows))
    figure, axes = new_figure(panels, len(laws), size)
    lines: dict[str, Any] = {}
    for k, (ax, ((term, n), law)) in enumerate(zip(axes, product(rows, laws), strict=True)):
        cell = table[(table["term"] == term) & (table["errors"] == law) & (n is None or table["n"] == n)]
        lines |= _lines(ax, cell, along, column, names)
        if column in reference:
            ax.axhline(reference[column], color="grey", linewidth=0.8, zorder=1)
        else:
            ax.set_ylim(0, 1.08 * ax.get_ylim()[1])
        if column == "coverage":
            ax.set_ylim(min(0.85, table[column].min() - 0.02, 0.98 - alpha), 1.01)
        if k < len(laws):
            ax.set_title(plain_text(law), fontsize="medium")
        if k % len(laws) == 0:
            ax.set_ylabel(plain_text(term) + ("" if n is None else f", n = {n:,}"))
        if k >= panels - len(laws):
            ax.set_xlabel({"lam": "True λ", "n": "n", "est": ""}[along])
    figure.supylabel(_NAMES[column], fontsize="medium")
    if along != "est":
        figure.legend(list(lines.values()), list(lines), loc="outside right center", frameon=False)
    if "failures" in table and table["failures"].any():
        figure.suptitle("Some fits failed: see the column 'failures'.", fontsize="small")
    return figure


def _check(table: object, column: str) -> None:
    if not isinstance(table, pd.DataFrame):
        raise SpatialEffError(f"plot takes the DataFrame that study returns; got {type(table).__name__}.")
    if absent := [name for name in (*_KEYS, column) if name not in table]:
        raise SpatialEffError(f"The table has no column {first_few(absent)}. Pass what study returned.")
    if table.empty:
        raise SpatialEffError("The table has no rows. Check the filter that made it.")
    if table.duplicated(_KEYS).any():
        raise SpatialEffError(
            f"Several rows have the same {first_few(_KEYS)}. Plot one study at a time, or rename its est."
        )


def _lines(ax: Any, cell: pd.DataFrame, along: str, column: str, names: list[Any]) -> dict[str, Any]:
    """Draw each estimator, in a style that is the same in every panel and survives printing in grey."""
    lines = {}
    for k, (name, marker) in enumerate(zip(names, cycle("os^vDPX"))):
        own = cell[[est == name for est in cell["est"]]] if len(cell) else cell
        own = own.sort_values(["lam", "n"])
        x = [k] * len(own) if along == "est" else own[along]
        (lines[plain_text(name)],) = ax.plot(x, own[column], color=f"C{k}", marker=marker, markersize=4.5)
    if along == "est":
        ax.set_xticks(range(len(names)), list(lines), rotation=90 * (len("".join(lines)) > 20))
        ax.set_xlim(-0.5, len(names) - 0.5)
    elif cell[along].nunique() <= 5:
        ax.set_xticks(sorted(cell[along].unique()))
    return lines
