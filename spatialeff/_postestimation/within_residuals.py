"""Innovations from which fixed effects were removed, made comparable between groups of any size."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array
from .fitted import FittedModel

SMALLEST_GROUP = 20  # a smaller group's residuals say more of its fitted effect than of its errors


class WithinResiduals(NamedTuple):
    rows: Array  # a mask of those that are no singletons
    values: Array  # in those rows, each with the errors' own variance


def within_residuals(fitted: FittedModel) -> WithinResiduals:
    """A deviation from the mean of m errors has (m − 1)/m of their variance. Other factors take a share."""
    effects = fitted.design.effects
    assert effects is not None
    rows, sizes = ~effects.singletons, np.bincount(effects.finest)
    share = (len(rows) - effects.groups.rank) / (len(rows) - len(sizes))
    kept = share * (1 - 1 / sizes[effects.finest[rows]])
    return WithinResiduals(rows, effects.within(fitted.estimate.innovations)[rows] / np.sqrt(kept))


def excess_kurtosis(fitted: FittedModel) -> float:
    """The errors' own. A deviation from the mean of m has ((m − 1)³ + 1)/(m²(m − 1)) of it."""
    effects, (rows, e) = fitted.design.effects, within_residuals(fitted)
    assert effects is not None
    m = np.bincount(effects.finest)[effects.finest[rows]].astype(float)
    return float((np.mean(e**4) / np.mean(e**2) ** 2 - 3) / np.mean(((m - 1) ** 3 + 1) / (m**2 * (m - 1))))


def within_contrasts(fitted: FittedModel) -> Array:
    """m − 1 orthonormal contrasts for each group of m, which are i.i.d. normal if the errors are."""
    effects = fitted.design.effects
    assert effects is not None
    codes, e = effects.finest, effects.within(fitted.estimate.innovations)
    first = np.unique(codes, return_index=True)[1]
    others = ~effects.singletons
    others[first] = False
    return e[others] + e[first][codes[others]] / (np.sqrt(np.bincount(codes)[codes[others]]) - 1)


def dependent_groups(fitted: FittedModel, clusters: bool = True) -> sparse.csr_array | None:
    """The matrix that sums over rows whose residuals may be dependent, if there are any.

    Without `clusters`, only the design counts: a panel's units, and small groups with a fixed effect.
    """
    design, members = fitted.design, fitted.estimate.specification.dependence.members if clusters else None
    if design.panel is not None:
        codes = design.panel.unit
    elif members is None and design.effects and len(design.y) < SMALLEST_GROUP * design.effects.finest.max():
        codes = design.effects.finest
    else:
        return members
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
