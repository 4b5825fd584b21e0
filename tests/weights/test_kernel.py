"""Kernel weights against their formulas on all pairs, and against libpysal."""

import pickle
import tracemalloc

import libpysal
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from spatialeff import SpatialEffError, spmatrix

POINTS = np.random.default_rng(3).uniform(0, 10, (80, 2))
FORMULAS = {
    "bartlett": lambda z: 1 - z,
    "triangular": lambda z: 1 - z,
    "uniform": lambda z: 1,
    "parzen": lambda z: 1 - 6 * z**2 + 6 * z**3 if z <= 0.5 else 2 * (1 - z) ** 3,
    "epanechnikov": lambda z: 1 - z**2,
    "bisquare": lambda z: 1 - 2 * z**2 + z**4,
}


@pytest.mark.parametrize("kind", FORMULAS)
def test_each_kernel_is_its_formula(kind):
    points = np.vstack([POINTS, POINTS[:2], [[99, 99]]])  # shared addresses, and an island
    expected = [[FORMULAS[kind](d / 3) if d <= 3 else 0 for d in row] for row in cdist(points, points)]
    found = spmatrix.kernel(points, 3, kind=kind).sparse.toarray() + np.eye(len(points))
    np.testing.assert_allclose(found, expected, atol=1e-14)
    np.testing.assert_array_equal(found, found.T)


@pytest.mark.parametrize(
    ("kind", "theirs"),
    [
        ("bartlett", "triangular"),
        ("uniform", "uniform"),
        ("epanechnikov", "quadratic"),
        ("bisquare", "quartic"),
    ],
)
def test_libpysal_has_the_same_shapes(kind, theirs):
    peer = libpysal.weights.Kernel(POINTS, bandwidth=2.5, function=theirs).sparse.toarray()
    found = spmatrix.kernel(POINTS, 2.5, kind=kind).sparse.toarray() + np.eye(80)
    np.testing.assert_allclose(found, peer / peer[0, 0], atol=1e-12)


def test_great_circles_follow_the_haversine_formula():
    frame = pd.DataFrame({"lat": 50 + POINTS[:, 1], "lon": 175 + POINTS[:, 0], "code": range(100, 180)})
    lat, lon = np.radians(frame[["lat"]].to_numpy()), np.radians(frame[["lon"]].to_numpy())
    haversine = np.sin((lat - lat.T) / 2) ** 2 + np.cos(lat) * np.cos(lat.T) * np.sin((lon - lon.T) / 2) ** 2
    km = 2 * 6371.0088 * np.arcsin(np.sqrt(haversine))
    K = spmatrix.kernel(frame, 200, distance="great-circle", ids="code")
    np.testing.assert_allclose(K.sparse.toarray() + np.eye(80), np.maximum(1 - km / 200, 0), atol=1e-11)
    assert K.ids.tolist() == list(range(100, 180))
    for shown in (K, K.summary(), pickle.loads(pickle.dumps(K))):
        assert "Bartlett kernel for hac=, cut-off 200 km" in repr(shown)


def test_a_pair_at_the_cutoff_counts_only_for_the_uniform_kernel():
    assert spmatrix.kernel([0, 1, 2], 1, kind="uniform").sparse.nnz == 4
    with pytest.raises(SpatialEffError, match="closest are 1 apart"):
        spmatrix.kernel([0, 1, 2], 1)


def test_no_dense_array_is_made():
    points = np.random.default_rng(0).random((20_000, 2))
    tracemalloc.start()
    spmatrix.kernel(points, 0.01)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 / 10


@pytest.mark.parametrize(
    ("options", "message"),
    [({"cutoff": 0}, "cutoff must be a positive"), ({"cutoff": 1, "kind": "gaussian"}, "bartlett")],
)
def test_bad_arguments(options, message):
    with pytest.raises(SpatialEffError, match=message):
        spmatrix.kernel(POINTS, **options)
