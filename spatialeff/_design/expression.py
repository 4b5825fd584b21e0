"""The Python code in a formula, such as ``log(x)``: what its names refer to, and how it is run."""

import ast
import builtins
import copy
import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple, cast
from unicodedata import normalize

import numpy as np
import pandas as pd

from .._errors import SpatialEffError
from .._typing import Array
from .dates import with_date_dtype
from .formulaic_api import FUNCTIONS, call_stateful, column_name, display, is_stateful
from .frame import Frame, Table
from .stata_notation import INTERACTIONS, translation

_REPEATED = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_MUTABLE = (list, dict, set, np.ndarray, pd.Series, pd.DataFrame)
_LAG_HINT = " For the spatial lag of a regressor, pass ivarlag='x'; for that of the response, W=."


class MarkedCategorical(NamedTuple):
    """What ``C(values, contrasts, levels=...)`` returns."""

    values: Any
    contrasts: Any
    levels: Any


class NotFiniteError(Exception):
    """Some rows are not finite on their way into a step that pools all rows, as in ``scale(log(x))``."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows


class TimeLag(NamedTuple):
    """A column of the data, `order` periods before."""

    column: str
    order: int

    @property
    def name(self) -> str:
        return f"L({self.column})" if self.order == 1 else f"L({self.column}, {self.order})"


class _Module(NamedTuple):
    """A module, held by name so that it pickles."""

    name: str


@dataclass(frozen=True)
class Expression:
    """One factor of a formula. It holds those of the caller's objects that it names, and no others."""

    name: str
    columns: tuple[str, ...]
    source: str | None  # None for a bare column; otherwise column i is called _column{i} in it
    objects: dict[str, Any]
    time_lags: dict[str, TimeLag] = field(default_factory=dict)  # those of the columns that L() makes

    def run(self, table: Table, state: dict[int, Any], learn: bool) -> Any:
        """Evaluate on `table`. What is learnt from the sample is written to `state`, or else read from it."""
        if self.source is None:
            return table.columns[self.columns[0]]
        calls = _Calls(state, learn, len(table.index))
        namespace = {**FUNCTIONS, "C": _mark, "_call": calls, "_number": _number, "_dates": with_date_dtype}
        for alias, value in self.objects.items():
            namespace[alias] = importlib.import_module(value.name) if isinstance(value, _Module) else value
        for position, name in enumerate(self.columns):
            namespace[f"_column{position}"] = table.columns[name].copy()  # a function may write to it
        with np.errstate(all="ignore"):
            return eval(self.source, namespace)


def compile_factor(code: str, frame: Frame, context: Mapping[str, Any]) -> Expression:
    """Find what each name in `code` refers to."""
    name = display(code)
    if column_name(code) in frame:
        return Expression(name, (frame.spelling(column_name(code)),), None, {})
    owner, *attributes = code.split(".")
    is_attribute = column_name(owner) in frame and all(
        part.isidentifier() for part in (owner, *attributes)
    )  # date.dt.year
    if "#" in code and not any(quote in code for quote in "'\""):  # Python would take the rest for a comment
        raise SpatialEffError(f"{name} in the formula cannot be read. {INTERACTIONS}")
    if not (is_attribute and attributes and hasattr(pd.Series, attributes[0])):
        _refuse_stata_operator(name, frame)
    if not is_attribute and all(character.isalnum() or character in "._" for character in code):
        hint = " A variable of your own must be made a column first." if name in context else ""
        raise SpatialEffError(frame.not_found(name) + (_LAG_HINT if name == "W" else hint))
    try:
        tree = ast.parse(code, mode="eval")
    except SyntaxError as error:
        raise SpatialEffError(frame.not_found(name)) from error
    resolver = _Resolver(tree, frame, context)
    source = ast.unparse(resolver.visit(tree))
    if not resolver.columns:
        raise SpatialEffError(
            f"{name} in the formula uses no column of the data. Add its values as a column."
        )
    bare = source == "_column0" and bool(resolver.time_lags)
    return Expression(
        name, tuple(resolver.columns), None if bare else source, resolver.objects, resolver.time_lags
    )


def _refuse_stata_operator(code: str, frame: Frame) -> None:
    """Translate ``i.region``, for which the nearest column, ``region``, would fit another model."""
    if (found := translation(code)) is not None:
        column, message = found
        raise SpatialEffError(message if column in frame else f"{message} {frame.not_found(column)}")


class _Resolver(ast.NodeTransformer):
    """Rewrite a factor's code so that every name has one meaning.

    A name used as a value is a column if the data have one, and otherwise the caller's variable. A name that
    is called is never a column, so ``C(C)`` works. Each call is numbered, for `_Calls` to remember.
    Inside ``L()``, a column stands for its lag in time.
    """

    def __init__(self, tree: ast.AST, frame: Frame, context: Mapping[str, Any]) -> None:
        self.frame, self.context = frame, context
        self.columns: list[str] = []
        self.objects: dict[str, Any] = {}
        self.time_lags: dict[str, TimeLag] = {}
        self.periods_back = 0
        nodes = list(ast.walk(tree))
        self.local = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        repeated = {inner for node in nodes if isinstance(node, _REPEATED) for inner in ast.walk(node)}
        self.call_numbers = {node: number for number, node in enumerate(nodes) if node not in repeated}

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name = column_name(node.id)
        if node.id in self.local:
            return node
        return self._column(name) if name in self.frame else self._outside(name, called=False)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if (dotted := column_name(ast.unparse(node))) in self.frame:  # a name from R, such as Sepal.Length
            return self._column(dotted)
        node.attr = column_name(node.attr)
        if node.attr == "dt":
            return ast.Attribute(ast.Call(_name("_dates"), [self.visit(node.value)], []), "dt", ast.Load())
        if isinstance(node.value, ast.Name) and not hasattr(pd.Series, node.attr):
            owner = self.context.get(node.value.id, FUNCTIONS.get(node.value.id))
            if isinstance(owner, ModuleType | type):  # np.log, although a column is named np
                return ast.Attribute(self._outside(node.value.id, called=False), node.attr, ast.Load())
            if owner is None and node.value.id not in self.local and node.value.id not in self.frame:
                _refuse_stata_operator(dotted, self.frame)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if isinstance(node.func, ast.Name) and node.func.id not in self.local:
            if node.func.id == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
                return self._column(str(node.args[0].value))
            if node.func.id == "L" and not callable(self.context.get("L")):
                return self._time_lag(node)
            function = self._outside(column_name(node.func.id), called=True)
        else:
            function = self.visit(node.func)
        arguments = [self.visit(argument) for argument in node.args]
        keywords = [self.visit(keyword) for keyword in node.keywords]
        if node not in self.call_numbers:
            return ast.Call(function, arguments, keywords)
        return ast.Call(
            _name("_call"), [ast.Constant(self.call_numbers[node]), function, *arguments], keywords
        )

    def visit_keyword(self, node: ast.keyword) -> ast.keyword:
        return ast.keyword(node.arg and column_name(node.arg), self.visit(node.value))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = self.visit(node.left), self.visit(node.right)
        if not isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor):  # numpy makes True + True true
            left = ast.Call(_name("_number"), [left], [])
        return ast.BinOp(left, node.op, right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.USub):  # pandas makes -True false
            operand = ast.Call(_name("_number"), [operand], [])
        return ast.UnaryOp(node.op, operand)

    def _time_lag(self, node: ast.Call) -> ast.expr:
        given = node.args[1] if len(node.args) == 2 else ast.Constant(1)
        order = self.context.get(given.id) if isinstance(given, ast.Name) else getattr(given, "value", None)
        is_count = isinstance(order, int | np.integer) and not isinstance(order, bool) and order >= 0
        if node.keywords or len(node.args) not in (1, 2) or not is_count:
            raise SpatialEffError(
                f"{display(ast.unparse(node))} cannot be read. Write L(x) for the period before, or L(x, 2) "
                "with a whole number of periods that is not negative."
            )
        outer = self.periods_back
        self.periods_back += int(cast(int, order))
        inner: ast.expr = self.visit(node.args[0])
        self.periods_back = outer
        return inner

    def _column(self, name: str) -> ast.expr:
        if name not in self.frame:
            raise SpatialEffError(self.frame.not_found(name))
        name = self.frame.spelling(name)
        if self.periods_back:
            lag = TimeLag(name, self.periods_back)
            name, self.time_lags[lag.name] = lag.name, lag
        if name not in self.columns:
            self.columns.append(name)
        return _name(f"_column{self.columns.index(name)}")

    def _outside(self, name: str, called: bool) -> ast.expr:
        """The caller's object of this name, or else one that every formula knows."""
        if name.isidentifier():
            name = normalize("NFKC", name)  # as Python did when the caller defined it
        if called and name in ("C", "I"):
            return _name(name)
        if name in self.context and (not called or callable(self.context[name])):
            alias = f"_object{len(self.objects)}"
            self.objects[alias] = self._hold(name, self.context[name])
            return _name(alias)
        if name in FUNCTIONS or hasattr(builtins, name):
            return _name(name)
        hint = _LAG_HINT if name in ("W", "lag") else ""
        if called:
            known = (
                f"write np.{name}()" if hasattr(np, name) else "use log(), exp(), sqrt(), I(), C() or np.*"
            )
            raise SpatialEffError(
                f"The formula calls {name}(), and there is no such function."
                + (hint or f" Define or import it first, or {known}.")
            )
        raise SpatialEffError(self.frame.not_found(name) + hint)

    def _hold(self, name: str, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return _Module(value.__name__)
        shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", None)
        if isinstance(shape, tuple) and shape[:1] == (len(self.frame.data),):
            raise SpatialEffError(
                f"The formula uses {name!r}, which has a value for each row but is not a column of the data, "
                "so it cannot be matched to the weights. Add it as a column, and name that."
                + (_LAG_HINT if shape[:1] == shape[1:] else "")
            )
        return copy.copy(value) if isinstance(value, _MUTABLE) else value


class _Calls:
    """Run the calls in a factor's code, and remember what they learn from the fitted sample.

    That is a transform's state, such as the knots of ``bs(x)``, or any result with fewer values than there
    are rows, such as ``x.mean()``. With `learn` false, as in a prediction, the remembered values are reused.
    """

    def __init__(self, state: dict[int, Any], learn: bool, n_rows: int) -> None:
        self.state, self.learn, self.n_rows = state, learn, n_rows

    def __call__(self, number: int, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        if is_stateful(function):
            if self.learn:
                self._require_finite(arguments[:1])
            return call_stateful(function, self.state.setdefault(number, {}), *arguments, **keywords)
        if isinstance(function, np.ufunc) and "d->d" in function.types:  # or exp(True) is in half precision
            arguments = tuple(map(_number, arguments))
        if not self.learn:
            return self.state[number] if number in self.state else function(*arguments, **keywords)
        result = function(*arguments, **keywords)
        if np.isscalar(result) or (type(result) is np.ndarray and result.size < self.n_rows):
            self.state[number] = result
        values = np.asarray(result) if isinstance(result, float | np.ndarray | pd.Series) else None
        if values is not None and values.dtype.kind == "f" and not np.isfinite(values).any():
            self._require_finite((getattr(function, "__self__", None), *arguments))
        return result

    def _require_finite(self, arguments: tuple[Any, ...]) -> None:
        for argument in arguments:
            if isinstance(argument, pd.Series | np.ndarray) and argument.shape == (self.n_rows,):
                values = np.asarray(argument)
                if values.dtype.kind == "f" and not np.isfinite(values).all():
                    raise NotFiniteError(~np.isfinite(values))


def _name(identifier: str) -> ast.Name:
    return ast.Name(identifier, ast.Load())


def _mark(values: Any, contrasts: Any = None, *, levels: Any = None) -> MarkedCategorical:
    return MarkedCategorical(values, contrasts, levels)


def _number(value: Any) -> Any:
    return value.astype(np.float64) if getattr(value, "dtype", None) == np.bool_ else value
