"""The sampling distribution of a fit's estimator, by three approximations, and their plot."""

import numbers
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import ConvergenceWarning, SpatialEffError, check_choice, first_few, warn
from ..._plotting import new_axes, plain_text
from ..._typing import Array
from ..fitted import FittedModel
from .edgeworth import EdgeworthLaw
from .marginal import marginal_law
from .profile import profile_law
from .rate import Surface
from .score import Score
from .setting import Setting
from .surfaces import Coordinates, SmoothFunction
from .tabulated import TabulatedLaw

_STYLES = {"saddlepoint": "-", "edgeworth": "--", "normal": ":"}
_NEGLIGIBLE = 1e-3  # probability that may lie beyond the saddlepoint density's reach without a warning


class SamplingDistribution:
    """The result of `Fit.sampling_distribution`. Each method takes a number or an array.

    Attributes
    ----------
    method : str
    at : dict
        The true parameters that were assumed.

    Examples
    --------
    >>> from spatialeff import datasets, spregress
    >>> df, w = datasets.load("columbus")
    >>> law = spregress("CRIME ~ INC + HOVAL", data=df, W=w).sampling_distribution("lambda", at={"lambda": 0})
    >>> law.method, law.at["lambda"]
    ('saddlepoint', 0.0)
    """

    def __init__(
        self, law: TabulatedLaw | EdgeworthLaw, name: str, method: str, at: dict[str, float]
    ) -> None:
        self._law, self._name, self.method, self.at = law, name, method, at

    def pdf(self, x: Any) -> Any:
        """The density.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> spregress("CRIME ~ INC", data=df, W=w).sampling_distribution("lambda").pdf([0.2, 0.4]).shape
        (2,)
        """
        return _elementwise(self._law.pdf, _numbers(x))

    def cdf(self, x: Any) -> Any:
        """The probability that the estimate is at most `x`.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> spregress("CRIME ~ INC", data=df, W=w).sampling_distribution("lambda").cdf(1)
        1.0
        """
        return _elementwise(self._law.cdf, _numbers(x))

    def sf(self, x: Any) -> Any:
        """The probability that the estimate exceeds `x`, accurate however small it is.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> spregress("CRIME ~ INC", data=df, W=w).sampling_distribution("sigma2").sf(0)
        1.0
        """
        return _elementwise(self._law.sf, _numbers(x))

    def ppf(self, q: Any) -> Any:
        """The quantile at probability `q`.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> law = spregress("CRIME ~ INC", data=df, W=w).sampling_distribution("INC")
        >>> round(law.cdf(law.ppf(0.05)), 6)
        0.05
        """
        q = _numbers(q)
        outside = q[(q < 0) | (q > 1)]
        if len(outside):
            raise SpatialEffError(f"ppf takes probabilities from 0 to 1; got {first_few(outside)}.")
        return _elementwise(self._law.ppf, q)

    def __repr__(self) -> str:
        low, median, high = self.ppf([0.025, 0.5, 0.975])
        truth = ", ".join(f"{name} = {value:.4g}" for name, value in self.at.items())
        return (
            f"Distribution of the estimator of {self._name}, by the {self.method} approximation\n"
            f"  when {truth}\n  median {median:.4g}; 95% of estimates fall from {low:.4g} to {high:.4g}"
        )


def _numbers(values: Any) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise SpatialEffError(f"A number or an array of numbers is needed; got {values!r}.") from None


def _elementwise(function: Callable[[Array], Array], values: Array) -> Any:
    missing = np.isnan(values)
    result = np.where(missing, np.nan, function(np.where(missing, 0.5, values).ravel()).reshape(values.shape))
    return result if result.ndim else float(result)


class _Target:
    """A parameter, or a function of the parameters, under one true model."""

    def __init__(self, fitted: FittedModel, target: object, at: object) -> None:
        self._setting = setting = Setting(fitted)
        truth = setting.estimate.copy()
        for position, value in setting.read("at", {} if at is None else at).items():
            truth[position] = value
        self._score = score = Score(setting.model, truth)
        self._surface: Surface
        if callable(target):
            name = getattr(target, "__name__", "")
            self.name, self._position = name if name.isidentifier() else "the function", None
            self._surface = SmoothFunction(score, self._checked(target))
        else:
            self.name, self._position = str(target), setting.position(target)
            self._surface = Coordinates(score, [self._position])
        zero = np.zeros(score.size)
        self.truth = float(self._surface.value(zero)[0])
        self._deviation = float(np.linalg.norm(self._surface.gradient(zero) @ score.axes))
        bend = np.abs(score.axes.T @ self._surface.curvature(zero)[:, :, 0] @ score.axes).max()
        if not (np.isfinite(self.truth + self._deviation) and self._deviation > 1e-4 * bend):
            raise SpatialEffError(
                "The function must be finite and smooth, with a gradient that is not zero, at the true "
                "parameters. Choose another function, or other values with at=."
            )

    def _checked(self, function: Callable[..., Any]) -> Callable[[Array], float]:
        def evaluate(parameters: Array) -> float:
            try:
                with np.errstate(all="ignore"):
                    value = function(self._setting.named(parameters))
            except KeyError as error:
                self._setting.position(error.args[0] if error.args else None)
                raise
            except (ArithmeticError, ValueError):  # the search has left the function's domain
                return np.nan
            if np.ndim(value) or not isinstance(np.asarray(value).item(), numbers.Complex):
                raise SpatialEffError(f"The function must return one number; it returned {value!r}.")
            return np.nan if np.iscomplexobj(value) else float(value)

        return evaluate

    def distribution(self, method: str) -> SamplingDistribution:
        law: TabulatedLaw | EdgeworthLaw
        if method == "normal":
            law = EdgeworthLaw(self.truth, self._deviation)
        elif method == "edgeworth":
            # A second-order expansion of the estimator would miss terms of order 1/N in the variance and
            # the kurtosis. The saddlepoint density has all four cumulants right to that order.
            law = EdgeworthLaw(*self._saddlepoint.cumulants())
        else:
            law = self._saddlepoint
        return SamplingDistribution(law, self.name, method, self._setting.named(self._score.truth))

    @cached_property
    def _saddlepoint(self) -> TabulatedLaw:
        score, law = self._score, None
        if self._position in score.model.filters:
            law = profile_law(score.model, score.truth, self._deviation)
        law = law or marginal_law(score, self._surface, self._deviation)
        if law is None:
            raise SpatialEffError(
                f"The saddlepoint equations for {self.name} have no solution near these parameters, which "
                "are barely identified or at the edge of their space. Choose others with at=."
            )
        if law.lost > _NEGLIGIBLE:
            warn(
                f"The saddlepoint density of {self.name} ends before its tails do, at the edge of the "
                f"parameter space or of the function's range. About {law.lost:.1%} of estimates lie at or "
                "beyond its ends, and it describes the rest.",
                ConvergenceWarning,
            )
        return law


def sampling_distribution(
    fitted: FittedModel, target: object, *, method: str = "saddlepoint", at: object = None
) -> SamplingDistribution:
    """The distribution of the estimator of `target` when the truth is `at`, and otherwise as fitted."""
    method = check_choice("method", method, _STYLES)
    return _Target(fitted, target, at).distribution(method)


def plot_sampling(fitted: FittedModel, target: object, *, at: object = None, ax: Any = None) -> Any:
    """The three densities, with the value marked under which they hold."""
    chosen = _Target(fitted, target, at)
    laws = {method: chosen.distribution(method) for method in _STYLES}
    ends = np.array([laws[method].ppf([5e-4, 1 - 5e-4]) for method in ("saddlepoint", "normal")])
    grid = np.linspace(ends.min(), ends.max(), 400)
    ax = new_axes(ax)
    for method, style in _STYLES.items():
        ax.plot(grid, laws[method].pdf(grid), style, label=method.capitalize())
    estimate = dict(zip(fitted.terms, fitted.estimate.coef, strict=True)).get(chosen.name, np.nan)
    as_fitted = not at or np.isclose(chosen.truth, estimate, atol=0)
    label = "Fitted value" if as_fitted else "Assumed value"
    ax.axvline(chosen.truth, color="0.6", linewidth=0.8, label=label, zorder=0)
    ax.axhline(0, color="0.6", linewidth=0.5, zorder=0)
    ax.set(xlabel=f"Estimate of {plain_text(chosen.name)}", ylabel="Density")
    ax.legend(frameon=False)
    return ax
