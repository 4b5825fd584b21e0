"""The package's error and warning classes, and the checks of keywords that raise them."""

import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from itertools import islice
from types import FrameType
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_PACKAGE = os.path.dirname(__file__) + os.sep
_SILENT = ContextVar("silent", default=False)


class SpatialEffError(ValueError):
    """The base of every error that spatialeff raises.

    Examples
    --------
    >>> from spatialeff import SpatialEffError, datasets
    >>> try:
    ...     datasets.load("atlantis")
    ... except SpatialEffError:
    ...     print("no such data set")
    no such data set
    """


class ArgumentError(SpatialEffError, TypeError):
    """A call does not fit the signature. It is also the TypeError that Python would have raised."""


class SpatialEffWarning(UserWarning):
    """The base of every warning that spatialeff gives.

    Examples
    --------
    >>> import warnings
    >>> from spatialeff import SpatialEffWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SpatialEffWarning)  # stop at any doubt
    """


class ConvergenceWarning(SpatialEffWarning):
    """A computation did not converge, or ended at the edge of the parameter space.

    Examples
    --------
    >>> import warnings
    >>> from spatialeff import ConvergenceWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ConvergenceWarning)
    """


class DataWarning(SpatialEffWarning):
    """The data or weights were usable, but may not mean what was intended.

    Examples
    --------
    >>> import warnings
    >>> from spatialeff import DataWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", DataWarning)
    """


def first_outside_frame(frame: FrameType | None) -> tuple[FrameType | None, int]:
    """The nearest caller that is not the package's own code, and how many calls away it is."""
    depth = 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back the package's warnings in this thread alone, as `warnings.catch_warnings` cannot."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def warn(message: str, category: type[SpatialEffWarning]) -> None:
    """Warn, pointing at the user's own line."""
    if not _SILENT.get():
        warnings.warn(message, category, stacklevel=1 + first_outside_frame(inspect.currentframe())[1])


def first_few(items: Iterable[object], limit: int = 5) -> str:
    """List the first few items for a message, such as ``'a', 'b', ...``."""
    head = [repr(item) if type(item) is str else str(item) for item in islice(items, limit + 1)]
    return ", ".join(head[:limit]) + (", ..." if len(head) > limit else "")


def check_choice(keyword: str, value: object, choices: Collection[str]) -> str:
    """Return `value` in lower case if it is one of `choices`."""
    if isinstance(value, str) and value.lower() in choices:
        return value.lower()
    raise SpatialEffError(f"{keyword}={value!r} is not known. Use one of {first_few(choices, 20)}.")


def check_count(keyword: str, value: object, minimum: int = 1) -> int:
    """Return `value` if it is a whole number of at least `minimum`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= minimum:
        return int(value)
    raise SpatialEffError(f"{keyword} must be a whole number of at least {minimum}; got {value!r}.")


def check_probability(keyword: str, value: object) -> float:
    """Return `value` if it is a number strictly between 0 and 1."""
    if isinstance(value, numbers.Real) and 0 < float(value) < 1:
        return float(value)
    raise SpatialEffError(f"{keyword} must be a number strictly between 0 and 1; got {value!r}.")


def check_flag(keyword: str, value: object) -> bool:
    """Return `value` if it is True or False."""
    if type(value).__name__ in ("bool", "bool_"):  # Python's or numpy's
        return bool(value)
    raise SpatialEffError(f"{keyword} must be True or False; got {value!r}.")


def check_keywords(given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            near = difflib.get_close_matches(str(name), known, 1)
            advice = f"Did you mean {near[0]}=?" if near else f"The keywords are {', '.join(known)}."
            raise ArgumentError(f"There is no keyword {name}=. {advice}")


def with_checked_keywords(
    function: Callable[Arguments, Result],
    elsewhere: Collection[str] = (),
    advice: Callable[[str], str | None] = lambda _: None,
) -> Callable[Arguments, Result]:
    """Turn the TypeError for an unknown keyword into our own error, which suggests a known one.

    A keyword from `elsewhere` may be passed as None, and `advice` may say where it belongs.
    """
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @wraps(function)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in [name for name in keywords if name not in known]:
            if name in elsewhere and keywords[name] is None:
                del keywords[name]
            elif (hint := advice(name)) is not None:
                raise ArgumentError(f"{function.__name__} has no keyword {name}=. {hint}")
        check_keywords(keywords, known)
        return function(*args, **keywords)

    return checked


def keywords_only(advice: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """For a method that takes nothing by position: refuse such an argument with `advice`."""

    def decorate(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(method)
        def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            if len(args) > 1:
                raise ArgumentError(f"{method.__name__} takes only keywords. {advice}")
            return method(*args, **keywords)

        return with_checked_keywords(checked)

    return decorate
