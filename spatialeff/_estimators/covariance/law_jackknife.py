"""The one-step jackknife of a likelihood whose law is fitted with the coefficients.

Split the regressor of λ or ρ as r̃ᵢ + dᵢηᵢ, where d = diag A and r̃ᵢ does not depend on ηᵢ. With x = η/s,
unit i then adds Jᵢ'gᵢ to the central sequence, where g = (φ, φx − 1, shape scores) and

                   β      λ, ρ    log s   shape
    φ           [ rᵢ/s    r̃ᵢ/s      0      0 ]
    φx − 1      [  0       dᵢ       1      0 ]   =  Jᵢ.
    shape       [  0       0        0      I ]
"""

from collections.abc import Iterable

import numpy as np

from ..._typing import Array

_MOST_LEVERAGE = 0.75  # no unit's score is more than quadrupled
_SLIGHT_LEVERAGE = 0.03  # below this, (I − CH)⁻¹ is I + CH to a thousandth


def jackknife_variance(bread: Array, blocks: Iterable[tuple[Array, Array, Array, Array]]) -> Array:
    """Σ tᵢtᵢ', where `bread` times tᵢ is the Newton step that leaving out unit i would cause.

    With Hᵢ = Jᵢ·bread·Jᵢ', tᵢ = Jᵢ'(I − CᵢHᵢ)⁻¹gᵢ. For least squares this is HC3. `blocks` gives, with units
    last: the first row of J for the coefficients; d; g; and the slope C of −g.
    """
    variance = np.zeros_like(bread)
    for first, d, g, curvature in blocks:
        size = len(first)
        spatial, law = slice(size - len(d), size), slice(size, None)
        by_score, by_diagonal = bread[:, :size] @ first, bread[:, spatial] @ d
        hat = np.empty_like(curvature)
        hat[0, 0] = np.einsum("ji,ji->i", by_score[:size], first)
        hat[0, 1:], hat[1:, 1:] = by_score[law], bread[law, law, None]
        hat[0, 1] += np.einsum("ji,ji->i", by_score[spatial], d)
        hat[1, 1:] += by_diagonal[law]
        hat[1, 1] += by_diagonal[size] + np.einsum("ji,ji->i", by_diagonal[spatial], d)
        hat[1:, 0], hat[2:, 1] = hat[0, 1:], hat[1, 2:]
        g = _left_out(g, np.einsum("abi,bci->aci", curvature, hat))
        terms = np.concatenate([first * g[0], g[1:]])
        terms[spatial] += d * g[1]
        variance += terms @ terms.T
    return variance


def _left_out(g: Array, leverage: Array) -> Array:
    """(I − L)⁻¹g for each unit, with L scaled down where an eigenvalue passes the most allowed."""
    result = g + np.einsum("abi,bi->ai", leverage, g)
    square = np.einsum("abi,bai->i", leverage, leverage)  # the eigenvalues are real: their sum of squares
    marked = np.flatnonzero(square > _SLIGHT_LEVERAGE**2)
    chosen = leverage.transpose(2, 0, 1)[marked]
    high = np.flatnonzero(square[marked] > _MOST_LEVERAGE**2)
    if high.size:
        top = np.linalg.eigvals(chosen[high]).real.max(axis=1)
        chosen[high] *= (_MOST_LEVERAGE / np.maximum(top, _MOST_LEVERAGE))[:, None, None]
    result[:, marked] = np.linalg.solve(np.eye(len(g)) - chosen, g.T[marked, :, None])[:, :, 0].T
    return result
