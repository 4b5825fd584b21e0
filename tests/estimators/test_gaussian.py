"""Gaussian likelihood against a dense one, differentiated numerically."""

import numpy as np
import pytest
from estimator_support import arrays, jacobian, sample
from linalg_support import dense_bounds, nearest, shaped
from numpy.testing import assert_allclose
from scipy import optimize

from spatialeff import simulation, spregress
from spatialeff._estimators.equations.gaussian import fit_restricted
from spatialeff._estimators.model.problem import Problem
from spatialeff._linalg import SpatialFilter

FORMULA = "y ~ x1 + x2"


def likelihood(y, X, w, m):
    """In (β, λ, ρ, σ²), for one sample or a row of y for each."""
    eye, w, m = np.eye(len(X)), w.toarray(), m.toarray()

    def value(theta):
        s, r = eye - theta[-3] * w, eye - theta[-2] * m
        e = (y @ s.T - X @ theta[:-3]) @ r.T
        logdet = np.linalg.slogdet(s)[1] + np.linalg.slogdet(r)[1]
        return logdet - len(X) / 2 * np.log(2 * np.pi * theta[-1]) - (e * e).sum(axis=-1) / (2 * theta[-1])

    return value


@pytest.fixture(scope="module")
def model():
    frame, w = sample(w=shaped("binary", 140), lam=0.05)
    return frame, w, nearest(140, 3, seed=9)


def everything(fit):
    return np.append(fit.params, fit.error_params.estimate), np.append(fit.bse, fit.error_params.std_error)


def test_the_estimate_is_the_maximum_and_oim_its_curvature(model):
    frame, w, m = model
    fit = spregress(FORMULA, frame, w, errorlag=m, est="ml")
    value, (theta, std) = likelihood(*arrays(frame), w, m), everything(fit)
    assert_allclose(fit.llf, value(theta))
    assert np.abs(jacobian(value, theta, 1e-6) * std).max() < 1e-5
    hessian = jacobian(lambda t: jacobian(value, t, 1e-4), theta, 1e-4)
    assert_allclose(std, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-4)


@pytest.mark.parametrize("vce", ["eim", "robust"])
def test_expected_information_and_sandwich_by_simulation(model, vce):
    frame, w, m = model
    fit = spregress(FORMULA, frame, w, errorlag=m, vce=vce)
    (theta, std), X, rng = everything(fit), arrays(frame)[1], np.random.default_rng(0)
    pool = fit.predict("ucresiduals").to_numpy()

    def score_variance(errors):
        u = np.linalg.solve(np.eye(140) - theta[-2] * m.toarray(), errors.T).T
        y = np.linalg.solve(np.eye(140) - theta[-3] * w.toarray(), (X @ theta[:-3] + u).T).T
        return np.cov(jacobian(likelihood(y, X, w, m), theta).T)

    normal = np.linalg.inv(score_variance(pool.std() * rng.normal(size=(20_000, 140))))
    covariance = normal if vce == "eim" else normal @ score_variance(rng.choice(pool, (20_000, 140))) @ normal
    assert_allclose(std, np.sqrt(np.diag(covariance)), rtol=0.035)  # the simulation error is about 0.01


@pytest.mark.parametrize(("n", "seed"), [(60, 0), (60, 1), (60, 2), (200, 3), (200, 4), (200, 5)])
def test_the_higher_of_two_peaks_is_found(n, seed):
    # With M = W and a weak regressor, λ and ρ can nearly swap.
    w = nearest(n, 5)
    frame = simulation.simulate(w, beta=[1, 0.1, 0.1], lam=0.7, rho=-0.8, seed=seed)
    value, (low, high) = likelihood(*arrays(frame), w, w), dense_bounds(w)
    box = [(None, None)] * 3 + [(0.99 * low, 0.99 * high)] * 2 + [(0.01, None)]
    starts = ([1, 0, 0, 0.7, -0.8, 1], [5, 0, 0, -0.8, 0.7, 1])
    peaks = [-optimize.minimize(lambda t: -value(t), start, bounds=box).fun for start in starts]
    assert spregress(FORMULA, frame, w, errorlag=w).llf > max(peaks) - 1e-6


@pytest.mark.parametrize("fixed", [{1: 0.8}, {3: 0.0}, {0: 1.0, 4: 0.2}, {3: 0.01, 4: 0.0}])
def test_restricted_fits(model, fixed):
    frame, w, m = model
    y, X = arrays(frame)
    coefficients, variance, llf = fit_restricted(Problem(y, X, SpatialFilter(w), SpatialFilter(m)), fixed)
    value, theta = likelihood(y, X, w, m), np.append(coefficients, variance)
    assert_allclose(coefficients[list(fixed)], list(fixed.values()))
    assert_allclose(llf, value(theta))
    assert np.abs(np.delete(jacobian(value, theta, 1e-6), list(fixed))).max() < 1e-3


def test_without_weights_it_is_least_squares():
    frame, _ = sample()
    (y, X), fit = arrays(frame), spregress(FORMULA, frame)
    beta, squares = np.linalg.lstsq(X, y, rcond=None)[:2]
    assert_allclose(fit.params, beta)
    assert_allclose(fit.cov_params(), squares / len(y) * np.linalg.inv(X.T @ X), atol=1e-12)
