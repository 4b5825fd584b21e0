"""Refuse the models that the design alone shows not to be identified."""

import numpy as np
from scipy.sparse import csr_array

from .._errors import DataWarning, SpatialEffError, first_few, warn
from .._typing import Array
from .alignment import islands
from .collinearity import first_dependent, lengths, vanished
from .design import Design

_NOT_IDENTIFIED = "The model is not identified:"
_ABSORBED = 1e-9  # the share of a column that solving for several factors' effects may leave of it
_GROUPS = "in equal-sized groups, each unit linked equally to all the others in its group"


def check_identification(design: Design) -> tuple[str, ...]:
    """Raise if the model is not identified. Return the notes on what it barely is."""
    _check_counts(design)
    _check_response(design)
    regressors = _check_regressors(design)
    for name, keyword, weights in (("lambda", "W", design.lag), ("rho", "errorlag", design.error)):
        if weights is not None and _is_absorbed(design, weights, regressors):
            raise SpatialEffError(
                f"{_NOT_IDENTIFIED} {keyword} puts the units {_GROUPS}, and each group has its own "
                "intercept. The neighbours' mean is then the group's mean less the unit's own share, "
                f"whatever {name} is. Leave out the group effects, or use weights that differ within groups "
                "or groups that differ in size."
            )
    for keyword, several in (("W", design.several_lags), ("errorlag", design.several_errors)):
        if several:
            _check_distinct(design, keyword, several, regressors)
    return (
        () if design.lag is None or design.several_lags else _check_reflection(design, design.lag, regressors)
    )


def _check_distinct(design: Design, keyword: str, several: tuple[csr_array, ...], regressors: Array) -> None:
    lags = [design.spatial_lag(weights, design.y - design.y.mean()) for weights in several]
    rest = _unexplained(design, regressors, lags) / np.linalg.norm(lags, axis=1).clip(1e-300)
    if np.linalg.svd(rest, compute_uv=False)[-1] <= 1e-7:
        raise SpatialEffError(
            f"{_NOT_IDENTIFIED} one of the lags in {keyword}= is a combination of the others, the regressors "
            "and any fixed effects. Leave it out."
        )


def lags_that_repeat(design: Design) -> list[str]:
    """The lagged regressors that are a multiple of their own unlagged column, as a period's dummy is."""
    names = []
    for lag in design.lagged:
        if lag.source_position is not None:
            pair, sizes = _rescaled(design.X[:, [lag.source_position, lag.position]])
            if design.panel is not None and design.panel.stacked:  # absent neighbours leave a few islands
                pair = pair[~islands(lag.weights)]
            if np.all(sizes > 0) and np.ptp(pair[:, 0]) > 0 and np.abs(pair[:, 0] - pair[:, 1]).max() < 1e-12:
                names.append(design.names[lag.position])
    return names


def _check_counts(design: Design) -> None:
    rows, panel = len(design.y), design.panel
    wanted = len(design.names) + len(design.spatial_terms)
    if wanted == 0:
        raise SpatialEffError(f"The model {design.formula!r} has nothing to estimate. Add a regressor or W=.")
    if panel is not None and len(panel.periods) < 2:
        raise SpatialEffError(
            f"{_NOT_IDENTIFIED} the panel has one period, and needs at least two. "
            "For a cross-section use spregress."
        )
    free = rows
    if panel is not None and design.is_plain_panel:
        free = (len(panel.units) - panel.time_effects) * (len(panel.periods) - 1)
    elif design.effects is not None:
        free -= design.effects.groups.rank
    if free <= wanted:
        left = "" if design.effects is None else f", which leave {free:,} after the fixed effects"
        raise SpatialEffError(
            f"{_NOT_IDENTIFIED} too few rows. It has {wanted:,} coefficients and a variance, and the data "
            f"have {rows:,} rows{left}. Use fewer regressors or more data."
        )


def _check_response(design: Design) -> None:
    y, size = _rescaled(design.y[:, None])
    if vanished(_within(design, y, True), size)[0]:
        how = "constant" if design.effects is None else "constant once the fixed effects are removed"
        raise SpatialEffError(
            f"{_NOT_IDENTIFIED} the response {design.response!r} is {how}. Check the column, and the rows "
            "used."
        )


def _check_regressors(design: Design) -> Array:
    """Check the rank. Return the regressors, rescaled, less the intercept and whatever it explains."""
    X, names = design.X[:, design.intercept :], design.names[design.intercept :]
    residuals, sizes = _rescaled(X)
    for position in np.flatnonzero(~np.isfinite(sizes) | (sizes == 0)).tolist():
        if sizes[position] != 0:
            raise SpatialEffError(f"The regressor {names[position]!r} overflows. Rescale its variables.")
        raise SpatialEffError(
            f"{_NOT_IDENTIFIED} {names[position]!r} is zero in every row used, and so collinear with "
            "anything. Leave it out or, for an empty cell of an interaction, merge levels."
        )
    residuals = _within(design, residuals, design.intercept)
    gone = np.flatnonzero(vanished(residuals, sizes))
    if len(gone):
        raise SpatialEffError(_constant(design, X[:, gone], [names[position] for position in gone]))
    dependent = first_dependent(residuals, sizes, X) if names else None
    if dependent is not None:
        position, others = dependent
        constant = (
            ", up to the fixed effects" if design.effects else ", up to the intercept" * design.intercept
        )
        remedy = "Leave one of them out or, if they are powers of one variable, centre it first."
        if position >= len(names) - len(design.lagged):
            remedy = "Name in ivarlag= only the other terms, as in ivarlag='x1 + x2'."
        raise SpatialEffError(
            f"The regressors are collinear: {names[position]!r} is a linear combination of "
            f"{first_few([names[other] for other in others], 10)}{constant}. {remedy}"
        )
    return residuals


def _constant(design: Design, columns: Array, names: list[str]) -> str:
    if design.effects is None:
        return (
            f"{first_few(names)} is constant, and so collinear with 'Intercept'. Leave it out of the formula."
        )
    first, size = _rescaled(columns[:, :1])
    own = {"individual": "units", "time": "periods"} if design.panel else {}
    for name, codes, _ in design.effects.factors:
        means = np.bincount(codes, first[:, 0]) / np.bincount(codes)
        if lengths(first - means[codes, None])[0] <= _ABSORBED * size[0]:
            reason = f"constant within {own.get(name, f'the levels of {name!r}')}, and so collinear with "
            reason += f"the {name} effects" if name in own else "its absorbed effects"
            break
    else:
        reason = f"a sum of effects of {first_few(f.name for f in design.effects.spanning)}, which absorb it"
        if design.is_plain_panel:
            reason = (
                "a unit's constant plus a period's, and so collinear with the individual and time effects"
            )
    rest = f" The fixed effects also absorb {first_few(names[1:])}." if names[1:] else ""
    return f"The regressor {names[0]!r} is {reason}. Leave it out of the formula.{rest}"


def _rescaled(columns: Array) -> tuple[Array, Array]:
    """A copy with entries in [-1, 1], whose squares neither overflow nor vanish, and its lengths."""
    largest = np.maximum(columns.max(axis=0), -columns.min(axis=0))
    with np.errstate(invalid="ignore"):
        scaled = np.divide(columns, np.where(largest > 0, largest, 1), order="F")
    return scaled, lengths(scaled)


def _within(design: Design, columns: Array, centre: bool) -> Array:
    """Remove in place the fixed effects or, without any and if `centre`, the mean."""
    if design.effects is None:
        if centre:
            columns -= columns.mean(axis=0)
        return columns
    for column in columns.T:
        rest = design.within(column)
        gone = not design.is_plain_panel and rest @ rest <= _ABSORBED**2 * len(column) * column.var()
        column[:] = 0 if gone else rest
    return columns


def _unexplained(design: Design, regressors: Array, columns: list[Array]) -> Array:
    """M times the columns, where M removes the regressors and the intercept or fixed effects."""
    rest = _within(design, np.array(columns).T, design.intercept)
    basis = regressors / lengths(regressors)
    return rest - basis @ np.linalg.lstsq(basis, rest, rcond=None)[0] if basis.size else rest


def _is_absorbed(design: Design, weights: csr_array, regressors: Array) -> bool:
    """Whether MW = cM. Then M(I - λW)y = (1 - λc)My, and the residuals are the same for every λ.

    For R complete groups of m units, W + I/(m - 1) gives group means, so group dummies do it. In general
    W - cI needs rank k or less, and its rank is at least n / (1 + 2 nnz / n): that many units are unlinked.
    """
    n = weights.shape[0]
    factors = () if design.effects is None else design.effects.factors
    levels = sum(len(f.labels) for f in factors if design.panel is None or f.name != "individual")
    if n / (1 + 2 * weights.nnz / n) > regressors.shape[1] + 1 + levels * (not design.is_plain_panel):
        return False
    probe = _probe(len(design.y))
    lagged = design.spatial_lag(weights, probe)
    own, neighbours = _unexplained(design, regressors, [probe, lagged]).T
    return _is_small(neighbours - own * (own @ neighbours) / (own @ own), lagged)


def _check_reflection(design: Design, weights: csr_array, regressors: Array) -> tuple[str, ...]:
    """Equal complete groups have W² = aI + bW. If WX then lies in the span of X, so does E[Wy].

    That is Manski's reflection problem. With any regressor whose lag is left out, λ is identified.
    """
    if not _has_equal_complete_groups(weights):
        return ()
    mixture = regressors @ _probe(regressors.shape[1])
    lagged = design.spatial_lag(weights, mixture)
    if not _is_small(_unexplained(design, regressors, [lagged])[:, 0], lagged):
        return ()
    if design.error is weights:
        raise SpatialEffError(
            f"{_NOT_IDENTIFIED} W and errorlag put the units {_GROUPS}, and no regressor tells lambda from "
            "rho. Leave out one of the two lags, or add a regressor that varies within groups and is not "
            "lagged."
        )
    if not _is_small(lagged * (mixture @ lagged) - mixture * (lagged @ lagged), mixture * (lagged @ lagged)):
        raise SpatialEffError(
            f"{_NOT_IDENTIFIED} W puts the units {_GROUPS}, and the group mean of every regressor is in the "
            "model, so the neighbours' response cannot be told from their regressors (the reflection "
            "problem). Leave a regressor unlagged, or use groups that differ in size."
        )
    note = (
        f"W puts the units {_GROUPS}, and the regressors say nothing about lambda. It only measures the "
        "correlation within groups, and is not identified if groups share any common shock."
    )
    warn(note, DataWarning)
    return (note,)


def _has_equal_complete_groups(weights: csr_array) -> bool:
    size = int(weights.indptr[1])
    if size == 0 or weights.nnz != size * weights.shape[0]:
        return False
    group = np.append(weights.indices[:size], 0)
    few = group[:50]  # almost all weights fail on the first unit's neighbours
    if weights[few][:, group].nnz != size * len(few):
        return False
    probe = _probe(weights.shape[0])
    once = weights @ probe
    twice, value = weights @ once, weights.data[0]
    return _is_small(twice - size * value**2 * probe - (size - 1) * value * once, twice)


def _probe(size: int) -> Array:
    """A fixed vector in general position. No user's simulated regressor will share its seed."""
    return np.random.default_rng(0x9E3779B97F4A7C15).standard_normal(size)


def _is_small(difference: Array, reference: Array) -> bool:
    return bool(np.linalg.norm(difference) <= 1e-7 * np.linalg.norm(reference))
