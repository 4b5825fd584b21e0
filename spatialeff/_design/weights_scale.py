"""Put the new weights of a prediction on the scale of the fitted ones.

Spectral and minmax normalisation divide W by one number, and λ is multiplied by the same. That number changes
with the units and the links, so λ means nothing for new weights that were divided by their own.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from .._typing import Array
from .._weights import describe_normalization
from .alignment import Alignment, equal_matrices
from .id_lookup import locate

_BY_ONE_NUMBER = ("spectral", "minmax")
_SAMPLE = 10_000  # links
_OTHER_UNITS = 10  # a ratio of divisors that suggests, say, metres for kilometres


def on_fitted_scale(new: Alignment, old: Alignment, keywords: list[str]) -> Alignment:
    """Rescale the weights of `new` that `keywords` name. Those that shared a matrix in both still do."""
    matrices, done, doubts = dict(new.matrices), dict[tuple[int, int], csr_array](), []
    for keyword in keywords:
        pair = id(new.matrices[keyword]), id(old.matrices[keyword])
        if pair not in done:
            matrix, by_row = new.matrices[keyword], _factors_by_period(keyword, new, old)
            if by_row is None:
                factor, doubt = _factor(keyword, new, old)
                done[pair] = matrix if _is_one(factor) else matrix * factor
            else:
                data, doubt = matrix.data * np.repeat(by_row, np.diff(matrix.indptr)), None
                done[pair] = csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
            doubts += [doubt] if doubt else []
        matrices[keyword] = done[pair]
    return replace(new, matrices=matrices, scale_doubts=tuple(doubts))


def _factors_by_period(keyword: str, new: Alignment, old: Alignment) -> Array | None:
    """With a block for each period: each row's divisor over its period's in the fit, if all are known."""
    keys = new.row_keys.take(new.kept)
    if not new.stacked or keys.periods is None or keys.period is None:
        return None
    now, before = (
        np.full(len(keys.periods), scaling.divisor or np.nan)
        if scaling.by_period is None
        else scaling.by_period.reindex(keys.periods).to_numpy(dtype=float)
        for scaling in (new.scalings[keyword], old.scalings[keyword])
    )
    factors = (now / before)[np.sort(keys.period)]
    return (
        None
        if np.isnan(factors).any() or _is_one(now[keys.period]) or _is_one(before[keys.period])
        else factors
    )


def _factor(keyword: str, new: Alignment, old: Alignment) -> tuple[float, str | None]:
    """What to multiply the new matrix by, and any warning. Where the factor cannot be known it is 1."""
    now, before = new.scalings[keyword], old.scalings[keyword]
    if now.divisor and before.divisor and not _is_one(now.divisor) and not _is_one(before.divisor):
        return _keep_divisor(keyword, now.divisor, before.divisor)  # both came unscaled to normalize=
    kind, fitted_kind = (describe_normalization(side.matrices[keyword], None) for side in (new, old))
    if fitted_kind == "row" and before.how not in _BY_ONE_NUMBER:
        if kind == "row" or (now.how is None and kind == "as given"):
            return 1.0, None
        return 1.0, (
            f"The rows of the fitted {keyword} sum to one, and those of the new one do not. Pass "
            "spmatrix.SpatialWeights(weights).normalize('row')."
        )
    if now.how in _BY_ONE_NUMBER and before.how != "row":
        ratio = _ratio_of_links(keyword, new, old)
        # If the rows of both sum to one, as for nearest neighbours, that may be the scale that was meant.
        if ratio is not None and (_is_one(ratio) or not kind == fitted_kind == "row"):
            return ratio, None
        own, fitted = now.whole_divisor, before.whole_divisor
        # A divisor of one belongs to values that had been scaled elsewhere.
        if ratio is None and own and fitted and not (_is_one(own) or _is_one(fitted)):
            return _keep_divisor(keyword, own, fitted)
    elif kind in (fitted_kind, "as given") or (
        kind == "row" and fitted_kind == "as given" and not before.how
    ):
        return 1.0, None  # the user's own numbers, such as the fitted matrix with some links cut
    elif kind == "row" and before.how == "row":
        return 1.0, None  # the fit's rows summed to one until some units were dropped
    return 1.0, (
        f"The new {keyword} is used with its own scale, which may not be the one that the coefficients were "
        "estimated on. To keep the fit's, build both weights in the same way with normalize=None, and fit "
        "with normalize='spectral'."
    )


def _keep_divisor(keyword: str, own: float, fitted: float) -> tuple[float, str | None]:
    if 1 / _OTHER_UNITS < own / fitted < _OTHER_UNITS:
        return own / fitted, None
    return own / fitted, (
        f"The new {keyword} is divided by {fitted:.4g}, as in the fit, although its own divisor "
        f"would be {own:.4g}. Check that both measure a link in the same units."
    )


def _ratio_of_links(keyword: str, new: Alignment, old: Alignment) -> float | None:
    """The fitted weight of a link over its new weight, if that is one number for most links in both."""
    matrix, fitted = new.matrices[keyword], old.matrices[keyword]
    if _is_one(matrix.data / matrix.data[0]) and _is_one(fitted.data / fitted.data[0]):
        return float(fitted.data[0] / matrix.data[0])  # both were binary
    if new.stacked or old.stacked:
        return 1.0 if equal_matrices(matrix, fitted) else None
    ids, known = new.row_keys.ids[new.order], old.row_keys.ids[old.order]
    if not (ids.is_unique and known.is_unique):
        return None
    was_at = locate(ids, known)
    links = matrix.tocoo()
    shared = np.flatnonzero((was_at[links.row] >= 0) & (was_at[links.col] >= 0))
    shared = shared[:: len(shared) // _SAMPLE + 1]
    if len(shared) == 0:
        return None
    ratios = np.ravel(fitted[was_at[links.row[shared]], was_at[links.col[shared]]]) / links.data[shared]
    ratios = np.sort(ratios[ratios > 0])
    if len(ratios) < 3:  # a single pair, linked both ways, agrees with itself
        return None
    middle = float(ratios[len(ratios) // 2])
    agree = np.count_nonzero(np.isclose(ratios, middle, rtol=1e-9, atol=0))
    return middle if agree >= 3 and 2 * agree > len(ratios) else None


def _is_one(values: float | np.ndarray) -> bool:
    return bool(np.allclose(values, 1, rtol=0, atol=1e-9))
