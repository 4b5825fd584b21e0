"""Where each parameter sits in θ = (β, λ, ρ, γ, the error law's own)."""

from itertools import accumulate
from typing import NamedTuple

from ..._linalg import SpatialFilter
from ..._typing import Array


class Parameters(NamedTuple):
    """Named slices of θ. The slice of a parameter that the model lacks is empty."""

    beta: slice
    lam: slice
    rho: slice
    scale: slice  # γ, the coefficients of the errors' log scale
    mean: slice  # β and λ, in which the residual is linear
    spatial: slice  # λ and ρ
    coefficients: slice  # β, λ and ρ: what a fit reports as `params`
    model: slice  # all that the innovations depend on
    law: slice  # whatever an estimator adds after them

    @classmethod
    def of(cls, regressors: int, lag: bool, error_lags: int, scale_columns: int = 0) -> "Parameters":
        beta, lam, rho, scale = accumulate((regressors, lag, error_lags, scale_columns))
        return cls(
            beta=slice(0, beta),
            lam=slice(beta, lam),
            rho=slice(lam, rho),
            scale=slice(rho, scale),
            mean=slice(0, lam),
            spatial=slice(beta, rho),
            coefficients=slice(0, rho),
            model=slice(0, scale),
            law=slice(scale, None),
        )


class SpatialParameter(NamedTuple):
    """λ or ρ, with the filter I − λW or I − ρM that it belongs to."""

    name: str
    filter: SpatialFilter
    position: int

    def value(self, theta: Array) -> float:
        return float(theta[self.position])
