"""From the text of a formula and of `ivarlag` to named columns, each a product of factors."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._errors import DataWarning, SpatialEffError, warn
from .._limits import require_memory
from .._typing import Array
from .endogenous import Bracket, check_exogenous, data_columns, split_bracket
from .expression import Expression, compile_factor
from .factors import Factor
from .formulaic_api import Parsed, Term, as_code, coding, display, full_rank_products, parse
from .frame import Frame

_INTERCEPT = Term(())
_RESERVED = ("Intercept", "lambda", "rho")


class Column(NamedTuple):
    """The recipe for one column of X: `scale` times the product of its parts.

    A part names a factor by its code, and picks one of that factor's columns (by position) or, for a
    categorical, gives the value that the column takes at each level.
    """

    name: str
    parts: tuple[tuple[str, int | Array], ...]
    scale: float = 1.0

    def values(self, factors: Mapping[str, Array]) -> Any:
        """The product of the parts, given each factor's values. A scalar for the intercept."""
        product: Any = None if self.parts and self.scale == 1 else self.scale
        with np.errstate(over="ignore"):
            for code, pick in self.parts:
                part = factors[code][:, pick] if isinstance(pick, int) else pick[factors[code]]
                product = part if product is None else product * part
        return product


@dataclass(frozen=True)
class ParsedModel:
    """What the formulas ask for, before any value is seen."""

    response: str
    terms: tuple[Term, ...]
    lagged: tuple[tuple[Term, ...], ...]  # the terms of each entry of ivarlag
    expressions: dict[str, Expression]
    ratios: tuple[tuple[str, str], ...]  # each a/b, to warn that it does not divide
    scales: dict[str, tuple[Term, ...]]  # the terms of each formula for the log scale
    scale_only: frozenset[str]  # the codes of the factors that nothing else uses
    bracket: Bracket
    instrument_only: frozenset[str]  # likewise


def parse_model(
    formula: object,
    lagged: Sequence[str | None],
    frame: Frame,
    context: Mapping[str, Any],
    keys: Collection[str],
    scales: Sequence[str] = (),
) -> ParsedModel:
    """Read the formulas. None in `lagged` means every term, and ``.`` leaves out the `keys` columns."""
    if not isinstance(formula, str):
        raise SpatialEffError(
            f"The formula comes first and is a string, such as 'y ~ x1 + x2'; got {type(formula).__name__}."
        )
    formula, bracket = split_bracket(formula)
    main = parse(formula)
    response = main.response
    if response is None:
        raise SpatialEffError(f"The formula {formula!r} has no response. Write it like 'y ~ x1 + x2'.")
    expressions = {response: compile_factor(response, frame, context)}
    in_bracket = (*bracket.endogenous, *bracket.instruments)
    bracketed = {code: compile_factor(code, frame, context) for term in in_bracket for code in term.factors}
    if main.has_dot:
        taken = {*keys, *expressions[response].columns, *data_columns(in_bracket, bracketed)}
        main = parse(formula, [name for name in frame.predictors() if name not in taken])
    lags = [main.terms if text is None else _lag_terms(text) for text in lagged]
    for term in itertools.chain(main.terms, *lags):
        if response in term.factors:
            raise SpatialEffError(
                f"The response {display(response)!r} is among the regressors or in ivarlag. Remove it: "
                "its spatial lag enters through W=."
            )
        for code in term.factors:
            if code not in expressions:
                expressions[code] = compile_factor(code, frame, context)
    lagged_terms = tuple(tuple(term for term in terms if term.factors) for terms in lags)
    in_mean, ratios, scale_terms = set(expressions), main.ratios, {}
    for text in scales:
        scale = _parse_scale(text)
        scale_terms[text], ratios = tuple(term for term in scale.terms if term.factors), ratios + scale.ratios
        for code in (code for term in scale.terms for code in term.factors):
            if code not in expressions:
                expressions[code] = compile_factor(code, frame, context)
            outcome = set(expressions[response].columns)
            if code == response or (outcome and outcome <= set(expressions[code].columns)):
                raise SpatialEffError(
                    f"In heteroskedastic=, {display(code)} depends on the response, which would bias every "
                    "coefficient. Model the scale by regressors or other exogenous columns."
                )
    scale_only = frozenset(expressions.keys() - in_mean)
    instrument_only, expressions = frozenset(bracketed.keys() - expressions), expressions | bracketed
    check_exogenous(bracket, itertools.chain(main.terms, *lags, *scale_terms.values()), response, expressions)
    if {term.key for term in bracket.endogenous} & {t.key for terms in scale_terms.values() for t in terms}:
        raise SpatialEffError(
            "heteroskedastic= names an endogenous regressor, which would bias every coefficient. Model the "
            "scale by exogenous columns, or use heteroskedastic=True."
        )
    return ParsedModel(
        response,
        main.terms,
        lagged_terms,
        expressions,
        ratios,
        scale_terms,
        scale_only,
        bracket,
        instrument_only,
    )


def _parse_scale(text: str) -> Parsed:
    parsed = parse(text.strip().removeprefix("~"))
    if parsed.response is not None or parsed.has_dot or not any(term.factors for term in parsed.terms):
        raise SpatialEffError(
            "heteroskedastic= takes the terms of the log scale, such as 'x1 + log(pop)', or True; "
            f"got {text!r}."
        )
    return parsed


def lay_out_scales(parsed: ParsedModel, factors: dict[str, Factor]) -> dict[str, tuple[Column, ...]]:
    """The columns of each formula for the log scale. Its constant is implied, and has no column."""
    return {
        text: tuple(
            column
            for group in _columns(_with_intercept(terms), factors).values()
            for column in group
            if column.parts
        )
        for text, terms in parsed.scales.items()
    }


def lay_out_instruments(parsed: ParsedModel, factors: dict[str, Factor]) -> list[Column]:
    """The columns of the instruments, coded as they would be beside the exogenous regressors."""
    endogenous = {term.key for term in parsed.bracket.endogenous}
    own = {term.key: term for term in parsed.terms if term.key not in endogenous}
    excluded = [term for term in parsed.bracket.instruments if term.key not in own]
    columns = _columns([*own.values(), *excluded], factors)
    return [column for term in excluded for column in columns[term.key]]


def _lag_terms(text: str) -> tuple[Term, ...]:
    parsed = parse(text)
    if parsed.response is not None or parsed.has_dot:
        raise SpatialEffError(
            f"ivarlag takes terms, such as 'x1 + x2', or True for all of them; got {text!r}."
        )
    return parsed.terms


def lay_out(
    parsed: ParsedModel, factors: dict[str, Factor], values: dict[str, Array], has_effects: bool
) -> tuple[list[Column], list[list[Column]]]:
    """The formula's columns, and the columns that each entry of `ivarlag` lags."""
    _check_factors(parsed, factors, len(values[parsed.response]))
    terms = parsed.terms
    main = _columns(_with_intercept(terms) if has_effects else terms, factors)
    if has_effects:  # they take the intercept's place
        del main[_INTERCEPT.key]
    lagged = []
    for lag_terms in parsed.lagged:
        own = _columns(_with_intercept(lag_terms), factors)
        groups = [main.get(term.key, own[term.key]) for term in lag_terms]
        lagged.append([column for group in groups for column in _without_constant(group, values)])
        if not lagged[-1]:
            raise SpatialEffError(
                "ivarlag has no regressor to lag; the intercept never is. Name one, as 'x1'."
            )
    columns = [column for group in main.values() for column in group]
    for column in columns:
        if column.parts and column.name in _RESERVED:
            raise SpatialEffError(
                f"A regressor may not be called {column.name!r}, which names one of the model's own "
                f"coefficients. Rename the column, or write I(`{column.name}`)."
            )
    return columns, lagged


def refuse_repeated_names(names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise SpatialEffError(f"Two regressors would be called {name!r}. Rename the column of that name.")


def _check_factors(parsed: ParsedModel, factors: dict[str, Factor], n_rows: int) -> None:
    response = factors[parsed.response]
    if response.levels is not None or response.width > 1:
        raise SpatialEffError(
            f"The response {response.name!r} must be one column of numbers. Convert it to numbers or, for "
            f"the chance of one category, write I({as_code(response.name)} == 'that category')."
        )
    for factor in factors.values():
        if factor.levels is not None and len(factor.levels) < 2:
            raise SpatialEffError(
                f"{factor.name} is {factor.levels.tolist()[0]!r} in every row used, so its effect is not "
                "identified. Leave it out of the formula."
            )
    for term in itertools.chain(
        parsed.terms, *parsed.lagged, *parsed.scales.values(), parsed.bracket.instruments
    ):
        width = math.prod(factors[code].width for code in term.factors)
        name = ":".join(display(code) for code in term.factors)
        if width > 1 and width >= n_rows:
            raise SpatialEffError(
                f"The model is not identified: {name} has {width:,} columns, and {n_rows:,} rows are too "
                "few. Leave it out, or merge some of its levels."
            )
        require_memory(24 * width * n_rows, f"{name}, with {width:,} columns,", "Merge some of its levels.")
    for outer, quotient in parsed.ratios:
        if outer in factors and factors[outer].levels is None:
            warn(f"In a formula, '/' nests one term in another. To divide, write I({quotient}).", DataWarning)
            break


def _with_intercept(terms: Sequence[Term]) -> list[Term]:
    return [_INTERCEPT, *(term for term in terms if term.factors)]


def _columns(terms: Sequence[Term], factors: dict[str, Factor]) -> dict[frozenset[str], list[Column]]:
    spanning = {code for term in terms for code in term.factors if factors[code].spans_intercept}
    columns: dict[frozenset[str], list[Column]] = {}
    for term, products in zip(terms, full_rank_products(terms, spanning), strict=True):
        group = columns.setdefault(term.key, [])
        for product in products:
            choices = [_picks(code, factors[code], reduced) for code, reduced in product.items()]
            for backwards in itertools.product(*reversed(choices)):  # the first factor varies fastest
                name = ":".join(name for name, _ in reversed(backwards)) or "Intercept"
                group.append(Column(name, tuple(part for _, part in reversed(backwards)), term.scale))
    return columns


def _picks(code: str, factor: Factor, reduced: bool) -> list[tuple[str, tuple[str, int | Array]]]:
    """The name and the `Column` part of each column of a factor. If `reduced`, the base level has none."""
    if factor.levels is not None:
        coded = coding(factor.name, factor.levels, factor.contrasts, reduced)
        return [(name, (code, by_level)) for name, by_level in coded.items()]
    if factor.labels is None:
        return [(factor.name, (code, 0))]
    return [
        (f"{factor.name}[{label}]", (code, i)) for i, label in enumerate(factor.labels) if i or not reduced
    ]


def _without_constant(group: list[Column], values: dict[str, Array]) -> list[Column]:
    """Drop the first of a term's columns if they sum to a constant: their lags would hold the intercept's."""
    if not group:
        return group
    total = sum(column.values(values) for column in group)
    return group[1:] if np.allclose(total, 1, rtol=0, atol=1e-12) else group
