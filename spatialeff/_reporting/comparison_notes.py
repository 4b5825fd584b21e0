"""The notes under a table of fits that say what each column estimates, and what speaks against it."""

from collections.abc import Iterable

from .._postestimation.fitted import FittedModel
from .._postestimation.self_check import median_claim, self_check


def grouped(remarks: Iterable[tuple[str, str]]) -> dict[str, str]:
    """From pairs of a column and a remark, each remark's columns as text. Empty remarks are left out."""
    columns: dict[str, list[str]] = {}
    for name, remark in remarks:
        columns.setdefault(remark, []).append(name)
    return {remark: ", ".join(names) for remark, names in columns.items() if remark}


def location_notes(fits: dict[str, FittedModel], effects: bool, intercept: bool) -> list[str]:
    """Whether the table's effects, or else its intercepts and slopes, are of the mean or the median."""
    claims = {name: claim for name, fitted in fits.items() if (claim := median_claim(fitted))}
    notes = []
    if intercept and 0 < len(claims) < len(fits):
        notes.append(f"The intercept is a median for {', '.join(claims)}, and otherwise a mean.")
    groups = grouped(
        (name, claim.brief)
        for name, claim in claims.items()
        if effects or fits[name].estimate.specification.heteroskedastic
    )
    return notes + [f"{names}: {brief}" for brief, names in groups.items()]


def caveat_notes(fits: dict[str, FittedModel]) -> list[str]:
    groups = grouped(
        (name, caveat.brief)
        for name, fitted in fits.items()
        for caveat in (*self_check(fitted).caveats, *fitted.estimate.caveats)
    )
    every = ", ".join(fits) if len(fits) > 2 else None
    return [f"{'All columns' if names == every else names}: {brief}" for brief, names in groups.items()]
