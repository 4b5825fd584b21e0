"""The notes under a table of fits that say what each column estimates, and what speaks against it."""

from collections.abc import Callable, Iterable, Iterator

from .._estimators.catalogue import entry_of
from .._postestimation.fitted import FittedModel
from .._postestimation.self_check import median_claim, self_check

_CLUSTERED = {"cr3": "the jackknife's (CR3)", "cr1": "the sandwich's (CR1)"}


def joined(names: Iterable[object]) -> str:
    """Columns' names between commas. One that holds such a mark itself is quoted."""
    return ", ".join(f"“{name}”" if {",", ";"} & set(name) else name for name in map(str, names))


def grouped(remarks: Iterable[tuple[str, str]]) -> dict[str, str]:
    """From pairs of a column and a remark, each remark's columns as text. Empty remarks are left out."""
    columns: dict[str, list[str]] = {}
    for name, remark in remarks:
        columns.setdefault(remark, []).append(name)
    return {remark: joined(names) for remark, names in columns.items() if remark}


def model_notes(fits: dict[str, FittedModel], label: Callable[[str], str | None]) -> list[str]:
    """What a reader of a paper must know: the response, and the kind of any clustered errors."""

    def by_column(remarks: dict[str, str]) -> str:
        groups = grouped(remarks.items())
        if len(set(remarks.values())) == 1:
            return "".join(groups)
        return "; ".join(f"{remark} in {names}" for remark, names in groups.items())

    responses = {name: label(own.design.response) or own.design.response for name, own in fits.items()}
    kinds = {
        name: _CLUSTERED[own.estimate.vce] for name, own in fits.items() if own.estimate.vce in _CLUSTERED
    }
    notes = [f"Dependent variable: {by_column(responses)}."]
    if kinds:
        notes.append(
            f"Clustered errors are {by_column(kinds)}, with t on one degree fewer than the clusters."
        )
    return notes


def location_notes(fits: dict[str, FittedModel], effects: bool, intercept: bool) -> list[str]:
    """Whether the table's effects, or else its intercepts and slopes, are of the mean or the median."""
    claims = {name: claim for name, fitted in fits.items() if (claim := median_claim(fitted))}
    notes = []
    if intercept and 0 < len(claims) < len(fits):
        notes.append(f"The intercept is a median for {joined(claims)}, and otherwise a mean.")
    groups = grouped(
        (name, claim.brief)
        for name, claim in claims.items()
        if effects or fits[name].estimate.specification.heteroskedastic
    )
    return notes + [f"{names}: {brief}" for brief, names in groups.items()]


def _doubts(fitted: FittedModel, advice: bool) -> Iterator[str]:
    if entry_of(fitted.estimate.specification).needs_density and (ties := fitted.problem.ties):
        yield "the response is heavily tied, " + (
            "so the estimates and standard errors can shrink to zero."
            if ties.fatal
            else "so unless that is from rounding, the estimates and standard errors may be too near zero."
        )
    for finding in self_check(fitted).caveats:
        yield f"{finding.brief} {finding.remedy * advice}".rstrip()
    yield from (caveat.brief for caveat in fitted.estimate.caveats)


def caveat_notes(fits: dict[str, FittedModel], advice: bool) -> list[str]:
    """What speaks against each column, and with `advice` what its author can do about it."""
    groups = grouped((name, doubt) for name, fitted in fits.items() for doubt in _doubts(fitted, advice))
    every = joined(fits) if len(fits) > 2 else None
    return [f"{'All columns' if names == every else names}: {brief}" for brief, names in groups.items()]
