"""Direct, indirect and total effects, with their uncertainty."""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import SpatialEffError, check_choice, check_count, check_probability, first_few
from .._limits import require_memory
from .._typing import Array
from .effect_draws import draw_coefficients, interpolate_in_lambda
from .fitted import FittedModel, by_period, unit_count
from .inference import COLUMNS, root, t_inference, z_ratio
from .multipliers import Multipliers, Path, on_average, per_order, per_unit
from .self_check import effects_location
from .several_lag_draws import interpolate_in_lambdas

EFFECTS = ("direct", "indirect", "total")
_FROM_DIRECT_AND_TOTAL = np.array([[1.0, 0.0], [-1.0, 1.0], [0.0, 1.0]])
_DRAWS, _ORDERS, _MOST_ORDERS = 2000, 5, 30
_BLOCK = 2**21  # simulated effects held at once


class _Terms(NamedTuple):
    """The effect of term t is Σⱼ coef[positions[t, j]] · multiplier[routes[t, j]], over the j in use."""

    names: list[str]
    paths: list[Path]
    positions: Array
    routes: Array
    in_use: Array


def impacts(
    fitted: FittedModel,
    *,
    by: str | None = None,
    at: Mapping[str, Any] | None = None,
    per: str | None = None,
    max_order: int | None = None,
    method: str = "delta",
    draws: int | None = None,
    seed: int | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The table of `Fit.impacts`."""
    by = check_choice(
        "by", ("term" if at is None else "variable") if by is None else by, ("term", "variable")
    )
    per = None if per is None else check_choice("per", per, ("unit", "source", "order"))
    method = check_choice("method", method, ("delta", "simulation"))
    alpha = check_probability("alpha", alpha)
    if max_order is not None and per != "order":
        raise SpatialEffError('max_order applies only with per="order".')
    if method == "delta" and (draws is not None or seed is not None):
        raise SpatialEffError('draws and seed apply only with method="simulation".')

    fitted.require_reduced_form()
    points, grid = _chosen_points(fitted, at)
    if at is not None and by == "term":
        raise SpatialEffError('The effect of a term is the same at all values. With at=, use by="variable".')
    terms = _terms(fitted, by, points)
    multipliers, cells = _breakdown(fitted, terms, per, max_order)
    if method == "delta":
        each = [_breakdown(fitted, terms, per, max_order, w)[0] for w in fitted.design.several_lags]
        values = _delta_method(fitted, terms, each or [multipliers], alpha)
    else:
        count = check_count("draws", _DRAWS if draws is None else draws, 100)
        rng = np.random.default_rng(fitted.seed if seed is None else check_count("seed", seed, 0))
        coef = draw_coefficients(fitted, count, rng)
        if np.isfinite(fitted.estimate.df):
            coef = np.concatenate([coef, draw_coefficients(fitted, count, rng, fitted.estimate.df)])
        values = _simulation(
            fitted,
            terms,
            multipliers,
            lambda other: _breakdown(other, terms, per, max_order)[0](1.0, False),
            coef,
            count,
            alpha,
        )
    index = _index(terms.names[:: len(points)], grid + ([] if cells is None else [cells]))
    table = pd.DataFrame(values.reshape(len(COLUMNS), -1).T, index=index, columns=list(COLUMNS), copy=False)
    table.attrs.update(location=effects_location(fitted), method=method, alpha=alpha)
    if at:
        table.attrs["at"] = points[0] | {str(level.name): level.tolist() for level in grid}
    return table


def _chosen_points(fitted: FittedModel, at: object) -> tuple[list[dict[str, Any]], list[pd.Index]]:
    """Every combination of the values in `at`, and an index level for each variable that has a list."""
    if at is None:
        return [{}], []
    if not isinstance(at, Mapping):
        raise SpatialEffError(f'at= takes a dict, such as {{"x": 1}} or {{"x": [0, 1]}}; got {at!r}.')
    choices, grid, variables = [], [], fitted.design.variables()
    for name, asked in at.items():
        if name not in variables:
            raise SpatialEffError(
                f"at= names {name!r}, which no regressor uses. Choose among {first_few(variables, 30)}."
            )
        values = [asked]
        if pd.api.types.is_list_like(asked):
            values = list(asked)
            if not values or any(map(pd.api.types.is_list_like, values)):
                raise SpatialEffError(f"at= needs a value for {name}, or a flat list of them; got {asked!r}.")
            values = list(dict.fromkeys(values))
            grid.append(pd.Index(values, name=name))
        choices.append(values)
    return [dict(zip(at, point, strict=True)) for point in product(*choices)], grid


def _terms(fitted: FittedModel, by: str, points: list[dict[str, Any]]) -> _Terms:
    """Gather, for each term, or each variable at each point, the coefficients through which it acts."""
    design = fitted.design
    lags = {column.position: column for column in design.lagged}
    entries: dict[str, list[tuple[int, Any]]] = {}  # an unlagged column's coefficients, each with its B
    for position in range(design.intercept, len(design.names)):
        source, weights = design.names[position], None
        if position in lags:
            source, weights = lags[position].source, lags[position].weights
        entries.setdefault(source, []).append((position, weights))
    if not entries:
        raise SpatialEffError(f"The model {design.formula!r} has no regressors, so it has no effects.")

    if by == "term":
        one = np.ones(unit_count(design))
        changes = [(name, {name: one}) for name in entries]
    else:
        changes = list(_variable_changes(fitted, points))
        if not any(moved for _, moved in changes):
            raise SpatialEffError('No regressor moves with a column of the data. Use by="term".')
    paths: dict[tuple[int, int], tuple[int, Path]] = {}  # terms that share a path share its solves
    rows = []
    for _, moved in changes:
        row = []
        for source, change in moved.items():
            for position, weights in entries[source]:
                route, _ = paths.setdefault((id(weights), id(change)), (len(paths), Path(weights, change)))
                row.append((position, route, 1))
        rows.append(row)
    longest = max(map(len, rows))
    padded = np.array([row + [(0, 0, 0)] * (longest - len(row)) for row in rows])
    return _Terms(
        [name for name, _ in changes], [path for _, path in paths.values()], *padded.transpose(2, 0, 1)
    )


def _variable_changes(
    fitted: FittedModel, points: list[dict[str, Any]]
) -> Iterator[tuple[str, dict[str, Array]]]:
    """How each column moves with each variable. Effects are linear in that, so a panel's periods average."""
    design = fitted.design
    for variable in design.variables():
        by_contrast = zip(*(design.changes(variable, point) for point in points), strict=True)
        for name, moved in chain.from_iterable(by_contrast):
            yield name, {column: by_period(design, change).mean(axis=1) for column, change in moved.items()}


def _breakdown(
    fitted: FittedModel, terms: _Terms, per: str | None, max_order: int | None, along: Any = None
) -> tuple[Multipliers, pd.Index | None]:
    """The multipliers, and the labels of their cells."""
    if per is None:
        return on_average(fitted, terms.paths, along), None
    if per == "order":
        last = check_count("max_order", _ORDERS if max_order is None else max_order)
        if last > _MOST_ORDERS:
            raise SpatialEffError(
                f"max_order can be at most {_MOST_ORDERS}; the last row sums all higher orders."
            )
        return per_order(fitted, terms.paths, last, along), pd.Index(
            [*range(last + 1), f">{last}"], name="order"
        )

    design = fitted.design
    arrays = len(EFFECTS) * len(terms.names) * (2 * len(COLUMNS) + 2 * terms.routes.shape[1])
    require_memory(8.0 * arrays * unit_count(design), "The table of effects per unit", "Leave out per=.")
    multipliers = per_unit(fitted, terms.paths, along, sent=per == "source")
    if (panel := design.panel) is not None:
        return lambda lam, slope: panel.unit_means(multipliers(lam, slope)), panel.units.rename("unit")
    labels = design.index.to_flat_index().rename("unit")
    return lambda lam, slope: multipliers(lam, slope)[:, :, design.rows], labels


def _index(names: list[str], further: list[pd.Index]) -> pd.MultiIndex:
    """Levels in the table's own order, so that pandas finds the index sorted and slices it quickly."""
    levels = [pd.Index(EFFECTS), pd.Index(names)]
    codes = [np.arange(len(level), dtype=np.int32) for level in levels]
    for cells in further:
        cell_codes, labels = cells.factorize()
        levels.append(labels)
        codes.append(cell_codes)
    return pd.MultiIndex(
        levels,
        [grid.ravel() for grid in np.meshgrid(*codes, indexing="ij")],
        names=["effect", "term", *(cells.name for cells in further)],
        verify_integrity=False,
    )


def _gradient(terms: _Terms, multipliers: Array) -> Array:
    """Each effect's derivative in each of its coefficients: terms × coefficients × effects × cells."""
    return (_FROM_DIRECT_AND_TOTAL @ multipliers)[terms.routes] * terms.in_use[:, :, None, None]


def _combine(fitted: FittedModel, terms: _Terms, gradient: Array) -> Array:
    """The effects at the estimated coefficients, as effects × terms × cells."""
    return np.einsum("tj,tjec->etc", fitted.estimate.coef[terms.positions], gradient) + 0.0  # never −0


def _delta_method(fitted: FittedModel, terms: _Terms, each: list[Multipliers], alpha: float) -> Array:
    """`each` has the same multipliers, with their slope in each λ in turn."""
    gradient, positions = _gradient(terms, each[0](fitted.lam, False)), terms.positions
    estimate = _combine(fitted, terms, gradient)
    for position, multipliers in enumerate(each if fitted.lag is not None else [], len(fitted.beta)):
        slope = _combine(fitted, terms, _gradient(terms, multipliers(fitted.lam, True)))
        gradient = np.concatenate([gradient, slope.transpose(1, 0, 2)[:, None]], axis=1)
        positions = np.column_stack([positions, np.full(len(positions), position)])
    cov = fitted.estimate.cov[positions[:, :, None], positions[:, None, :]]
    variance = np.einsum("tiec,tij,tjec->etc", gradient, cov, gradient)
    return t_inference(estimate, root(variance), alpha, fitted.estimate.df)


def _simulation(
    fitted: FittedModel,
    terms: _Terms,
    multipliers: Multipliers,
    of_fit: Callable[[FittedModel], Array],
    coef: Array,
    count: int,
    alpha: float,
) -> Array:
    """The point estimates, with the spread, tail shares and percentiles of the effects at drawn `coef`.

    The first `count` draws are normal, and give the spread. The last `count` give the rest: they are the
    same ones or, with clusters, draws from t. With several lags, `of_fit` gives the multipliers at other λ.
    """
    at_estimate = multipliers(fitted.lam, False)
    if fitted.lag is None:
        weights, at_nodes = np.ones((len(coef), 1)), at_estimate[None]
    elif fitted.design.several_lags:
        weights, at_nodes = interpolate_in_lambdas(of_fit, fitted, coef[:, fitted.lambdas])
    else:
        lams = coef[:, len(fitted.beta)]
        weights, at_nodes = interpolate_in_lambda(lambda lam: multipliers(lam, False), fitted.lag, lams)
    estimate = _combine(fitted, terms, _gradient(terms, at_estimate))
    spread, tail, low, high = np.empty((4, *estimate.shape))
    step = max(1, _BLOCK // (len(EFFECTS) * len(coef)))
    for term in range(len(terms.names)):
        used = terms.in_use[term] == 1
        factors = (weights[:, :, None] * coef[:, None, terms.positions[term, used]]).reshape(len(coef), -1)
        for start in range(0, estimate.shape[2], step):
            cells = slice(start, start + step)
            block = _FROM_DIRECT_AND_TOTAL @ at_nodes[:, terms.routes[term, used], :, cells]
            drawn = np.tensordot(block.reshape(-1, *block.shape[2:]), factors, axes=(0, 1))
            spread[:, term, cells] = drawn[:, :, :count].std(axis=2, ddof=1)
            drawn = drawn[:, :, -count:]
            tail[:, term, cells] = np.minimum((drawn <= 0).sum(axis=2), (drawn >= 0).sum(axis=2))
            low[:, term, cells], high[:, term, cells] = np.quantile(drawn, [alpha / 2, 1 - alpha / 2], axis=2)
    p_value = np.where(spread > 0, np.minimum(2 * (tail + 1) / (count + 1), 1), np.nan)
    return np.stack([estimate, spread, z_ratio(estimate, spread), p_value, low, high])
