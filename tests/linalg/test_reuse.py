"""A second fit on the same weights object, and the number of cores, change the time and nothing else."""

import gc
import pickle
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from linalg_support import hubs, nearest
from numpy.testing import assert_array_equal
from scipy.sparse import linalg
from threadpoolctl import threadpool_info, threadpool_limits

from spatialeff import ConvergenceWarning, sarnp, spmatrix, spregress
from spatialeff._linalg import SpatialFilter, own_threads, reuse, threads
from spatialeff._linalg.elimination import Sweep


def simulated(w, lam=0.5, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=w.shape[0])
    return pd.DataFrame({"x": x, "y": SpatialFilter(w).at(lam).solve(1 + x + rng.laplace(size=len(x)))})


def assert_identical(first, second):
    assert_array_equal(first.params, second.params)
    assert_array_equal(first.cov_params(), second.cov_params())


@pytest.fixture
def work(monkeypatch):
    """A list that grows with each sparse factorisation and each set of exact traces."""
    calls, splu, summary = [], linalg.splu, Sweep.summary
    monkeypatch.setattr(linalg, "splu", lambda *args, **kwargs: calls.append(1) or splu(*args, **kwargs))
    monkeypatch.setattr(Sweep, "summary", lambda sweep: calls.append(1) or summary(sweep))
    return calls


@pytest.mark.parametrize(
    "kind",
    [lambda w: w, lambda w: w.toarray(), spmatrix.SpatialWeights, lambda w: pd.DataFrame(w.toarray())],
    ids=["scipy", "array", "own", "frame"],
)
def test_a_second_fit_repeats_no_work_and_leaves_the_object_alone(kind, work):
    matrix = nearest(700)
    data, w = simulated(matrix), kind(matrix)
    sarnp("y ~ x", data, kind(matrix.copy()))
    first, done = sarnp("y ~ x", data, w), len(work)
    assert done > 0
    assert_identical(sarnp("y ~ x", data, w), first)
    assert len(work) == done
    assert not any(isinstance(value, SpatialFilter) for value in getattr(w, "__dict__", {}).values())
    assert_identical(sarnp("y ~ x", data, pickle.loads(pickle.dumps(w))), first)


@pytest.mark.parametrize(("est", "error"), [("qml", False), ("np", False), ("qml", True)])
def test_another_covariance_repeats_no_work_whatever_fits_come_between(est, error, work):
    w = nearest(700)
    fit = spregress("y ~ x", simulated(w), w, est=est, errorlag=w if error else None)
    for seed in range(1, 15):
        spregress("y ~ x", simulated(w, seed=seed), w, est="qml")
    done = len(work)
    assert np.isfinite(fit.with_vce("eim").bse).all()
    assert len(work) == done


@pytest.mark.parametrize(("n", "method"), [(700, "auto"), (5200, "approx")])
def test_results_do_not_depend_on_earlier_fits(n, method):
    w = nearest(n, 5)
    samples = [simulated(w, lam) for lam in (0.9, 0.3, 0.87, -0.9)]
    for data in samples:
        assert_identical(*(sarnp("y ~ x", data, given, method=method) for given in (w, w.copy())))
    other = {"method": "approx", "seed": 1}
    assert_identical(*(sarnp("y ~ x", samples[1], given, **other) for given in (w, w.copy())))


def test_weights_changed_in_place_are_noticed():
    w = nearest(300)
    data = simulated(w)
    before = sarnp("y ~ x", data, w)
    effects = before.predict()
    w.data[17] *= 2
    after = sarnp("y ~ x", data, w)
    assert_identical(after, sarnp("y ~ x", data, w.copy()))
    assert after.params["lambda"] != before.params["lambda"]
    assert_array_equal(before.predict(), effects)
    assert_identical(*(sarnp("y ~ x", data, given, normalize="row") for given in (w, w.copy())))


def test_a_second_fit_warns_as_the_first_did(monkeypatch):
    monkeypatch.setattr("spatialeff._linalg.routes._BEARABLE_FLOPS", 0)
    w = hubs(200)
    data = simulated(w)
    for _ in range(2):
        with pytest.warns(ConvergenceWarning, match="approximate traces"):
            spregress("y ~ x", data, w, est="qml", method="approx")


def test_what_is_kept_is_bounded_and_goes_with_the_object(monkeypatch):
    monkeypatch.setattr(reuse, "_entries", {})
    many = [nearest(60, seed=seed) for seed in range(7)]
    fits = [spregress("y ~ x", simulated(w), w, est="qml") for w in many]
    assert [key[0] for key in reuse._entries] == [id(w) for w in many[-4:]]
    monkeypatch.setattr(reuse, "_MOST_LINKS", 700)
    spregress("y ~ x", simulated(many[0]), many[0], est="qml")
    assert len(reuse._entries) == 2
    many.clear()
    gc.collect()
    assert not reuse._entries
    assert np.isfinite(pickle.loads(pickle.dumps(fits[0])).predict()).all()


@pytest.mark.parametrize(
    ("n", "lam", "keywords"),
    [
        (900, 0.5, {}),
        (2100, 0.5, {}),
        (5200, 0.9, {"method": "approx"}),
        (1100, 0.2, {"method": "approx", "errorlag": True}),
    ],
)
def test_the_numbers_are_the_same_on_any_number_of_cores(n, lam, keywords, monkeypatch):
    for module in ("powers", "series", "routes", "elimination"):  # as if the weights were large
        monkeypatch.setattr(f"spatialeff._linalg.{module}.threads_for", lambda _: 4)
    monkeypatch.setattr("spatialeff._linalg.solver.LONG_VECTOR", 0)
    monkeypatch.setattr("spatialeff._linalg.joint.INFORMATION_TOLERANCE", 0.05)  # few probes show as much
    matrix, fits = nearest(n, 6), []
    data = simulated(matrix, lam)
    for cores in (1, 2, 3):
        monkeypatch.setattr(threads, "_allowed_cores", lambda cores=cores: cores)
        w = matrix.copy()
        with threadpool_limits(cores), warnings.catch_warnings(action="error"):
            fits.append(
                sarnp("y ~ x", data, w, **keywords | {"errorlag": w if "errorlag" in keywords else None})
            )
    assert_identical(fits[0], fits[1])
    assert_identical(fits[0], fits[2])


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_tasks_share_the_cores_that_blas_had_and_give_them_back():
    if not blas_threads():
        pytest.skip("this BLAS cannot be controlled")
    meeting = threading.Barrier(2, timeout=30)

    def task(number):
        meeting.wait()  # passes only if two run at once
        return number, blas_threads()

    with threadpool_limits(2):
        assert list(threads.in_parallel(task, range(4))) == [(number, {1}) for number in range(4)]
        with pytest.raises(ZeroDivisionError), own_threads():
            list(threads.in_parallel(lambda number: 1 / number, [1, 0]))
        assert blas_threads() == {2}
    with threadpool_limits(1):
        assert set(threads.in_parallel(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}
