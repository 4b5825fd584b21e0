"""Check the fits and the keywords that `compare` is given."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, Literal, ParamSpec, TypeAlias, TypeVar

import pandas as pd

from .._errors import SpatialEffError, check_choice, check_count, check_flag, check_probability, first_few
from .._postestimation.effects import EFFECTS
from .._results import Fit
from .markup import one_line
from .term_names import listed, same_term, selected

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
DIGITS = 3
_STARS = (0.05, 0.01, 0.001)
_MOST_DIGITS = 17
_P = ParamSpec("_P")
_T = TypeVar("_T")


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
    rows: dict[str, list[Any] | None]  # a value for each column; None removes the row of that name
    notes: list[str]
    automatic_notes: bool

    def label(self, term: str) -> str | None:
        """The name to show, if one was given. A term may be spelt without the spaces that formulaic adds."""
        found = (name for key, name in self.labels.items() if same_term(key, term))
        return self.labels.get(term, next(found, None))

    def select(self, terms: list[str], factors: list[str]) -> list[str]:
        """Those of `terms` that `keep` and `drop` leave. `labels` may name `factors` as well as terms."""
        # One match is enough, since a dict may serve many tables.
        if self.labels and all(self.label(term) is None for term in terms + factors):
            raise SpatialEffError(f"labels names no term. The terms are {first_few(terms, 30)}.")
        return selected(terms, self.keep, self.drop)


def one_positional(right_form: str) -> Callable[[Callable[_P, _T]], Callable[_P, _T]]:
    """Have a function show the `right_form` when it is given a second argument by position."""

    def decorate(function: Callable[_P, _T]) -> Callable[_P, _T]:
        @wraps(function)
        def checked(*args: _P.args, **kwargs: _P.kwargs) -> _T:
            if len(args) > 1:
                raise TypeError(right_form)
            return function(*args, **kwargs)

        return checked

    return decorate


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
    rows: object,
    notes: object,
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
        rows=_rows(rows, list(fits)),
        notes=_notes(notes),
        automatic_notes=notes is not False,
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


def _rows(rows: object, columns: list[Any]) -> dict[str, list[Any] | None]:
    if rows is not None and not isinstance(rows, Mapping):
        raise SpatialEffError(
            f"rows must be a dict from each row's label to its cells, as in {{'Controls': ['no', 'yes']}}; "
            f"got {rows!r}."
        )
    return {one_line(label): _cells(label, cells, columns) for label, cells in (rows or {}).items()}


def _cells(label: object, cells: Any, columns: list[Any]) -> list[Any] | None:
    """A value for each column, from a list, from a dict or Series by column name, or from one for all."""
    if cells is None:
        return None
    if isinstance(cells, pd.Series) and not isinstance(cells.index, pd.RangeIndex):
        cells = cells.to_dict()
    if isinstance(cells, Mapping):
        if unknown := [name for name in cells if name not in columns]:
            raise SpatialEffError(
                f"rows[{label!r}] names {first_few(unknown)}, but the columns are {first_few(columns, 20)}."
            )
        return [cells.get(name) for name in columns]
    if not pd.api.types.is_list_like(cells):
        return [cells] * len(columns)
    if len(cells := list(cells)) != len(columns):
        raise SpatialEffError(
            f"rows[{label!r}] needs a cell for each of the {len(columns)} columns, and has {len(cells)}. "
            "Give None for an empty cell, or a dict by column name."
        )
    return list(cells)


def _notes(notes: object) -> list[str]:
    try:
        return [] if notes is None or isinstance(notes, bool) else listed("notes", notes)
    except SpatialEffError:
        raise SpatialEffError(f"notes must be a text or a list of texts, or False; got {notes!r}.") from None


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
