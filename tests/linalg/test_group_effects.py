"""Fixed effects without dummies, against least squares on dense dummies."""

import numpy as np
import pytest
from linalg_support import nearest
from numpy.testing import assert_allclose

from spatialeff._linalg import group_effects
from spatialeff._linalg.group_effects import GroupEffects

N = 120
RNG = np.random.default_rng(0)
FINE = RNG.permutation(N) % 30
FACTORS = {
    "one": [FINE],
    "crossed": [RNG.permutation(N) % 7, FINE],
    "nested": [FINE, FINE // 5],
    "three": [FINE, RNG.permutation(N) % 7, FINE // 5],
}


def dense(factors):
    return np.hstack([np.eye(codes.max() + 1)[codes] for codes in factors])


@pytest.mark.parametrize("name", FACTORS)
@pytest.mark.parametrize("filtered", [False, True])
def test_within_is_the_weighted_residual(name, filtered):
    rng, r = np.random.default_rng(1), np.eye(N) - 0.5 * filtered * nearest(N, 4).toarray()
    v, weights, columns = rng.normal(size=(N, 2)), rng.uniform(0.1, 3, N), r @ dense(FACTORS[name])
    root = np.sqrt(weights)[:, None]
    expected = v - columns @ np.linalg.lstsq(root * columns, root * v, rcond=1e-10)[0]
    through = (lambda u, transpose: (r.T if transpose else r) @ u) if filtered else None
    assert_allclose(GroupEffects(FACTORS[name]).within(v, weights, through), expected, atol=1e-8)


@pytest.mark.parametrize("name", FACTORS)
@pytest.mark.parametrize("dense_levels", [500, 0])
def test_rank(name, dense_levels, monkeypatch):
    monkeypatch.setattr(group_effects, "_DENSE_LEVELS", dense_levels)
    assert GroupEffects(FACTORS[name]).rank == np.linalg.matrix_rank(dense(FACTORS[name]))


def test_nesting():
    effects = GroupEffects(FACTORS["three"])
    assert [effects.is_nested(j, FINE // 10) for j in range(3)] == [True, False, True]
