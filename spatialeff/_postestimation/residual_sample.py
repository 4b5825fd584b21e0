"""A fit's residuals, prepared so that one test serves every estimator and every law of the errors."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._distributions.sample import robust_scale
from .._typing import Array
from .fitted import FittedModel, by_period, stacked, within
from .specification import column_basis

_HUBER_STEPS, _CAUCHY_STEPS = 4, 3
_SMALLEST_GROUP = 20  # a smaller group's residuals say more of its fitted dummy than of its errors


class ResidualSample:
    """The innovations, net of any error lag, modelled scale and fixed effects, in the design's rows.

    `centred` refits them on the regressors by Cauchy's loss log(1 + e²). An outlier then no longer shifts its
    group, and to first order the fit's own errors of estimation do not move that loss. Its unit is the
    innovations' robust spread.
    """

    def __init__(self, fitted: FittedModel) -> None:
        self.fitted, design, estimate = fitted, fitted.design, fitted.estimate
        self.n = n = len(design.y)
        self.weights = residual_weights(fitted)
        self.sigma: Array | float = 1.0
        # The matrix that sums over units whose residuals may be dependent, if there are any.
        self.members = estimate.specification.dependence.members
        if design.panel is None:
            self.X, self.basis, self.innovations = design.X, fitted.problem.basis, estimate.innovations
            if estimate.scale is not None:
                self.sigma = estimate.scale.relative()
        else:
            u = design.y - design.X @ fitted.beta
            if design.lag is not None:
                u = u - fitted.lam * design.spatial_lag(design.lag, design.y)
            if design.error is not None:
                u = u - fitted.rho * design.spatial_lag(design.error, u)
            self.innovations, self.X = self.within(u), design.X.copy()
            for column in self.X.T:
                column[:] = self.within(column)
            self.basis = np.sqrt(n) * column_basis(np.column_stack([np.ones(n), self.X]))
            self.members = sparse.csr_array(
                (np.ones(n), (np.arange(n) % len(design.panel.units), np.arange(n)))
            )
        self.unit = robust_scale(np.sort(self.innovations))
        self.centred = self._recentred(self.innovations / self.unit)

    def within(self, values: Array) -> Array:
        """One value a row, less what a panel's fixed effects absorb."""
        design = self.fitted.design
        return stacked(within(design, by_period(design, values)))

    def _recentred(self, e: Array) -> Array:
        for _ in range(_HUBER_STEPS):  # these bring back a group that is too far off for Cauchy's to pull
            e = e - self.basis @ (e.clip(-2, 2) @ self.basis / self.n)
        for _ in range(_CAUCHY_STEPS):  # the loss bends by 2 at most, so such steps always lower it
            e = e - self.basis @ (1.5 / self.n * (e / (1 + e * e)) @ self.basis)
        return e

    @cached_property
    def squared_weights(self) -> sparse.csr_array:
        w = self.weights
        assert w is not None
        return sparse.csr_array((w.data * w.data, w.indices, w.indptr), shape=w.shape)

    @cached_property
    def leverage(self) -> Array:
        return np.einsum("ij,ij->i", self.basis, self.basis) / self.n

    @cached_property
    def varying(self) -> list[int]:
        """The positions of the regressors that are neither constant nor rare."""
        return [j for j, column in enumerate(self.fitted.design.X.T) if not self.is_rare(column)]

    def is_rare(self, column: Array) -> bool:
        """Whether all but a few rows have the same value, as with the dummy of a small group."""
        commonest = max(np.count_nonzero(column == value) for value in (column.min(), column.max(), 0))
        return bool(self.n - commonest < _SMALLEST_GROUP)


def residual_weights(fitted: FittedModel) -> sparse.csr_array | None:
    """The weights on which residuals are tested: those of the error lag, or else the first that there are."""
    design = fitted.design
    known = (design.error, design.lag, *(column.weights for column in design.lagged))
    return next((matrix for matrix in known if matrix is not None), None)


def is_instrumented(fitted: FittedModel) -> bool:
    """Whether λ comes from instruments alone, and so owes nothing to the residuals' covariances."""
    return fitted.estimate.estimator in ("2sls", "gs2sls")
