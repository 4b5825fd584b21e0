"""Estimating equations taken apart unit by unit: all that a covariance without i.i.d. errors needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._linalg.group_effects import GroupEffects
from ..._typing import Array


class Quadratic(NamedTuple):
    """A form Σᵢ≠ⱼ leftᵢ Aᵢⱼ rightⱼ. It makes the terms of units i and j correlated."""

    loadings: Array  # how much of it is in each equation
    left: Array
    right: Array
    operator: Callable[[Array, bool], Array]  # A, or its transpose, times the columns of an array


class ExtraEquations(NamedTuple):
    """Equations for further parameters, each a sum over units of a function of the unit's innovation."""

    terms: Array  # (n, K)
    sensitivity: Array  # (n, K): their derivatives by the innovation
    slope: Array  # (K, K): minus the derivative of their sums by their own parameters


class Absorbed(NamedTuple):
    """Fixed effects that were profiled out of the equations."""

    effects: GroupEffects
    leverage: Array  # of each row, through them


@dataclass(frozen=True)
class UnitTerms:
    """Equations Δ = Σ termsᵢ for the model's parameters, and perhaps for further ones."""

    terms: Array  # (n, equations); each has mean zero, if its unit's score has
    sensitivity: Array  # (n, equations): ∂Δ/∂ηᵢ
    regressors: Array  # (n, the model's parameters): −∂ηᵢ/∂θ
    slope: Array  # −∂Δ/∂θ. Unit i's share of it is sensitivityᵢ · regressorsᵢ'
    quadratics: tuple[Quadratic, ...]
    linear: bool  # in the errors, so that one step gives what leaving units out would give
    prior: Array  # the precision of each parameter's penalty, whose bias then counts as variance
    report: Array  # the matrix that takes the parameters to the reported ones
    absorbed: Absorbed | None = None

    def extended(self, extra: ExtraEquations, effect: Array | None = None) -> "UnitTerms":
        """With further equations. `effect` is minus the derivative of the old ones by the new parameters."""
        old, new = len(self.slope), len(extra.slope)
        slope, report = np.pad(self.slope, (0, new)), np.pad(self.report, (0, new))
        slope[old:, : self.regressors.shape[1]] = extra.sensitivity.T @ self.regressors
        slope[old:, old:], report[len(self.report) :, old:] = extra.slope, np.eye(new)
        if effect is not None:
            slope[: len(effect), old:] = effect
        return replace(
            self,
            terms=np.vstack([self.terms.T, (extra.terms - extra.terms.mean(axis=0)).T]).T,
            sensitivity=np.vstack([self.sensitivity.T, extra.sensitivity.T]).T,
            slope=slope,
            quadratics=tuple(q._replace(loadings=np.pad(q.loadings, (0, new))) for q in self.quadratics),
            prior=np.pad(self.prior, (0, new)),
            report=report,
        )

    def with_variance(self, innovations: Array) -> "UnitTerms":
        """With the innovations' variance as a last parameter."""
        u = (innovations - innovations.mean())[:, None]
        return self.extended(ExtraEquations(u * u, 2 * u, np.array([[float(len(u))]])))
