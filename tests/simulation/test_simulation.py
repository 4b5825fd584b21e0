"""Simulated data sets and studies."""

import joblib
import numpy as np
import pandas as pd
import pytest
from linalg_support import nearest
from numpy.testing import assert_allclose
from scipy import stats

from spatialeff import ConvergenceWarning, SpatialEffError, distributions, simulation, spmatrix

W = nearest(60, 4)
SMALL = {"est": ["qml", "wil"], "errors": ["normal", "laplace"], "n": 80, "reps": 55, "progress": False}


def test_simulated_data_obey_the_model():
    errors, m = np.arange(60.0), nearest(60, 3, seed=4)
    frame = simulation.simulate(
        W, beta=[2, 1, -1], lam=-1.2, rho=0.5, errorlag=m, errors=lambda rng, n: errors
    )
    u = frame.y + 1.2 * (W @ frame.y) - 2 - frame.x1 + frame.x2
    assert_allclose(u - 0.5 * (m @ u), errors, atol=1e-9)


def test_the_frame_carries_the_weights_ids():
    ids = [f"u{i}" for i in range(60)]
    X = pd.DataFrame({"size": np.arange(60.0)}, index=ids)
    frame = simulation.simulate(spmatrix.SpatialWeights(W, ids=ids), X=X["size"][::-1])
    assert list(frame.index) == ids and frame["size"].equals(X["size"])


@pytest.mark.parametrize("law", [*simulation.ERROR_LAWS, "t(2)", stats.t(5), distributions.TukeyGH(g=0.5)])
def test_laws_are_centred_and_seeded(law):
    w = spmatrix.lattice(50, 80)
    first, again, other = (
        simulation.simulate(w, beta=0, lam=0, errors=law, seed=seed).y for seed in (0, 0, 1)
    )
    assert first.equals(again) and not first.equals(other)
    if law == "asymmetric_bimodal":
        assert abs(first.mean()) < 0.15
    else:
        assert abs((first > 0).mean() - 0.5) < 0.03


def test_the_papers_designs():
    for design, links in (("knn", 10), ("idistance", 15)):
        matrix = simulation.design_weights(100, design).sparse.toarray()
        assert ((matrix > 0).sum(axis=1) == links).all()
        assert_allclose(np.abs(np.linalg.eigvals(matrix)).max(), 1)


def test_a_study_measures_what_theory_says():
    table = simulation.study(["qml"], n=200, lam=0.0, beta=[0, 2], reps=400, progress=False).set_index("term")
    slope = table.loc["x1"]
    assert slope["true"] == 2 and slope.reps == 400 and slope.failures == 0 and slope.efficiency == 1
    x = simulation.simulate(simulation.design_weights(200)).x1  # the same seed, so the study's regressor
    assert_allclose(slope.median_se, 1 / np.sqrt(200 * x.var(ddof=0)), rtol=0.02)
    assert_allclose([slope.dispersion, slope.rmse], slope.median_se, rtol=0.17)  # three simulation errors
    assert abs(slope.median_bias) < 0.015 and 0.91 < slope.coverage < 0.98


def test_results_depend_on_neither_the_workers_nor_the_other_cells():
    alone = simulation.study(**SMALL)
    pd.testing.assert_frame_equal(alone, simulation.study(**SMALL, n_jobs=2), check_exact=True)
    part = simulation.study(**SMALL | {"errors": "laplace"})
    pd.testing.assert_frame_equal(
        alone[alone.errors == "laplace"].reset_index(drop=True), part, check_exact=True
    )


def test_the_same_calls_run_on_a_dask_cluster():
    from dask.distributed import Client, LocalCluster

    from spatialeff import spregress

    def work():
        frame = simulation.simulate(W)
        return simulation.study(**SMALL), spregress(
            "y ~ x1", frame, W, vce="bootstrap", reps=30, progress=False
        ).bse

    table, bse = work()
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            far_table, far_bse = work()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 2
    pd.testing.assert_frame_equal(table, far_table, check_exact=True)
    assert bse.equals(far_bse)


def test_failures_are_counted_and_shown():
    with pytest.warns(ConvergenceWarning, match="10 of 20 fits failed.*no instrument"):
        table = simulation.study(["qml", "2sls"], beta=[1], n=50, reps=10, progress=False).set_index("est")
    assert table.failures.tolist() == [0, 10] and np.isnan(table.rmse["2sls"])


def test_progress_is_shown_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    simulation.study(["qml"], W=W, reps=2)
    assert "Study" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (simulation.simulate, {"lam": 1.5}, "parameter space"),
        (simulation.simulate, {"errors": "cauchy"}, "not known"),
        (simulation.simulate, {"errors": lambda rng, n: [1.0]}, "60 finite numbers"),
        (simulation.simulate, {"errors": 3}, "not an error law"),
        (simulation.simulate, {"X": np.ones((60, 2))}, "1 columns"),
        (simulation.simulate, {"beta": "a"}, "finite number"),
        (simulation.simulate, {"errorlag": nearest(61)}, "same units"),
        (simulation.study, {"n": 100}, "Leave n out"),
        (simulation.simulate, {"X": "text"}, "table of regressors"),
        (simulation.study, {"n": [[30]]}, "whole number"),
        (simulation.study, {"beta": [1] * 70}, "cannot identify"),
        (simulation.study, {"reps": 0}, "at least 1"),
        (simulation.study, {"est": {"a": {"est": "qml", "score": "spline"}}}, "cannot honour"),
    ],
)
def test_bad_input(function, options, message):
    with pytest.raises(SpatialEffError, match=message):
        function(W=W, **options)
