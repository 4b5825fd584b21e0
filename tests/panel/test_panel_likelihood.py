"""The panel's estimates and covariances against the model written out densely, and against simulation."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from panel_support import DensePanel, lattice, nearest, parameters, simulate
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from spatialeff import spmatrix, spregress, spxtregress
from spatialeff._estimators.model.panel import transformed_kurtosis
from spatialeff._linalg.panel import Transformation

W, M = nearest(), lattice("rook")
MODELS = {"lag": (W, None), "error": (None, M), "both": (W, M), "same": (W, W)}
LAYOUT = {"id": "unit", "time": "year"}


def laplace(rng, size):
    return rng.laplace(size=size)


@pytest.mark.parametrize("effects", ["individual", "twoways"])
@pytest.mark.parametrize("model", MODELS)
def test_against_the_dense_likelihood(model, effects):
    lag, error = MODELS[model]
    data = simulate(W, error, periods=4, errors=laplace, time_effects=effects == "twoways")
    fits = {
        vce: spxtregress("y ~ x1 + x2", data, W=lag, errorlag=error, effects=effects, vce=vce, **LAYOUT)
        for vce in ("eim", "oim", "robust")
    }
    dense, (theta, errors) = DensePanel(data, lag, error, effects == "twoways"), parameters(fits["eim"])
    assert fits["eim"].llf == pytest.approx(dense.log_likelihood(theta), abs=1e-8)
    assert np.abs(approx_fprime(theta, dense.log_likelihood, centered=True) * errors).max() < 1e-6

    fitted = fits["eim"]._fitted
    share = np.diag(dense.F.T @ dense.F)[0]
    kurtosis = transformed_kurtosis(fitted.problem.transformation, fitted.estimate.innovations) / share
    assert abs(kurtosis) > 0.3
    inverse = np.linalg.inv(dense.score_variance(theta))
    expected = {
        "eim": inverse,
        "oim": np.linalg.inv(-approx_hess(theta, dense.log_likelihood)),
        "robust": inverse @ dense.score_variance(theta, kurtosis) @ inverse,
    }
    for vce, covariance in expected.items():
        tolerance = 1e-4 if vce == "oim" else 1e-7
        np.testing.assert_allclose(parameters(fits[vce])[1], np.sqrt(np.diag(covariance)), rtol=tolerance)


@pytest.mark.parametrize(
    ("units", "periods", "across"), [(100_000, 2, False), (40_000, 5, False), (50_000, 4, True)]
)
def test_kurtosis_is_that_of_the_untransformed_errors(units, periods, across):
    rows = Transformation(units, periods, across)
    errors = np.random.default_rng(0).uniform(size=units * periods)  # excess kurtosis −1.2
    assert transformed_kurtosis(rows, rows.forward(errors)) == pytest.approx(
        -1.2 * (1 - 1 / periods), abs=0.03
    )


def test_robust_and_bootstrap_errors_allow_for_heavy_tails():
    """Var σ̂² is σ⁴(2 + κ(T − 1)/T)/N, and κ = 3 for Laplace errors. Drawing single residuals gives less."""
    w = lattice("rook", shape=(30, 30))
    data = simulate(w, periods=3, errors=laplace)
    for options in ({"vce": "robust"}, {"vce": "bootstrap", "reps": 200, "progress": False}):
        fit = spxtregress("y ~ x1 + x2", data, W=w, **LAYOUT, **options)
        estimates, errors = parameters(fit)
        assert errors[-1] / estimates[-1] == pytest.approx(np.sqrt(4 / 1800), rel=0.12)
    np.testing.assert_allclose(fit.bse, spxtregress("y ~ x1 + x2", data, W=w, **LAYOUT).bse, rtol=0.15)


@pytest.mark.parametrize("weights", [W, lattice(normalize="spectral")], ids=["transformed", "dummies"])
def test_bootstrap_is_seeded_and_covers_time_effects(weights):
    data = simulate(weights, time_effects=1)
    options = {"W": weights, "effects": "twoways", **LAYOUT}
    first, again, other = (
        spxtregress("y ~ x1 + x2", data, vce="bootstrap", reps=60, progress=False, seed=seed, **options)
        for seed in (1, 1, 2)
    )
    assert first.bse.equals(again.bse)
    assert not first.bse.equals(other.bse)
    np.testing.assert_allclose(first.bse, spxtregress("y ~ x1 + x2", data, **options).bse, rtol=0.35)


@pytest.mark.parametrize(
    ("effects", "dummies"), [("individual", "C(unit)"), ("twoways", "C(unit) + C(year)")]
)
def test_without_weights_it_is_the_within_estimator(effects, dummies):
    data = simulate(W, time_effects=1)
    fit = spxtregress("y ~ x1 + x2", data, effects=effects, **LAYOUT)
    peer = smf.ols(f"y ~ x1 + x2 + {dummies}", data).fit()
    np.testing.assert_allclose(fit.params, peer.params[["x1", "x2"]])
    np.testing.assert_allclose(fit.bse, peer.bse[["x1", "x2"]] * np.sqrt(peer.df_resid / (peer.df_resid + 2)))


@pytest.mark.parametrize(
    ("effects", "dummies"), [("individual", "C(unit)"), ("twoways", "C(unit) + C(year)")]
)
def test_unequal_row_sums_give_the_dummy_variable_estimates(effects, dummies):
    w = lattice(normalize="spectral")
    data = simulate(w, M, time_effects=1)
    fit = spxtregress("y ~ x1 + x2", data, W=w, errorlag=M, effects=effects, **LAYOUT)
    direct = spregress(
        f"y ~ x1 + x2 + {dummies}", data, W=np.kron(np.eye(5), w), errorlag=np.kron(np.eye(5), M)
    )
    np.testing.assert_allclose(fit.params, direct.params[fit.params.index], atol=1e-7)
    assert parameters(fit)[0][-1] == pytest.approx(parameters(direct)[0][-1] * 5 / 4)
    np.testing.assert_allclose(fit.predict("rform"), direct.predict("rform"), atol=1e-6)
    assert ("dummies" in " ".join(str(fit).split())) == (effects == "twoways")


def test_effects_and_fixed_effects_follow_their_definitions():
    data = simulate(W, seed=1)
    fit = spxtregress("y ~ x1 + x2", data, W=W, ivarlag="x1", **LAYOUT)
    b, (y, x1, x2) = fit.params, (data[name].to_numpy().reshape(5, 24) for name in ("y", "x1", "x2"))
    rest = y - b["lambda"] * y @ W.T - b["x1"] * x1 - b["x2"] * x2 - b["W(x1)"] * x1 @ W.T
    np.testing.assert_allclose(fit.fixed_effects(), rest.mean(axis=0))
    matrix = np.linalg.solve(np.eye(24) - b["lambda"] * W, b["x1"] * np.eye(24) + b["W(x1)"] * W)
    impacts = fit.impacts().estimate
    assert impacts["direct", "x1"] == pytest.approx(np.trace(matrix) / 24)
    assert impacts["total", "x1"] == pytest.approx(matrix.sum() / 24)


def large_panel():
    """A simulated lag panel of 10,000 units, and its weights."""
    n, periods, rng = 10_000, 10, np.random.default_rng(0)
    weights = spmatrix.knn(rng.random((n, 2)), k=10, normalize="row")
    x = rng.standard_normal((n, periods))
    y = shock = x + rng.standard_normal((n, 1)) + rng.standard_normal((n, periods))
    for _ in range(50):
        y = shock + 0.5 * weights.sparse @ y
    data = pd.DataFrame(
        {"y": y.ravel(), "x": x.ravel()}, pd.MultiIndex.from_product([range(n), range(periods)])
    )
    return data, weights


@pytest.mark.parametrize("effects", ["individual", "twoways"])
def test_ten_thousand_units_need_no_dense_matrix(effects):
    data, weights = large_panel()
    tracemalloc.start()
    try:
        fit = spxtregress("y ~ x", data, W=weights, effects=effects)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10_000**2  # an eighth of one dense matrix
    assert np.all(np.abs(fit.params - [1, 0.5]) < 3 * fit.bse)
    assert fit.bse.max() < 0.005
