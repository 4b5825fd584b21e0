"""The abstract law that is given by its quantile function."""

import inspect
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .._errors import SpatialEffError, check_count, first_few
from .._typing import Array
from .numerical import NumericalTransform
from .quantile_fit import VENTILES, fit_quantiles
from .transform import Transform

_TRIAL_PROBABILITIES = np.arange(1, 1000) / 1000


class QuantileFamily(ABC):
    """A location–scale family of continuous laws, given by its quantile function.

    A subclass defines `quantile`, for location 0 and scale 1. Its arguments after `u` are the shape
    parameters, and their defaults are where a fit starts. The density, the distribution function
    and the scores are found numerically, and the class can be the `est` of `sarflex`.

    Parameters
    ----------
    loc, scale : float
        The law is that of ``loc + scale * quantile(U, *shape)`` for uniform U.
    **shape : float
        The shape parameters, by name.

    Attributes
    ----------
    bounds : mapping of str to (float, float)
        A subclass sets the closed range of each shape parameter that has one.

    Examples
    --------
    >>> from scipy.special import stdtrit
    >>> from spatialeff.distributions import QuantileFamily
    >>> class StudentT(QuantileFamily):
    ...     bounds = {"df": (0.5, 200)}
    ...
    ...     @staticmethod
    ...     def quantile(u, df=5.0):
    ...         return stdtrit(df, u)
    >>> print(f"{StudentT(df=1).cdf(1.0):.4f}")
    0.7500
    """

    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {}

    __signature__: ClassVar[inspect.Signature | None] = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Make `help` and Jupyter show a family's keywords: loc, scale and the shape in its `quantile`."""
        super().__init_subclass__(**kwargs)
        cls.__signature__ = None
        if cls.__init__ is QuantileFamily.__init__:
            _, loc, scale, _ = inspect.signature(QuantileFamily.__init__).parameters.values()
            with suppress(TypeError, ValueError):  # a faulty `quantile` is explained when it is used
                _, *shape = inspect.signature(cls.quantile).parameters.values()
                named = [argument.replace(kind=argument.KEYWORD_ONLY) for argument in shape]
                cls.__signature__ = inspect.Signature([loc, scale, *named])

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if inspect.isabstract(cls):
            raise SpatialEffError(
                f"{cls.__name__} has no quantile function. Subclass QuantileFamily and define `quantile`."
            )
        if args:
            raise SpatialEffError(f"Give the parameters by name, as in {cls.__name__}(loc=0, scale=1).")
        return super().__new__(cls)

    def __init__(self, *, loc: float = 0.0, scale: float = 1.0, **shape: float) -> None:
        name, defaults = type(self).__name__, self._default_shape()
        unknown = [key for key in (*shape, *self.bounds) if key not in defaults]
        if unknown:
            raise SpatialEffError(
                f"{name} has no shape parameter {first_few(unknown)}. "
                f"Its parameters are {first_few(['loc', 'scale', *defaults], 20)}."
            )
        params = {"loc": loc, "scale": scale, **defaults, **shape}
        for key, value in params.items():
            if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
                raise SpatialEffError(f"{key} of {name} must be a finite number; got {value!r}.")
            low, high = self.bounds.get(key, (-np.inf, np.inf))
            if not (low <= float(value) <= high and low < high):
                raise SpatialEffError(f"{key} of {name} must be between {low:g} and {high:g}; got {value}.")
        if scale <= 0:
            raise SpatialEffError(f"scale of {name} must be positive; got {scale}.")
        self._params = {key: float(value) for key, value in params.items()}
        self._loc, self._scale, *rest = self._params.values()
        self._shape = np.array(rest)

    @staticmethod
    @abstractmethod
    def quantile(u: Array) -> Array:
        """The quantiles at the array of probabilities `u`, for location 0 and scale 1.

        Examples
        --------
        >>> from spatialeff.distributions import TukeyGH
        >>> print(f"{TukeyGH.quantile(0.975, g=0, h=0):.2f}")
        1.96
        """

    @property
    def params(self) -> dict[str, float]:
        """The location, the scale and the shape parameters, by name.

        Examples
        --------
        >>> from spatialeff.distributions import TukeyGH
        >>> TukeyGH(g=0.5).params
        {'loc': 0.0, 'scale': 1.0, 'g': 0.5, 'h': 0.0}
        """
        return dict(self._params)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v:.6g}' for k, v in self._params.items())})"

    @overload
    def pdf(self, x: float) -> float: ...
    @overload
    def pdf(self, x: ArrayLike) -> Array: ...
    def pdf(self, x: ArrayLike) -> Array | float:
        """The density at `x`.

        Examples
        --------
        >>> from spatialeff.distributions import Laplace
        >>> print(Laplace().pdf(0))
        0.5
        """
        return np.exp(self.logpdf(x))

    @overload
    def logpdf(self, x: float) -> float: ...
    @overload
    def logpdf(self, x: ArrayLike) -> Array: ...
    def logpdf(self, x: ArrayLike) -> Array | float:
        """The logarithm of the density at `x`; minus infinity outside the support.

        Examples
        --------
        >>> from spatialeff.distributions import Laplace
        >>> Laplace(scale=0.5).logpdf([-1, 3])
        array([-2., -6.])
        """
        return self._at(x, lambda t: self._density(t)[0], -np.inf, -np.inf) - np.log(self._scale)

    @overload
    def score(self, x: float) -> float: ...
    @overload
    def score(self, x: ArrayLike) -> Array: ...
    def score(self, x: ArrayLike) -> Array | float:
        """The score for location, −f′(x)/f(x); NaN outside the support.

        Examples
        --------
        >>> from spatialeff.distributions import TukeyGH
        >>> TukeyGH().score([-1, 3])  # the normal law
        array([-1.,  3.])
        """
        return self._at(x, lambda t: self._density(t)[1], np.nan, np.nan) / self._scale

    @overload
    def cdf(self, x: float) -> float: ...
    @overload
    def cdf(self, x: ArrayLike) -> Array: ...
    def cdf(self, x: ArrayLike) -> Array | float:
        """The probability of a value of at most `x`.

        Examples
        --------
        >>> from spatialeff.distributions import TukeyGH
        >>> TukeyGH(g=1).cdf([-2, 0])  # a lognormal law, less 1
        array([0. , 0.5])
        """
        return ndtr(self._at(x, self._normal_score, -np.inf, np.inf))

    @overload
    def ppf(self, q: float) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike) -> Array | float:
        """The quantiles at the probabilities `q`.

        Examples
        --------
        >>> from spatialeff.distributions import TukeyGH
        >>> TukeyGH(g=1).ppf([0, 0.5, 1])
        array([-1.,  0., inf])
        """
        u = _numbers("q", q)
        if ((u < 0) | (u > 1)).any():
            raise SpatialEffError("q must hold probabilities, between 0 and 1.")
        return self._loc + self._scale * self._quantile(u.ravel(), *self._shape).reshape(u.shape)[()]

    def rvs(self, size: int | tuple[int, ...], *, seed: int | np.random.Generator = 0) -> Array:
        """Random draws. The same integer `seed` gives the same draws; a numpy Generator moves on.

        Examples
        --------
        >>> from spatialeff.distributions import SinhArcsinh
        >>> SinhArcsinh(epsilon=0.5).rvs((100, 2), seed=1).shape
        (100, 2)
        """
        sizes = [check_count("size", n, 0) for n in (size if isinstance(size, tuple) else (size,))]
        if not isinstance(seed, np.random.Generator):
            seed = np.random.default_rng(check_count("seed", seed, 0))
        return self.ppf((seed.integers(2**52, size=sizes) + 0.5) / 2**52)  # never 0 or 1

    @classmethod
    def fit(cls, data: ArrayLike, *, probabilities: ArrayLike | None = None) -> Self:
        """The law whose quantiles are nearest to those of `data`, in least squares.

        Parameters
        ----------
        data : array_like
            A vector of finite values.
        probabilities : array_like, optional
            Where quantiles are compared. By default the ventiles 0.05, 0.10, ..., 0.95.

        Examples
        --------
        >>> from spatialeff.distributions import TukeyGH
        >>> law = TukeyGH.fit(TukeyGH(g=0.5, h=0.2).rvs(100_000))
        >>> print("{g:.1f} {h:.1f}".format(**law.params))
        0.5 0.2
        """
        law, values = cls(), _numbers("data", data)
        p = VENTILES if probabilities is None else np.unique(_numbers("probabilities", probabilities))
        needed = len(law._params)
        if values.ndim != 1 or values.size < needed or not np.isfinite(values).all():
            raise SpatialEffError(f"data must be a vector of at least {needed} values, none NaN or infinite.")
        if p.size < needed or not ((p > 0) & (p < 1)).all():
            raise SpatialEffError(f"Give at least {needed} distinct probabilities, strictly between 0 and 1.")
        return law._with(fit_quantiles(law._transform, np.quantile(values, p), p))

    @cached_property
    def _transform(self) -> Transform:
        """The family as a transform of a normal variable, with this law's shape as its start."""
        if not (np.diff(self._quantile(_TRIAL_PROBABILITIES.copy(), *self._shape)) > 0).all():
            raise SpatialEffError(
                f"The quantile function of {self!r} must be finite and strictly increasing for 0 < u < 1."
            )
        ranges = [self.bounds.get(key, (-np.inf, np.inf)) for key in list(self._params)[2:]]
        return NumericalTransform(self._quantile, self._shape, *np.array(ranges, float).reshape(-1, 2).T)

    def _natural(self, law: Array) -> Array:
        """The public parameters of m + s T(z; γ), from `law` = (m, log s, γ)."""
        scale = np.exp(law[1])
        return np.array([law[0] - scale * self._median(law[2:]), scale, *law[2:]])

    def _with(self, law: Array) -> Self:
        """The member of this family that is m + s T(z; γ)."""
        return type(self)(**dict(zip(self._params, self._natural(law), strict=True)))

    def _normal_score(self, x: Array) -> Array:
        """Φ⁻¹(F(x)) for the standard law."""
        return self._transform.invert(x - self._median(self._shape), self._shape)

    def _density(self, x: Array) -> tuple[Array, Array]:
        """log f and φ for the standard law."""
        z = self._normal_score(x)
        inside = np.isfinite(z)
        scores = self._transform.scores(np.where(inside, z, 0.0), self._shape)
        return np.where(inside, scores.log_density, -np.inf), np.where(inside, scores.location, np.nan)

    def _median(self, shape: Array) -> float:
        return float(self._quantile(np.array([0.5]), *shape)[0])

    def _quantile(self, u: Array, *shape: float) -> Array:
        """`quantile`, with its answer checked."""
        demand = (
            f"{type(self).__name__}.quantile must take an array of probabilities and give one quantile each"
        )
        try:
            with np.errstate(all="ignore"):
                values = self.quantile(u, **dict(zip(list(self._params)[2:], shape, strict=True)))
            values = np.asarray(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise SpatialEffError(f"{demand} (use numpy's functions). It raised: {error}") from error
        if values.shape != u.shape:
            raise SpatialEffError(f"{demand}; for shape {u.shape} it gave shape {values.shape}.")
        return values

    def _at(self, x: ArrayLike, function: Callable[[Array], Array], left: float, right: float) -> Any:
        """A function of the standardised `x`, with its limits at the two infinities."""
        with np.errstate(all="ignore"):
            t = (_numbers("x", x) - self._loc) / self._scale
            result, finite = np.select([t < 0, t > 0], [left, right], np.nan), np.isfinite(t)
            result[finite] = function(t[finite])
        return result[()]

    def _default_shape(self) -> dict[str, float]:
        """The arguments of `quantile` after the first, with their defaults."""
        arguments = list(inspect.signature(self.quantile).parameters.values())
        if not arguments or any(a.default is a.empty or a.name in ("loc", "scale") for a in arguments[1:]):
            raise SpatialEffError(
                f"Write {type(self).__name__}.quantile as a static method such as `quantile(u, df=5.0)`: "
                "the probabilities, then each shape parameter with a starting value, and no loc or scale."
            )
        return {argument.name: argument.default for argument in arguments[1:]}


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise SpatialEffError(f"{name} must hold numbers only: {error}") from error
