"""The factors whose effects a model absorbs: a panel's units and periods, and those of `absorb=`."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import SpatialEffError
from .._linalg.group_effects import GroupEffects
from .._typing import Array
from .alignment import count
from .factors import levels_of
from .frame import Frame, Table

Absorbed = dict[str, tuple[str, ...]]  # each factor's name, and the columns that it crosses

PANEL_EFFECTS = {
    "individual": ("individual",),
    "time": ("time",),
    "twoways": ("individual", "time"),
    "random": (),
}
_FORMS = "absorb= takes names of columns, as in 'state + year', ['state', 'year'] or 'state:year'"


class EffectFactor(NamedTuple):
    name: str
    codes: Array  # each row's level, in the model's order
    labels: pd.Index  # of the levels, all of which occur


@dataclass(frozen=True, eq=False)
class FixedEffects:
    """A panel's own factors come first. `spanning` and `groups` leave out those that add nothing."""

    factors: tuple[EffectFactor, ...]

    @cached_property
    def redundant(self) -> dict[str, EffectFactor]:
        """For each factor that adds nothing, by name, the one that is nested in it."""
        kept: list[EffectFactor] = []
        found = {}
        for factor in sorted(self.factors, key=lambda factor: -len(factor.labels)):
            finer = next((other for other in kept if is_nested(other.codes, factor.codes)), None)
            if finer is None:
                kept.append(factor)
            else:
                found[factor.name] = finer
        return found

    @property
    def spanning(self) -> list[EffectFactor]:
        return [factor for factor in self.factors if factor.name not in self.redundant]

    @cached_property
    def groups(self) -> GroupEffects:
        return GroupEffects([factor.codes for factor in self.spanning])

    @property
    def finest(self) -> Array:
        """The codes of the factor with the most levels."""
        return self.groups.factors[self.groups.finest]

    @cached_property
    def singletons(self) -> Array:
        """A mask of the rows that are alone in a level, and so are fitted exactly."""
        return np.logical_or.reduce([(np.bincount(f.codes) == 1)[f.codes] for f in self.factors])

    def within(self, values: Array) -> Array:
        """(N,) or (N, p) values less their least-squares fit: directly, unless two factors are large."""
        groups = self.groups
        if len(groups.factors) > 1 and groups.further is None:
            return groups.within(values - values.mean(axis=0))
        rest = values - groups.finest_means(values)
        if len(groups.factors) > 1 and (basis := groups.further) is not None:
            fit = groups.dummies @ (basis @ (basis.T @ (groups.sums @ rest)))
            rest -= fit - groups.finest_means(fit)
        return rest

    def notes(self) -> list[str]:
        notes = [
            f"{finer.name!r} is nested in {name!r}, so the effects of {name!r} add nothing to the fit."
            for name, finer in self.redundant.items()
        ]
        if alone := np.count_nonzero(self.singletons):
            notes.append(
                f"{count(alone, 'singleton')}: a row that is alone in its level is fitted exactly. It is "
                "kept and counted, since it still enters any neighbours' spatial lags."
            )
        return notes


def is_nested(finer: Array, coarser: Array) -> bool:
    """Whether the rows that share a code in `finer` always share one in `coarser`."""
    seen = np.zeros(finer.max() + 1, coarser.dtype)
    seen[finer] = coarser
    return bool(np.array_equal(seen[finer], coarser))


def read_absorb(absorb: Any, frame: Frame, taken: tuple[str, ...]) -> Absorbed:
    """The factors that `absorb=` names. `taken` are the names of a panel's own effects."""
    if absorb is None:
        return {}
    items = [absorb] if isinstance(absorb, str) else absorb
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        raise SpatialEffError(f"{_FORMS}; got {type(absorb).__name__}. Put the groups in a column.")
    found: Absorbed = {}
    for term in (term for item in items for term in _split(item, "+", frame)):
        columns = tuple(dict.fromkeys(_column(part, frame) for part in _split(term, ":^#", frame)))
        name = ":".join(columns)
        if all(set(columns) != set(other) for other in found.values()):
            found[f"C({name})" if name in taken else name] = columns
    return found


def _split(text: str, symbols: str, frame: Frame) -> list[str]:
    """The parts between symbols that are not in backticks. A column's own name is never split."""
    if text in frame:
        return [text]
    return [part.strip() for part in re.split(f"[{re.escape(symbols)}](?=(?:[^`]*`[^`]*`)*[^`]*$)", text)]


def _column(text: str, frame: Frame) -> str:
    bare = text if text in frame else re.sub(r"^C\((.*)\)$", r"\1", text).strip().strip("`")
    if bare not in frame:
        raise SpatialEffError(f"{_FORMS}. {frame.not_found(bare)}")
    return frame.spelling(bare)


def absorbed_factor(name: str, columns: tuple[str, ...], table: Table, rows: Array) -> EffectFactor:
    """The combinations of `columns` that occur, sorted. `rows` places the table's rows in the model."""
    codes, parts = np.zeros(len(rows), np.intp), list[pd.Index]()
    for column in columns:
        levels = levels_of(column, table.columns[column]).rename(column)
        own, distinct = table.columns[column].factorize()
        own = levels.get_indexer(distinct)[own]
        if parts:
            codes, pairs = pd.factorize(codes * len(levels) + own, sort=True)
            parts = [*(part[pairs // len(levels)] for part in parts), levels[pairs % len(levels)]]
        else:
            codes, parts = own, [levels]
    placed = np.empty_like(codes)
    placed[rows] = codes
    return EffectFactor(name, placed, parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts))
