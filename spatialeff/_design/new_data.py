"""Apply a fitted formula to changed data, to other weights, or to new units."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataWarning, SpatialEffError, first_few, warn
from .._typing import Array
from .._weights import SpatialWeights
from .alignment import Alignment, MatchedWeights, align, match_all
from .complete_cases import Refusal, Sample, complete_cases
from .frame import Frame, Table, holes
from .id_lookup import covered, in_order, locate, numbering
from .learnt_formula import LearntFormula
from .locations import same_places
from .matching import Match, WeightsIds, join, match
from .row_keys import RowKeys, read_row_keys
from .weights_arguments import convert
from .weights_scale import on_fitted_scale

_FIT = "the fitted model"
_AS_FITTED = "as in the fit"
_FILL = "Fill them in: each unit's prediction depends on its neighbours' regressors."
_ADD_ROWS = "Add the absent rows: a prediction needs every unit in each period that it is for."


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
        frame, row_keys, units = None, old.row_keys, np.arange(len(old.row_keys.ids))
        if all(w.n == len(old.order) for w in weights.values()):  # weights for the units that were kept
            row_keys, units = row_keys.restrict(old.ranks() >= 0), np.sort(old.order)
    else:
        frame = Frame(data)
        key = keywords.id if old.matrices or keywords.panel else None
        row_keys, table = (
            read_row_keys(frame, key, keywords.time, keywords.panel),
            _read(frame, learnt, table),
        )
        units = _find_units(row_keys, old, frame, retained) if retained else None
    ranks = np.arange(len(row_keys.ids)) if units is None else old.ranks()[units]
    if frame is not None and ranks.min() < 0:
        table = table.take(ranks[row_keys.unit] >= 0)
    fitted = None
    if units is not None and old.labels is not None and old.positions is not None:
        fitted = old.labels._replace(keyword="the fitted weights"), Match(old.positions[units], _AS_FITTED)
    sources = {keyword: _retained(keyword, old, ranks) for keyword in retained}
    try:
        sources |= match_all(row_keys, weights, frame, keywords.normalize, fitted)
    except SpatialEffError as error:
        if not any(keyword in str(error) for keyword in ("id=", "missing=")):
            raise
        raise SpatialEffError(f"{error} A prediction takes id= and missing= from the fit.") from None
    if fitted is not None and fitted[0].labelled:
        for keyword in weights:
            if sources[keyword].labels.labelled and sources[keyword].match.positional:
                warn(
                    f"The new {keyword} has other ids than the fitted weights, and was matched to the rows "
                    "by position. If it is for other units, pass their data too.",
                    DataWarning,
                )

    refusal: Refusal | None = Refusal(_FILL, _ADD_ROWS)
    if frame is not None and not retained:
        remedy = "Fill them in, or fit with missing='drop' to drop these units from the data and the weights."
        refusal = None if keywords.missing == "drop" else Refusal(remedy, _ADD_ROWS)
    sample = complete_cases(
        table,
        row_keys.restrict(ranks >= 0),
        {code: factor.expression for code, factor in factors.items()},
        lambda code, rows: (factors[code], factors[code].values(rows)),
        refusal,
    )
    sample.values[learnt.response] = _response(learnt, sample.table)
    kept = ranks >= 0
    kept[kept] = sample.kept
    return sample, on_fitted_scale(align(row_keys, sources, kept), old, list(weights))


def _new_weights(
    learnt: LearntFormula, old: Alignment, W: Any, errorlag: Any, others: Any
) -> dict[str, SpatialWeights]:
    """The new weights of each role. Roles that shared a matrix in the fit still do, unless told otherwise."""
    keywords = {lag.label: lag.keyword for lag in learnt.lags}
    if "W" in old.matrices:
        keywords["W"] = "W"
    labels = [label for label, keyword in keywords.items() if keyword != "W"]
    if others is not None and not isinstance(others, dict):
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
    given = {keywords.get("W", "W"): W, "errorlag": errorlag}
    given.update({keywords[label]: weights for label, weights in (others or {}).items()})
    new = convert(given)
    leaders = {id(old.matrices[keyword]): new[keyword] for keyword in reversed(new) if keyword != "errorlag"}
    found = {keyword: new.get(keyword, leaders.get(id(matrix))) for keyword, matrix in old.matrices.items()}
    return {keyword: weights for keyword, weights in found.items() if weights is not None}


def _wrong_others(labels: list[str]) -> str:
    if not labels:
        return "The model lags no regressor with weights of its own. Leave out ivarlag=."
    return f"ivarlag= takes weights for {first_few(labels)}: a list in that order, or a dict by label."


def _retained(keyword: str, old: Alignment, ranks: Array) -> MatchedWeights:
    matrix = old.matrices[keyword]
    labels = WeightsIds(keyword, pd.RangeIndex(matrix.shape[0]), False, False)
    return MatchedWeights(matrix, labels, Match(ranks, _AS_FITTED), None, None)


def _find_units(row_keys: RowKeys, old: Alignment, frame: Frame, retained: list[str]) -> Array:
    """Each unit's position in the fit's data. The new data need not hold the units that it dropped."""
    assert old.labels is not None and old.positions is not None
    wanted = dict.fromkeys("ivarlag=" if "ivarlag" in name else f"{name}=" for name in retained)
    remedy = f"To predict for other units, pass their weights too: {', '.join(wanted)}."
    if row_keys.source is not None:
        return join(row_keys, old.row_keys.ids, _FIT, remedy, needed=old.ranks() >= 0)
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


def _read(frame: Frame, learnt: LearntFormula, fitted: Table) -> Table:
    """The columns of the regressors and the scale, and the response's if the data have them."""
    factors = learnt.predictor_factors().values()
    for factor in factors:
        if not factor.is_rowwise(fitted):
            warn(
                f"{factor.name} in a row depends on the other rows, and is computed afresh from the new "
                "data. To hold it to the fitted sample, use center() or scale(), or make it a column.",
                DataWarning,
            )
    response = [name for name in learnt.factors[learnt.response].expression.columns if name in frame]
    return frame.table(dict.fromkeys([*(name for f in factors for name in f.expression.columns), *response]))


def _response(learnt: LearntFormula, table: Table) -> Array:
    """The response where the data have it, and NaN elsewhere."""
    factor, y = learnt.factors[learnt.response], np.full((len(table.index), 1), np.nan)
    names = factor.expression.columns
    if all(name in table.columns for name in names):
        known = ~np.any([holes(table.columns[name]) for name in names], axis=0)
        if known.any():
            y[known] = factor.values(table if known.all() else table.select(names).take(known))
    return np.where(np.isfinite(y), y, np.nan)
