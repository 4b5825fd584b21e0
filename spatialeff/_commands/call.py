"""A user's call to any command, as one typed object."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Literal, ParamSpec, TypeVar

from .._errors import with_checked_keywords
from .._estimators.catalogue import OWN_KEYWORDS, takers
from .._estimators.specification import EstimatorKeywords

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

Normalization = Literal["spectral", "minmax", "row"]
Missing = Literal["raise", "drop"]
Method = Literal["auto", "exact", "approx"]
Effects = Literal["individual", "time", "twoways", "random"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Call(EstimatorKeywords):
    """The arguments as they were given. A command makes one first, as `Call(**locals())`."""

    formula: str
    data: Any
    W: Any = None
    dvarlag: Any = None
    ivarlag: Any = None
    id: Any = None
    time: Any = None
    effects: Effects | None = None
    sarpanel: bool | None = None
    normalize: Normalization | None = None
    missing: Missing = "raise"
    method: Method = "auto"
    progress: bool | None = None


_STATA_OPTIONS = {
    "force": "Stata's force is missing='drop'.",
    "ml": "Stata's ml is est='ml', in spregress.",
    "gs2sls": "Stata's gs2sls is est='gs2sls', in spregress.",
    "robust": (
        "Stata's vce(robust) after spregress is vce='robust', which allows i.i.d. errors of any law. "
        "For unequal variances, use heteroskedastic=True."
    ),
    "level": "Set the level after the fit: level(90) is fit.summary(alpha=0.1) or fit.conf_int(alpha=0.1).",
    "fe": "Stata's fe is effects='individual', the default of spxtregress. For groups, use absorb='g'.",
    "re": "Stata's re is effects='random', in spxtregress.",
    **dict.fromkeys(("noconstant", "nocons"), "Leave the constant out in the formula: 'y ~ 0 + x'."),
}


def _advice(keyword: str) -> str | None:
    if keyword in _STATA_OPTIONS:
        return _STATA_OPTIONS[keyword]
    if keyword in OWN_KEYWORDS:
        return f"Its estimators cannot honour {keyword}=. Use spregress with est={takers(keyword)}."
    if keyword in ("cluster", "hac", "absorb"):
        return "It is for spregress, sarnp, sarflex, spxtregress and compare_estimators."
    return "It is for panels: use spxtregress." if keyword in ("time", "effects", "sarpanel") else None


def command(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Give an unknown keyword a helpful error. Another command's keyword may be passed as None."""
    return with_checked_keywords(function, [field.name for field in fields(Call)], _advice)
