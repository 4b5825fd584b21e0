"""A Gaussian fit as a small dense model, with its parameters by name and its restricted fits."""

import numbers
from collections.abc import Mapping

import numpy as np

from ..._errors import SpatialEffError, first_few
from ..._estimators.equations.gaussian import fit_restricted
from ..._limits import require_memory
from ..._linalg.panel import dense_filter
from ..._typing import Array
from ..fitted import FittedModel, unit_count
from .score import Model

MAX_UNITS = 600
MAX_REGRESSORS = 60
INSIDE = 1 - 1e-5  # the share of the way to its bounds that λ or ρ may be set to
_INSTEAD = "Use wald_test and conf_int, whose normal approximation improves with the sample."


class Setting:
    """Parameter vectors are (β, λ, ρ, σ²). A panel's period dummies, which have no names, lead β."""

    def __init__(self, fitted: FittedModel) -> None:
        _check(fitted)
        self.fitted, problem = fitted, fitted.problem
        self.names = (*fitted.terms, "sigma2")
        unnamed = problem.k - len(fitted.beta)
        self._positions = {name: unnamed + self.names.index(name) for name in self.names}
        lag = None if problem.lag is None else dense_filter(problem.lag)
        error = (
            None
            if problem.error is None
            else lag
            if problem.error is problem.lag
            else dense_filter(problem.error)
        )
        spatial = lag or error
        blocks = problem.n if spatial is None else spatial.blocks  # with no weights, each row is a block
        self.model = Model(problem.X.T.reshape(problem.k, blocks, problem.n // blocks), lag, error)
        self.estimate, self.llf = self.restricted(dict(enumerate(fitted.estimate.coef, start=unnamed)))

    def position(self, name: object) -> int:
        if not isinstance(name, str) or name not in self._positions:
            raise SpatialEffError(
                f"{name!r} is not a parameter of this fit. Use one of {first_few(self.names, 30)}."
            )
        return self._positions[name]

    def named(self, parameters: Array) -> dict[str, float]:
        return {name: float(parameters[position]) for name, position in self._positions.items()}

    def bounds(self, position: int) -> tuple[float, float]:
        """The ends of a parameter's space."""
        if position in self.model.filters:
            return self.model.filters[position].bounds
        return 0.0 if position == len(self.estimate) - 1 else -np.inf, np.inf

    def read(self, keyword: str, values: object) -> dict[int, float]:
        """A user's values of some parameters, checked, by position."""
        if not (isinstance(values, Mapping) or hasattr(values, "items")):
            raise SpatialEffError(
                f"{keyword} must be a dict of values, such as {{'lambda': 0}}; got {values!r}."
            )
        checked = {}
        for name, value in values.items():
            position = self.position(name)
            low, high = self.bounds(position)
            if not (isinstance(value, numbers.Real) and INSIDE * low < float(value) < INSIDE * high):
                raise SpatialEffError(
                    f"In {keyword}, {name!r} must be a number strictly between {low:.6g} and {high:.6g}; "
                    f"got {value!r}."
                )
            checked[position] = float(value)
        return checked

    def restricted(self, fixed: dict[int, float]) -> tuple[Array, float]:
        """The parameters that maximise the likelihood with some held fixed, and that maximum."""
        problem, fixed = self.fitted.problem, dict(fixed)
        variance = fixed.pop(problem.k + len(self.model.filters), None)
        coef, mean_square, llf = fit_restricted(problem, fixed)
        if variance is None:
            return np.append(coef, mean_square), llf
        return self._at_known_variance(fixed, variance, coef)

    def _at_known_variance(
        self, fixed: dict[int, float], variance: float, start: Array
    ) -> tuple[Array, float]:
        """β is the same for any σ², but λ and ρ are not: search over those that are free."""
        from scipy.optimize import minimize

        problem, free = self.fitted.problem, [i for i in self.model.filters if i not in fixed]
        ends = np.array([self.bounds(i) for i in free]).reshape(-1, 2) * INSIDE
        unit = np.abs(ends).min(axis=1)

        def fit_at(scaled: Array) -> tuple[Array, float]:
            coef, mean_square, llf = fit_restricted(
                problem, fixed | dict(zip(free, scaled * unit, strict=True))
            )
            ratio = mean_square / variance
            return np.append(coef, variance), llf + problem.n / 2 * (np.log(ratio) + 1 - ratio)

        best = start[free] / unit
        if free:
            level = fit_at(best)[1]  # taken off, so that the units of y do not enter the stopping rule
            best = minimize(
                lambda v: level - fit_at(v)[1], best, bounds=ends / unit[:, None], jac="3-point", tol=1e-11
            ).x
        return fit_at(best)


def _check(fitted: FittedModel) -> None:
    if fitted.design.has_random_effects:
        raise SpatialEffError(f"Saddlepoint inference does not allow for random effects. {_INSTEAD}")
    problem, units = fitted.problem, unit_count(fitted.design)
    if fitted.estimate.estimator != "qml":
        raise SpatialEffError(
            "Saddlepoint inference is for Gaussian likelihood fits, and this one has "
            f"est={fitted.estimate.estimator!r}. Refit with spregress(..., est='ml'), or use wald_test."
        )
    if fitted.is_absorbed and not fitted.estimate.specification.heteroskedastic:
        raise SpatialEffError(
            "Saddlepoint inference takes no absorb=, and of panels only a balanced one with constant weights "
            f"and individual or two-way effects. {_INSTEAD}"
        )
    if fitted.estimate.assumes != "i.i.d.":
        raise SpatialEffError(
            "Saddlepoint inference assumes i.i.d. normal errors, and this fit allows for others. "
            "Use wald_test, or refit with spregress(..., est='ml') alone."
        )
    if units > MAX_UNITS and (problem.lag is not None or problem.error is not None):
        raise SpatialEffError(
            f"Saddlepoint inference works on dense matrices and has a limit of {MAX_UNITS} units; this fit "
            f"has {units:,}. {_INSTEAD}"
        )
    if problem.k > MAX_REGRESSORS:
        raise SpatialEffError(
            f"Saddlepoint inference has a limit of {MAX_REGRESSORS} regressors, period dummies included; "
            f"this fit has {problem.k:,}. {_INSTEAD}"
        )
    require_memory(1000.0 * problem.n * (problem.k + 2), "Saddlepoint inference on this many rows", _INSTEAD)
