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


def _advice(keyword: str) -> str | None:
    if keyword in OWN_KEYWORDS:
        return f"Its estimators cannot honour {keyword}=. Use spregress with est={takers(keyword)}."
    if keyword in ("cluster", "hac", "absorb"):
        return "It is for spregress, sarnp, sarflex, spxtregress and compare_estimators."
    return "It is for panels: use spxtregress." if keyword in ("time", "effects", "sarpanel") else None


def command(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Give an unknown keyword a helpful error. Another command's keyword may be passed as None."""
    return with_checked_keywords(function, [field.name for field in fields(Call)], _advice)
