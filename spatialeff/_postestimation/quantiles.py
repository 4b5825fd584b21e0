"""Quantiles of y given X: S⁻¹Xβ plus those of S⁻¹R⁻¹ε, with ε a drawn innovation times the unit's scale.

Given the other units' y too, they are the best linear prediction plus the quantiles of its error.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, check_count, check_probability
from .._limits import require_memory
from .._linalg import SOLVE_TOLERANCE
from .._parallel import with_progress
from .._typing import Array
from .fitted import FittedModel, stacked
from .held_out import predictors
from .scenario import Scenario
from .within_residuals import within_residuals

_NOTE = "At the estimated coefficients: their uncertainty is not included."
_DRAWS = 2000
_BLOCK = 2**21  # simulated values held at once
_COUNTERS = 2**26  # histogram bins over all units, within the limits below
_FEWEST_BINS, _MOST_BINS = 192, 2048


def predict_quantiles(
    scenario: Scenario, kind: str, quantile: Any, draws: int | None, seed: int | None
) -> pd.Series | pd.DataFrame:
    """A series for one probability, and a frame with a column each for several."""
    several = np.iterable(quantile) and not isinstance(quantile, str)
    asked = quantile if several else [quantile]
    levels = np.array([check_probability("quantile", level) for level in asked])
    if not levels.size:
        raise SpatialEffError("quantile is empty. Give a probability, or several such as [0.05, 0.95].")
    count = check_count("draws", _DRAWS if draws is None else draws, 100)
    rng = np.random.default_rng(scenario.fitted.seed if seed is None else check_count("seed", seed, 0))

    errors = np.sort(_error_sample(scenario.fitted))
    if scenario.lag is None and scenario.error is None:
        values = scenario.xb + np.quantile(errors, levels)[:, None, None] * scenario.scale
    elif (needed := int(np.ceil(2 / np.minimum(levels, 1 - levels).min()))) > count:
        raise SpatialEffError(
            f"{count:,} draws do not reach so far into the tail. Set draws={needed} or more."
        )
    else:
        values = (_given_others if kind == "full" else _given_x)(scenario, errors, count, rng, levels)
    columns = [
        scenario.design.series(stacked(value), float(level))
        for level, value in zip(levels, values, strict=True)
    ]
    result = columns[0]
    if several:
        result = pd.DataFrame(np.column_stack(columns), result.index, pd.Index(levels, name="quantile"))
    result.attrs["note"] = _NOTE
    return result


def _given_x(scenario: Scenario, errors: Array, count: int, rng: np.random.Generator, levels: Array) -> Array:
    """Levels × units × periods, from draws of S⁻¹R⁻¹ε."""
    lag, error, sizes = scenario.spillover, scenario.error_spillover, _rough_sizes(scenario)
    blocks = (
        lag.solve(error.solve(drawn * scenario.scale, SOLVE_TOLERANCE), SOLVE_TOLERANCE) / sizes
        for drawn in _innovations(lag.n, errors, count, rng)
    )
    return lag.solve(scenario.xb) + _quantiles(blocks, lag.n, count, levels)[:, :, None] * sizes


def _given_others(
    scenario: Scenario, errors: Array, count: int, rng: np.random.Generator, levels: Array
) -> Array:
    """The same, from draws of the error of the best linear prediction."""
    n, centred = scenario.spillover.n, errors - scenario.fitted.estimate.error_mean
    values = np.empty((len(levels), *scenario.xb.shape))
    for periods, predictor, centre in predictors(scenario):
        sizes = np.sqrt(predictor.variances)[:, None]
        blocks = (predictor.errors(drawn) / sizes for drawn in _innovations(n, centred, count, rng))
        values[:, :, periods] = centre + _quantiles(blocks, n, count, levels)[:, :, None] * sizes
    return values


def _error_sample(fitted: FittedModel) -> Array:
    innovations = fitted.estimate.innovations
    if fitted.is_absorbed:
        return within_residuals(fitted).values
    if fitted.design.panel is None:
        return innovations
    # A panel's transformed innovations have the right variance, but mix periods and so look too normal.
    within = Scenario(fitted).innovations.ravel()
    return within * np.sqrt(len(within) / len(innovations))


def _rough_sizes(scenario: Scenario) -> Array:
    """About how large each unit's disturbance is, so that one set of histogram bins can serve them all."""
    if scenario.fitted.estimate.scale is None:
        return scenario.scale
    return scenario.scale + np.abs(scenario.spillover.solve(scenario.error_spillover.solve(scenario.scale)))


def _innovations(n: int, errors: Array, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """`count` draws of the n units' innovations, as blocks of columns.

    A unit's errors in one block are a shuffled, stratified sample. Its own error matters most to it, so
    this removes most of the simulation noise.
    """
    step = max(1, _BLOCK // n)
    for start in with_progress(range(0, count, step), "Simulating", -(-count // step)):
        size = min(step, count - start)
        strata = rng.permuted(np.tile(np.arange(size), (n, 1)), axis=1)
        yield errors[(strata * len(errors) + rng.integers(len(errors), size=(n, size))) // size]


def _quantiles(blocks: Iterator[Array], n: int, count: int, levels: Array) -> Array:
    """Each unit's quantiles (levels × n), from a histogram of its draws, so that they need not be kept.

    Bins are even in asinh of the standardised draw: fine in the body, and wide enough for any outlier.
    """
    bins, counter = int(np.clip(_COUNTERS // n, _FEWEST_BINS, _MOST_BINS)), np.min_scalar_type(count)
    require_memory(float(n) * bins * counter.itemsize, "Predicting quantiles", "Predict for fewer units.")
    counts, units = np.zeros((n, bins), dtype=counter), np.arange(n)
    for number, block in enumerate(blocks):
        if number == 0:
            low, lower, centre, upper, high = np.quantile(block, [0, 0.25, 0.5, 0.75, 1])
            scale = (upper - lower) or (high - low) or 1.0
            first, last = np.arcsinh((np.array([low, high]) - centre) / scale) + np.array([-0.5, 0.5])
            size = (last - first) / bins
        places = np.clip((np.arcsinh((block - centre) / scale) - first) / size, 0, bins - 1).astype(np.intp)
        for column in places.T:
            counts[units, column] += 1

    found, step = np.empty((len(levels), n)), _BLOCK // bins
    for start in range(0, n, step):
        rows = slice(start, start + step)
        below = counts[rows].cumsum(axis=1, dtype=np.int64)
        for result, rank in zip(found, levels * count, strict=True):
            # Where the rank falls between two bins, go midway between the last draw below and the next.
            ends = [_place(counts[rows], below, rank + nudge) for nudge in (-0.25, 0.25)]
            result[rows] = np.mean(ends, axis=0)
    return centre + scale * np.sinh(first + size * found)


def _place(counts: Array, cumulative: Array, rank: float) -> Array:
    """Where each row's cumulative count reaches `rank`, in bins, taking draws as even within a bin."""
    rows, crossing = np.arange(len(counts)), (cumulative < rank).sum(axis=1)
    return crossing + 1 - (cumulative[rows, crossing] - rank) / counts[rows, crossing]
