"""The approximate log-determinant: a power series whose traces come from seeded probes.

With A = (W − cI)/s for a centre c and a span s, and x = λs/(1 − λc),

    log|S| = n log(1 − λc) − Σ xᵏ tr(Aᵏ)/k.

The traces are exact to order 4. Each higher power is regressed on those, so that only the part of
it that they do not explain is estimated, by Hutchinson's z'Aᵏz. One pass serves every λ in reach.
"""

from collections.abc import Callable, Iterator
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._parallel import with_progress
from .._typing import Array
from .logdet import LogDeterminant
from .operator import Operator
from .powers import LowPowers
from .probes import sign_batches
from .threads import in_parallel, threads_for

# Allowed standard deviation of the error in tr G, in standard deviations of the score for λ. The
# estimate moves by no more of its standard errors, so 0.02 is over three standard deviations away.
SCORE_TOLERANCE = 0.006
_MOST_TERMS = 2000


class Expansion(NamedTuple):
    """Where the series is centred, and the λ furthest from zero that it must serve."""

    centre: float
    span: float
    reach: float

    def argument(self, lam: float) -> float:
        return lam * self.span / (1 - lam * self.centre)


class Series:
    """The series with its estimated traces. Beyond its reach, it asks `elsewhere` for another curve."""

    def __init__(
        self,
        expansion: Expansion,
        traces: Array,
        error: float,
        elsewhere: Callable[[float], LogDeterminant],
    ) -> None:
        self._expansion, self._traces, self._elsewhere = expansion, traces, elsewhere
        self.error = error

    def _covers(self, lam: float) -> bool:
        reach = self._expansion.reach
        return -0.1 <= lam / reach <= 1

    def value(self, lam: float) -> float:
        if not self._covers(lam):
            return self._elsewhere(lam).value(lam)
        orders = np.arange(1, len(self._traces))
        series = (self._traces[1:] / orders) @ self._expansion.argument(lam) ** orders
        return float(self._traces[0] * np.log1p(-lam * self._expansion.centre) - series)

    def trace(self, lam: float) -> float:
        if not self._covers(lam):
            return self._elsewhere(lam).trace(lam)
        centre, span, _ = self._expansion
        scale = 1 / (1 - lam * centre)
        series = polynomial.polyval(self._expansion.argument(lam), self._traces[1:])
        return float(self._traces[0] * centre * scale + span * scale**2 * series)

    def trace_square(self, lam: float) -> float:
        if not self._covers(lam):
            return self._elsewhere(lam).trace_square(lam)
        centre, span, _ = self._expansion
        scale, x = 1 / (1 - lam * centre), self._expansion.argument(lam)
        series = polynomial.polyval(x, self._traces[1:])
        slope = polynomial.polyval(x, polynomial.polyder(self._traces[1:]))
        own = self._traces[0] * (centre * scale) ** 2
        return float(own + 2 * centre * span * scale**3 * series + span**2 * scale**4 * slope)


def _exact_traces(powers: LowPowers, expansion: Expansion) -> Array:
    """tr Aᵏ from the traces of W, by the binomial theorem."""
    plain = powers.diagonals.sum(axis=1)
    centre, span, _ = expansion
    shifted = [
        sum(comb(k, j) * (-centre) ** (k - j) * plain[j] for j in range(k + 1)) for k in range(len(plain))
    ]
    return np.array(shifted) / span ** np.arange(len(plain))


def _walk(
    operator: Operator, probes: Array, expansion: Expansion, order: int, terms: int | None, negligible: float
) -> tuple[Array, Array, Array]:
    """Apply A again and again: `terms` times, or until the rest of the series is `negligible`.

    Returns the basis Aʲz for j ≤ `order`; the inner products of every Aᵏz with it; and Gz at the reach.
    """
    centre, span, reach = expansion
    x, scale = expansion.argument(reach), 1 / (1 - reach * centre)
    basis = np.empty((order + 1, probes.size))
    image = centre * scale * probes
    products, term, recent = [], probes, np.inf
    for k in range(terms or _MOST_TERMS):
        if k:
            following = operator.forward @ term
            if centre:
                following -= centre * term
            following /= span
            term = following
            image += (span * scale**2 * x ** (k - 1)) * term
        if k <= order:
            basis[k] = term.ravel()
            continue
        products.append(basis @ term.ravel())
        count = probes.shape[1]
        size = abs(products[-1][0]) / count + np.sqrt(np.vdot(term, term) / count)
        tail = span * scale**2 * max(size, recent) * abs(x) ** k / (1 - abs(x))
        if terms is None and tail <= negligible:
            break
        recent = size  # odd traces vanish on a bipartite graph, so look at two in a row
    return basis, np.vstack([basis @ basis.T, *products]), image


def estimate_series(
    operator: Operator, powers: LowPowers, expansion: Expansion, seed: int, limit: int, give_up: bool
) -> tuple[Array, float]:
    """Add probes until tr G is accurate at the reach, using up to `limit`. Return the traces and the error.

    With `give_up`, stop as soon as it is plain that `limit` will not be enough.
    """
    exact = _exact_traces(powers, expansion)
    n, order = operator.n, len(exact) - 1
    negligible = SCORE_TOLERANCE / 6 * np.sqrt(powers.gram[1, 1])

    def sums(probes: Array, terms: int | None) -> tuple[int, Array, float, float]:
        """The probes' number and inner products; what of Gz the basis leaves unexplained; and all of it."""
        basis, products, image = _walk(operator, probes, expansion, order, terms, negligible)
        fit = np.linalg.lstsq(products[: order + 1], basis @ image.ravel(), rcond=1e-12)[0]
        remainder = image.ravel() - fit @ basis
        spread = np.vdot(image, image) - np.vdot(probes, image) ** 2 / probes.size
        return probes.shape[1], products, np.vdot(remainder, remainder), spread

    def batches() -> Iterator[tuple[int, Array, float, float]]:
        probes = sign_batches(n, seed, 2, limit)
        yield (first := sums(next(probes), None))  # which settles the number of terms
        at_once = 1 if operator.dense else threads_for(n)
        yield from in_parallel(lambda batch: sums(batch, len(first[1])), probes, at_once)

    count, unexplained, spread, total = 0, 0.0, 0.0, np.zeros((1, 1))
    for size, products, left, whole in with_progress(batches(), "Probing log|S|"):
        count, total, unexplained, spread = count + size, total + products, unexplained + left, spread + whole
        # Var z'Rz ≤ 2‖R‖². The score's variance is at least ‖G − mean(d)I‖², twice that for symmetric G.
        error = float(np.sqrt(unexplained / spread / count * _asymmetry(powers))) if spread > 0 else np.inf
        if error <= SCORE_TOLERANCE or (give_up and error**2 * count > 2 * SCORE_TOLERANCE**2 * limit):
            break
    loadings = np.linalg.lstsq(total[: order + 1], total.T, rcond=1e-12)[0]
    sampled = total[:, 0] / count
    traces = sampled - (sampled[: order + 1] - exact) @ loadings
    traces[: order + 1] = exact
    return traces, error if len(total) != _MOST_TERMS else np.inf


def _asymmetry(powers: LowPowers) -> float:
    """2‖W‖²/(‖W‖² + tr W²): 1 for a symmetric W, and 2 when no link is returned."""
    norm = powers.gram[1, 1]
    return float(2 * norm / (norm + max(powers.diagonals[2].sum(), 0.0)))
