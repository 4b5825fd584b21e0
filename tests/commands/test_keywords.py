"""Keywords that cannot be honoured, and fits that cannot be trusted."""

import numpy as np
import pandas as pd
import pytest
from estimator_support import ESTIMATORS, sample
from numpy.testing import assert_allclose

from spatialeff import (
    ConvergenceWarning,
    SpatialEffError,
    compare_estimators,
    sarflex,
    sarnp,
    simulation,
    spregress,
)

FORMULA = "y ~ x1 + x2"
FRAME, W = sample()


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        (spregress, {"est": "ols"}, "not known"),
        (spregress, {"est": 3}, "QuantileFamily"),
        (spregress, {"score": "spline"}, "cannot honour score=.*'np'"),
        (spregress, {"start": "2sls"}, "cannot honour start"),
        (spregress, {"max_steps": 3}, "cannot honour max_steps"),
        (spregress, {"est": "gmm", "heteroskedastic": True}, "cannot honour heteroskedastic"),
        (spregress, {"est": "2sls", "vce": "oim"}, "no vce='oim'"),
        (spregress, {"est": "2sls", "impower": 0}, "at least 1"),
        (spregress, {"est": "2sls", "heteroskedastic": True, "vce": "eim"}, "assumes i.i.d."),
        (spregress, {"est": "adp", "degree": 800}, "12 or less"),
        (spregress, {"vce": "bootstrap", "reps": 3}, "cannot estimate the covariance"),
        (spregress, {"reps": 10}, "belongs to the bootstrap"),
        (spregress, {"vce": "bootstrap", "n_jobs": 0}, "n_jobs"),
        (spregress, {"dvarlag": W}, "only one"),
        (spregress, {"method": "fast"}, "not known"),
        (spregress, {"seed": -1}, "seed"),
        (spregress, {"normalise": "row"}, "Did you mean normalize="),
        (spregress, {"est": "gmm", "errorlag": W}, "cannot honour errorlag"),
        (sarnp, {"errorlag": W, "start": "gmm"}, "no error lag"),
        (sarnp, {"ranks": True}, "cannot honour ranks.*'tgh'"),
        (sarnp, {"est": "tgh"}, "call spregress"),
        (sarnp, {"est": "wil", "score": "kernel"}, "cannot honour score"),
        (sarnp, {"max_steps": 0}, "at least 1"),
        (sarnp, {"start": "np"}, "not known"),
        (sarnp, {"start": np.zeros(4)}, "or a fit"),
        (sarnp, {"start": spregress("y ~ x1", FRAME, W)}, "same model"),
        (sarflex, {"est": "np"}, "call spregress"),
        (compare_estimators, {"est": []}, "at least one"),
        (compare_estimators, {"est": ["np", "np"]}, "twice"),
        (compare_estimators, {"est": ["qml", "gmm"], "score": "spline"}, "cannot honour score"),
        (compare_estimators, {"est": ["qml", "adp"], "errorlag": W}, "cannot honour errorlag"),
    ],
)
def test_refused(command, options, message):
    with pytest.raises(SpatialEffError, match=message):
        command(FORMULA, FRAME, W, **options)


def test_instruments_need_a_lag():
    with pytest.raises(SpatialEffError, match="Give W="):
        spregress(FORMULA, FRAME, errorlag=W, est="2sls", impower=3)


def test_statas_names():
    ml, qml = spregress(FORMULA, data=FRAME, dvarlag=W, est="ML"), spregress(FORMULA, FRAME, W, vce="oim")
    assert ml.cov_params().equals(qml.cov_params())
    assert spregress(FORMULA, FRAME, W, est="GS2SLS").params.equals(
        spregress(FORMULA, FRAME, W, est="2sls").params
    )


def test_a_formula_sees_the_callers_functions():
    def doubled(x):
        return 2 * x

    assert_allclose(
        sarnp("y ~ doubled(x1)", FRAME, W).params.iloc[1], sarnp("y ~ x1", FRAME, W).params.iloc[1] / 2
    )


@pytest.mark.parametrize("name", ESTIMATORS)
def test_perfect_fits_are_not_identified(name):
    exact = np.linalg.solve(np.eye(len(FRAME)) - 0.3 * W.toarray(), FRAME.x1)
    for formula, frame in [
        (FORMULA, FRAME.assign(y=3 + FRAME.x1)),
        (FORMULA, FRAME.assign(y=exact)),
        ("y ~ wy", FRAME.assign(wy=W @ FRAME.y)),
    ]:
        with pytest.raises(SpatialEffError, match="not identified"):
            spregress(formula, frame, W, **ESTIMATORS[name])


def test_no_convergence_is_a_warning_and_in_the_summary():
    with pytest.warns(ConvergenceWarning, match="Raise max_steps") as caught:
        fit = sarflex(FORMULA, FRAME, W, max_steps=2)
    assert not fit.converged and "did not converge" in str(fit)
    assert caught[0].filename == __file__


def test_lambda_at_its_edge():
    frame = simulation.simulate(W, beta=[0, 1000, 1000], lam=0.99999)
    with pytest.warns(ConvergenceWarning, match="at the edge"):
        fit = spregress(FORMULA, frame, W)
    assert not fit.converged and "edge" in str(fit)


def test_two_stage_least_squares_outside_the_space_prints_and_starts_others():
    frame = simulation.simulate(W, beta=[1, 0.01], lam=0.9, seed=2)  # a weak instrument: 2SLS gives 1.07
    with pytest.warns(ConvergenceWarning, match="outside its parameter space"):
        fit = spregress("y ~ x1", frame, W, est="2sls")
    assert "outside" in str(fit)
    with pytest.raises(SpatialEffError, match="not inside"):
        fit.impacts()
    moved = sarnp("y ~ x1", frame, W, est="wil", start="2sls")
    assert "moved inside" in " ".join(str(moved).split()) and abs(moved.params["lambda"] - 0.9) < 0.1


def test_compare_estimators_shares_work_and_matches_single_fits(monkeypatch):
    from spatialeff._estimators.equations import gaussian

    calls, original = [], gaussian.SumOfSquares.peaks
    monkeypatch.setattr(gaussian.SumOfSquares, "peaks", lambda self: calls.append(1) or original(self))
    table = compare_estimators(FORMULA, FRAME, W, est=["np", "qml", "wil"], score="spline", baseline="qml")
    assert len(calls) == 1
    assert table.relative_efficiency["qml"] == 1
    pd.testing.assert_series_equal(table.fits["np"].params, sarnp(FORMULA, FRAME, W, score="spline").params)
