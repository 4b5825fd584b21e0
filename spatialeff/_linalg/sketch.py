"""Stand-ins for W's spectrum, which start a search and give log|S| its shape near an edge."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .logdet import FromSpectrum
from .operator import Operator

_ARNOLDI_STEPS = 30


def two_point_spectrum(n: int, moments: Array, radius: float) -> FromSpectrum:
    """A spectrum of two points with these tr W²/n and tr W³/n: good while λ is far from its edges.

    With both it is Gauss's quadrature rule. With the first alone, the upper point is the spectral radius.
    """
    if moments[0] <= 1e-12 * radius**2:
        return FromSpectrum(np.zeros(1))
    upper = radius
    if len(moments) > 1:
        half = moments[1] / moments[0] / 2
        upper = min(radius, half + np.sqrt(half**2 + moments[0]))
    lower = max(-radius, -moments[0] / upper)
    return FromSpectrum(np.array([upper, lower]), n * np.array([-lower, upper]) / (upper - lower))


class Ritz(NamedTuple):
    """W as a probe z sees it: f(W)z is `vectors` @ f(`values`), in an orthonormal basis that z begins."""

    values: Array
    vectors: Array

    @classmethod
    def of(cls, projection: Array, n: int) -> "Ritz":
        values, vectors = np.linalg.eig(projection)
        return cls(values, vectors * np.linalg.pinv(vectors)[:, 0] * np.sqrt(n))

    def spectrum(self) -> FromSpectrum:
        """Arnoldi's quadrature for z'log(S)z: off by about a standard error of λ, for any λ."""
        return FromSpectrum(self.values, self.vectors[0].sum() * self.vectors[0])


def projection(operator: Operator, seed: int, number: int) -> Array:
    """W in the Krylov basis of the probe with this number, by Arnoldi's method."""
    basis = np.empty((_ARNOLDI_STEPS + 1, operator.n))
    signs = 2.0 * np.random.default_rng([seed, 3, number]).integers(0, 2, operator.n, dtype=np.int8) - 1.0
    basis[0] = signs / np.sqrt(operator.n)
    hessenberg = np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS))
    for size in range(1, _ARNOLDI_STEPS + 1):
        v = operator.forward @ basis[size - 1]
        hessenberg[:size, size - 1] = basis[:size] @ v
        v -= hessenberg[:size, size - 1] @ basis[:size]
        hessenberg[size, size - 1] = length = np.linalg.norm(v)
        if length <= 1e-6 * np.abs(hessenberg).max():  # W has few distinct eigenvalues, and all are found
            break
        np.divide(v, length, out=basis[size])
    return hessenberg[:size, :size]
