"""The saddlepoint test of a fit, beside the Wald and likelihood-ratio tests."""

import html
import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from ..._errors import SpatialEffError, check_choice
from ..fitted import FittedModel
from ..wald import wald_test
from .score import Score
from .setting import Setting
from .statistic import saddlepoint_statistic
from .surfaces import Coordinates

_RELATIONS = {"two-sided": "!=", "less": "<", "greater": ">"}


class Comparison(NamedTuple):
    """Another test of the same hypothesis."""

    statistic: float
    pvalue: float


@dataclass(frozen=True, repr=False)
class SaddlepointTest:
    """The result of `Fit.saddlepoint_test`.

    Attributes
    ----------
    statistic : float
        χ² with `df` degrees of freedom under the null.
    df : int
        The number of restrictions.
    pvalue : float
        For a one-sided alternative, from the statistic's signed root.
    wald, likelihood_ratio
        The same hypothesis by those tests, each with a `statistic` and a `pvalue`.
    null : tuple of (str, float)
    alternative : str
    notes : tuple of str

    Examples
    --------
    >>> from spatialeff import datasets, spregress
    >>> df, w = datasets.load("columbus")
    >>> test = spregress("CRIME ~ INC + HOVAL", data=df, W=w, est="ml").saddlepoint_test({"lambda": 0})
    >>> test.df, test.pvalue > test.wald.pvalue
    (1, True)
    """

    statistic: float
    df: int
    pvalue: float
    wald: Comparison
    likelihood_ratio: Comparison
    null: tuple[tuple[str, float], ...]
    alternative: str
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """The three tests, one a row.

        Examples
        --------
        >>> from spatialeff import datasets, spregress
        >>> df, w = datasets.load("columbus")
        >>> list(spregress("CRIME ~ INC", data=df, W=w).saddlepoint_test({"INC": -1}).to_frame().index)
        ['Saddlepoint', 'Wald', 'Likelihood ratio']
        """
        rows = [(test.statistic, self.df, test.pvalue) for test in (self, self.wald, self.likelihood_ratio)]
        return pd.DataFrame(rows, ["Saddlepoint", "Wald", "Likelihood ratio"], ["statistic", "df", "p_value"])

    def _heading(self) -> str:
        null = ", ".join(f"{name} = {value:g}" for name, value in self.null)
        against = null.replace(" = ", f" {_RELATIONS[self.alternative]} ")
        return f"Test of {null}" + (f" against {against}" if self.df == 1 else "")

    def _cells(self) -> pd.DataFrame:
        frame = self.to_frame()
        return pd.DataFrame(
            {
                "chi2": frame.statistic.map("{:.3f}".format),
                "df": frame.df,
                "p": frame.p_value.map("{:.4f}".format),
            }
        )

    def __repr__(self) -> str:
        notes = [textwrap.fill(f"Note: {note}", 78) for note in self.notes]
        return "\n".join([self._heading(), self._cells().to_string(col_space=8), *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.notes)
        heading = f"<p><b>{html.escape(self._heading())}</b></p>"
        table = self._cells().to_html(border=0)
        return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{table}{notes}</div>'


def saddlepoint_test(fitted: FittedModel, null: object, *, alternative: str = "two-sided") -> SaddlepointTest:
    """Test that some parameters have the values in `null`; the rest are nuisance parameters."""
    alternative = check_choice("alternative", alternative, _RELATIONS)
    setting = Setting(fitted)
    fixed = setting.read("null", null)
    if not fixed:
        raise SpatialEffError("There is no restriction to test. Give values, such as {'lambda': 0}.")
    if alternative != "two-sided" and len(fixed) > 1:
        raise SpatialEffError(
            f"alternative={alternative!r} needs a single restriction, and the null has {len(fixed)}. "
            "Test one parameter, or use alternative='two-sided'."
        )
    tested = list(fixed)
    restricted, llf = setting.restricted(fixed)
    statistic = saddlepoint_statistic(setting.model, setting.estimate, restricted, tested)
    ratio = max(2 * float(setting.llf - llf), 0.0)
    gaps = setting.estimate[tested] - restricted[tested]

    def judged(value: float) -> Comparison:
        if alternative == "two-sided":
            return Comparison(value, float(chdtrc(len(tested), value)))
        signed_root = np.copysign(np.sqrt(value), gaps[0])
        return Comparison(value, float(ndtr(signed_root if alternative == "less" else -signed_root)))

    names = {setting.position(name): name for name in setting.names}
    notes = (
        [] if fitted.estimate.converged else ["The fit did not converge, so none of these tests is reliable."]
    )
    if statistic.rival_peak and statistic.value < ratio:
        notes.append(
            "Under the null, these data could hardly tell lambda from rho. The saddlepoint test is then "
            "conservative, and the likelihood ratio has more power."
        )
    return SaddlepointTest(
        statistic=statistic.value,
        df=len(tested),
        pvalue=judged(statistic.value).pvalue,
        wald=judged(_wald(setting, fixed)),
        likelihood_ratio=judged(ratio),
        null=tuple((names[position], value) for position, value in fixed.items()),
        alternative=alternative,
        notes=tuple(notes),
    )


def _wald(setting: Setting, fixed: dict[int, float]) -> float:
    """On the fit's own covariance; but that leaves out σ², so a null on σ² takes the expected information."""
    fitted, size = setting.fitted, len(setting.estimate)
    if size - 1 not in fixed:
        unnamed = size - len(setting.names)
        return wald_test(fitted, {fitted.terms[i - unnamed]: value for i, value in fixed.items()}).statistic
    score = Score(setting.model, setting.estimate)
    slopes = Coordinates(score, list(fixed)).gradient(np.zeros(size)) @ score.axes
    lengths = np.linalg.norm(slopes, axis=1)
    gaps = (setting.estimate[list(fixed)] - list(fixed.values())) / lengths
    return float(np.sum(np.linalg.lstsq(slopes / lengths[:, None], gaps, rcond=None)[0] ** 2))
