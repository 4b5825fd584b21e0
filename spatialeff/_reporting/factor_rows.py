"""Which factors' effects a fit has, whether absorbed, a panel's own, or dummies in the formula."""

import re
from collections.abc import Collection, Sequence

from .._design import Design


def dummies(design: Design) -> dict[str, list[str]]:
    """The terms of each factor in the formula, by a name as `absorb=` spells it: "state" or "state:year"."""
    found: dict[str, list[str]] = {}
    for column in design._learnt.columns:
        factors = [design._learnt.factors[code] for code, _ in column.parts]
        if factors and all(factor.levels is not None for factor in factors):
            names = [re.sub(r"^C\(`?([\w .]+)`?(,.*)?\)$", r"\1", factor.name) for factor in factors]
            found.setdefault(":".join(names), []).append(column.name)
    return found


def factor_rows(designs: Sequence[Design], shown: Collection[str]) -> dict[str, list[bool]]:
    """For each factor whose effects are not all among the `shown` terms, which designs have it.

    Dummies for a panel's periods or units share the row of its "time" or "individual" effects.
    """
    roles: dict[str, str] = {}
    for design in designs:
        if panel := design.panel:
            own = {"individual": panel.units.name, "time": panel.periods.name}
            roles |= {str(own[role]): role for role in panel.effects if own[role] is not None}
    unseen, present = [], []
    for design in designs:
        removed = [factor.name for factor in design.effects.factors] if design.effects else []
        entered = dummies(design)
        unseen += removed + [name for name, terms in entered.items() if not set(terms) <= set(shown)]
        present.append({_key(roles.get(name, name)) for name in (*removed, *entered)})
    names: dict[frozenset[str], str] = {}
    for name in unseen:
        names.setdefault(_key(roles.get(name, name)), roles.get(name, name))
    return {name: [key in keys for keys in present] for key, name in names.items()}


def _key(name: str) -> frozenset[str]:
    return frozenset(name.split(":"))


def factor_title(name: str) -> str:
    """Such as "State × year", from "state:year"."""
    return (name[0].upper() + name[1:]).replace(":", " × ")


def terms_behind_effects(design: Design, shown: Collection[str], by: str) -> list[str]:
    """The regressors, with their lags, whose coefficients make up the effects that are `shown`."""
    learnt = design._learnt

    def is_shown(name: str) -> bool:
        if by == "term":
            return name in shown
        parts = learnt.unlagged_columns()[name].parts
        variables = [variable for code, _ in parts for variable in learnt.factors[code].expression.columns]
        return any(row == one or row.startswith(f"{one}[") for row in shown for one in variables)

    sources = {design.names[column.position]: column.source for column in design.lagged}
    return [name for name in design.names if is_shown(sources.get(name, name))]
