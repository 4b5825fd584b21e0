"""Fixed effects profiled out of a score, against dense equations and numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
from estimator_support import ESTIMATORS, jacobian
from numpy.testing import assert_allclose
from scipy import optimize

from spatialeff import SpatialEffError, spmatrix, spregress
from spatialeff._estimators.model import absorbed

N, RNG = 400, np.random.default_rng(0)
GROUP, CROSSED = np.arange(N) // 5, RNG.permutation(N) % 6
POINTS = RNG.random((N // 5, 2))[GROUP] + 0.04 * RNG.normal(size=(N, 2))  # a group's members are linked
W, M = (spmatrix.knn(points, 5, normalize="row").sparse for points in (POINTS, RNG.random((N, 2))))


def simulated(rho=0.0, seed=0):
    rng = np.random.default_rng(seed)
    effects = rng.normal(size=N // 5)[GROUP]
    x, u = rng.normal(size=N) + effects, np.linalg.solve(np.eye(N) - rho * M.toarray(), rng.lognormal(size=N))
    y = np.linalg.solve(np.eye(N) - 0.4 * W.toarray(), x + effects + u)
    return pd.DataFrame({"y": y, "x": x, "group": GROUP, "crossed": CROSSED})


@pytest.mark.parametrize("errorlag", [None, M], ids=["lag", "both lags"])
@pytest.mark.parametrize("absorb", ["group", "group + crossed"])
def test_qml_centres_by_the_trace_within_the_effects(absorb, errorlag, monkeypatch):
    frame, lags = simulated(0.0 if errorlag is None else 0.3), 1 + (errorlag is not None)
    y, x, w, m = frame.y.to_numpy(), frame.x.to_numpy(), W.toarray(), M.toarray()
    dummies = np.hstack([pd.get_dummies(frame[name]).to_numpy(float) for name in absorb.split(" + ")])

    def equations(coef):
        s, r = np.eye(N) - coef[1] * w, np.eye(N) - coef[2:].sum() * m
        within, back = np.eye(N) - r @ dummies @ np.linalg.pinv(r @ dummies, 1e-10), np.linalg.inv(r)
        e = within @ r @ (s @ y - coef[0] * x)
        variance = e @ e / np.trace(within)
        lag = e @ r @ w @ y - variance * np.sum(within * (r @ w @ np.linalg.inv(s) @ back))
        return [e @ r @ x, lag, e @ m @ back @ e - variance * np.sum(within * (m @ back))][: 1 + lags]

    fit = spregress("y ~ x", frame, W, errorlag=errorlag, absorb=absorb)
    root = optimize.root(equations, fit.params, tol=1e-7).x
    assert (np.abs(fit.params - root) < 0.01 * fit.bse).all()
    monkeypatch.setattr(absorbed, "_EXACT_ENTRIES", 0)
    monkeypatch.setattr(absorbed, "_MOST_PROBES", 64)
    probed = spregress("y ~ x", frame, W, errorlag=errorlag, absorb=absorb)
    assert (np.abs(probed.params - root) < 0.3 * fit.bse).all() and not probed.params.equals(fit.params)


def test_a_centring_is_kept_only_while_it_moves_lambda_by_little(monkeypatch):
    monkeypatch.setattr("spatialeff._estimators.model.centring._CURVED", 0)
    monkeypatch.setattr(absorbed, "_FURTHEST", 1)
    fit = spregress("y ~ x", simulated(), W, absorb="group")
    equations, theta, *_ = fit._fitted.estimate.solution
    equations._centre(theta)
    kept, served = equations._centring, []
    for move in np.arange(1, 16) / 50:
        moved = theta + move * np.eye(len(theta))[1]
        equations._centre(moved)
        error = (kept.at(moved).values - equations._centring.at(moved).values).item()
        served.append(kept.serves(moved))
        assert not served[-1] or N * abs(error) * fit.bse["lambda"] < 0.02
    assert served[1] and not served[-1]


@pytest.mark.parametrize("name", ["qml", "wil"])
def test_the_slope_is_the_derivative_with_the_effects_profiled_out(name):
    fit = spregress("y ~ x", simulated(0.3), W, errorlag=M, absorb="group", cluster="group", est=name)
    equations, theta, *_ = fit._fitted.estimate.solution

    def profiled(coefficients):
        return equations.central_sequence(equations.settle(np.append(coefficients, theta[3:])))

    numerical = -jacobian(profiled, theta[:3], 5e-3)
    size = np.sqrt(np.outer(np.diag(numerical), np.diag(numerical)))
    assert_allclose(equations.information(theta) / size, numerical / size, atol=0.02)


@pytest.mark.parametrize("name", ["spline", "np", "vdw", "wil", "l1", "tgh", "sas"])
def test_every_score_gains_and_ignores_the_effects(name):
    frame, options = simulated(), {"absorb": "group", "cluster": "group"}
    fits = [spregress("y ~ x", simulated(seed=seed), W, **options, **ESTIMATORS[name]) for seed in range(6)]
    z = np.array([(fit.params - [1, 0.4]) / fit.bse for fit in fits])
    assert all(fit.converged for fit in fits)
    assert 0.4 < np.sqrt(np.mean(z * z)) < 1.7  # the range for 12 standard normal draws, 999 times in 1,000
    assert fits[0].bse["x"] < spregress("y ~ x", frame, W, **options).bse["x"]
    moved = frame.assign(y=frame.y + 50 * np.sin(GROUP), x=frame.x + GROUP)  # both are absorbed without W
    before, after = (spregress("y ~ x", data, **options, **ESTIMATORS[name]) for data in (frame, moved))
    assert abs(after.params["x"] - before.params["x"]) < 0.01 * before.bse["x"]


def test_what_cannot_have_effects_says_so():
    with pytest.raises(SpatialEffError, match="cannot honour absorb"):
        spregress("y ~ x", simulated(), W, absorb="group", est="gmm")
    with pytest.raises(SpatialEffError, match="bootstrap"):
        spregress("y ~ x", simulated(), W, absorb="group", vce="bootstrap")
