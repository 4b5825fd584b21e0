"""Weights for a panel whose units or links change: one matrix, with a block for each period.

A block is that period's weights on the units that are present, and is normalised on its own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import SpatialEffError, first_few
from .._typing import Array
from .._weights import SpatialWeights, describe_normalization, normalized
from .alignment import (
    Alignment,
    MatchedWeights,
    Scaling,
    Sources,
    align,
    count,
    equal_matrices,
    islands,
    lost_weight_note,
    match_all,
    percentage,
    rescaling_notes,
    unit_order,
)
from .frame import Frame
from .id_lookup import locate
from .matching import Match, WeightsIds
from .row_keys import RowKeys
from .weights_arguments import PeriodWeights, Weights


def match_weights(
    row_keys: RowKeys,
    weights: dict[str, Weights],
    frame: Frame | None,
    normalize: str | None,
    kept: Array,
    fitted: tuple[WeightsIds, Match] | None = None,
) -> Sources:
    """`match_all`, where weights may be given by period. Only periods with a `kept` row need any."""
    constant = {keyword: w for keyword, w in weights.items() if isinstance(w, SpatialWeights)}
    matched = match_all(row_keys, constant, frame, normalize, fitted)
    return {
        keyword: _match_periods(keyword, w, row_keys, normalize, kept)
        if isinstance(w, PeriodWeights)
        else matched[keyword]
        for keyword, w in weights.items()
    }


def _match_periods(
    keyword: str, weights: PeriodWeights, row_keys: RowKeys, normalize: str | None, kept: Array
) -> dict[object, MatchedWeights]:
    """Each period's weights hold at least the units that it has. The others' positions are −1."""
    periods, n = row_keys.periods, len(row_keys.ids)
    assert periods is not None and row_keys.period is not None
    found = {}
    for period, at in enumerate(_period_positions(periods, weights.periods)):
        if at < 0:
            continue
        w, name = weights.weights[at], f"{keyword}[{first_few([periods[period]])}]"
        units = np.zeros(n, dtype=bool)
        units[row_keys.unit[kept & (row_keys.period == period)]] = True
        if not units.any():
            continue
        if w.n == n and not w._labelled:
            units[:] = True
        elif w._has_ids:
            units |= locate(row_keys.ids, w._ids) >= 0
        else:
            units[row_keys.unit[row_keys.period == period]] = True
        source = match_all(row_keys.restrict(units), {name: w}, None, normalize)[name]
        positions = np.full(n, -1)
        positions[units] = source.match.positions
        found[periods[period]] = source._replace(match=source.match._replace(positions=positions))
    return found


def _period_positions(periods: pd.Index, keys: pd.Index) -> Array:
    """Where each period is among a dict's keys, which for dates and pandas' periods may be text."""
    if isinstance(periods, pd.DatetimeIndex | pd.PeriodIndex) and keys.inferred_type in ("string", "date"):
        try:
            keys = keys.astype(periods.dtype)
        except (TypeError, ValueError):
            return np.full(len(periods), -1)
    return locate(pd.Index(periods.tolist(), tupleize_cols=False), keys)


class _Block(NamedTuple):
    source: MatchedWeights
    matrix: sparse.csr_array
    divisor: float  # by which `normalize` divided all of it, or NaN
    weight: Array  # of its rows before the cut: in all, on units without a row, and on dropped rows
    new_islands: int


def align_rows(row_keys: RowKeys, sources: Sources, kept: Array, by_period: bool = False) -> Alignment:
    """Align the weights with the `kept` rows. Unless `by_period`, equal blocks are held only once."""
    constant = {keyword: source for keyword, source in sources.items() if isinstance(source, MatchedWeights)}
    balanced = row_keys.take(kept).is_balanced()
    if balanced and len(constant) == len(sources) and not by_period:
        return align(row_keys, constant, kept)
    assert row_keys.periods is not None and row_keys.period is not None
    every = (one for s in sources.values() for one in (s.values() if isinstance(s, dict) else [s]))
    first = next((source for source in every if source.match.positions.min() >= 0), None)
    order = unit_order(row_keys, first, kept)
    periods = np.flatnonzero(np.bincount(row_keys.period[kept]))
    rows = np.split(np.argsort(row_keys.period, kind="stable"), np.cumsum(np.bincount(row_keys.period))[:-1])
    blocks: dict[str, list[_Block]] = {keyword: [] for keyword in sources}
    for period in periods if sources else ():
        state = np.zeros(len(row_keys.ids), np.int8)  # 0 without a row, 1 if it is dropped, 2 if it is kept
        state[row_keys.unit[rows[period]]] = 1 + kept[rows[period]]
        for keyword, source in sources.items():
            whole = _of_period(keyword, source, row_keys.periods[period])
            blocks[keyword].append(_cut(whole, order[state[order] == 2], state))
    stacked = (
        by_period
        or not balanced
        or not all(equal_matrices(block.matrix, own[0].matrix) for own in blocks.values() for block in own)
    )
    alignment = Alignment(
        row_keys,
        order,
        kept,
        None if first is None else first.labels,
        None if first is None else first.match.positions,
        {},
        stacked=stacked,
        sources=sources if stacked else {},
    )
    for keyword, own in blocks.items():
        alignment = _with_matrix(alignment, keyword, own, row_keys.periods[periods])
    return alignment


def _of_period(
    keyword: str, source: MatchedWeights | dict[object, MatchedWeights], period: object
) -> MatchedWeights:
    if isinstance(source, MatchedWeights):
        return source
    if period not in source:
        raise SpatialEffError(
            f"{keyword} has no weights for the period {first_few([period])}. Pass a dict with weights for "
            "every period, under the labels that the data use."
        )
    return source[period]


def _cut(source: MatchedWeights, units: Array, state: Array) -> _Block:
    positions = source.match.positions
    take = positions[units]
    if take.min() < 0:
        raise SpatialEffError(
            f"{source.labels.keyword} of the fit lacks units that the data have in that period. Pass weights "
            "that hold them."
        )
    rows = source.matrix[take]
    part = rows[:, take]
    part.sort_indices()
    matrix = normalized(part, source.wanted)
    divided = part.nnz and source.applied is None and source.wanted in ("spectral", "minmax")
    of_column = np.zeros(rows.shape[1], np.int8)
    of_column[positions[positions >= 0]] = state[positions >= 0]
    weight = np.bincount(of_column[rows.indices], np.abs(rows.data), 3)
    return _Block(
        source,
        matrix,
        part.data[0] / matrix.data[0] if divided else np.nan,
        np.array([weight.sum(), *weight[:2]]),
        int(np.count_nonzero(islands(part) & ~islands(rows))),
    )


def block_diagonal(blocks: list[sparse.csr_array]) -> sparse.csr_array:
    rows, links = (
        np.cumsum([0, *sizes]) for sizes in zip(*((b.shape[0], b.nnz) for b in blocks), strict=True)
    )
    kind = np.int32 if max(rows[-1], links[-1]) < 2**31 else np.int64
    indices = np.concatenate([b.indices + at for b, at in zip(blocks, rows, strict=False)], dtype=kind)
    pointers = np.concatenate(
        [[0], *(b.indptr[1:] + at for b, at in zip(blocks, links, strict=False))], dtype=kind
    )
    data = np.concatenate([block.data for block in blocks])
    return sparse.csr_array((data, indices, pointers), shape=(rows[-1], rows[-1]))


def _with_matrix(alignment: Alignment, keyword: str, blocks: list[_Block], periods: pd.Index) -> Alignment:
    """Add one keyword's matrix, with what the summary says of it."""
    matrix = block_diagonal([block.matrix for block in blocks]) if alignment.stacked else blocks[0].matrix
    if matrix.nnz == 0:
        raise SpatialEffError(
            f"No row has a neighbour in {keyword} among the rows of its own period. Check the weights, and "
            "the rows that are absent or dropped."
        )
    source, divisors = blocks[0].source, pd.Series([block.divisor for block in blocks], periods)
    scaling = Scaling(source.wanted or source.applied, None, divisors.dropna())
    if not alignment.stacked and not np.isnan(blocks[0].divisor):
        scaling = Scaling(scaling.how, blocks[0].divisor)
    equal = next((other for other in alignment.matrices.values() if equal_matrices(other, matrix)), None)
    facts, notes = [], [block.source.match.note for block in blocks if block.source.match.note][:1]
    if equal is None:
        suffix = f", {keyword}" if alignment.matrices else ""
        is_cut = any(block.matrix.shape != block.source.matrix.shape for block in blocks)
        how = describe_normalization(matrix, source.wanted or (None if is_cut else source.applied))
        facts = [
            (f"Rows matched{suffix}", source.match.how),
            (f"Normalisation{suffix}", how + ", in each period" * alignment.stacked),
            (f"Islands{suffix}", f"{np.count_nonzero(islands(matrix)):,}" + " rows" * alignment.stacked),
        ]
        notes += rescaling_notes(keyword, source, matrix) if is_cut else []
        notes += _cut_notes(keyword, blocks, alignment)
    return replace(
        alignment,
        matrices={**alignment.matrices, keyword: matrix if equal is None else equal},
        scalings={**alignment.scalings, keyword: scaling},
        facts=(*alignment.facts, *facts),
        notes=tuple(dict.fromkeys([*alignment.notes, *notes])),
    )


def _cut_notes(keyword: str, blocks: list[_Block], alignment: Alignment) -> list[str]:
    whole, absent, dropped = np.sum([block.weight for block in blocks], axis=0)
    keys, notes = alignment.row_keys, []
    if isolated := sum(block.new_islands for block in blocks):
        notes.append(f"In {keyword}, {count(isolated, 'row')} lost every neighbour.")
    if absent or not (alignment.matrices or keys.is_balanced()):
        share = f", which removes {percentage(absent / whole)} of their weight" * bool(absent)
        notes.append(
            f"The panel is unbalanced, and in each period {keyword} links only the units present{share}. The "
            "model is right if the absent units do not exist in that period. If they exist unobserved, the "
            "spatial lags are mismeasured: the spatial coefficients are then biased, and the intervals do "
            "not allow for it."
        )
    return notes + ([lost_weight_note(keyword, dropped / whole)] if dropped else [])
