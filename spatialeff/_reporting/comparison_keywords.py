"""Check the fits and the keywords that `compare` is given."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from .._errors import SpatialEffError, check_choice, check_count, check_flag, check_probability, first_few
from .._postestimation.effects import EFFECTS
from .._results import Fit
from .term_names import listed, matching, same_term

Effect: TypeAlias = Literal["direct", "indirect", "total"]
Statistic: TypeAlias = Literal["nobs", "llf", "aic", "bic", "pseudo_r2", "relative_efficiency"]

STATISTICS = {
    "nobs": "N",
    "llf": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "pseudo_r2": "Pseudo R²",
    "relative_efficiency": "Rel. efficiency",
}
_STARS = (0.05, 0.01, 0.001)
_MOST_DIGITS = 17


@dataclass(frozen=True)
class ComparisonSettings:
    """The keywords of `compare`, checked."""

    baseline: Any
    labels: dict[str, str]
    digits: int | None
    keep: list[str] | None
    drop: list[str]
    z: bool
    stars: list[float]
    effects: list[str]
    by: str
    stats: list[str]

    def label(self, term: str) -> str | None:
        """The name to show, if one was given. A term may be spelt without the spaces that formulaic adds."""
        found = (name for key, name in self.labels.items() if same_term(key, term))
        return self.labels.get(term, next(found, None))

    def select(self, terms: list[str]) -> list[str]:
        """Those of `terms` that `keep` and `drop` leave, in the order of `keep`."""
        if self.labels and all(self.label(term) is None for term in terms):  # a dict may serve many tables
            raise SpatialEffError(f"labels names no term. The terms are {first_few(terms, 30)}.")
        kept = terms if self.keep is None else matching("keep", self.keep, terms)
        dropped = matching("drop", self.drop, terms)
        if not (shown := [term for term in kept if term not in dropped]):
            raise SpatialEffError("keep and drop leave no term to show.")
        return shown


def named_fits(fits: Any) -> dict[Any, Fit]:
    """The fits by column name. Those of a list take their estimators' names, numbered if they repeat."""
    if isinstance(fits, Fit):
        fits = [fits]
    if isinstance(fits, str) or not isinstance(fits, Iterable):
        raise SpatialEffError(f"compare takes a dict or a list of fits; got {type(fits).__name__}.")
    given = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))
    if not given:
        raise SpatialEffError("There is nothing to compare. Give at least one fit.")
    for name, fit in given.items():
        if not isinstance(fit, Fit):
            raise SpatialEffError(
                f"compare takes spatialeff fits, but entry {name!r} is a {type(fit).__name__}."
            )
    if isinstance(fits, Mapping):
        return given
    names = [fit._fitted.estimate.label for fit in given.values()]
    repeats = len(set(names)) < len(names)
    return {(f"({i + 1}) " if repeats else "") + names[i]: fit for i, fit in given.items()}


def check_settings(
    fits: Mapping[Any, Fit],
    *,
    baseline: object,
    labels: object,
    digits: int | None,
    keep: object,
    drop: object,
    z: object,
    stars: object,
    effects: object,
    by: object,
    stats: object,
) -> ComparisonSettings:
    """Check every keyword of `compare`."""
    if labels is not None and not isinstance(labels, Mapping):
        raise SpatialEffError(f"labels must be a dict from terms to the names to show; got {labels!r}.")
    if digits is not None and check_count("digits", digits, 0) > _MOST_DIGITS:
        raise SpatialEffError(f"digits can be at most {_MOST_DIGITS}; got {digits}.")
    if isinstance(effects, bool):
        effects = EFFECTS * effects
    settings = ComparisonSettings(
        baseline=_baseline(fits, baseline),
        labels=dict(labels or {}),
        digits=digits,
        keep=None if keep is None else listed("keep", keep),
        drop=[] if drop is None else listed("drop", drop),
        z=check_flag("z", z),
        stars=_stars(stars),
        effects=_choices("effects", effects, EFFECTS),
        by=check_choice("by", by, ("term", "variable")),
        stats=_choices("stats", stats, tuple(STATISTICS)),
    )
    if settings.by != "term" and not settings.effects:
        raise SpatialEffError('by="variable" applies only to a table of effects. Add effects=True.')
    return settings


def check_label(label: object) -> str | None:
    """Check the key of a LaTeX cross-reference. Unlike text it cannot be escaped, so odd ones are refused."""
    if label is None or (isinstance(label, str) and re.fullmatch(r"[\w:./ -]+", label, re.ASCII)):
        return label
    raise SpatialEffError(f"label must be a LaTeX key of letters, digits and :._-/; got {label!r}.")


def _choices(keyword: str, value: object, known: tuple[str, ...]) -> list[str]:
    return list(dict.fromkeys(check_choice(keyword, name, known) for name in listed(keyword, value)))


def _stars(stars: Any) -> list[float]:
    if isinstance(stars, bool):
        return list(_STARS * stars)
    levels = stars if isinstance(stars, Iterable) else [stars]
    return sorted({check_probability("Each level in stars", level) for level in levels}, reverse=True)


def _baseline(fits: Mapping[Any, Fit], baseline: Any) -> Any:
    """The baseline's column name, from the fit itself, its name, or its name in another letter case."""
    if baseline is None:
        return next(iter(fits))
    for spelling in (str, lambda name: str(name).lower()):
        for name, fit in fits.items():
            if fit is baseline or (not isinstance(baseline, Fit) and spelling(name) == spelling(baseline)):
                return name
    shown = "That baseline" if isinstance(baseline, Fit) else f"baseline={baseline!r}"
    raise SpatialEffError(f"{shown} is not one of the fits compared. Use one of {first_few(fits, 20)}.")
