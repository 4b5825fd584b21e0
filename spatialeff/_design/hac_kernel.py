"""Read `hac=`: kernel weights, checked, matched to the rows as W is, and put in the model's order."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import SpatialEffError
from .._weights import SpatialWeights, normalized
from .._weights.adapters import canonical, convert
from .._weights.container import adopt
from .alignment import match_all
from .design import Design
from .matching import Match

_ROUNDING = 1e-6  # weights may have been stored in single precision
_REMEDY = (
    "A kernel is 1 at distance zero and falls towards 0. Build one with spmatrix.kernel(coords, cutoff) or "
    "libpysal.weights.Kernel, and do not normalise it."
)


def read_kernel(design: Design, hac: Any) -> sparse.csr_array:
    """A symmetric matrix with ones on its diagonal, and a row for each unit (in a panel, not each period)."""
    weights, alignment = _off_diagonal(hac), design._alignment
    fitted = None
    if alignment.labels is not None and alignment.positions is not None:
        fitted = alignment.labels, Match(alignment.positions, f"as {alignment.labels.keyword} was")
    found = match_all(alignment.row_keys, {"hac": weights}, design.source_frame(), None, fitted)["hac"]
    take = found.match.positions[alignment.order]
    part = found.matrix[take][:, take]
    return canonical(sparse.csr_array((part + part.T) / 2 + sparse.eye_array(len(take))))


def _off_diagonal(hac: Any) -> SpatialWeights:
    """The kernel between distinct units, on the scale at which a unit's weight with itself is 1."""
    if isinstance(hac, bool | int | float):
        raise SpatialEffError(f"hac= takes kernel weights, not {hac!r}. {_REMEDY}")
    height = 0.0
    if isinstance(hac, SpatialWeights):
        weights = hac
    else:
        matrix, ids = convert(hac, "hac")
        diagonal = matrix.diagonal()
        height = diagonal.max()
        if diagonal.min() < height * (1 - _ROUNDING):
            raise _not_a_kernel("its diagonal is not one positive number")
        if height > 0:
            matrix = canonical(sparse.csr_array(matrix - sparse.diags_array(diagonal)) / height)
        weights = adopt(matrix, ids, "hac")
    values = weights._matrix.data
    if values.min() < -_ROUNDING:
        raise _not_a_kernel("it has negative weights")
    if values.max() > 1 + _ROUNDING:
        raise _not_a_kernel(f"it has weights above {'its diagonal' if height else 1}")
    if not height and values.min() < 1 and (how := weights._normalization or _normalization(weights._matrix)):
        raise _not_a_kernel(f"it has the {how} normalisation of a W")
    return weights


def _normalization(matrix: sparse.csr_array) -> str | None:
    """The normalisation that the numbers themselves show, if any."""
    sums = matrix.sum(axis=1)
    if np.allclose(sums[sums > 0], 1, rtol=0, atol=_ROUNDING):
        return "row"
    # The largest eigenvalue of a symmetric matrix is at least its mean row sum: most kernels stop here.
    if sums.mean() < 2 and sums.max() >= 1 - _ROUNDING:
        for how in ("minmax", "spectral"):
            with suppress(SpatialEffError):  # weights that have no such normalisation
                if abs(normalized(matrix, how).data[0] / matrix.data[0] - 1) < _ROUNDING:
                    return how
    return None


def _not_a_kernel(reason: str) -> SpatialEffError:
    return SpatialEffError(f"hac= is not a kernel: {reason}. {_REMEDY}")
