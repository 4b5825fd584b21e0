"""Fill docs/api.md with the public names, and with the classes of what they return."""

import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from sphinx.application import Sphinx

import spatialeff

MODULES = [spatialeff, *filter(inspect.ismodule, (getattr(spatialeff, name) for name in spatialeff.__all__))]
PUBLIC = [getattr(module, name) for module in MODULES for name in module.__all__]


def _returned_by(item: Any) -> Iterator[type]:
    """The package's classes that the return annotation of a function or a property names."""
    function = item.fget if isinstance(item, property) else item
    annotation = getattr(function, "__annotations__", {}).get("return")
    if isinstance(annotation, str):  # the class loads late, so it is known only by its name
        for name in re.findall(r"\w+", annotation):
            yield from _classes().get(name, [])
    else:
        for found in getattr(annotation, "__args__", [annotation]):
            if inspect.isclass(found) and found.__module__.startswith("spatialeff."):
                yield found


@cache
def _classes() -> dict[str, list[type]]:
    """Every class of the package, by name. A public one hides private ones of the same name."""
    classes: dict[str, list[type]] = {}
    for found in pkgutil.walk_packages(spatialeff.__path__, "spatialeff."):
        for name, item in inspect.getmembers(importlib.import_module(found.name), inspect.isclass):
            if item.__module__ == found.name:
                classes.setdefault(name, []).append(item)
    return classes | {item.__name__: [item] for item in PUBLIC if inspect.isclass(item)}


@cache
def _results() -> list[type]:
    """The classes that are not exported, but that a user reaches from those that are."""
    reached = list(PUBLIC)
    for item in reached:  # the list grows as it is read
        members = inspect.getmembers(item) if inspect.isclass(item) else [("", item)]
        for name, member in members:
            if not name.startswith("_"):
                reached += [found for found in _returned_by(member) if found not in reached]
    return sorted(reached[len(PUBLIC) :], key=lambda found: found.__name__)


def _entry(module: str, name: str) -> str:
    item = getattr(importlib.import_module(module), name)
    if not inspect.isclass(item):
        kind = "autofunction" if callable(item) else "py:data"
        return f".. {kind}:: {name}" + ("" if callable(item) else f"\n   :value: {item!r}")
    if issubclass(item, Exception):
        return f".. autoexception:: {name}\n   :show-inheritance:"
    if any(base in PUBLIC for base in item.__mro__[1:]):  # its members are listed with that base
        return f".. autoclass:: {name}\n   :show-inheritance:"
    members = "" if issubclass(item, tuple) else "\n   :members:\n   :inherited-members:"
    return f".. autoclass:: {name}{members}"


def _rst(*paragraphs: str) -> str:
    return "\n````{eval-rst}\n" + "\n\n".join(paragraphs) + "\n````\n"


def _fill(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "docs/api":
        return
    for module in MODULES:
        names = [name for name in module.__all__ if getattr(module, name) not in MODULES]
        names.sort(key=lambda name: inspect.isclass(getattr(module, name)))
        entries = [_entry(module.__name__, name) for name in names]
        source[0] += f"\n## `{module.__name__}`\n" + _rst(f".. automodule:: {module.__name__}", *entries)
    source[0] += "\n## Returned objects\n\nThese are not imported or constructed.\n"
    for found in _results():
        source[0] += _rst(f".. currentmodule:: {found.__module__}", _entry(found.__module__, found.__name__))


def _tidy_docstring(app: Sphinx, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """Read `a : int; b : str` as one entry, and say which of our classes a call returns."""
    for at, line in enumerate(lines):
        if re.match(r"\w[\w, ]* : ", line):
            entries = [entry.split(" : ", 1) for entry in re.split(r"; (?=[\w, ]+ : )", line)]
            names, types = zip(*entries, strict=True)
            lines[at] = f"{', '.join(names)} : {'; '.join(types)}"
    returned = [f":class:`~.{found.__name__}`" for found in _returned_by(item)]
    if returned and "Returns" not in lines:
        at = lines.index("Examples") if "Examples" in lines else len(lines)
        lines[at:at] = ["", f":Returns: {', '.join(returned)}", ""]


def _hide_constructor(app: Sphinx, what: str, name: str, item: Any, *rest: Any) -> tuple[str, None] | None:
    built_for_the_user = [*_results(), spatialeff.Fit, spatialeff.Comparison]
    return ("", None) if what == "class" and item in built_for_the_user else None


def _find_public_name(app: Sphinx, env: Any, node: Any, text: Any) -> Any:
    """Link `Fit.summary` or `sarnp` from the docstrings of any module."""
    if node.get("refdomain") != "py":
        return None
    target, domain = f"spatialeff.{node['reftarget']}", env.get_domain("py")
    return domain.resolve_xref(env, node.get("refdoc"), app.builder, "obj", target, node, text)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _fill)
    app.connect("autodoc-process-docstring", _tidy_docstring, priority=400)  # before napoleon reads it
    app.connect("missing-reference", _find_public_name)
    app.connect("autodoc-process-signature", _hide_constructor)
