"""An error lag with every score, against dense formulas."""

import numpy as np
import pandas as pd
import pytest
from estimator_support import ESTIMATORS, jacobian
from linalg_support import nearest, tidy
from numpy.testing import assert_allclose
from scipy import optimize, stats

from spatialeff import sarflex, sarnp, spregress
from spatialeff._estimators.covariance.forms import ModelForms, cross_information, sample_moments
from spatialeff._estimators.model.operators import Operators
from spatialeff._estimators.model.point import Point
from spatialeff._estimators.model.problem import Problem
from spatialeff._linalg import SpatialFilter
from spatialeff.distributions import SinhArcsinh

SCORED = ["np", "spline", "vdw", "wil", "tgh", "sas", "l1"]
N, TRUTH, FORMULA = 250, np.array([1.0, 1.0, -2.0, 0.4, 0.4]), "y ~ x1 + x2"
W = nearest(N, 6)
UNEVEN = nearest(N, 3)
UNEVEN.data *= np.random.default_rng(1).uniform(0.5, 1.5, UNEVEN.nnz)
WEIGHTS = {"same": W, "other": nearest(N, 3), "uneven": tidy(UNEVEN)}


def filters(m, lam, rho):
    return np.eye(N) - lam * W.toarray(), np.eye(N) - rho * m.toarray()


def simulated(m, seed=0):
    rng = np.random.default_rng(seed)
    X, (s, r) = np.column_stack([np.ones(N), rng.normal(size=(N, 2))]), filters(m, *TRUTH[3:])
    errors = np.expm1(0.5 * rng.standard_t(10, N)) / 0.5
    y = np.linalg.solve(s, X @ TRUTH[:3] + np.linalg.solve(r, errors))
    return pd.DataFrame({"y": y, "x1": X[:, 1], "x2": X[:, 2]}), X


def innovations(frame, X, m, coef):
    s, r = filters(m, *coef[3:5])
    return r @ (s @ frame.y.to_numpy() - X @ coef[:3])


def log_jacobian(m, coef):
    return sum(np.linalg.slogdet(matrix)[1] for matrix in filters(m, *coef[3:5]))


def point_at_truth(m):
    frame, X = simulated(m)
    lag = SpatialFilter(W)
    problem = Problem(frame.y.to_numpy(), X, lag, lag if m is W else SpatialFilter(m))
    return Point(problem, problem.standardised(TRUTH)), X


def test_the_regressors_and_curvature_are_derivatives():
    point, _ = point_at_truth(WEIGHTS["uneven"])
    problem, weights = point.problem, np.random.default_rng(0).normal(size=N)
    slope = jacobian(lambda theta: Point(problem, theta).innovations, point.theta)
    assert_allclose(point.regressors, -slope, atol=1e-8)
    bend = jacobian(lambda theta: weights @ Point(problem, theta).regressors, point.theta)
    assert_allclose(point.curvature(weights), -bend, atol=1e-7)


@pytest.mark.parametrize("name", WEIGHTS)
def test_the_information_is_the_variance_of_the_forms(name):
    m, rng = WEIGHTS[name], np.random.default_rng(0)
    (point, X), (s, r) = point_at_truth(m), filters(m, *TRUTH[3:])
    unit, values = point.problem.unit, np.array([-0.7, -0.1, 0.4, 3.0])
    scores = np.tanh(values) - np.tanh(values).mean()
    moments = sample_moments(scores * unit, values / unit, scores * unit, values / unit)
    ours = point.problem.covariance(
        np.linalg.inv(cross_information(ModelForms(Operators(point)).plain(), moments))
    )

    drawn = rng.integers(4, size=(40_000, N))
    a, u = scores[drawn], values[drawn] @ np.linalg.inv(r).T
    lagged = (X @ TRUTH[:3] + u) @ (r @ W @ np.linalg.inv(s)).T
    sums = np.column_stack([a @ r @ X, (a * lagged).sum(axis=1), (a * (m @ u.T).T).sum(axis=1)])
    information = np.linalg.inv(ours)
    size = np.sqrt(np.outer(np.diag(information), np.diag(information)))
    assert_allclose(np.cov(sums.T) / size, information / size, atol=0.03)  # four simulation errors


@pytest.mark.parametrize("name", WEIGHTS)
@pytest.mark.parametrize("est", SCORED)
def test_every_score_recovers_the_truth_and_gains_on_qml(est, name):
    m = WEIGHTS[name]
    frame, X = simulated(m)
    fit = spregress(FORMULA, frame, W, errorlag=m, **ESTIMATORS[est])
    assert fit.converged and list(fit.params.index[-2:]) == ["lambda", "rho"]
    assert (np.abs(fit.params - TRUTH) < 3.3 * fit.bse).all()
    if est != "l1":  # under this law the median is no more precise than the mean
        assert fit.bse["x1"] < spregress(FORMULA, frame, W, errorlag=m).bse["x1"]
    e = innovations(frame, X, m, fit.params.to_numpy())
    assert_allclose(fit.predict("ucresiduals"), e, atol=1e-9)
    assert abs(np.median(e)) < 0.02
    s, r = filters(m, *fit.params.iloc[3:])
    mean = X @ fit.params.iloc[:3] + np.linalg.solve(r, np.full(N, e.mean()))
    assert_allclose(fit.predict(), np.linalg.solve(s, mean), atol=1e-8)
    assert_allclose(
        fit.impacts().loc[("total", "x1"), "estimate"], fit.params["x1"] * np.linalg.inv(s).sum() / N
    )
    assert fit.diagnostics().loc["Skewness", "estimate"] == pytest.approx(stats.skew(e))


@pytest.mark.parametrize("name", ["same", "other"])
def test_a_family_reaches_the_peak_of_the_dense_likelihood(name):
    m = WEIGHTS[name]
    frame, X = simulated(m)
    fit = sarflex(FORMULA, frame, W, errorlag=m, est="sas", vce="oim")
    law = fit.error_params["estimate"]

    def loglik(v):
        coef = np.append(fit.params.iloc[0], v[:4])
        density = SinhArcsinh(**dict(zip(law.index, v[4:], strict=True)))
        return log_jacobian(m, coef) + density.logpdf(innovations(frame, X, m, coef)).sum()

    peak = np.append(fit.params.iloc[1:], law)
    assert fit.llf == pytest.approx(loglik(peak), abs=1e-5)
    cov = np.linalg.inv(-jacobian(lambda v: jacobian(loglik, v, 1e-3), peak, 1e-3))
    assert_allclose(cov @ jacobian(loglik, peak) / np.sqrt(np.diag(cov)), 0, atol=2e-3)
    assert_allclose(fit.bse.iloc[1:], np.sqrt(np.diag(cov))[:4], rtol=5e-3)


@pytest.mark.parametrize("name", WEIGHTS)
def test_no_search_betters_the_laplace_fit(name):
    m = WEIGHTS[name]
    frame, X = simulated(m)
    fit = sarflex(FORMULA, frame, W, errorlag=m, est="l1")

    def cost(coef):
        return N * (np.log(2 * np.abs(innovations(frame, X, m, coef)).mean()) + 1) - log_jacobian(m, coef)

    assert fit.llf == pytest.approx(-cost(fit.params.to_numpy()), abs=1e-5)
    search = optimize.minimize(cost, fit.params, method="Nelder-Mead", options={"maxfev": 150})
    assert search.fun > -fit.llf - 1e-4


def test_an_error_lag_alone_a_fit_as_the_start_and_the_bootstrap():
    frame, _ = simulated(W)
    assert list(sarnp(FORMULA, frame, errorlag=W, score="spline").params.index) == [
        "Intercept",
        "x1",
        "x2",
        "rho",
    ]
    fit = sarnp(FORMULA, frame, W, errorlag=W, est="wil")
    again = sarnp(FORMULA, frame, W, errorlag=W, est="wil", start=spregress(FORMULA, frame, W, errorlag=W))
    assert_allclose(again.params, fit.params, atol=1e-6)
    drawn = sarnp(FORMULA, frame, W, errorlag=W, est="wil", vce="bootstrap", reps=50)
    assert np.abs(np.log(drawn.bse / fit.bse)).max() < 0.45  # 50 draws leave an error of 0.1


@pytest.mark.parametrize(("formula", "noted"), [(FORMULA, False), ("y ~ noise", True)])
def test_the_summary_says_when_the_two_lags_can_swap(formula, noted):
    frame = simulated(W)[0].assign(noise=np.random.default_rng(5).normal(size=N))
    assert ("hard to tell apart" in " ".join(str(spregress(formula, frame, W, errorlag=W)).split())) == noted
