"""Read linear restrictions, such as "x1 = 2 * x2", as the rows of Rθ = q.

formulaic's `LinearConstraints` does not serve, in versions 1.1 and 1.2. It reads "x1 = x2 = 0" as the
one restriction x1 − x2 = 0, with no warning, so the test would be of another hypothesis. It cannot read
"x1 = -1", "x1 = 1e-3", an interaction as it is printed, "x1:x2", or "I(x**2)" for the term "I(x ** 2)".
Here the fit's terms are found in the text first, and Python's parser reads the arithmetic that is left.
"""

import ast
import numbers
import re
from collections.abc import Mapping, Sequence

import numpy as np

from .._errors import SpatialEffError, first_few
from .._typing import Array

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])"
_EXAMPLE = 'Write restrictions such as "x1 = x2" or "x1 + 2*x2 = 1, lambda = 0".'


def read_restrictions(restrictions: object, terms: Sequence[str]) -> Array:
    """The rows [R, −q], from a string, a list of strings, or a mapping from terms to values."""
    if isinstance(restrictions, Mapping):
        rows = [_fixing(term, value, terms) for term, value in restrictions.items()]
    else:
        texts = [restrictions] if isinstance(restrictions, str) else restrictions
        if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
            raise SpatialEffError(
                f"Restrictions are a string, a list of strings, or a dict of values; got {restrictions!r}. "
                + _EXAMPLE
            )
        rows = [row for text in texts for row in _equations(text, terms)]
    if not rows:
        raise SpatialEffError(f"There is no restriction to test. {_EXAMPLE}")
    if not np.isfinite(rows).all():
        raise SpatialEffError(f"The numbers in {restrictions!r} must be finite.")
    return np.array(rows)


def _unit(position: int, terms: Sequence[str]) -> Array:
    """The linear form of one coefficient, or of the constant 1 at position −1."""
    form = np.zeros(len(terms) + 1)
    form[position] = 1.0
    return form


def _unknown(name: object, terms: Sequence[str]) -> SpatialEffError:
    return SpatialEffError(f"{name!r} is not a term of this fit. Its terms are {first_few(terms, 30)}.")


def _fixing(term: object, value: object, terms: Sequence[str]) -> Array:
    if term not in terms:
        raise _unknown(term, terms)
    if not isinstance(value, numbers.Real):
        raise SpatialEffError(f"The value of {term!r} must be a number; got {value!r}.")
    row = _unit(terms.index(term), terms)
    row[-1] = -float(value)
    return row


def _name_pattern(term: str) -> str:
    """Match a term whatever its spacing and backticks, but not as the start of a longer word."""
    pieces = re.findall(r"\w+|[^\s`]", term)
    body = r"[\s`]*".join(map(re.escape, pieces))
    if re.fullmatch(_NUMBER, term):  # a column named 1990 is told from the number by its backticks
        return f"`{body}`"
    return f"`?{body}" + (r"(?![\w.])" if re.search(r"\w$", term) else "") + "`?"


def _as_python(text: str, terms: Sequence[str]) -> str:
    """Replace each term by a plain name, θ0, θ1, ..., taking the longest term that matches."""
    patterns = [re.compile(_name_pattern(term)) for term in terms]
    symbol = re.compile(rf"({_NUMBER})|==?|[-+*/(),;]")
    tokens, rest = [], text.strip()
    while rest:
        # Of terms that differ only in spacing, the one spelt as written wins.
        matches = [
            (found.end(), terms[j] in found[0], j) for j, p in enumerate(patterns) if (found := p.match(rest))
        ]
        if matches:
            end, _, position = max(matches)
            tokens.append(f"θ{position}")
        elif found := symbol.match(rest):
            end = found.end()
            tokens.append(
                repr(float(found[1])) if found[1] else {"=": "==", ";": ","}.get(found[0], found[0])
            )
        elif rest[0] in "<>!":
            raise SpatialEffError(f"A Wald test takes equalities, and {text!r} is not one. {_EXAMPLE}")
        else:
            raise _unknown(re.split(r"\s*[=,;]|\s[-+*/]", rest)[0], terms)
        rest = rest[end:].lstrip()
    return " ".join(tokens)


def _equations(text: str, terms: Sequence[str]) -> list[Array]:
    """One row for each equals sign; an expression with none is set to zero."""
    try:
        tree = ast.parse(_as_python(text, terms), mode="eval").body
        rows = []
        for node in tree.elts if isinstance(tree, ast.Tuple) else [tree]:
            if isinstance(node, ast.Compare):
                rows += list(
                    -np.diff([_form(side, terms) for side in (node.left, *node.comparators)], axis=0)
                )
            else:
                rows.append(_form(node, terms))
    except (SyntaxError, RecursionError):
        raise SpatialEffError(f"{text!r} cannot be read as linear restrictions. {_EXAMPLE}") from None
    return rows


def _form(node: ast.expr, terms: Sequence[str]) -> Array:
    """An expression as its multiples of each coefficient, and last of the constant 1."""
    match node:
        case ast.Name(id=name) if name.startswith("θ"):
            return _unit(int(name[1:]), terms)
        case ast.Constant(value=float(number)):
            return number * _unit(-1, terms)
        case ast.UnaryOp(op=sign, operand=operand):
            return _form(operand, terms) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=operator):
            left, right = _form(node.left, terms), _form(node.right, terms)
            if isinstance(operator, ast.Add):
                return left + right
            if isinstance(operator, ast.Sub):
                return left - right
            if isinstance(operator, ast.Mult) and not (left[:-1].any() and right[:-1].any()):
                return left * right[-1] if left[:-1].any() else left[-1] * right
            if isinstance(operator, ast.Div) and not right[:-1].any() and right[-1] != 0:
                return left / right[-1]
    raise SyntaxError
