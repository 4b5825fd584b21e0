"""The one module that touches formulaic: its grammar, its transforms, its contrasts and its rule of rank.

We evaluate the factors and multiply them out ourselves, since formulaic's `model_matrix` (1.1 and 1.2)

- learns ``center(x)`` and the like before it drops incomplete rows, and so from rows that are not fitted;
- computes ``x.mean()`` in ``I(x - x.mean())`` afresh on new data, which moves a prediction in silence;
- adds booleans as logic, so that ``I((x > 1) + (x > 2))`` is never 2;
- lets a column hide a function, as in ``C(C)``, and fails on ``log(`lambda`)``;
- codes an unseen level as the base level, with only a warning.

Effects by variable also need each factor's values apart from the products. Some of what is used below is not
formulaic's public interface: tests/design/test_design_formulaic.py names each such thing, and checks the list
above.
"""

import keyword
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, model_matrix
from formulaic.materializers.types import FactorValues
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode
from formulaic.transforms import TRANSFORMS, encode_contrasts

from .._errors import SpatialEffError
from .._typing import Array
from .stata_notation import INTERACTIONS

# `lag` shifts rows, which is no spatial lag; `hashed` is never of full rank; formulaic's `exp10` is x**10.
FUNCTIONS: dict[str, Any] = {
    **{name: value for name, value in TRANSFORMS.items() if name not in ("C", "Q", "lag", "hashed")},
    "exp10": lambda x: np.power(10.0, x),
    "log1p": np.log1p,
    "sqrt": np.sqrt,
}

# Backticked names are hidden from formulaic, which confuses those that are keywords or begin alike.
_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]+)`""")
_HIDDEN = re.compile(r"_quoted_([0-9a-f]+)_")
# So are bare words that would not survive parsing: Python respells µ as μ, and formulaic stops at a combining
# accent. They come back without backticks.
_WORD = re.compile(r"(?:\w|[^\x00-\x7f\s])+")
_HIDDEN_WORD = re.compile(r"_word_([0-9a-f]+)_")
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")


class Term(NamedTuple):
    """A product of factors, each given by its code. The intercept has none."""

    factors: tuple[str, ...]
    scale: float = 1.0

    @property
    def key(self) -> frozenset[str]:
        return frozenset(self.factors)


class Parsed(NamedTuple):
    response: str | None
    terms: tuple[Term, ...]
    ratios: tuple[tuple[str, str], ...]  # for each a/b, which nests and does not divide: a's code, and a / b
    has_dot: bool


def _hide(name: str) -> str:
    plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if plain else f"_quoted_{name.encode().hex()}_"


def _hide_word(found: re.Match[str]) -> str:
    word = found[0]
    survives = re.fullmatch(r"\w+", word) and unicodedata.is_normalized("NFKC", word)
    is_name = all(character == "_" or unicodedata.category(character)[0] in "LMN" for character in word)
    return f"_word_{word.encode().hex()}_" if is_name and not survives else word


def _hide_names(text: str) -> str:
    """Replace by ASCII identifiers the names that formulaic or Python would misread. Strings stay."""
    pieces = _QUOTED.split(text)  # code, string, backticked name, code, ...
    pieces[0::3] = [_WORD.sub(_hide_word, code) for code in pieces[0::3]]
    pieces[2::3] = [name and f" {_hide(name)} " for name in pieces[2::3]]
    return "".join(piece or "" for piece in pieces)


def _reveal_words(code: str) -> str:
    return _HIDDEN_WORD.sub(lambda hidden: bytes.fromhex(hidden[1]).decode(), code)


def column_name(identifier: str) -> str:
    """The name that an identifier in a factor's code stands for."""
    hidden = _HIDDEN.fullmatch(identifier)
    return bytes.fromhex(hidden[1]).decode() if hidden else _reveal_words(identifier)


def display(code: str) -> str:
    """A factor's code as the user wrote it."""
    if _HIDDEN.fullmatch(code):
        return column_name(code)
    return _HIDDEN.sub(lambda hidden: f"`{column_name(hidden[0])}`", _reveal_words(code))


def as_code(name: str) -> str:
    """How to write a factor's `name` inside a call, for a remedy in a message: in backticks if it must be."""
    is_call = re.fullmatch(r"[\w.]+\(.*\)", name)
    return name if is_call or (name.isidentifier() and not keyword.iskeyword(name)) else f"`{name}`"


def _operand(code: str) -> str:
    """A factor's code, written so that it can stand beside an arithmetic operator."""
    if _HIDDEN.fullmatch(code):
        return f"`{column_name(code)}`"
    return display(code) if re.fullmatch(r"[\w.]+(\([^()]*\))?", code) else f"({display(code)})"


def parse(text: str, dot: Sequence[str] = ()) -> Parsed:
    """Read ``y ~ terms``, or terms alone. `dot` holds the columns that ``.`` stands for."""
    return _parse(text, tuple(dot))


@lru_cache(maxsize=64)  # parsing is a fifth of a small fit, and a loop of fits repeats it
def _parse(text: str, dot: tuple[str, ...]) -> Parsed:
    code = _hide_names(text)
    context = {"__formulaic_variables_available__": [_hide(name) for name in dot]}
    try:
        parser = DefaultFormulaParser()
        nodes = list(_operations(parser.get_ast(code, context=dict(context))))
        formula = Formula(code, _parser=parser, _context=context)
    except Exception as error:  # its own classes, but also SyntaxError, KeyError and more
        if "#" in _QUOTED.sub("", text):
            raise SpatialEffError(f"The formula {text!r} cannot be read. {INTERACTIONS}") from error
        reason = display(_COLOURS.sub("", str(getattr(error, "msg", error))).partition("\n")[0]).rstrip(".")
        raise SpatialEffError(
            f"The formula {text!r} cannot be read: {reason}. Write it like 'y ~ x1 + log(x2) + I(x3**2)', "
            "with backticks round a name that has spaces or is a Python keyword, such as `lambda`."
        ) from error
    left, right = (formula.lhs, formula.rhs) if hasattr(formula, "lhs") else (None, formula)
    if isinstance(left, tuple) or isinstance(right, tuple) or any(n.operator.symbol == "|" for n in nodes):
        raise SpatialEffError(
            f"The formula {text!r} may not have parts split by '|'. Write fixed effects as C(g), or "
            "pass absorb='g'."
        )
    has_dot = any(node.operator.symbol == "." for node in nodes)
    ratios: list[tuple[str, str]] = []
    for node in nodes if dot or not has_dot else ():
        if node.operator.symbol in ("-", "*", ":", "**", "^", "/"):
            operands = [[], *(_expand(operand, context) for operand in node.args)][-2:]
            _refuse_arithmetic(node.operator.symbol, *operands)
            if node.operator.symbol == "/":
                quotient = " / ".join(_spell(operand, "*") for operand in operands)
                ratios += [(code, quotient) for term in operands[0] for code in term.factors]
    response = None if left is None else _response(text, [_term(term) for term in left])
    return Parsed(response, tuple(_term(term) for term in right), tuple(ratios), has_dot)


def _operations(root: Any) -> Iterator[Any]:
    stack = [root]
    while stack:
        node = stack.pop()
        if isinstance(node, ASTNode):
            yield node
            stack.extend(node.args)


def _expand(operand: Any, context: dict[str, Any]) -> list[Term]:
    terms = operand.to_terms(context={**context, "__formulaic_variables_used_lhs__": []})
    return [_term(term) for term in terms]


def _spell(terms: list[Term], times: str = ":") -> str:
    text = " + ".join(times.join(map(_operand, term.factors)) or f"{term.scale:g}" for term in terms)
    return text if len(terms) == 1 and len(terms[0].factors) < 2 else f"({text})"


def _refuse_arithmetic(symbol: str, left: list[Term], right: list[Term]) -> None:
    """Refuse x**2, x*x and x - z, which look like arithmetic and all mean x."""
    first, last = _spell(left), _spell(right)
    removed = {term.key for term in right if term.factors}
    if symbol == "-" and removed and removed.isdisjoint(term.key for term in left):
        raise SpatialEffError(
            f"In a formula, '- {last}' removes a term, and there is no term {last!r} to remove. "
            f"To subtract, write I(a - {_spell(right, '*')})."
        )
    squares = symbol in ("*", ":") and left == right
    if len(left) == 1 and left[0].factors and (squares or symbol in ("**", "^")):
        raise SpatialEffError(
            f"In a formula, {first}{symbol}{last} crosses {first} with itself, which is just {first}. "
            f"For a power, write I({_spell(left, '*')}**{2 if squares else last})."
        )


def _term(term: Any) -> Term:
    numbers = [factor for factor in term.factors if factor.eval_method.value == "literal"]
    return Term(
        tuple(factor.expr for factor in term.factors if factor not in numbers),
        math.prod(float(number.expr) for number in numbers),
    )


def _response(text: str, terms: list[Term]) -> str:
    if len(terms) != 1 or len(terms[0].factors) != 1 or terms[0].scale != 1:
        raise SpatialEffError(
            f"The formula {text!r} must have one response left of '~'. Put arithmetic in I(), as in I(a / b)."
        )
    return terms[0].factors[0]


def is_stateful(function: object) -> bool:
    """Whether `function` learns from the sample, as ``scale`` does, and keeps that in ``_state``."""
    return getattr(function, "__is_stateful_transform__", False) is True


def call_stateful(function: Any, state: dict[str, Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call such a function. It fills an empty `state`, and otherwise reads it."""
    return function(*arguments, _state=state, **keywords)


def base_level(contrasts: Any) -> Any:
    """The level that ``Treatment(base)`` names. For other contrasts, something that is no level."""
    return getattr(contrasts, "base", None)


def unwrap(result: Any) -> tuple[Any, Sequence[Any] | None, bool]:
    """A transform's values, the labels of its columns, and whether they span the intercept."""
    if not isinstance(result, FactorValues):
        return result, None, False
    metadata = result.__formulaic_metadata__
    return result.__wrapped__, metadata.column_names, metadata.spans_intercept


def coding(name: str, levels: pd.Index, contrasts: Any, reduced: bool) -> dict[str, Array]:
    """A factor's columns, by name: the value that each takes at every level."""
    try:
        each_level = pd.Series(pd.Categorical.from_codes(np.arange(len(levels)), categories=levels))
        coded = encode_contrasts(each_level, contrasts, reduced_rank=reduced, output="numpy")
        matrix = np.asarray(coded.__wrapped__, dtype=np.float64)
    except Exception as error:  # the contrasts are the user's own object
        raise SpatialEffError(
            f"The contrasts of {name} do not suit its levels in the rows used, {levels.tolist()}: {error}"
        ) from error
    metadata = coded.__formulaic_metadata__
    return {
        metadata.format.format(name=name, field=label): matrix[:, position].copy()
        for position, label in enumerate(metadata.column_names)
    }


def full_rank_products(terms: Sequence[Term], spanning: Collection[str]) -> list[list[dict[str, bool]]]:
    """Split each term into products that together have full rank.

    A product maps its factors to whether they lose a column. `spanning` holds the factors whose columns sum
    to a constant. The rule depends on nothing else, so formulaic is asked about one row of stand-ins.
    """
    interacted = any(len(term.factors) > 1 and set(term.factors) & set(spanning) for term in terms)
    if not spanning or not (terms[0].factors or interacted):  # after an intercept, each loses a column
        return [[{factor: factor in spanning for factor in term.factors}] for term in terms]
    codes = {f"f{i}": code for i, code in enumerate(dict.fromkeys(f for t in terms for f in t.factors))}
    aliases = {code: alias for alias, code in codes.items()}
    stand_ins = pd.DataFrame(
        {alias: pd.Categorical([0], [0, 1]) if code in spanning else [1.0] for alias, code in codes.items()},
        index=[0],
    )
    spelled = [":".join(aliases[code] for code in term.factors) or "1" for term in terms]
    structure = model_matrix(Formula(spelled, _ordering="none"), stand_ins, context={}).model_spec.structure
    return [
        [
            {codes[part.factor.expr]: part.reduced for part in product.factors}
            for product in entry.scoped_terms
        ]
        for entry in structure
    ]
