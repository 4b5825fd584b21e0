"""Maps of a fit's residuals, effects per unit and fixed effects."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, check_choice, first_few
from .._plotting import new_axes, plain_text
from .._postestimation.effects import EFFECTS, impacts
from .._postestimation.fitted import FittedModel, stacked
from .._postestimation.fixed_effects import fixed_effects
from .._postestimation.scenario import Scenario
from .._typing import Array
from .fit_numbers import FitNumbers
from .term_names import matching

_MOST_OUTLINES = 3000
_FROM_COORDINATES = "geopandas.GeoSeries.from_xy(df['x'], df['y'])"


def plot_map(
    fit: FitNumbers,
    *,
    ax: Any = None,
    target: Any = "residuals",
    term: str | None = None,
    by: str | None = None,
    per: str | None = None,
    period: Any = None,
    geometry: Any = None,
    cmap: Any = None,
) -> Any:
    """Colour each unit's shape by its value. Units that have none are grey."""
    fitted = fit._fitted
    design = fitted.design
    target = check_choice("target", target, ("residuals", *EFFECTS, "fixed_effects"))
    if target not in EFFECTS and (by is not None or per is not None):
        raise SpatialEffError("by and per apply only to a map of direct, indirect or total effects.")
    shapes, cmap = _shapes(fitted, geometry), _colours(cmap)
    if target in EFFECTS:
        values, label = _impacts(fitted, target, term, by, per)
    elif target == "fixed_effects":
        values, label = _fixed_effects(fitted, term)
    elif term is not None:
        raise SpatialEffError('A map of residuals has no term. Name an effect, as in plot("map", "total").')
    else:
        values, label = stacked(Scenario(fitted).residuals), "Residual"
        if design.effects is not None:  # a singleton's residual is zero whatever its y
            values = np.where(design.effects.singletons, np.nan, values)
    shown = np.full(len(shapes), np.nan)
    if (panel := design.panel) is None:
        if period is not None:
            raise SpatialEffError("period applies only to a panel.")
        shown[design.kept_rows()] = values[design.rows]
    else:
        shown[panel.unit] = values
        if period is not None or not np.array_equal(shown[panel.unit], values, equal_nan=True):
            position = _period(panel.periods, period)
            rows = panel.period == position
            shown[:] = np.nan
            shown[panel.unit[rows]] = values[rows]
            label += f" in {plain_text(panel.periods.astype(str)[position])}"
    return _draw(ax, shapes, shown, label, target, cmap)


def _colours(cmap: Any) -> Any:
    if cmap is None:
        return None
    import matplotlib

    try:
        return matplotlib.colormaps.get_cmap(cmap)
    except (TypeError, ValueError) as error:
        raise SpatialEffError(
            f"cmap={cmap!r} is not a colour map of matplotlib's. Give one, or a name such as 'Greys'."
        ) from error


def _period(periods: pd.Index, period: Any) -> int:
    """The position of a period, by default the last. It may be given as it is printed."""
    if period is None:
        return len(periods) - 1
    for position, (known, text) in enumerate(zip(periods, periods.astype(str), strict=True)):
        if np.ndim(period) == 0 and (known == period or text == str(period)):
            return position
    raise SpatialEffError(f"period={period!r} is not in the panel. Use one of {first_few(periods, 20)}.")


def _shapes(fitted: FittedModel, geometry: Any) -> Any:
    """A GeoSeries with a shape for each row of the data, dropped or not, or for each unit of a panel."""
    import geopandas

    design = fitted.design
    data, panel = design.source_frame().data, design.panel
    if geometry is None:
        columns = [j for j, dtype in enumerate(data.dtypes) if dtype.name == "geometry"]
        if not columns:
            raise SpatialEffError(
                "A map needs geometry, and this fit's data have none (a pickled fit does not keep it). Fit "
                f"a GeoDataFrame, or pass one as geometry=. For points, pass {_FROM_COORDINATES}."
            )
        shapes = geopandas.GeoSeries(getattr(data, "geometry", data.iloc[:, columns[0]]))
        if panel is None:
            return shapes
        first_rows = np.unique(panel.unit[design.rows], return_index=True)[1]
        return shapes[design.kept_rows()].iloc[first_rows]
    if not isinstance(geometry, geopandas.GeoSeries | geopandas.GeoDataFrame):
        raise SpatialEffError(
            f"geometry must be a GeoSeries or a GeoDataFrame; got {type(geometry).__name__}. For points, "
            f"pass {_FROM_COORDINATES}."
        )
    wanted, what = (data.index, "the data") if panel is None else (panel.units, "the panel's units")
    if geometry.index.equals(wanted):
        return geometry.geometry
    if not geometry.index.is_unique:
        raise SpatialEffError(f"The index of geometry repeats. Give it one shape for each label of {what}.")
    needed = wanted[design.kept_rows()] if panel is None else wanted
    if len(absent := needed[~needed.isin(geometry.index)]):
        raise SpatialEffError(
            f"geometry has no shape for {first_few(absent)}. Its index must hold the labels of {what}: use "
            "set_index."
        )
    return geometry.geometry.reindex(wanted)


def _impacts(fitted: FittedModel, effect: str, term: Any, by: Any, per: Any) -> tuple[Array, str]:
    """One term's effect at each row, in the model's order, and its label."""
    per = check_choice("per", "unit" if per is None else per, ("unit", "source"))
    table = impacts(fitted, by=by, per=per)["estimate"].loc[effect]
    terms = list(table.index.unique("term"))
    chosen = terms if term is None else matching("term", [str(term)], terms)
    if len(chosen) > 1:
        raise SpatialEffError(f"A map shows one term. Give term=, one of {first_few(chosen, 30)}.")
    values, design = table.loc[chosen[0]].to_numpy(), fitted.design
    label = f"{effect.capitalize()} effect of {plain_text(chosen[0])}"
    if effect != "direct":
        label += ", received" if per == "unit" else ", sent"
    return values[np.argsort(design.rows) if design.panel is None else design.panel.unit], label


def _fixed_effects(fitted: FittedModel, kind: Any) -> tuple[Array, str]:
    """One factor's effect at each row, in the model's order, and its label."""
    found, effects = fixed_effects(fitted, kind), fitted.design.effects
    assert effects is not None
    codes = next(factor.codes for factor in effects.factors if factor.name == found.name)
    return found.to_numpy()[codes], f"Fixed effect ({plain_text(found.name)})"


def _draw(ax: Any, shapes: Any, values: Array, label: str, target: str, cmap: Any) -> Any:
    import geopandas

    drawable = ~(shapes.isna() | shapes.is_empty).to_numpy()
    shapes, values = shapes[drawable].reset_index(drop=True), values[drawable]
    known = np.isfinite(values)
    if not known.any():
        raise SpatialEffError("No unit has both a value and a shape, so there is nothing to map.")
    left, bottom, right, top = shapes.total_bounds
    height = 5.0 * np.clip((top - bottom) / ((right - left) or 1.0), 0.5, 1.2)
    ax = new_axes(ax, (6.4, height + 0.3))
    many = len(values) > _MOST_OUTLINES
    style = {"edgecolor": "0.45", "linewidth": 0 if many else 0.2, "rasterized": many}
    style |= {"markersize": np.clip(15000 / len(values), 1, 60)}
    if not known.all():
        shapes[~known].plot(ax=ax, color="0.7", **style)
        label += f"\n(grey: {np.count_nonzero(~known):,} with no value)"
    shapes, values = shapes[known], values[known]

    least, most = values.min(), values.max()
    if most - least <= 1e-6 * np.abs(values).max():  # colours would show only the solver's rounding
        shapes.plot(ax=ax, color="C0", **style)
        ax.set_title(f"{label}: {values.mean():.4g} everywhere", fontsize="medium")
    else:
        low, high = np.quantile(values, [0.01, 0.99])  # or a few outliers would leave the rest one colour
        if len(values) < 100 or high - low <= 1e-6 * (most - least):
            low, high = least, most
        # Fixed effects hold the intercept, so their zero means nothing.
        diverging = target == "residuals" or (target != "fixed_effects" and low < 0 < high)
        if diverging:
            low, high = -max(-low, high), max(-low, high)
        cmap = ("RdBu_r" if diverging else "viridis") if cmap is None else cmap
        geopandas.GeoDataFrame({"value": values}, geometry=shapes.array).plot(
            "value", ax=ax, cmap=cmap, vmin=low, vmax=high, **style
        )
        extend = ("neither", "min", "max", "both")[int(least < low) + 2 * int(most > high)]
        ax.figure.colorbar(ax.collections[-1], ax=ax, label=label, extend=extend, shrink=0.8)
    ax.set_axis_off()
    return ax
