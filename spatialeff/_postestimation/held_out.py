"""The best linear prediction of each unit from every other y that is observed, when some are not.

With A = D⁻¹RS, for the units' scales D, η = A(y − E y) is i.i.d., and y has the precision Q = A'A up to a
factor. For the held-out units t and the observed ones o,

    ŷ_t = E y_t − Q_tt⁻¹Q_to(y − E y)_o.

The observed units alone have the precision P = Q_oo − Q_ot Q_tt⁻¹Q_to, so one of them is predicted from the
rest by yᵢ − [P(y − E y)_o]ᵢ / Pᵢᵢ. Only the sparse Q_tt is factorised.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from .._limits import require_memory
from .._typing import Array
from .fitted import by_period
from .scenario import Scenario


class HeldOut:
    """The predictor for one mask of `missing` units. Arrays have a row for each unit."""

    def __init__(self, scenario: Scenario, missing: Array) -> None:
        from scipy.sparse.linalg import splu

        self._scenario, self._missing = scenario, missing
        rescale = sparse.diags_array(1 / scenario.scale[:, 0])
        self._whiten = _product(rescale @ scenario.error_spillover.matrix, scenario.spillover.matrix)
        self._held = sparse.csr_array(self._whiten[:, np.flatnonzero(missing)])
        self._solve = np.asarray  # of a system with no unknowns
        if missing.any():
            precision = _product(self._held.T, self._held).tocsc()
            self._solve = splu(precision, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve

    def predict(self, y: Array, mean: Array) -> Array:
        """The errors of prediction are linear in y, so any value may stand in for a missing one."""
        filled = np.where(self._missing[:, None], mean, y)
        return filled - self.errors(self._whiten @ (filled - mean))

    def errors(self, innovations: Array) -> Array:
        """y − ŷ from η: e = Q_tt⁻¹A_t'η for held-out units, and [A'(η − A_t e)]ᵢ / Pᵢᵢ for the others."""
        held = self._solve(self._held.T @ innovations)
        errors = self._whiten.T @ (innovations - self._held @ held) * self.variances[:, None]
        errors[self._missing] = held
        return errors

    @cached_property
    def variances(self) -> Array:
        """Of y − ŷ, over that of η: the diagonal of Q_tt⁻¹, and 1/Pᵢᵢ for the observed units."""
        missing, scenario = self._missing, self._scenario
        precision = self._whiten.power(2).sum(axis=0)
        if not missing.any() or (scenario.lag is None and scenario.error is None):
            return 1 / precision

        def both(v: Array) -> Array:
            """Q_tt⁻¹ on the held-out units, and Q_ot Q_tt⁻¹Q_to on the others."""
            through = self._solve(self._held.T @ (self._whiten @ (v * ~missing[:, None])))
            result = self._whiten.T @ (self._held @ through)
            result[missing] = self._solve(v[missing])
            return result

        variances = scenario.diagonal_of(both)
        variances[~missing] = 1 / (precision - variances)[~missing]
        return variances


def predictors(scenario: Scenario) -> Iterator[tuple[Array, HeldOut, Array]]:
    """For each pattern of missing y: a mask of the periods that have it, its predictor, and ŷ in them."""
    y = by_period(scenario.design, scenario.design.y)
    y = scenario.y if np.isnan(y).all() else y  # which explains that there is nothing to predict from
    missing, left = np.isnan(y), np.ones(y.shape[1], dtype=bool)
    while left.any():
        pattern = missing[:, left.argmax()]
        periods, predictor = (missing == pattern[:, None]).all(axis=0), HeldOut(scenario, pattern)
        left &= ~periods
        yield periods, predictor, predictor.predict(y[:, periods], scenario.mean[:, periods])


def predict_held_out(scenario: Scenario) -> Array:
    """ŷ, as units × periods."""
    result = np.empty(scenario.mean.shape)
    for periods, _, values in predictors(scenario):
        result[:, periods] = values
    return result


def _product(left: sparse.sparray, right: sparse.sparray) -> sparse.csr_array:
    """A sparse product, unless it would fill in beyond the memory, as it can around a hub."""
    left, right = sparse.csr_array(left), sparse.csr_array(right)
    entries = np.minimum((left != 0) @ np.diff(right.indptr).astype(float), right.shape[1]).sum()
    require_memory(24.0 * entries, "Predicting from the neighbours' y", "Use weights with fewer links.")
    return left @ right
