"""`heteroskedastic=`, against dense equations, numerical derivatives and simulated truths."""

import numpy as np
import pandas as pd
import pytest
from estimator_support import ESTIMATORS, jacobian
from linalg_support import dense_g, nearest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from spatialeff import ConvergenceWarning, SpatialEffError, sarnp, spregress

ALLOWED = ["qml", "2sls", "l1", "np", "spline", "vdw", "wil", "tgh", "sas"]
N, FORMULA, TRUTH = 400, "y ~ x1 + x2", np.array([1.0, 1.0, -2.0, 0.4, 0.3])
W, M = nearest(N, 6), nearest(N, 3)


def simulated(rho=0.0, skewed=False, seed=0):
    """The log scale has the slope 0.5 in x1. Skewed errors have median zero."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(N, 2)), columns=["x1", "x2"])
    z = np.expm1(0.7 * rng.normal(size=N)) if skewed else rng.standard_t(5, N)
    u = np.linalg.solve(np.eye(N) - rho * M.toarray(), np.exp(frame.x1 / 2) * z)
    return frame.assign(y=np.linalg.solve(np.eye(N) - 0.4 * W.toarray(), 1 + frame.x1 - 2 * frame.x2 + u))


def test_qml_solves_the_equation_of_liu_and_yang():
    frame = simulated()
    y, X = frame.y.to_numpy(), np.column_stack([np.ones(N), frame.x1, frame.x2])
    annihilator = np.eye(N) - X @ np.linalg.pinv(X)

    def equation(lam):
        e, shares = annihilator @ (y - lam * W @ y), np.diag(annihilator @ dense_g(W, lam))
        return e @ (W @ y) - (shares / np.diag(annihilator)) @ (e * e)

    fit = spregress(FORMULA, frame, W, heteroskedastic=True)
    assert abs(fit.params["lambda"] - optimize.brentq(equation, 0, 0.8)) < 0.01 * fit.bse["lambda"]
    assert fit.vce == "hc3" and np.isnan(fit.llf)


@pytest.mark.parametrize("name", ["qml", "spline"])
def test_the_slope_is_the_derivative_of_the_equations(name):
    fit = spregress(FORMULA, simulated(0.3), W, errorlag=M, heteroskedastic="x1", **ESTIMATORS[name])
    equations, theta, *_ = fit._fitted.estimate.solution
    system, model = equations._system(theta), equations.problem.parameters.model
    numerical = -jacobian(lambda v: equations._system(np.append(v, theta[model.stop :])).sums(), theta[model])
    size = np.sqrt(np.outer(np.diag(numerical), np.diag(numerical)))
    assert_allclose(
        system.slope(system.sensitivity(system.score.derivatives)) / size, numerical / size, atol=1e-3
    )


@pytest.mark.parametrize("errorlag", [None, M], ids=["lag", "both lags"])
@pytest.mark.parametrize("scale", [True, "x1 + x2"])
@pytest.mark.parametrize("name", ALLOWED)
def test_every_estimator_recovers_the_truth(name, scale, errorlag):
    frame = simulated(0.0 if errorlag is None else 0.3)
    fit = spregress(FORMULA, frame, W, errorlag=errorlag, heteroskedastic=scale, **ESTIMATORS[name])
    assert fit.converged and (np.abs(fit.params - TRUTH[: len(fit.params)]) < 3.5 * fit.bse).all()
    if scale is not True:
        own = fit.error_params.loc[["log_scale(x1)", "log_scale(x2)"]]
        assert (np.abs(own["estimate"] - [0.5, 0]) < 3.5 * own["std_error"]).all()
        assert own["std_error"].between(0.02, 0.1).all()  # about 1/√(1.3n) = 0.044
        assert fit.bse["x1"] < spregress(FORMULA, frame, W, errorlag=errorlag, vce="hc3").bse["x1"]


@pytest.mark.parametrize("name", ["spline", "tgh"])
def test_a_modelled_scale_removes_the_bias_under_skewed_errors(name):
    frame = simulated(skewed=True)
    plain, mended = (
        spregress(FORMULA, frame, W, heteroskedastic=h, **ESTIMATORS[name]) for h in (False, True)
    )
    assert abs(plain.params["x1"] - 1) > 4 * plain.bse["x1"]
    assert abs(mended.params["x1"] - 1) < 2.5 * mended.bse["x1"]


@pytest.mark.parametrize("name", ["qml", "spline"])
def test_no_bias_in_groups_of_two_and_ten(name):
    sizes, rng = np.repeat([2, 10], [5000, 1000]), np.random.default_rng(0)
    w = sparse.csr_array(sparse.block_diag([(1 - np.eye(size)) / (size - 1) for size in sizes]))
    x, scale = rng.normal(size=20_000), np.repeat([2.0, 1.0], 10_000)
    system = sparse.csc_matrix(sparse.identity(20_000) - 0.4 * w)
    frame = pd.DataFrame(
        {"x": x, "y": sparse.linalg.spsolve(system, 1 + x + scale * rng.normal(size=20_000))}
    )
    plain, mended = (
        spregress("y ~ x", frame, w, heteroskedastic=h, **ESTIMATORS[name]) for h in (False, True)
    )
    assert plain.params["lambda"] - 0.4 > 5 * plain.bse["lambda"]
    assert abs(mended.params["lambda"] - 0.4) < 3 * mended.bse["lambda"]


@pytest.mark.parametrize("name", ALLOWED)
def test_units_and_the_order_of_rows_do_not_matter(name):
    frame, order = simulated(), np.random.default_rng(1).permutation(N)
    fit = spregress(FORMULA, frame, W, heteroskedastic=True, **ESTIMATORS[name])
    moved = frame.assign(y=1e6 * frame.y, x2=1e-6 * (frame.x2 + 100)).iloc[order].reset_index(drop=True)
    other = spregress(FORMULA, moved, W[order][:, order], heteroskedastic=True, **ESTIMATORS[name])
    assert_allclose(other.tvalues.iloc[1:], fit.tvalues.iloc[1:], rtol=2e-3)


@pytest.mark.parametrize(("name", "kind"), [("qml", "wild bootstrap"), ("wil", "modelled scale")])
def test_the_bootstrap_follows_the_scale(name, kind):
    fit = spregress(FORMULA, simulated(), W, est=name, heteroskedastic=True)
    drawn = fit.with_vce("bootstrap", reps=50)
    assert np.abs(np.log(drawn.bse / fit.bse)).max() < 0.45  # 50 draws leave an error of 0.1
    assert kind in " ".join(str(drawn).split())


def test_a_degenerate_scale_is_an_error_or_no_convergence():
    frame = simulated().assign(alone=np.arange(N) < 1)
    with pytest.raises(SpatialEffError, match="scale has degenerated"):
        spregress(FORMULA + " + alone", frame, W, heteroskedastic="x1 + alone")
    steep = frame.assign(y=np.exp(1.4 * frame.x1) * np.random.default_rng(1).normal(size=N))
    with pytest.warns(ConvergenceWarning, match="scale has degenerated"):
        assert not spregress(FORMULA, steep, heteroskedastic="x1").converged
    assert spregress(FORMULA + " + alone", frame, W, heteroskedastic="x1").converged  # the remedy


def test_a_scale_that_repeats_itself_is_refused():
    with pytest.raises(SpatialEffError, match="combination of the other terms"):
        sarnp(FORMULA, simulated(), W, heteroskedastic="x1 + I(2 * x1)")
