"""Apply a fitted formula to changed data, to other weights, or to new units."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataWarning, SpatialEffError, first_few, warn
from .._typing import Array
from .alignment import Alignment, MatchedWeights, Sources, count
from .complete_cases import Sample, complete_cases
from .frame import Frame, Table, holes
from .id_lookup import covered, in_order, locate, numbering
from .learnt_formula import LearntFormula
from .locations import same_places
from .matching import Match, WeightsIds, join, match
from .period_blocks import align_rows, match_weights
from .row_keys import RowKeys, read_row_keys
from .time_lags import read_table
from .weights_arguments import Weights, by_keyword, convert, listed_weights, of_keyword
from .weights_scale import on_fitted_scale

_FIT = "the fitted model"
_AS_FITTED = "as in the fit"
_FILL = "Fill them in: each unit's prediction depends on its neighbours' regressors."


def prediction_sample(
    learnt: LearntFormula,
    table: Table,
    old: Alignment,
    data: Any,
    W: Any,
    errorlag: Any,
    ivarlag_weights: Any,
) -> tuple[Sample, Alignment]:
    """The sample and the alignment of a prediction. `table` and `old` are those of the fit."""
    keywords, factors = learnt.keywords, learnt.predictor_factors()
    weights = _new_weights(learnt, old, W, errorlag, ivarlag_weights)
    retained = [keyword for keyword in old.matrices if keyword not in weights]
    units: Array | None
    if data is None:
        frame, row_keys, units, kept = None, old.row_keys, np.arange(len(old.row_keys.ids)), old.kept.copy()
        if all(w.n == len(old.order) for w in weights.values()):  # weights for the units that were kept
            used = old.ranks() >= 0
            row_keys, units, kept = row_keys.restrict(used), np.sort(old.order), kept[used[row_keys.unit]]
    else:
        frame = Frame(data)
        key = keywords.id if old.matrices or keywords.panel else None
        row_keys = read_row_keys(frame, key, keywords.time, keywords.panel)
        table, kept = _read(frame, learnt, table, row_keys)
        units = _find_units(row_keys, old, frame, retained) if retained else None
        if units is not None:
            kept = _less_dropped(row_keys, units, kept, old)
        table = table if kept.all() else table.take(kept)
    fitted = None
    if units is not None and old.labels is not None and old.positions is not None:
        fitted = old.labels._replace(keyword="the fitted weights"), Match(old.positions[units], _AS_FITTED)
    sources = {} if units is None else _retained(retained, old, units)
    try:
        sources |= match_weights(row_keys, weights, frame, keywords.normalize, kept, fitted)
    except SpatialEffError as error:
        if not any(keyword in str(error) for keyword in ("id=", "missing=")):
            raise
        raise SpatialEffError(f"{error} A prediction takes id= and missing= from the fit.") from None
    if fitted is not None and fitted[0].labelled:
        for keyword in weights:
            source = sources[keyword]
            if isinstance(source, MatchedWeights) and source.labels.labelled and source.match.positional:
                warn(
                    f"The new {keyword} has other ids than the fitted weights, and was matched to the rows "
                    "by position. If it is for other units, pass their data too.",
                    DataWarning,
                )

    refusal: str | None = _FILL
    if frame is not None and not retained:
        remedy = "Fill them in, or fit with missing='drop' to drop these units from the data and the weights."
        refusal = None if keywords.missing == "drop" else remedy
    sample = complete_cases(
        table,
        row_keys.take(kept),
        {code: factor.expression for code, factor in factors.items()},
        lambda code, rows: (factors[code], factors[code].values(rows)),
        refusal,
        keywords.absorbed_columns,
    )
    sample.values[learnt.response] = _response(learnt, sample.table)
    kept[kept.copy()] = sample.kept
    return sample, on_fitted_scale(align_rows(row_keys, sources, kept, old.stacked), old, list(weights))


def _less_dropped(row_keys: RowKeys, units: Array, kept: Array, old: Alignment) -> Array:
    """The `kept` rows of new data, less those that the fit's weights lost. `units` are their places there."""
    kept = kept & (old.ranks()[units] >= 0)[row_keys.unit]
    before = old.row_keys
    if before.period is None or before.periods is None or row_keys.period is None:
        return kept
    assert row_keys.periods is not None
    places, n = before.periods.get_indexer(row_keys.periods), len(before.ids)
    slots = places[row_keys.period] * n + units[row_keys.unit]  # negative in a new period
    slots_before = before.period * n + before.unit
    kept &= ~np.isin(slots, slots_before[~old.kept])
    if not kept.any():
        raise SpatialEffError(
            "The fit dropped every one of these rows. To predict for them, pass weights too."
        )
    periods = np.unique(row_keys.period[kept])
    if not old.stacked:
        short = np.flatnonzero(
            (np.bincount(row_keys.unit[kept], minlength=len(units)) < len(periods))
            & (old.ranks()[units] >= 0)
        )
        if len(short):
            raise SpatialEffError(
                f"The new data are unbalanced: units {first_few(row_keys.ids[short].tolist())} lack a row in "
                "some period. Add the absent rows or, if those units do not exist then, pass the weights too."
            )
    elif absent := np.count_nonzero(
        old.kept & np.isin(before.period, places[periods]) & ~np.isin(slots_before, slots[kept])
    ):
        warn(
            f"The new data lack {count(absent, 'row')} that the fit had in these periods. Those units are "
            "taken not to exist then, which changes their neighbours' predictions.",
            DataWarning,
        )
    return kept


def _new_weights(
    learnt: LearntFormula, old: Alignment, W: Any, errorlag: Any, others: Any
) -> dict[str, Weights]:
    """The new weights of each role. Roles that shared a matrix in the fit still do, unless told otherwise."""
    keywords = {lag.label: lag.keyword for lag in learnt.lags}
    if "W" in old.matrices:
        keywords["W"] = "W"
    labels = [label for label, keyword in keywords.items() if keyword != "W"]
    by_period = learnt.keywords.panel and isinstance(others, dict) and set(others).isdisjoint(keywords)
    if others is not None and (by_period or not isinstance(others, dict)):
        listed = others if isinstance(others, list | tuple) else [others]
        others = dict(zip(labels, listed, strict=True)) if len(listed) == len(labels) else None
        if others is None:
            raise SpatialEffError(_wrong_others(labels))
    if others is not None and not set(others) <= set(labels):
        raise SpatialEffError(_wrong_others(labels))
    if W is not None and "W" not in keywords:
        raise SpatialEffError("The model was fitted without W, so a new one has no use. Leave it out.")
    if errorlag is not None and "errorlag" not in old.matrices:
        raise SpatialEffError("The model was fitted without errorlag, so a new one has no use. Leave it out.")
    for keyword, weights in (("W", W), ("errorlag", errorlag)):
        fitted, offered = max(len(of_keyword(keyword, old.matrices)), 1), len(listed_weights(weights))
        if offered not in (0, fitted):
            raise SpatialEffError(
                f"The fit has {count(fitted, 'set')} of weights in {keyword}=, and here are {offered}. "
                "Give as many, in the same order."
            )
    given = by_keyword(keywords.get("W", "W"), W) | by_keyword("errorlag", errorlag)
    given.update({keywords[label]: weights for label, weights in (others or {}).items()})
    new = convert(given, learnt.keywords.panel)
    leaders = {
        id(old.matrices[keyword]): new[keyword] for keyword in reversed(new) if "errorlag" not in keyword
    }
    found = {keyword: new.get(keyword, leaders.get(id(matrix))) for keyword, matrix in old.matrices.items()}
    return {keyword: weights for keyword, weights in found.items() if weights is not None}


def _wrong_others(labels: list[str]) -> str:
    if not labels:
        return "The model lags no regressor with weights of its own. Leave out ivarlag=."
    return f"ivarlag= takes weights for {first_few(labels)}: a list in that order, or a dict by label."


def _retained(keywords: list[str], old: Alignment, units: Array) -> Sources:
    """The fit's weights, matched to new data whose `units` have these places among its own."""

    def moved(source: MatchedWeights) -> MatchedWeights:
        return source._replace(match=Match(source.match.positions[units], _AS_FITTED))

    sources: Sources = {}
    for keyword in keywords:
        matrix, source = old.matrices[keyword], old.sources.get(keyword)
        if source is None:
            labels = WeightsIds(keyword, pd.RangeIndex(matrix.shape[0]), False, False)
            source = MatchedWeights(matrix, labels, Match(old.ranks(), _AS_FITTED), None, None)
        sources[keyword] = (
            {period: moved(one) for period, one in source.items()}
            if isinstance(source, dict)
            else moved(source)
        )
    return sources


def _find_units(row_keys: RowKeys, old: Alignment, frame: Frame, retained: list[str]) -> Array:
    """Each unit's position in the fit's data. The new data need not hold the units that it dropped."""
    wanted = dict.fromkeys(f"{name.partition('[')[0]}=" for name in retained)
    remedy = f"To predict for other units, pass their weights too: {', '.join(wanted)}."
    if row_keys.source is not None:
        return join(row_keys, old.row_keys.ids, _FIT, remedy, needed=(old.ranks() >= 0) & (not old.stacked))
    assert old.labels is not None and old.positions is not None
    index, n = row_keys.ids, len(row_keys.ids)
    if n not in (len(old.order), len(old.row_keys.ids)):
        raise SpatialEffError(f"The data have {n:,} rows, and {_FIT} has {len(old.order):,} units. {remedy}")
    units = np.sort(old.order) if n == len(old.order) else np.arange(n)
    keys, is_default = old.row_keys.ids[units], index.equals(pd.RangeIndex(n))
    if not is_default:  # a default index says nothing, so the geometry and the columns may
        if index.equals(keys):
            return units
        if keys.is_unique and covered(positions := locate(index, keys), n) == n:
            return units[positions]
    doubt = None
    if row_keys.centres is not None and old.row_keys.centres is not None:
        places = same_places(row_keys.centres, old.row_keys.centres[units])
        if places is not None:
            return units[places]
        if not np.array_equal(row_keys.centres, old.row_keys.centres[units]):
            doubt = "another geometry than"
    order = np.argsort(old.positions[units])
    labels = old.labels._replace(ids=old.labels.ids[old.positions[units[order]]])
    if old.key_column is not None and old.key_column in frame:
        positions = locate(pd.Index(frame.values(old.key_column), tupleize_cols=False), labels.ids)
        if covered(positions, n) == n:
            return units[order][positions]
    elif old.key_column is not None and not in_order(order):
        raise SpatialEffError(f"The data lack {old.key_column!r}, by which {_FIT} matched its rows. Keep it.")
    try:
        found = match(row_keys, labels, frame)
    except SpatialEffError as error:
        raise SpatialEffError(
            f"The rows cannot be matched to the units of {_FIT}. Give the data the index that they had in "
            f"the fit, or fit with id=. {remedy}"
        ) from error
    if found.positional and not in_order(order):
        raise SpatialEffError(f"The data lack the index by which {_FIT} matched its rows. Keep it. {remedy}")
    if found.positional and labels.labelled:
        _refuse_other_ids(frame, labels.ids, [old.key_column, labels.ids.name, keys.name], remedy)
    if found.positional and not is_default:
        doubt = "another index than"
    elif (
        is_default and not labels.labelled and numbering(keys) == 0 and in_order(order) and not in_order(keys)
    ):
        doubt = "their index in another order than"  # after reset_index() or sort_index(): who can tell?
    if doubt is not None and found.column is None:
        warn(
            f"The data have {doubt} in the fit, and their rows were taken to be its units, in its order. If "
            f"they are, give them its index and geometry, or fit with id=. {remedy}",
            DataWarning,
        )
    elif found.doubtful:
        warn(str(found.note), DataWarning)
    return units[order][found.positions]


def _refuse_other_ids(frame: Frame, ids: pd.Index, names: list[Any], remedy: str) -> None:
    """Raise if one of the `names` under which the fit knew its ids is a column that holds others."""
    for name in (str(name) for name in names if name is not None and str(name) in frame):
        values = pd.Index(frame.values(name), tupleize_cols=False)
        strangers = values[locate(values, ids) < 0].tolist()
        if strangers:
            raise SpatialEffError(
                f"Column {name!r} holds units that {_FIT} does not have ({first_few(strangers)}). {remedy}"
            )


def _read(frame: Frame, learnt: LearntFormula, fitted: Table, row_keys: RowKeys) -> tuple[Table, Array]:
    """`read_table` for all that a prediction uses, and for the response if the data have it."""
    factors = learnt.predictor_factors().values()
    for factor in factors:
        if not factor.is_rowwise(fitted):
            warn(
                f"{factor.name} in a row depends on the other rows, and is computed afresh from the new "
                "data. To hold it to the fitted sample, use center() or scale(), or make it a column.",
                DataWarning,
            )
    lags, behind = learnt.time_lags(), learnt.factors[learnt.response].expression.columns
    response = [name for name in behind if (lags[name].column if name in lags else name) in frame]
    names = [*(name for f in factors for name in f.expression.columns), *learnt.keywords.absorbed_columns]
    return read_table(frame, names + response, lags, row_keys, learnt.step)


def _response(learnt: LearntFormula, table: Table) -> Array:
    """The response where the data have it, and NaN elsewhere."""
    factor, y = learnt.factors[learnt.response], np.full((len(table.index), 1), np.nan)
    names = factor.expression.columns
    if all(name in table.columns for name in names):
        known = ~np.any([holes(table.columns[name]) for name in names], axis=0)
        if known.any():
            y[known] = factor.values(table if known.all() else table.select(names).take(known))
    return np.where(np.isfinite(y), y, np.nan)
