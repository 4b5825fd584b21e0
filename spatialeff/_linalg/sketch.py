"""Stand-ins for W's spectrum, whose log-determinants are good enough to start a search."""

import numpy as np

from .._typing import Array
from .logdet import FromSpectrum
from .operator import Operator
from .probes import sign_batches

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


def ritz_spectrum(operator: Operator, seed: int) -> FromSpectrum:
    """Arnoldi's quadrature for z'log(S)z with one probe z: off by about a standard error of λ, for any λ."""
    basis = np.empty((_ARNOLDI_STEPS + 1, operator.n))
    basis[0] = next(sign_batches(operator.n, seed, 1, 1))[:, 0] / np.sqrt(operator.n)
    projection = np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS))
    for size in range(1, _ARNOLDI_STEPS + 1):
        v = operator.forward @ basis[size - 1]
        projection[:size, size - 1] = basis[:size] @ v
        v -= projection[:size, size - 1] @ basis[:size]
        projection[size, size - 1] = length = np.linalg.norm(v)
        if length <= 1e-6 * np.abs(projection).max():  # W has few distinct eigenvalues, and all are found
            break
        basis[size] = v / length
    values, vectors = np.linalg.eig(projection[:size, :size])
    return FromSpectrum(values, operator.n * vectors[0] * np.linalg.pinv(vectors)[:, 0])
