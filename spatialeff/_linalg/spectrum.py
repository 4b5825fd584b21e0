"""The extreme eigenvalues of W, which bound the parameter space."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal

from .._errors import SpatialEffError
from .._typing import Array

_DENSE_UNITS = 400  # up to here, all eigenvalues cost less than a careful iteration
_LAST_RESORT_UNITS = 3000
_LANCZOS_STEPS = 80
_REAL = 1e-7  # a repeated real eigenvalue can come back as a pair with such an imaginary part


def row_sums(matrix: sparse.csr_array) -> Array:
    return matrix @ np.ones(matrix.shape[1])


def common_row_sum(matrix: sparse.csr_array, tolerance: float = 1e-13) -> float | None:
    """The sum that all rows share, if there is one."""
    sums = row_sums(matrix)
    return float(sums.mean()) if np.ptp(sums) <= tolerance * np.abs(sums).max() else None


def _magnitudes(matrix: sparse.csr_array) -> sparse.csr_array:
    if matrix.data.min(initial=0) >= 0:
        return matrix
    return sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)


def _perron_bracket(matrix: sparse.csr_array, rounds: int, fast: Any = None) -> tuple[float, float]:
    """Bounds on the spectral radius of a non-negative matrix (Collatz and Wielandt).

    For positive v the radius lies between the least and the greatest (Wv)ᵢ/vᵢ. Units without
    neighbours are left out, since they only add zero eigenvalues. `fast` may hold a dense copy.
    """
    linked = np.flatnonzero(np.diff(matrix.indptr))
    v = np.zeros(matrix.shape[0])
    v[linked] = 1.0
    low, high = 0.0, np.inf
    for _ in range(rounds):
        ratio = ((matrix if fast is None else fast) @ v)[linked] / v[linked]
        low, high = max(low, ratio.min()), min(high, ratio.max())
        if high - low <= 1e-13 * high:
            break
        v[linked] *= 0.2 + ratio / high  # the shift keeps v positive, and damps a bipartite graph's swing
    return float(low), float(high)


def radius_bound(matrix: sparse.csr_array, fast: Any = None) -> float:
    """A cheap upper bound r on the spectral radius of |W|: S is diagonally dominant for |λ| < 1/r."""
    magnitudes = _magnitudes(matrix)
    bound = _perron_bracket(magnitudes, 15, fast if magnitudes is matrix else None)[1]
    return bound or float(magnitudes.data.max())


def radius_is_plain(matrix: sparse.csr_array) -> bool:
    """Whether the row sums alone give the greatest eigenvalue, as for row-normalised weights."""
    if matrix.data.min() < 0:
        return False
    low, high = _perron_bracket(matrix, rounds=1)
    return high - low <= 1e-13 * high


def real_part_bounds(matrix: sparse.csr_array) -> tuple[float, float]:
    """An interval that holds every eigenvalue's real part, for a fixed number of products.

    Those lie within the spectrum of (W + W')/2. From a random start, k steps of Lanczos's method miss an
    end of that spectrum by over a share ε of its width with probability below 1.648√n·exp(−√ε(2k − 1))
    (Kuczyński and Woźniakowski 1992). The interval is widened by the ε that makes this 1e-6.
    """
    n, doubled = matrix.shape[0], matrix + matrix.T
    v, previous = np.random.default_rng(0).standard_normal(n), np.zeros(n)
    v /= np.linalg.norm(v)
    centres, links = [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        following = doubled @ v
        following -= links[-1] * previous
        centres.append(following @ v)
        following -= centres[-1] * v
        links.append(float(np.linalg.norm(following)))
        if links[-1] <= 1e-12 * max(links):  # there are few distinct eigenvalues, and all are found
            break
        previous, v = v, following / links[-1]
    low, high = eigvalsh_tridiagonal(np.array(centres), np.array(links[1:-1]))[[0, -1]] / 2
    share = (np.log(1.648e6 * np.sqrt(n)) / (2 * _LANCZOS_STEPS - 1)) ** 2
    margin = share / (1 - 2 * share) * (high - low)
    return float(low - margin), float(high + margin)


def cyclic_part(matrix: sparse.csr_array) -> sparse.csr_array:
    """Drop the links that lie on no cycle: they change no eigenvalue, but ruin their conditioning."""
    from scipy.sparse.csgraph import connected_components

    _, label = connected_components(matrix, connection="strong")
    part = matrix.copy()
    part.data[np.repeat(label, np.diff(part.indptr)) != label[part.indices]] = 0.0
    part.eliminate_zeros()
    return part


def _outer_eigenvalues(matrix: sparse.csr_array, which: str, count: int, first: float = 1e-11) -> Array:
    """At least the `count` eigenvalues of largest modulus ("LM"), or real part ("LR"), or least ("SR").

    `first` is the tolerance that is tried first.
    """
    from scipy.sparse import linalg

    n = matrix.shape[0]
    if matrix.nnz == 0:
        return np.zeros(1)
    if n <= _DENSE_UNITS:
        return np.linalg.eigvals(matrix.toarray())
    start = np.random.default_rng(0).uniform(0.5, 1.5, n)
    solver = linalg.eigs
    if abs(matrix - matrix.T).max() <= 1e-14 * abs(matrix).max():
        solver, which, count = linalg.eigsh, {"LR": "LA", "SR": "SA"}.get(which, which), 1
    # Where eigenvalues cluster, the residual falls slowly although the value is already accurate.
    for tolerance, restarts in ((first, 60), (1e-6, 300), (1e-3, 1000)):
        try:
            return solver(
                matrix, count, which=which, v0=start, ncv=min(n - 1, 2 * count + 28),
                tol=tolerance, maxiter=restarts, return_eigenvectors=False,
            )  # fmt: skip
        except linalg.ArpackError:
            continue
    if n <= _LAST_RESORT_UNITS:
        return np.linalg.eigvals(matrix.toarray())
    raise SpatialEffError(
        "The extreme eigenvalues of the weights could not be found. "
        "Normalise them with normalize='row' or 'minmax', which need none."
    )


def spectral_radius(matrix: sparse.csr_array) -> float:
    """The largest modulus of an eigenvalue."""
    if matrix.nnz == 0:
        return 0.0
    if matrix.data.min() < 0:
        return float(np.abs(_outer_eigenvalues(cyclic_part(matrix), "LM", 2)).max())
    if radius_is_plain(matrix):
        return _perron_bracket(matrix, rounds=1)[1]
    return float(_outer_eigenvalues(cyclic_part(matrix), "LR", 1).real.max())


def _real(values: Array) -> Array:
    return values.real[np.abs(values.imag) <= _REAL * np.abs(values).max()]


def extreme_real_eigenvalue(matrix: sparse.csr_array, side: int) -> float:
    """The greatest (`side` 1) or least (−1) real eigenvalue, or 0 if that side has none.

    If a large W has only complex eigenvalues among its outermost twelve, the real part of the
    innermost stands in. That narrows the parameter space, and so is safe.
    """
    if side > 0 and matrix.data.min() >= 0:
        return spectral_radius(matrix)
    part = cyclic_part(matrix)
    for count in (1, 12):
        values = side * _outer_eigenvalues(part, "LR" if side > 0 else "SR", count, first=1e-7)
        real = _real(values)
        if real.size or len(values) == part.shape[0]:
            return side * float(real.max(initial=0.0))
    if part.shape[0] <= _LAST_RESORT_UNITS:
        return side * float(_real(side * np.linalg.eigvals(part.toarray())).max(initial=0.0))
    return side * max(float(values.real.min()), 0.0)
