"""Recover a panel's fixed effects, in yₜ = λWyₜ + Xₜβ + c + αₜ1 + uₜ."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, check_choice, first_few
from .._typing import Array
from .fitted import FittedModel, by_period, unit_count
from .spillover import Spillover

if TYPE_CHECKING:
    from .._design import Design


def fixed_effects(fitted: FittedModel, kind: str) -> pd.Series:
    """The series of `Fit.fixed_effects`."""
    kind, panel = check_choice("kind", kind, ("individual", "time")), fitted.design.panel
    if panel is None:
        raise SpatialEffError("This fit is of a cross-section. Only spxtregress fits have fixed effects.")
    individual, time = _recover(fitted)
    if kind == "individual":
        return pd.Series(individual, index=panel.units.copy(), name="individual")
    if not panel.time_effects:
        raise SpatialEffError('This fit has no time effects. Fit it with effects="twoways".')
    return pd.Series(time, index=panel.periods.copy(), name="time")


def _recover(fitted: FittedModel) -> tuple[Array, Array]:
    """The c and α that maximise the likelihood at the estimate, with α summing to zero."""
    design, n = fitted.design, unit_count(fitted.design)
    assert design.panel is not None
    rest = Spillover(fitted.lag, fitted.lam, n).filter(by_period(design, design.y))
    rest = rest - by_period(design, design.X @ fitted.beta)
    individual = rest.mean(axis=1)
    if not design.panel.time_effects:
        return individual, np.zeros(rest.shape[1])
    error = Spillover(fitted.error, fitted.rho, n)
    constant = error.filter(np.ones(n))
    return individual, constant @ error.filter(rest - individual[:, None]) / (constant @ constant)


def intercepts(fitted: FittedModel, design: Design) -> Array | float:
    """cᵢ + αₜ as units × periods, for the rows of the fitted panel or of a new one; 0 for a cross-section."""
    known, wanted = fitted.design.panel, design.panel
    if known is None or wanted is None:
        return 0.0
    individual, time = _recover(fitted)
    levels = individual[_find(known.units, wanted.units, "units"), None]
    return levels + time[_find(known.periods, wanted.periods, "periods")] if known.time_effects else levels


def _find(known: pd.Index, wanted: pd.Index, what: str) -> Array:
    positions = known.get_indexer(wanted)
    if (positions < 0).any():
        raise SpatialEffError(
            f"The {what} {first_few(wanted[positions < 0])} are not in the fitted panel, so they have no "
            f"fixed effect. Predict only for its own {what}."
        )
    return positions
