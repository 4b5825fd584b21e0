"""The steps from a call's arguments to a checked design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._errors import SpatialEffError, check_choice, first_few
from .._weights.normalization import check_normalization
from .absorbed import PANEL_EFFECTS, read_absorb
from .complete_cases import Sample, learn_sample
from .design import Design, Instrumented, assemble
from .frame import Frame
from .identification import check_identification, lags_that_repeat
from .known_biases import bias_notes
from .learnt_formula import DesignKeywords, LearntFormula, RegressorLag
from .period_blocks import align_rows, match_weights
from .row_keys import read_row_keys
from .snapshot import Snapshot
from .terms import (
    Column,
    ParsedModel,
    lay_out,
    lay_out_instruments,
    lay_out_scales,
    parse_model,
    refuse_repeated_names,
)
from .time_lags import learn_step, lost_rows_note, read_table, time_lags
from .weights_arguments import read_weights_arguments


def build_design(
    formula: str,
    data: Any,
    *,
    W: Any = None,
    errorlag: Any = None,
    ivarlag: Any = None,
    id: Any = None,
    time: Any = None,
    panel: bool = False,
    effects: str | None = "individual",
    absorb: Any = None,
    normalize: str | None = None,
    missing: str = "raise",
    scales: Sequence[str] = (),
    context: Mapping[str, Any] | None = None,
) -> Design:
    """Match the rows to the weights, evaluate the formula, and check that the model is identified.

    `scales` are formulas for the errors' log scale, whose rows must be complete too.
    `context` holds the caller's variables. Only those that the formula names are kept.
    """
    normalize, missing = check_normalization(normalize), check_choice("missing", missing, ("raise", "drop"))
    if not panel and time is not None:
        raise SpatialEffError("time= is for panels. Use spxtregress.")
    own = PANEL_EFFECTS[check_choice("effects", effects, PANEL_EFFECTS)] if panel else ()
    frame, arguments = Frame(data), read_weights_arguments(W, errorlag, ivarlag, panel)
    keywords = DesignKeywords(id, time, panel, own, read_absorb(absorb, frame, own), normalize, missing)
    if normalize is not None and not arguments.weights:
        raise SpatialEffError(f"normalize={normalize!r} has no weights to act on. Pass W=, or leave it out.")
    row_keys = read_row_keys(frame, id, time, panel)
    keys = [frame.spelling(str(key)) for key in (id, time) if key is not None] + keywords.absorbed_columns
    parsed = parse_model(
        formula, [terms for _, terms in arguments.lagged], frame, context or {}, keys, scales
    )
    expressions = parsed.expressions
    in_time = time_lags(expressions.values())
    step = learn_step(row_keys, in_time)
    names = [name for one in expressions.values() for name in one.columns] + keywords.absorbed_columns
    table, kept = read_table(frame, names, in_time, row_keys, step)
    lost = lost_rows_note(in_time, kept, step)
    sources = match_weights(row_keys, arguments.weights, frame, normalize, kept)

    sample = learn_sample(
        table if kept.all() else table.take(kept),
        row_keys.take(kept),
        expressions,
        missing,
        bool(sources),
        keywords.absorbed_columns,
    )
    kept[kept.copy()] = sample.kept
    alignment = align_rows(row_keys, sources, kept)
    columns, lagged = lay_out(parsed, sample.factors, sample.values, bool(own or keywords.absorb))
    lags = _label([keyword for keyword, _ in arguments.lagged], lagged, alignment.matrices)
    refuse_repeated_names([*(column.name for column in columns), *(lag.name for lag in lags)])

    learnt = LearntFormula(
        formula,
        parsed.response,
        {code: factor for code, factor in sample.factors.items() if code not in parsed.instrument_only},
        tuple(columns),
        lags,
        keywords,
        lay_out_scales(parsed, sample.factors),
        parsed.scale_only,
        step,
    )
    design = assemble(learnt, sample, alignment)
    refuse_repeated_names([*design.names, *design.spatial_terms])
    # ivarlag=True means every lag that can be estimated. One that is asked for by name is an error instead.
    named = [lagged[number] if terms else [] for number, (_, terms) in enumerate(arguments.lagged)]
    asked = _label([keyword for keyword, _ in arguments.lagged], named, alignment.matrices)
    skipped = [name for name in lags_that_repeat(design) if all(name != lag.name for lag in asked)]
    notes = []
    if skipped:
        learnt = replace(learnt, lags=tuple(lag for lag in lags if lag.name not in skipped))
        design = assemble(learnt, sample, alignment)
        notes.append(
            f"ivarlag leaves out {first_few(skipped)}: these regressors are the same for a unit as for its "
            "neighbours, so their coefficients include their lags', and only their total effects are known."
        )
    notes += [] if design.effects is None else design.effects.notes()
    return replace(
        design,
        notes=(*lost, *design.notes, *notes, *check_identification(design), *bias_notes(design)),
        _snapshot=Snapshot(frame.data),
        instrumented=_instrumented(parsed, sample, learnt, design),
    )


def _instrumented(
    parsed: ParsedModel, sample: Sample, learnt: LearntFormula, design: Design
) -> Instrumented | None:
    """The spatial lag of an endogenous column is endogenous, and has the same lags of its instruments."""
    if not parsed.bracket.endogenous:
        return None
    keys = {term.key for term in parsed.bracket.endogenous}
    every = (*learnt.columns, *(lag.column for lag in learnt.lags))
    positions = [j for j, column in enumerate(every) if frozenset(code for code, _ in column.parts) in keys]
    columns = lay_out_instruments(parsed, sample.factors)
    values = np.empty((len(design.y), len(columns)), order="F")
    for position, column in enumerate(columns):
        values[design.rows, position] = column.values(sample.values)
    weights = {id(lag.weights): lag.weights for lag in design.lagged if lag.position in positions}
    lags = [design.spatial_lag(w, column) for w in weights.values() for column in values.T]
    return Instrumented(tuple(positions), np.column_stack([values, *lags]))


def _label(
    keywords: list[str], lagged: list[list[Column]], matrices: dict[str, csr_array]
) -> tuple[RegressorLag, ...]:
    """Call the lags' weights W, W2, W3, ... Equal weights share a label, and lag each column once."""
    labels = {id(matrices["W"]): "W"} if "W" in matrices else {}
    lags: dict[str, RegressorLag] = {}
    for keyword, columns in zip(keywords, lagged, strict=True):
        label = labels.setdefault(id(matrices[keyword]), f"W{len(labels) + 1}" if labels else "W")
        for lag in (RegressorLag(column, keyword, label) for column in columns):
            lags.setdefault(lag.name, lag)
    return tuple(lags.values())
