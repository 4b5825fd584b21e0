"""Notes for the summary on the biases that the data and the formula alone reveal."""

import numpy as np

from .._errors import DataWarning, warn
from .._typing import Array
from .absorbed import is_nested
from .design import Design

_MANY_DUMMIES = 10
_NOTICEABLE = 0.05  # the share by which standard errors are too small
_SAMPLE = 200  # units
_PAIRS = 3  # of periods
_FEWEST_UNITS = 5  # below this, two columns can be proportional by chance


def bias_notes(design: Design) -> tuple[str, ...]:
    if design.has_random_effects:
        return _lagged_response(design)
    if design.panel is None or design.effects is None:
        return _many_dummies(design)
    by_unit = any(is_nested(factor.codes, design.panel.unit) for factor in design.effects.factors)
    return _lagged_response(design) if by_unit else ()


def _many_dummies(design: Design) -> tuple[str, ...]:
    """Maximum likelihood divides the squared residuals by n, where n − k is right for k fixed effects."""
    n, k = design.X.shape
    shortfall = 1 - np.sqrt(1 - k / n)
    if shortfall < _NOTICEABLE:
        return ()
    learnt = design._learnt
    dummies = sum(
        all(learnt.factors[code].levels is not None for code, _ in column.parts)
        or bool(np.isin(values, (0, 1)).all())
        for column, values in zip(learnt.columns, design.X.T, strict=False)
        if column.parts
    )
    if dummies < _MANY_DUMMIES:
        return ()
    return (
        f"The model has {dummies:,} dummies in {n:,} rows. Standard errors that do not allow for them, such "
        f"as Gaussian ML's, are about {shortfall:.0%} too small. Name their factor in absorb= instead or, "
        "for a stacked panel, use spxtregress. Both correct for that.",
    )


def _lagged_response(design: Design) -> tuple[str, ...]:
    """Nickell's bias: removing a unit's mean puts every period's error into the lagged response."""
    name = _written_lag(design) or _find_lagged_response(design)
    if name is None:
        return ()
    assert design.panel is not None
    periods = len(design.y) / len(design.panel.units)
    note = (
        f"{name!r} holds the response, or its spatial lag, from another period. With individual effects that "
        f"biases the estimates to order 1/T (Nickell's bias; here T = {periods:.3g}), "
        "however many units there are, and the intervals do not allow for it. Use many periods, or an "
        "estimator for dynamic panels, which this package does not have. impacts() holds the past "
        "response fixed, so its effects are those of the short run."
    )
    warn(note, DataWarning)
    return (note,)


def _written_lag(design: Design) -> str | None:
    """A regressor in which L() reaches every column that the response is made of."""
    learnt = design._learnt
    response = learnt.factors[learnt.response].expression
    behind = set(response.columns) - set(response.time_lags)
    for factor in learnt.regressor_factors().values():
        if behind and behind <= {lag.column for lag in factor.expression.time_lags.values()}:
            return factor.name
    return None


def _find_lagged_response(design: Design) -> str | None:
    """A regressor that in one period equals, up to scale and shift, the response of another period.

    In a balanced panel all pairs of periods are compared, since their labels need not sort in time. In
    another, a few adjacent pairs are, on the units that both have.
    """
    panel = design.panel
    assert panel is not None
    n, periods = len(panel.units), len(panel.periods)
    if panel.balanced:
        tables = [np.arange(n * periods).reshape(periods, n)]
    else:
        tables, starts = [], np.searchsorted(panel.period, np.arange(periods + 1))
        for t in np.argsort(-np.minimum(np.diff(starts)[1:], np.diff(starts)[:-1]), kind="stable")[:_PAIRS]:
            first, second = (panel.unit[starts[at] : starts[at + 1]] for at in (t, t + 1))
            shared = np.intersect1d(first, second, assume_unique=True, return_indices=True)[1:]
            tables.append(np.array(shared) + starts[t : t + 2, None])
    for rows in tables:
        if (units := rows.shape[1]) >= _FEWEST_UNITS:
            sample = np.linspace(0, units - 1, min(units, _SAMPLE)).astype(int)
            if (name := _repeats_response(design, rows[:, sample])) is not None:
                return name
    return None


def _repeats_response(design: Design, rows: Array) -> str | None:
    """The search on these rows, periods × units. The data's own columns count too, for ``log(y) ~ past``."""
    learnt, table = design._learnt, design._table
    in_table = np.empty_like(design.rows)
    in_table[design.rows] = np.arange(len(design.rows))

    def raw(names: tuple[str, ...]) -> dict[str, Array]:
        numeric = (name for name in names if table.columns[name].dtype == np.float64)
        return {name: table.columns[name].to_numpy()[in_table[rows]] for name in numeric}

    behind = learnt.factors[learnt.response].expression.columns
    responses = [design.y[rows], *(raw(behind).values() if len(behind) == 1 else ())]
    if design.lag is not None:
        responses.append(design.spatial_lag(design.lag, design.y)[rows])
    responses = [_standardised(values) for values in responses]
    regressors = {name: design.X[rows, position] for position, name in enumerate(design.names)}
    for name, values in [*regressors.items(), *raw(design.variables()).items()]:
        regressor = _standardised(values)
        for response in responses:
            same = np.abs(regressor @ response.T) > 1 - 1e-10  # periods × periods
            if same[~same.diagonal()].any():
                return name
    return None


def _standardised(by_period: Array) -> Array:
    """Rows with mean 0 and length 1. A row in which few units differ proves nothing, and becomes 0."""
    deviations = by_period - np.median(by_period, axis=1, keepdims=True)
    telling = np.count_nonzero(deviations, axis=1) >= _FEWEST_UNITS - 1
    scaled = deviations[telling] / np.abs(deviations[telling]).max(axis=1, keepdims=True)
    scaled -= scaled.mean(axis=1, keepdims=True)
    result = np.zeros_like(by_period)
    result[telling] = scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
    return result
