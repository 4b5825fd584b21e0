"""Many coefficients, and coefficients that rest on few units."""

import numpy as np
import pandas as pd
import pytest
from estimator_support import ESTIMATORS
from linalg_support import nearest
from numpy.testing import assert_allclose

from spatialeff import spregress
from spatialeff._estimators.covariance.leverage import left_out_residuals, leverage_factor
from spatialeff._estimators.model.point import Point
from spatialeff._estimators.model.problem import Problem
from spatialeff._estimators.scores.smooth import Smooth

SHAPED = ["spline", "vdw", "wil", "tgh", "sas"]
N = 300
W = nearest(N, 6)
pytestmark = pytest.mark.filterwarnings("ignore::spatialeff.DataWarning")


def simulated(seed):
    rng = np.random.default_rng(seed)
    x, errors = rng.normal(size=N), np.expm1(rng.normal(size=N))
    y = np.linalg.solve(np.eye(N) - 0.4 * W.toarray(), x + errors)
    return pd.DataFrame({"y": y, "x": x, "group": np.arange(N) % 60, "alone": np.arange(N) == 7})


def test_for_least_squares_the_formulas_are_exact():
    rng = np.random.default_rng(0)
    y, X = rng.normal(size=30), rng.normal(size=(30, 6))
    problem = Problem(y, X)
    point = Point(problem, problem.origin)
    refitted = [
        y[i] - X[i] @ np.linalg.lstsq(np.delete(X, i, 0), np.delete(y, i), rcond=None)[0] for i in range(30)
    ]
    assert_allclose(
        problem.unit * left_out_residuals(point, Smooth(point.innovations, np.ones(30))), refitted
    )
    assert leverage_factor(point, np.ones(30)) == pytest.approx(30 / 24)


@pytest.mark.parametrize("name", SHAPED)
def test_z_statistics_have_unit_spread_with_sixty_dummies(name):
    fits = [spregress("y ~ x + C(group)", simulated(seed), W, **ESTIMATORS[name]) for seed in range(12)]
    z = np.array([((fit.params[["x", "lambda"]] - [1, 0.4]) / fit.bse[["x", "lambda"]]) for fit in fits])
    assert 0.55 < np.sqrt(np.mean(z * z)) < 1.5  # the range for 24 standard normal draws, 999 times in 1,000


@pytest.mark.parametrize("name", SHAPED)
def test_a_dummy_for_one_unit_is_as_uncertain_as_one_error(name):
    fit = spregress("y ~ x + alone", simulated(0), W, **ESTIMATORS[name])
    assert fit.bse["alone"] == pytest.approx(np.sqrt(np.mean(fit.resid**2)), rel=0.3)
    assert fit.bse["x"] < 0.6 * spregress("y ~ x + alone", simulated(0), W).bse["x"]
