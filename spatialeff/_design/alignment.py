"""Put every weights matrix in one order of the units, without those that were dropped, and normalise it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from .._errors import DataWarning, SpatialEffError, first_few, warn
from .._typing import Array
from .._weights import SpatialWeights, describe_normalization, normalized
from .._weights.normalization import whole_divisor
from .frame import Frame
from .id_lookup import covered, in_order, locate
from .matching import Match, WeightsIds, check_on_map, match
from .row_keys import RowKeys


class MatchedWeights(NamedTuple):
    """Weights as they were given, and where each of the data's units lies in them."""

    matrix: csr_array
    labels: WeightsIds
    match: Match
    applied: str | None  # the normalisation that they have had
    wanted: str | None  # and the one that they are to get
    divisor: float | None = None  # of `applied`, if that is one known number
    doubt: str | None = None  # what their reader inferred


# By keyword. Weights that change are a dict by period.
Sources = dict[str, MatchedWeights | dict[object, MatchedWeights]]


class Scaling(NamedTuple):
    """How a finished matrix came by its scale."""

    how: str | None  # its last normalisation, if that is known
    divisor: float | None  # the one number by which normalize= divided it, if it came unscaled
    by_period: pd.Series | None = None  # in its place, where each period has a block of its own
    whole_divisor: float | None = None  # with that of a builder or of `SpatialWeights.normalize`


@dataclass(frozen=True)
class Alignment:
    """The finished weights, and where each unit of the data lies in them."""

    row_keys: RowKeys  # of every row of the data, dropped or not
    order: Array  # the units that are kept, in the model's order
    kept: Array  # a mask of the rows of the data
    labels: WeightsIds | None  # of the first weights, with the ids of the dropped units too
    positions: Array | None  # of the data's units in the first weights
    matrices: dict[str, csr_array]  # by keyword; one object for those that are equal
    facts: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()
    scalings: dict[str, Scaling] = field(default_factory=dict)  # by keyword
    scale_doubts: tuple[str, ...] = ()  # about the new weights of a prediction
    key_column: str | None = None  # one that held the first weights' ids, without being named by id=
    stacked: bool = False  # whether a panel's matrices have a row for each row, not for each unit
    sources: Sources = field(default_factory=dict)  # if so, the weights before they were cut

    def ranks(self) -> Array:
        """Each unit's position in the model, or -1 if it was dropped."""
        ranks = np.full(len(self.row_keys.ids), -1)
        ranks[self.order] = np.arange(len(self.order))
        return ranks

    @cached_property
    def rows(self) -> Array:
        """The position in the model of each row that is kept, period by period in a panel."""
        keys = self.row_keys.take(self.kept)
        ranks = self.ranks()[keys.unit]
        if keys.period is None:
            return ranks
        slots = ranks + len(self.order) * (np.cumsum(np.bincount(keys.period) > 0) - 1)[keys.period]
        if slots.max() >= len(slots):  # close the gaps that absent rows leave
            slots[np.argsort(slots)] = np.arange(len(slots))
        return slots


def match_all(
    row_keys: RowKeys,
    weights: dict[str, SpatialWeights],
    frame: Frame | None,
    normalize: str | None,
    fitted: tuple[WeightsIds, Match] | None = None,
) -> dict[str, MatchedWeights]:
    """Match each of the weights to earlier ones with the same ids, or else to the data.

    For a prediction, `fitted` says where the units lay in the weights of the fit.
    """
    sources: dict[str, MatchedWeights] = {}
    leaders = [] if fitted is None else [fitted]
    for keyword, w in weights.items():
        labels = WeightsIds(keyword, w._ids, w._labelled, w._has_ids)
        twins = (
            source.match
            for other, source in sources.items()
            if weights[other] is w or (not w._has_ids and equal_matrices(w._matrix, source.matrix))
        )
        found = next(twins, None)
        if found is None and (found := _follow(labels, leaders)) is not None:
            # Two weights with the ids 0..n-1 may mean positions in one and labels in the other.
            found = check_on_map(found, row_keys, labels, frame, w._matrix)
        if found is None:
            found = match(row_keys, labels, frame, w._matrix)
            leaders.append((labels, found))
        doubt = w._source.text if w._source and w._source.notable else None
        sources[keyword] = MatchedWeights(
            w._matrix, labels, found, w._normalization, normalize, w._divisor, doubt
        )
    by_position = [labels.keyword for labels, found in leaders if found.positional]
    reordered = [labels.keyword for labels, found in leaders if not np.all(np.diff(found.positions) > 0)]
    if by_position and reordered:
        raise SpatialEffError(
            f"{by_position[0]} has no ids that the data hold, and the rows are not in the order of "
            f"{reordered[0]}, so it may follow either. Give it ids with spmatrix.SpatialWeights(matrix, "
            f"ids=...), with the ids in the order of its own rows."
        )
    for note in dict.fromkeys(source.match.note for source in sources.values() if source.match.doubtful):
        warn(str(note), DataWarning)
    return sources


def align(row_keys: RowKeys, sources: dict[str, MatchedWeights], kept: Array) -> Alignment:
    """Cut the weights to the units of the `kept` rows, in the order of the first, and then normalise."""
    first = next(iter(sources.values()), None)
    order = unit_order(row_keys, first, kept)
    if first is None:
        return Alignment(row_keys, order, kept, None, None, {})
    done: list[MatchedWeights] = []
    matrices: dict[str, csr_array] = {}
    scalings: dict[str, Scaling] = {}
    facts, notes = [], [source.match.note for source in sources.values() if source.match.note]
    for keyword, source in sources.items():
        suffix = f", {keyword}" if matrices else ""
        if not matrices or source.match.how != first.match.how:
            facts.append((f"Rows matched{suffix}", source.match.how))
        twin = next((old for old in done if old.match is source.match and old.matrix is source.matrix), None)
        done.append(source)
        if twin is not None:
            matrices[keyword] = matrices[twin.labels.keyword]
            scalings[keyword] = scalings[twin.labels.keyword]
            continue
        take = source.match.positions[order]
        part = _subset(source.matrix, take, keyword)
        matrix = normalized(part, source.wanted)
        divided = source.applied is None and source.wanted in ("spectral", "minmax")
        divisor = float(part.data[0] / matrix.data[0]) if divided else None
        whole = whole_divisor(part, matrix, source.wanted, source.divisor if source.applied else 1.0)
        scalings[keyword] = Scaling(source.wanted or source.applied, divisor, whole_divisor=whole)
        notes += [f"{keyword}: {source.doubt}."] if source.doubt else []
        equal = next((other for other in matrices.values() if equal_matrices(other, matrix)), None)
        matrices[keyword] = matrix if equal is None else equal
        if equal is None:
            dropped = len(take) < source.matrix.shape[0]
            applied = source.wanted or (None if dropped else source.applied)
            facts.append((f"Normalisation{suffix}", describe_normalization(matrix, applied)))
            facts.append((f"Islands{suffix}", f"{np.count_nonzero(islands(matrix)):,}"))
            notes += _after_dropping(source, matrix, take) if dropped else []
    return Alignment(
        row_keys,
        order,
        kept,
        first.labels,
        first.match.positions,
        matrices,
        tuple(facts),
        tuple(dict.fromkeys(notes)),
        scalings,
        key_column=first.match.column,
    )


def _follow(labels: WeightsIds, leaders: list[tuple[WeightsIds, Match]]) -> Match | None:
    """Reuse the match of weights that are already matched (`leaders`), if they have the same set of ids."""
    for leader, found in leaders:
        if labels.has_ids and leader.has_ids and len(labels.ids) == len(found.positions):
            if leader.ids is labels.ids:
                return found
            positions = locate(leader.ids[found.positions], labels.ids)
            if covered(positions, len(positions)) == len(positions):
                return Match(positions, f"by the ids of {leader.keyword}" if found.positional else found.how)
    return None


def equal_matrices(a: csr_array, b: csr_array) -> bool:
    return a is b or all(np.array_equal(getattr(a, n), getattr(b, n)) for n in ("indptr", "indices", "data"))


def unit_order(row_keys: RowKeys, first: MatchedWeights | None, rows: Array) -> Array:
    """The units of the rows in a mask, in the order of the `first` weights.

    Without any they are sorted by id, if there is one, so that shuffling the rows leaves the fit the same.
    """
    kept = np.zeros(len(row_keys.ids), dtype=bool)
    kept[row_keys.unit[rows]] = True
    if first is not None:
        slots = np.full(first.matrix.shape[0], -1)
        slots[first.match.positions[kept]] = np.flatnonzero(kept)
        return slots[slots >= 0]
    if row_keys.source is None:
        return np.flatnonzero(kept)
    order = (row_keys.ids.map(str) if row_keys.ids.dtype == object else row_keys.ids).argsort()
    return order[kept[order]]


def _subset(matrix: csr_array, take: Array, keyword: str) -> csr_array:
    if len(take) == matrix.shape[0] and in_order(take):
        return matrix
    take = take.astype(matrix.indices.dtype)
    part = matrix[take][:, take]
    if part.nnz == 0:
        raise SpatialEffError(
            f"No unit has a neighbour in {keyword} once the rows with missing values are dropped. "
            "Fill them in, or build weights for the rows that remain."
        )
    part.sort_indices()
    return part


def islands(matrix: csr_array) -> Array:
    return np.diff(matrix.indptr) == 0


def _share_lost(matrix: csr_array, take: Array) -> float:
    """The share of the kept units' weight that lay on dropped units."""
    dropped = np.ones(matrix.shape[0])
    dropped[take] = 0
    size = abs(matrix)
    return float((size @ dropped)[take].sum() / size.sum(axis=1)[take].sum())


def _after_dropping(source: MatchedWeights, matrix: csr_array, take: Array) -> list[str]:
    keyword, notes = source.labels.keyword, []
    new = source.labels.ids[take[islands(matrix) & ~islands(source.matrix)[take]]]
    if len(new):
        notes.append(
            f"Dropping made {count(len(new), 'new island')} in {keyword}: {first_few(new[:6].tolist())}."
        )
    lost = _share_lost(source.matrix, take)
    return notes + rescaling_notes(keyword, source, matrix) + [lost_weight_note(keyword, lost)] * (lost > 0)


def rescaling_notes(keyword: str, source: MatchedWeights, matrix: csr_array) -> list[str]:
    """Whether `matrix`, which was cut from `source`, has lost its normalisation."""
    before = describe_normalization(source.matrix, source.applied)
    if source.wanted is None and before == "row" and describe_normalization(matrix, None) != "row":
        return [f"The rows of {keyword} no longer sum to one. Pass normalize='row' to rescale them."]
    if source.wanted is None and before in ("spectral", "minmax"):
        return [f"{keyword} keeps its scale from before dropping. Pass normalize={before!r} to rescale it."]
    return []


def lost_weight_note(keyword: str, share: float) -> str:
    return (
        f"The units that remain have lost {percentage(share)} of their weight in {keyword}. The dropped "
        "neighbours still act on them, so the spatial coefficients are biased, the more so the larger that "
        "share, and the intervals do not allow for it. Rescaling the weights does not mend that; complete "
        "data do."
    )


def percentage(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def count(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
