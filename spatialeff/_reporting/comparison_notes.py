"""The notes under a table of fits that say what each column assumes, and what speaks against that."""

from collections.abc import Iterable

from .._design import Design
from .._postestimation.fitted import FittedModel
from .._postestimation.self_check import median_claim, self_check
from .text_layout import in_words


def _grouped(remarks: Iterable[tuple[str, str]]) -> dict[str, str]:
    """From pairs of a column and a remark, each remark's columns as text. Empty remarks are left out."""
    columns: dict[str, list[str]] = {}
    for name, remark in remarks:
        columns.setdefault(remark, []).append(name)
    return {remark: ", ".join(names) for remark, names in columns.items() if remark}


def assumptions_note(fits: dict[str, FittedModel]) -> str:
    groups = _grouped((name, fitted.estimate.assumes) for name, fitted in fits.items())
    parts = [assumes + f" ({names})" * (len(groups) > 1) for assumes, names in groups.items()]
    return f"Assumed errors: {'; '.join(parts).removesuffix('.')}."


def location_notes(fits: dict[str, FittedModel], effects: bool, intercept: bool) -> list[str]:
    """Whether the table's effects, or else its intercepts and slopes, are of the mean or the median."""
    claims = {name: claim for name, fitted in fits.items() if (claim := median_claim(fitted))}
    notes = []
    if intercept and 0 < len(claims) < len(fits):
        notes.append(f"The intercept is a median for {', '.join(claims)}, and otherwise a mean.")
    groups = _grouped(
        (name, claim.brief)
        for name, claim in claims.items()
        if effects or fits[name].estimate.specification.heteroskedastic
    )
    return notes + [f"{names}: {brief}" for brief, names in groups.items()]


def effects_notes(fits: dict[str, FittedModel]) -> list[str]:
    """Which columns have which fixed effects."""

    def remark(design: Design) -> str:
        if design.effects is None:
            return ""
        text = in_words([factor.name for factor in design.effects.factors])
        return f"{text[0].upper()}{text[1:]} fixed effects" if design.panel else f"Fixed effects for {text}"

    groups = _grouped((name, remark(fitted.design)) for name, fitted in fits.items())
    return [f"{text}: {names}." for text, names in groups.items()]


def caveat_notes(fits: dict[str, FittedModel]) -> list[str]:
    groups = _grouped(
        (name, caveat.brief)
        for name, fitted in fits.items()
        for caveat in (*self_check(fitted).caveats, *fitted.estimate.caveats)
    )
    return [f"{names}: {brief}" for brief, names in groups.items()]
