"""Recover the fixed effects c, in y = λWy + Xβ + Dc + u."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, first_few
from .._estimators.equations.random_effects import RandomEffects
from .._typing import Array
from .fitted import FittedModel, by_period, unit_count
from .spillover import Spillover

if TYPE_CHECKING:
    from .._design import Design


def fixed_effects(fitted: FittedModel, kind: object) -> pd.Series:
    """The series of `Fit.fixed_effects`."""
    design, (equations, theta, *_) = fitted.design, fitted.estimate.solution
    if isinstance(equations, RandomEffects) and design.panel is not None:
        name = "individual" if kind is None else _named(design, kind, ["individual"])
        return pd.Series(equations.predicted_effects(theta), index=design.panel.units.copy(), name=name)
    if design.effects is None:
        raise SpatialEffError(
            "This fit of a cross-section has no fixed effects. Fit with absorb=, or with spxtregress."
        )
    factors = {factor.name: factor for factor in design.effects.factors}
    name = next(iter(factors)) if kind is None else _named(design, kind, list(factors))
    return pd.Series(_recover(fitted)[name], index=factors[name].labels.copy(), name=name)


def _named(design: Design, kind: object, names: list[str]) -> str:
    """The factor that `kind` means. A panel's own also go by the names of their columns."""
    text, panel = str(kind), design.panel
    aliases = {} if panel is None else {panel.units.name: "individual", panel.periods.name: "time"}
    for spelling in (text, re.sub(r"\s*[:^#]\s*", ":", text), aliases.get(text), text.lower()):
        if spelling in names:
            return spelling
    if panel is not None and text.lower() in ("individual", "time"):
        raise SpatialEffError(f'This fit has no {text.lower()} effects. Fit it with effects="twoways".')
    raise SpatialEffError(f"kind={kind!r} is not known. Use one of {first_few(names, 20)}.")


def _recover(fitted: FittedModel) -> dict[str, Array]:
    """Each factor's effects. Those after the first sum to zero over their levels."""
    effects, estimated = fitted.design.effects, fitted.estimate.effects
    assert effects is not None
    if estimated is None:
        return _of_transformed_panel(fitted)
    names = (factor.name for factor in effects.spanning)
    found = dict(zip(names, effects.groups.split(estimated), strict=True))
    for factor in effects.factors:
        if (finer := effects.redundant.get(factor.name)) is not None:  # it takes the mean of those within it
            parent = np.empty(len(finer.labels), dtype=np.intp)
            parent[finer.codes] = factor.codes
            found[factor.name] = np.bincount(parent, found[finer.name]) / np.bincount(parent)
            found[finer.name] = found[finer.name] - found[factor.name][parent]
    first, *others = (found[factor.name] for factor in effects.factors)
    for part in others:
        first += part.mean()
        part -= part.mean()
    return found


def _of_transformed_panel(fitted: FittedModel) -> dict[str, Array]:
    """The individual and time effects that maximise Lee and Yu's likelihood at the estimate."""
    design, n = fitted.design, unit_count(fitted.design)
    assert design.panel is not None
    rest = Spillover(fitted.lag, fitted.lam, n).filter(by_period(design, design.y))
    rest = rest - by_period(design, design.X @ fitted.beta)
    found = {"individual": rest.mean(axis=1)}
    if design.panel.time_effects:
        error = Spillover(fitted.error, fitted.rho, n)
        constant = error.filter(np.ones(n))
        found["time"] = constant @ error.filter(rest - found["individual"][:, None]) / (constant @ constant)
    return found


def intercepts(fitted: FittedModel, design: Design) -> Array | float:
    """The sum of each row's effects, as `by_period` arranges it, for the fitted design or a new one."""
    known, wanted = fitted.design.effects, design.effects
    if known is None or wanted is None:
        return 0.0
    found, total = _recover(fitted), np.zeros(len(design.y))
    for old, new in zip(known.factors, wanted.factors, strict=True):
        effects = found[old.name]
        if new is not old:
            own = {"individual": "units", "time": "periods"} if design.panel else {}
            effects = effects[_find(old.labels, new.labels, own.get(old.name, f"levels of {old.name!r}"))]
        total += effects[new.codes]
    return by_period(design, total)


def _find(known: pd.Index, wanted: pd.Index, what: str) -> Array:
    positions = known.get_indexer(wanted)
    if (positions < 0).any():
        raise SpatialEffError(
            f"The {what} {first_few(wanted[positions < 0].tolist())} are not in the fitted sample, so they "
            f"have no fixed effect. Predict only for its own {what}."
        )
    return positions
