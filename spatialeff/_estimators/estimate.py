"""What an estimator returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from .._typing import Array
from .model.scale import FittedScale
from .specification import Specification

if TYPE_CHECKING:
    from .equations.base import Solution


class Law(Protocol):
    """A fitted error law."""

    def pdf(self, e: Array) -> Array: ...

    def score(self, e: Array) -> Array:
        """φ = −f′/f."""


class Naming(NamedTuple):
    """What an estimator is called."""

    estimator: str  # as `est` takes it
    title: str  # in a summary
    label: str  # over a column of a table


class Caveat(NamedTuple):
    """Something that changes how a fit's numbers are read."""

    text: str  # for its summary
    brief: str  # for a table of several fits, after the columns' names and a colon; empty to leave it out


class ErrorReport(NamedTuple):
    """What an estimator says of the errors at its estimate, in the user's units."""

    names: tuple[str, ...]
    values: Array
    std: Array
    law: Law
    llf: float = np.nan
    n_free: int | None = None
    notes: tuple[str, ...] = ()
    smoothing: float = 0.0  # the standard deviation of the noise that a bootstrap adds to each drawn error
    cov: Array | None = None  # of `values`, where more than `std` is known

    def covariance(self) -> Array:
        """Of `values`, with NaN where it is not known."""
        unknown = np.where(np.eye(len(self.std), dtype=bool), self.std**2, np.nan)
        return unknown if self.cov is None else self.cov


@dataclass(frozen=True)
class Estimate:
    """An estimator's result, in the user's units. Reports print what it states, and infer nothing."""

    solution: "Solution"  # kept for another covariance
    specification: Specification
    estimator: str
    title: str
    label: str
    coef: Array  # β, then λ and ρ where the model has them
    cov: Array
    vce: str
    vce_description: str  # for a summary: what the standard errors assume, and how they were found
    assumes: str  # the same in a few words, for a table
    df: float  # of the t law for intervals and tests: infinite, or one less than the clusters
    error_names: tuple[str, ...]
    error_values: Array
    error_std: Array
    error_cov: Array  # NaN where it is not known
    innovations: Array  # ε, divided by each unit's relative σ if there is a `scale`
    scale: FittedScale | None
    effects: Array | None  # absorbed fixed effects, one factor after another
    df_absorbed: int  # how many of them are independent
    location: str  # "mean" or "median": which is zero for the errors
    error_mean: float  # of `innovations`
    law: Law
    llf: float
    n_free: int | None
    converged: bool
    n_steps: int
    notes: tuple[str, ...]
    caveats: tuple[Caveat, ...]  # on the standard errors
    draws: Array | None = None  # the bootstrap's coefficients

    @property
    def route(self) -> str:
        """How determinants and traces are found; empty without weights. 2SLS finds none until it is asked."""
        equations, theta = self.solution.equations, self.solution.theta
        spatial = equations.problem.spatial
        joint = len(spatial) > 1 and equations.needs_traces
        return "; ".join(dict.fromkeys(part.filter.route(part.value(theta), joint) for part in spatial))
