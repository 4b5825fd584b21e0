"""``[price ~ cost + tax]`` in a formula: endogenous regressors, and their instruments."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .._errors import SpatialEffError
from .expression import Expression
from .formulaic_api import Term, display, parse

_QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]+`""")
_FORM = "Write it like 'y ~ x + [price ~ cost + tax]'"


class Bracket(NamedTuple):
    """The terms on each side of the '~' in square brackets."""

    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()


def _brackets(formula: str) -> list[tuple[int, int, int]]:
    """Where each '[', its '~' and its ']' are. A subscript, as in ``x[~mask]``, is no such bracket."""
    text = _QUOTED.sub(lambda quoted: "q" * len(quoted[0]), formula)
    found, depth, start, tilde = [], 0, -1, -1
    for at, character in enumerate(text):
        if character in "([{":
            if depth == 0:
                opens = character == "[" and not re.search(r"[\w)\]]\s*$", text[:at])
                start, tilde = at if opens else -1, -1
            depth += 1
        elif character == "~" and depth == 1:
            tilde = at
        elif character in ")]}":
            depth -= 1
            if depth == 0 and start >= 0 and tilde >= 0:
                found.append((start, tilde, at))
    return found


def has_bracket(formula: object) -> bool:
    return isinstance(formula, str) and bool(_brackets(formula))


def split_bracket(formula: str) -> tuple[str, Bracket]:
    """The formula with the endogenous terms in the bracket's place, and the bracket."""
    found = _brackets(formula)
    if not found:
        return formula, Bracket()
    if len(found) > 1:
        raise SpatialEffError(
            "A formula may have one bracket, since every instrument serves every endogenous regressor. "
            "Write it like 'y ~ x + [p1 + p2 ~ z1 + z2]'."
        )
    start, tilde, end = found[0]
    before, left, right = formula[:start], formula[start + 1 : tilde], formula[tilde + 1 : end]
    after = formula[end + 1 :]
    if "~" not in before or before.rstrip()[-1] not in "~+" or after.strip()[:1] not in ("", "+", "-"):
        raise SpatialEffError(
            f"In {formula!r}, the bracket must be added to the other regressors. {_FORM}, with any "
            "interaction of an endogenous regressor inside it."
        )
    sides = []
    for side in (left, right):
        parsed = parse(side if side.strip() else "1")
        sides.append(tuple(term for term in parsed.terms if term.factors))
        if parsed.response is not None or parsed.has_dot or not sides[-1]:
            raise SpatialEffError(f"The bracket in {formula!r} needs named terms on both sides. {_FORM}.")
    return f"{before}({left}){after}", Bracket(*sides)


def data_columns(terms: Iterable[Term], expressions: Mapping[str, Expression]) -> set[str]:
    return {name for term in terms for code in term.factors for name in expressions[code].columns}


def check_exogenous(
    bracket: Bracket, others: Iterable[Term], response: str, expressions: Mapping[str, Expression]
) -> None:
    """Refuse an endogenous term whose every column is used again by a term that is taken as exogenous."""
    keys, outcome = {term.key for term in bracket.endogenous}, set(expressions[response].columns)
    exogenous = [*(term for term in others if term.key not in keys), *bracket.instruments]
    for term in bracket.instruments:
        if outcome and outcome <= data_columns([term], expressions):
            raise SpatialEffError(f"The instrument {_name(term)} depends on the response. Remove it.")
    for term in bracket.endogenous:
        own = data_columns([term], expressions)
        if own and own <= data_columns(exogenous, expressions):
            users = [other for other in exogenous if own & data_columns([other], expressions)]
            raise SpatialEffError(
                f"{_name(term)} is endogenous, but {', '.join(map(_name, users))} would be taken as "
                "exogenous. Put every regressor that depends on it left of the '~' in the bracket, and keep "
                "it out of the instruments and of heteroskedastic=."
            )


def _name(term: Term) -> str:
    return ":".join(map(display, term.factors))
