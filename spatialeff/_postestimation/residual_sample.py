"""A fit's residuals, prepared so that one test serves every estimator and every law of the errors."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._distributions.sample import robust_scale
from .._typing import Array
from .fitted import FittedModel
from .specification import column_basis
from .within_residuals import SMALLEST_GROUP, dependent_groups, within_residuals

_HUBER_STEPS, _CAUCHY_STEPS = 4, 3


class ResidualSample:
    """The innovations, net of any error lag, modelled scale and fixed effects, in the design's `rows`.

    Those are all but the singletons, whose residuals are zero.

    `centred` refits them on the regressors by Cauchy's loss log(1 + e²). An outlier then no longer shifts its
    group, and to first order the fit's own errors of estimation do not move that loss. Its unit is the
    innovations' robust spread.
    """

    def __init__(self, fitted: FittedModel) -> None:
        self.fitted, design, estimate = fitted, fitted.design, fitted.estimate
        # Clusters mend only the standard errors, and a few of them would leave no power to test the estimate.
        self.weights, self.members = residual_weights(fitted), dependent_groups(fitted, clusters=False)
        self.sigma: Array | float = 1.0 if estimate.scale is None else estimate.scale.relative()
        self.rows: Array | slice = slice(None)
        if design.effects is None:
            self.X, self.basis, self.innovations = design.X, fitted.problem.basis, estimate.innovations
        else:
            if fitted.is_absorbed:
                self.rows, self.innovations = within_residuals(fitted)
                self.members = None if self.members is None else self.members[:, self.rows]
            else:
                u = design.y - design.X @ fitted.beta
                if design.lag is not None:
                    u = u - fitted.lam * design.spatial_lag(design.lag, design.y)
                if design.error is not None:
                    u = u - fitted.rho * design.spatial_lag(design.error, u)
                self.innovations = design.within(u)
            self.X = design.within(design.X)[self.rows]
            self.basis = np.sqrt(len(self.X)) * column_basis(np.column_stack([np.ones(len(self.X)), self.X]))
        self.n, self.regressors = len(self.innovations), design.X[self.rows]
        self.unit = robust_scale(np.sort(self.innovations))
        self.centred = self._recentred(self.innovations / self.unit)

    def in_all_rows(self, values: Array) -> Array:
        """Values for `rows`, with zeros for the others."""
        if isinstance(self.rows, slice):
            return values
        filled = np.zeros(len(self.rows))
        filled[self.rows] = values
        return filled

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
        return [j for j, column in enumerate(self.regressors.T) if not self.is_rare(column)]

    def is_rare(self, column: Array) -> bool:
        """Whether all but a few rows have the same value, as with the dummy of a small group."""
        commonest = max(np.count_nonzero(column == value) for value in (column.min(), column.max(), 0))
        return bool(self.n - commonest < SMALLEST_GROUP)


def residual_weights(fitted: FittedModel) -> sparse.csr_array | None:
    """The weights on which residuals are tested: those of the error lag, or else the first that there are."""
    design = fitted.design
    known = (
        *design.several_errors,
        design.error,
        *design.several_lags,
        design.lag,
        *(column.weights for column in design.lagged),
    )
    return next((matrix for matrix in known if matrix is not None), None)


def is_instrumented(fitted: FittedModel) -> bool:
    """Whether λ comes from instruments alone, and so owes nothing to the residuals' covariances."""
    return fitted.estimate.estimator in ("2sls", "gs2sls")
