"""Seeded random probes, and the estimates of diag G and tr G'G made from them.

For a vector z of random signs, z'Az estimates tr A. Most of G is a low polynomial in W whose
diagonal and norm are known exactly, so only the small remainder is left to chance.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._parallel import with_progress
from .._typing import Array
from .logdet import LogDeterminant
from .operator import Operator
from .powers import LowPowers
from .summary import Summary
from .threads import in_parallel

# Allowed standard deviation of the information in λ, relative to it. A standard error moves half
# as much, so it is within 0.5% with three standard deviations to spare.
INFORMATION_TOLERANCE = 0.003
_KURTOSIS = 3  # Σ Gᵢᵢ² enters a variance times the errors' excess kurtosis; this is Laplace's
_BATCH_ENTRIES = 2_000_000
LONG_VECTOR = 30_000


def _batch_size(n: int, wanted: int) -> int:
    if wanted <= 4 and n > LONG_VECTOR:  # a few long vectors are multiplied faster one by one
        return 1
    return max(1, min(wanted, _BATCH_ENTRIES // n))


def sign_batches(n: int, seed: int, first: int, limit: int) -> Iterator[Array]:
    """Up to about `limit` probes, in batches that start at `first` columns and grow."""
    rng = np.random.default_rng([seed, 1])
    count = 0
    while count < limit:
        size = _batch_size(n, max(first, count // 2))
        yield 2.0 * rng.integers(0, 2, (n, size), dtype=np.int8) - 1.0
        count += size


def unit_batches(n: int) -> Iterator[Array]:
    """The columns of the identity, a batch at a time."""
    size = _batch_size(n, 256)
    for start in with_progress(range(0, n, size), "Exact traces", -(-n // size)):
        yield np.eye(n, min(size, n - start), -start)


def krylov_basis(operator: Operator, probes: Array, order: int, radius: float) -> Array:
    """(W/r)ᵏz for k = 0..order, one flattened row each."""
    basis = np.empty((order + 1, *probes.shape))
    basis[0] = probes
    for k in range(order):
        np.divide(operator.forward @ basis[k], radius, out=basis[k + 1])
    return basis.reshape(order + 1, -1)


def mean_error(samples: Array) -> Array:
    """A cautious standard error of the mean of a few samples: wider, the fewer they are."""
    count = len(samples)
    return samples.std(axis=0, ddof=1) / np.sqrt(count) * (1 + 8 / count)


class _DiagonalSpread:
    """Σ (Gᵢᵢ − their mean)² without bias: the mean product of two different probes' estimates of diag G."""

    def __init__(self) -> None:
        self._samples: list[Array] = []
        self._sums = np.zeros(0)  # of each sample's products with the others

    def add(self, sample: Array) -> None:
        sample = (sample - sample.mean()).astype(np.float32)
        products = np.array([sample @ other for other in self._samples], dtype=float)
        self._sums = np.append(self._sums + products, products.sum())
        self._samples.append(sample)

    def estimate(self) -> tuple[float, float]:
        """The spread, and its jackknife standard error."""
        count = len(self._samples)
        error = 2 * self._sums.std() / ((count - 2) * np.sqrt(count - 1)) if count > 2 else np.inf
        return float(self._sums.sum() / (count * (count - 1))), float(error)


class _SquaredNorm:
    """The error of a mean of ‖Dz‖², from the products of the different Dz as well as from their norms.

    Each (Dzᵢ)'(Dzⱼ) has about half the variance of ‖Dz‖², so four probes give nine degrees of freedom.
    """

    def __init__(self) -> None:
        self._images: list[Array] = []
        self._norms: list[float] = []
        self._squares = 0.0

    def add(self, image: Array) -> float:
        """Take one more Dz, and return ‖Dz‖²."""
        self._norms.append(float(image @ image))
        image = (image / np.sqrt(self._norms[0] or 1.0)).astype(np.float32)
        self._squares += sum((float(image @ other) * self._norms[0]) ** 2 for other in self._images)
        self._images.append(image)
        return self._norms[-1]

    def error(self) -> float:
        """As cautious as `mean_error` with as many degrees of freedom."""
        count = len(self._norms)
        freedom = (count - 1) * (count + 2) / 2
        variance = (count * np.var(self._norms) + 2 * self._squares) / freedom
        return float(np.sqrt(variance / count) * (1 + 8 / (freedom + 1)))


def probed_summary(
    operator: Operator,
    powers: LowPowers,
    radius: float,
    g: Callable[[Array], Array],
    g_t: Callable[[Array], Array] | None,
    traces: tuple[LogDeterminant, float],
    seed: int,
    limit: int,
    at_once: int,
) -> tuple[Summary, float]:
    """Estimate the summary of G, where `traces` is log|S| and λ. Also return its relative error.

    Near an edge the remainder is not small. Given `g_t`, the product with G', it uses instead that
    tr G'G = tr G² + ‖G − G'‖²/2, where tr G² is known and the largest parts of G and G' cancel. That takes
    so few probes that the error of Σ Gᵢᵢ² has to be watched too.
    `at_once` is the number of threads that may call `g` together.
    """
    curve, lam = traces
    trace, trace_square = curve.trace(lam), curve.trace_square(lam)
    n, order, half = operator.n, len(powers.diagonals) - 1, len(powers.gram)
    unscale = radius ** -np.arange(order + 1.0)
    left_over, left_norm = np.zeros(n), 0.0
    norms: list[float] = []
    spread, asymmetry = _DiagonalSpread(), _SquaredNorm()

    def images(probes: Array) -> tuple[Array, Array, Array | None, Array]:
        return probes, g(probes), g_t(probes) if g_t else None, krylov_basis(operator, probes, order, radius)

    batches = in_parallel(images, sign_batches(n, seed, 4 if n > LONG_VECTOR else 8, limit), at_once)
    for probes, image, mirrored, basis in with_progress(batches, "Probing G"):
        if not norms:  # fit the polynomials p (for the diagonal) and q (for the norm) to G
            inner, target = basis @ basis.T, basis @ image.ravel()
            p = np.linalg.lstsq(inner, target, rcond=1e-12)[0]
            q = np.linalg.lstsq(inner[:half, :half], target[:half], rcond=1e-12)[0]
            known_norm = (q * unscale[:half]) @ powers.gram @ (q * unscale[:half])
            known_diagonal = (p * unscale) @ powers.diagonals
        remainder = image - (p @ basis).reshape(n, -1)
        left_over += np.einsum("ij,ij->i", probes, remainder)
        left_norm += np.vdot(remainder, remainder)
        if mirrored is None:
            low = (q @ basis[:half]).reshape(n, -1)
            norms.extend(known_norm + np.einsum("ij,ij->j", image + low, image - low))
        else:
            norms.extend(trace_square + asymmetry.add(column) / 2 for column in (mirrored - image).T)
            for own in (probes * remainder).T:
                spread.add((known_diagonal + own) / radius)
        if len(norms) < 4:
            error = np.inf
            continue
        information = np.mean(norms) + trace_square - 2 * trace**2 / n
        if g_t:
            error = max(asymmetry.error() / 2, _KURTOSIS * spread.estimate()[1] * radius**2) / abs(
                information
            )
        else:
            error = float(mean_error(np.array(norms))) / abs(information)
        if error <= INFORMATION_TOLERANCE:
            break
    count = len(norms)
    diagonal = known_diagonal + left_over / count
    diagonal += trace / n - diagonal.mean()
    noise = left_norm / count**2  # what the probes' error adds to Σ Gᵢᵢ²
    square = trace**2 / n + spread.estimate()[0] * radius**2 if g_t else float(diagonal @ diagonal) - noise
    diagonal_square = max(square, trace**2 / n)
    return Summary(diagonal, diagonal_square, trace, trace_square, float(np.mean(norms))), error
