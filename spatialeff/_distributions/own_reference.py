"""A law of the user's own as the reference of a rank-and-sign estimator."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from .._errors import SpatialEffError
from .._typing import Array
from .reference import Reference
from .sample import robust_scale

_Z = np.linspace(-7.0, 7.0, 281)  # normal scores, for the trapezoid rule
_MASS = np.exp(-0.5 * _Z**2) / np.exp(-0.5 * _Z**2).sum()
_DIFFERENCE = 1e-4  # of the probability in the nearer tail
_EXAMPLES = "scipy.stats.t(5) or spatialeff.distributions.TukeyGH(g=0.5)"


class OwnReference:
    """The law with median zero and unit variance (appendix A.9 of the rank-and-sign paper).

    If its tails are too heavy for a variance, it gets the normal law's interquartile range instead.
    """

    def __init__(self, law: Any) -> None:
        self._law, self._last = law, (np.empty(0), np.empty(0), np.empty(0))
        try:
            with np.errstate(all="ignore"):
                x, heights = self._quantile(ndtr(_Z)), law.logpdf(self._quantile(ndtr(np.array([-5, 0, 5]))))
        except (AttributeError, TypeError, ValueError) as error:
            raise SpatialEffError(
                f"reference must be a continuous law with its parameters given, such as {_EXAMPLES}; "
                f"got {law!r}."
            ) from error
        self.name, central = _name(law), np.abs(_Z) <= 5
        if x.shape != _Z.shape or not (np.isfinite(x[central]).all() and np.isfinite(heights[1])):
            raise SpatialEffError(
                f"reference={self.name} has no finite quantiles, or no density at its median. Check its "
                "parameters, which must be single numbers."
            )
        if not (heights[[0, 2]] < heights[1] + np.log(0.01)).all():
            raise SpatialEffError(
                f"The density of reference={self.name} does not fade at both ends, so its score says nothing "
                f"of where they lie. Use a law with a continuous density, such as {_EXAMPLES}."
            )
        self._median = float(x[len(x) // 2])
        x = np.where(np.isfinite(x), x - self._median, 0.0)
        squares = _MASS * (x - _MASS @ x) ** 2
        self._has_variance = bool(squares[~central].sum() < 0.02 * squares.sum())
        quartiles = self._quantile(np.array([0.25, 0.75]))
        self._scale = float(np.sqrt(squares.sum()) if self._has_variance else np.ptp(quartiles) / 1.349)
        mean = float(_MASS[central] @ x[central] if not self._has_variance else _MASS @ x)
        self.standard = Reference(self._scores, float(np.exp(heights[1])) * self._scale, mean / self._scale)

    def sigma(self, residuals: Array, deviation: float) -> float:
        """The scale that matches the law to residuals with this standard deviation."""
        return deviation if self._has_variance else robust_scale(np.sort(residuals))

    def _quantile(self, u: Array) -> Array:
        return np.asarray(self._law.ppf(u), dtype=float)

    def _scores(self, u: Array) -> tuple[Array, Array]:
        """Differences in probability stay inside the support. Most steps of a fit ask for the same u."""
        last = self._last
        if not np.array_equal(u, last[0]):
            step = _DIFFERENCE * np.minimum(u, 1 - u)
            below, above = self._quantile(u - step), self._quantile(u + step)
            score = (self._law.logpdf(below) - self._law.logpdf(above)) / (above - below)
            self._last = last = u, score * self._scale, (self._quantile(u) - self._median) / self._scale
        return last[1], last[2]


def _name(law: Any) -> str:
    if not hasattr(law, "dist"):  # which a frozen distribution of scipy has
        return str(getattr(law, "name", law))
    given = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
    return f"{law.dist.name}({', '.join(given)})"
