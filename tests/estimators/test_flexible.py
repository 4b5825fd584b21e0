"""The flexible estimators against general optimisers, the paper's formulas written out, and simulations."""

import pickle
from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
from flexible_support import (
    Exponential,
    Gamma,
    Logistic,
    Normal,
    OwnLaplace,
    OwnTukey,
    Rescaled,
    StudentT,
    Uniform,
)
from numpy.testing import assert_allclose
from scipy import optimize, sparse, spatial, special, stats

from spatialeff import SpatialEffError, datasets, sarflex
from spatialeff._estimators import run
from spatialeff._estimators.catalogue import specify
from spatialeff._estimators.covariance.law_jackknife import jackknife_variance
from spatialeff._estimators.covariance.matrices import larger_of
from spatialeff._estimators.equations import likelihood
from spatialeff._estimators.estimate import Naming
from spatialeff._estimators.model.problem import Problem
from spatialeff._estimators.specification import EstimatorKeywords
from spatialeff._linalg import SpatialFilter
from spatialeff.distributions import Laplace, QuantileFamily, SinhArcsinh, TukeyGH

N = 200
NAMED = ["tgh", "sas", "l1"]
SKEWED = TukeyGH(g=0.4, h=0.1)
LOGNORMAL = TukeyGH(g=1)
BOSTON = "log(CMEDV) ~ CRIM + I(NOX**2) + I(RM**2) + log(DIS) + PTRATIO + log(LSTAT)"


@cache
def design(n=N):
    """Six nearest neighbours with unequal row sums, their filter, and a regressor whose mean is not zero."""
    rng = np.random.default_rng(0)
    points, W = rng.random((n, 2)), np.zeros((n, n))
    W[np.arange(n)[:, None], spatial.KDTree(points).query(points, 7)[1][:, 1:]] = rng.uniform(
        0.1, 0.2, (n, 6)
    )
    return W, SpatialFilter(sparse.csr_array(W)), np.column_stack([np.ones(n), 1 + rng.normal(size=n)])


def simulated(law=SKEWED, seed=1, lam=0.4, n=N, beta=(1, 1)):
    _, lag, X = design(n)
    return Problem(lag.at(lam).solve(X @ beta + law.rvs(n, seed=seed)), X, lag)


def fit(problem, est, **keywords):
    return run.estimate(problem, specify(EstimatorKeywords(est=est, **keywords)))


def std(estimate):
    return np.sqrt(np.diag(estimate.cov))


def loglik(problem, coef, law):
    W = problem.lag.matrix.toarray()
    e = problem.y - problem.X @ coef[:-1] - coef[-1] * W @ problem.y
    return np.linalg.slogdet(np.eye(problem.n) - coef[-1] * W)[1] + law.logpdf(e).sum()


def differences(function, at, step):
    return np.array([function(at + move) - function(at - move) for move in step * np.eye(len(at))]) / (
        2 * step
    )


@pytest.mark.parametrize(
    ("family", "shape"), [(TukeyGH, [0.3, 0.2]), (SinhArcsinh, [0.4, 1.3]), (StudentT, [4])]
)
def test_central_sequence_and_observed_information_are_derivatives(family, shape):
    problem = simulated()
    theta = np.array([0.1, -0.05, 0.3, -0.4, *shape])
    equations = likelihood.Likelihood(problem, Naming("", "", ""), family(), theta[:3])
    assert_allclose(
        equations.central_sequence(theta), differences(equations.objective, theta, 1e-5), rtol=1e-5
    )
    slope = -differences(equations.central_sequence, theta, 1e-4)
    assert_allclose(equations._sums(theta).observed, slope, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("family", [TukeyGH, SinhArcsinh, StudentT, Logistic])
def test_the_fit_is_the_peak_and_oim_is_its_curvature(family):
    problem = simulated()
    estimate = fit(problem, family, vce="oim")
    params = dict(zip(estimate.error_names, estimate.error_values, strict=True))
    assert params == pytest.approx(estimate.law.params)
    assert estimate.llf == pytest.approx(loglik(problem, estimate.coef, family(**params)), abs=1e-6)
    assert estimate.converged and estimate.n_free == 2 + len(params)

    def in_public_parameters(v):  # the intercept stands still, since loc does its work
        return loglik(
            problem, np.append(estimate.coef[0], v[:2]), family(**dict(zip(params, v[2:], strict=True)))
        )

    peak = np.append(estimate.coef[1:], estimate.error_values)
    cov = np.linalg.inv(-differences(lambda v: differences(in_public_parameters, v, 1e-3), peak, 1e-3))
    errors = np.sqrt(np.diag(cov))
    assert_allclose(cov @ differences(in_public_parameters, peak, 1e-5) / errors, 0, atol=1e-3)
    assert_allclose(np.append(std(estimate)[1:], estimate.error_std[:-1]), errors[:-1], rtol=2e-3)


def literal_step(problem, start, law):
    """Equations (10) to (20) and (23) for γ = (ξ, σ, g, h), with the residuals' mean for μ."""
    W, x, n = problem.lag.matrix.toarray(), problem.X[:, 1], problem.n
    G = W @ np.linalg.inv(np.eye(n) - start[2] * W)
    d, off = np.diag(G), G - np.diag(np.diag(G))
    e, gamma = problem.y - start[1] * x - start[2] * W @ problem.y, np.array(list(law.params.values()))

    def shape_scores(e):
        return differences(lambda v: TukeyGH(loc=v[0], scale=v[1], g=v[2], h=v[3]).logpdf(e), gamma, 1e-6)

    central = np.array(
        [law.score(e) @ x, law.score(e) @ W @ problem.y - d.sum(), *shape_scores(e).sum(axis=1)]
    )
    z, mass = special.roots_hermitenorm(80)
    mass, q = (
        mass / mass.sum(),
        gamma[0] + gamma[1] * np.expm1(gamma[2] * z) / gamma[2] * np.exp(gamma[3] * z**2 / 2),
    )
    phi, H, mu = law.score(q), shape_scores(q), e.mean()
    fisher, K, L = (mass @ (phi**2 * q**power) for power in range(3))
    variance, lag = mass @ q**2 - (mass @ q) ** 2, G @ x * start[1] + mu * off.sum(axis=1)
    info = np.zeros((6, 6))
    info[0, :2] = fisher * x @ x, fisher * x @ lag + K * x @ d
    info[1, 1] = fisher * (lag @ lag + variance * np.sum(off**2)) + (L - 1) * d @ d + 2 * K * lag @ d
    info[1, 1] += np.sum(off * off.T)
    info[0, 2:] = H @ (mass * phi) * x.sum()
    info[1, 2:] = H @ (mass * phi) * lag.sum() + H @ (mass * phi * q) * d.sum()
    info[2:, 2:] = n * (H * mass) @ H.T
    cov = np.linalg.inv(np.triu(info) + np.triu(info, 1).T)
    return np.append(start[1:], gamma) + cov @ central, cov


@pytest.mark.parametrize(
    ("law", "seed", "projected"), [(SKEWED, 1, False), (TukeyGH(g=0.1, h=0.01), 0, True)]
)
def test_one_step_is_the_papers(law, seed, projected):
    problem = simulated(law, seed)
    start = fit(problem, "2sls").coef
    e = problem.y - start[1] * problem.X[:, 1] - start[2] * problem.lag.lag(problem.y)
    expected, cov = literal_step(problem, start, TukeyGH.fit(e))
    assert (expected[-1] < 0) == projected
    expected -= cov[-1] / cov[-1, -1] * min(expected[-1], 0)  # Remark 3
    estimate = fit(problem, "tgh", start="2sls", max_steps=1)
    found = estimate.law.params
    assert_allclose(estimate.coef[1:], expected[:2], atol=2e-5)
    assert_allclose([estimate.coef[0] + found["loc"], found["g"], found["h"]], expected[[2, 4, 5]], atol=2e-5)
    assert found["scale"] == pytest.approx(expected[3], rel=0.02)  # the step is in its logarithm
    assert estimate.n_steps == 1 and estimate.converged


def test_eim_is_the_papers():
    problem = simulated()
    estimate = fit(problem, "tgh", vce="eim")
    law = TukeyGH(**estimate.law.params | {"loc": estimate.coef[0] + estimate.law.params["loc"]})
    cov = literal_step(problem, estimate.coef, law)[1]
    assert_allclose(estimate.cov[1:, 1:], cov[:2, :2], rtol=1e-4)
    assert_allclose(estimate.error_std[:3], np.sqrt(np.diag(cov))[3:], rtol=1e-4)


def test_l1_without_weights_is_median_regression():
    data = simulated()
    estimate = fit(Problem(data.y, data.X), "l1")
    programme = optimize.linprog(-data.y, A_eq=data.X.T, b_eq=[0, 0], bounds=(-1, 1))
    assert_allclose(estimate.coef, -programme.eqlin.marginals, atol=1e-6)
    assert estimate.error_names == ("scale",)
    assert estimate.error_values[0] == pytest.approx(-programme.fun / N)


@pytest.mark.parametrize("lam", [-1.5, 0.4, 0.95])
def test_l1_is_the_peak_of_the_profile_likelihood(lam):
    problem = simulated(Laplace(), lam=lam)
    estimate, W = fit(problem, "l1"), design()[0]

    def profile(lam):
        total = -optimize.linprog(
            lam * W @ problem.y - problem.y, A_eq=problem.X.T, b_eq=[0, 0], bounds=(-1, 1)
        ).fun
        return np.linalg.slogdet(np.eye(N) - lam * W)[1] - N * (np.log(2 * total / N) + 1)

    assert estimate.llf == pytest.approx(profile(estimate.coef[-1]), abs=1e-6)
    assert all(profile(estimate.coef[-1] + move) < estimate.llf for move in (-0.03, -1e-4, 1e-4, 0.03))


def test_a_users_family_reproduces_the_estimator_that_it_describes():
    problem = simulated()
    own, exact = fit(problem, OwnTukey), fit(problem, "tgh")
    assert_allclose(own.coef, exact.coef, atol=1e-5)
    assert_allclose(own.cov, exact.cov, rtol=1e-3, atol=1e-7)  # one entry is nearly zero
    assert_allclose(own.error_std, exact.error_std, rtol=1e-3)
    own, exact = fit(problem, Normal, vce="eim"), fit(problem, "qml", vce="eim")
    assert_allclose(own.coef[1:], exact.coef[1:], atol=1e-5)
    assert_allclose(own.cov[1:, 1:], exact.cov[1:, 1:], rtol=1e-4)
    assert own.llf == pytest.approx(exact.llf) and own.estimator == "Normal"
    own, exact = fit(problem, OwnLaplace), fit(problem, Laplace)
    assert np.all(np.abs(own.coef - exact.coef) < 0.3 * std(exact)) and exact.estimator == "l1"


def test_a_users_family_with_a_bounded_support_or_light_tails():
    estimate = fit(simulated(Gamma(a=4)), Gamma(a=20))
    assert estimate.converged and abs(estimate.error_values[1] - 4) < 3 * estimate.error_std[1]
    estimate = fit(simulated(StudentT(df=1)), Logistic)  # some residuals are past u = 1 − 1e-16
    assert estimate.converged and np.abs(estimate.innovations).max() > 37 * estimate.error_values[0]


def test_the_jackknife_of_least_squares_is_hc3():
    data = simulated()
    problem = Problem(data.y, data.X)
    x, curvature = problem.least_squares_residual, np.zeros((2, 2, N))
    curvature[0, 0] = 1
    block = problem.regressors.T, np.zeros((0, N)), np.array([x, 0 * x]), curvature
    cov = jackknife_variance(np.eye(3) / N, [block]) / N**2
    assert_allclose(problem.covariance(cov[:2, :2]), sm.OLS(data.y, data.X).fit().cov_HC3, rtol=2e-3)


def test_the_jackknife_is_close_to_refitting_without_each_unit():
    data = simulated(n=150)
    problem = Problem(data.y, data.X)
    slopes = [
        fit(Problem(np.delete(data.y, i), np.delete(data.X, i, 0)), "sas", vce="oim") for i in range(150)
    ]
    refitted = np.sqrt(149 * np.var([(one.coef[1], one.error_values[2]) for one in slopes], axis=0))
    estimate = fit(problem, "sas")
    ratios = [std(estimate)[1], estimate.error_std[2]] / refitted
    assert np.all((ratios > 0.95) & (ratios < 1.25))  # above 1 where the pooled sandwich is the larger


def test_larger_of():
    turn = np.random.default_rng(0).normal(size=(3, 3))
    first, second, both = (turn * v @ turn.T for v in ([1, 5, 0], [2, 3, 1], [2, 5, 1]))
    assert_allclose(larger_of(first, second), both)


@pytest.mark.parametrize(
    ("est", "law"),
    [("tgh", LOGNORMAL), ("sas", StudentT(df=2)), ("l1", LOGNORMAL), ("sas", Gamma(a=2.5))],
    ids=str,
)
def test_robust_intervals_cover_and_the_estimator_beats_least_squares(est, law):
    lag, X, reps = design()[1].tabulated(), design()[2], 250
    median, hits, errors = law.ppf(0.5), [], []
    for seed in range(reps):
        problem = Problem(design()[1].at(0.4).solve(X.sum(axis=1) + law.rvs(N, seed=seed) - median), X, lag)
        estimate = fit(problem, est)
        hits.append(estimate.converged & (np.abs(estimate.coef - [1, 1, 0.4]) < 1.96 * std(estimate)))
        errors.append([estimate.coef[1] - 1, problem.coefficients(problem.preliminary["qml"])[1] - 1])
    assert_allclose(np.mean(hits, axis=0), 0.95, atol=3 * np.sqrt(0.95 * 0.05 / reps))
    ours, gaussian = stats.iqr(errors, axis=0)
    assert ours < 0.8 * gaussian


@pytest.mark.parametrize("keywords", [{}, {"vce": "eim"}, {"ranks": True}], ids=str)
def test_standard_errors_of_the_law_match_its_spread(keywords):
    X = design(600)[2]
    fits = [fit(Problem(X.sum(axis=1) + SKEWED.rvs(600, seed=s), X), "tgh", **keywords) for s in range(120)]
    values = np.array([np.append(one.coef, one.error_values) for one in fits])
    errors = np.median([np.append(std(one), one.error_std) for one in fits], axis=0)
    assert_allclose(errors, values.std(axis=0), rtol=0.2)  # three standard errors of the simulation
    assert np.all(np.abs(values.mean(axis=0)[:5] - [1, 1, 1, 0.4, 0.1]) < 0.4 * errors[:5])


@pytest.mark.parametrize("keywords", [{}, {"max_steps": 1}, {"ranks": True}], ids=str)
@pytest.mark.parametrize("est", [*NAMED, Logistic])
def test_a_wrong_family_is_consistent_and_its_intercept_is_the_median(est, keywords):
    n, law = 20_000, Gamma(a=3)  # more than one block of units
    ring = SpatialFilter(sparse.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n))))
    X = np.column_stack([np.ones(n), np.random.default_rng(5).normal(size=n)])
    problem = Problem(ring.at(0.4).solve(X.sum(axis=1) + law.rvs(n) - law.ppf(0.5)), X, ring)
    estimate = fit(problem, est, **keywords)
    assert np.all(np.abs(estimate.coef - [1, 1, 0.4]) < 4 * std(estimate))
    assert abs(np.median(estimate.innovations)) < 0.01 and estimate.location == "median"
    assert estimate.error_mean == pytest.approx(3 - law.ppf(0.5), abs=0.06)


@pytest.mark.parametrize("keywords", [{}, {"max_steps": 1, "vce": "eim"}, {"ranks": True}], ids=str)
@pytest.mark.parametrize("est", [*NAMED, StudentT])
def test_invariance_to_row_order_scale_and_shift(est, keywords):
    problem, order = simulated(), np.random.default_rng(2).permutation(N)
    lag = SpatialFilter(sparse.csr_array(design()[0][order][:, order]))
    moved = Problem(1e9 * problem.y[order], (problem.X * [1, 1e-3] + [0, 1e3])[order], lag)
    before, after = fit(problem, est, **keywords), fit(moved, est, **keywords)
    assert_allclose(after.coef[1:] / [1e12, 1], before.coef[1:], rtol=1e-6)
    assert_allclose(std(after)[1:] / [1e12, 1], std(before)[1:], rtol=1e-4)
    assert_allclose(after.error_values / after.error_std, before.error_values / before.error_std, atol=1e-3)


@pytest.mark.parametrize("est", NAMED)
def test_neither_the_start_nor_the_size_of_a_block_matters(est, monkeypatch):
    problem = simulated()
    expected = fit(problem, est)
    monkeypatch.setattr(likelihood, "_BLOCK", 64)
    for start in ("qml", "2sls", "gmm", np.array([3.0, 0.0, -0.5])):
        estimate = fit(problem, est, start=start)
        assert_allclose(estimate.coef, expected.coef, atol=1e-4)
        assert_allclose(estimate.cov, expected.cov, rtol=2e-3, atol=1e-7)


def test_the_rank_shortcut_uses_the_scores_of_the_ranks():
    problem = simulated()
    start = fit(problem, "qml")
    law, estimate = TukeyGH.fit(start.innovations), fit(problem, "tgh", ranks=True)
    scores = law.score(law.ppf(stats.rankdata(estimate.innovations) / (N + 1)))
    x = problem.X[:, 1] - problem.X[:, 1].mean()
    assert abs(scores @ x) < 0.15 * scores.std() * np.linalg.norm(x)
    assert np.all(np.abs(estimate.coef - fit(problem, "tgh").coef) < std(estimate))
    assert np.isnan(estimate.llf)


@pytest.mark.parametrize("est", NAMED)
@pytest.mark.parametrize(
    ("columns", "lagged"), [([0], True), ([0], False), ([1], True), ([1], False), ([], True)]
)
def test_small_models(est, columns, lagged):
    beta, lag, X = np.isin([0, 1], columns) * 1.0, design()[1], design()[2]
    y = simulated(Laplace(), lam=0.4 * lagged, beta=beta).y
    truth = [*beta[columns], *[0.4] * lagged]
    for keywords in ({}, {"vce": "eim"}, {"max_steps": 1}, {"ranks": True}):
        estimate = fit(Problem(y, X[:, columns], lag if lagged else None), est, **keywords)
        assert estimate.converged and np.all(np.abs(estimate.coef - truth) < 3.5 * std(estimate))
        assert np.all(estimate.error_std > 0)
        assert any("no intercept" in note for note in estimate.notes) == (
            0 not in columns and est != "l1" and "ranks" not in keywords
        )


@pytest.mark.parametrize("est", NAMED)
def test_dummies_for_one_or_two_units_and_a_full_set(est):
    data, rows = simulated(), np.arange(N)
    groups = np.column_stack([rows == 0, (rows == 1) | (rows == 2), rows > 2])
    full = fit(Problem(data.y, np.column_stack([groups, data.X[:, 1]]), data.lag), est)
    base = fit(Problem(data.y, np.column_stack([data.X[:, 0], groups[:, :2], data.X[:, 1]]), data.lag), est)
    assert_allclose(full.coef[2:], base.coef[[0, 3, 4]], atol=1e-4)
    assert_allclose(std(full)[2:], std(base)[[0, 3, 4]], rtol=1e-2)
    assert 0.5 < std(full)[0] < 3  # one unit's error, although its residual says nothing


@pytest.mark.parametrize("vce", ["robust", "eim", "oim"])
def test_lognormal_errors_end_at_h_zero(vce):
    estimate = fit(simulated(LOGNORMAL), "tgh", vce=vce)
    assert estimate.converged and estimate.law.params["h"] == 0
    assert np.all(estimate.error_std > 0) and np.isfinite(estimate.law.logpdf(estimate.innovations)).all()
    assert estimate.notes[0].startswith("h = 0 is at the end of its range")


@pytest.mark.parametrize("est", NAMED)
@pytest.mark.parametrize("vce", ["robust", "eim"])
def test_a_gross_outlier_barely_moves_the_slope(est, vce):
    _, lag, X = design()
    e = Laplace().rvs(N)
    e[7] = 3000
    estimate = fit(Problem(lag.at(0.4).solve(X.sum(axis=1) + e), X, lag), est, vce=vce)
    assert estimate.converged and abs(estimate.coef[1] - 1) < 0.25 and np.isfinite(estimate.cov).all()


@pytest.mark.parametrize("est", ["tgh", "sas"])
def test_a_law_that_collapses_on_ties_is_reported(est):
    data = simulated(TukeyGH())
    estimate = fit(data.with_response(np.minimum(data.y, np.median(data.y))), est)
    assert not estimate.converged and "without bound" in estimate.notes[0]
    assert np.all(std(estimate) > 1e-3)


def test_too_few_steps_are_reported():
    estimate = fit(simulated(LOGNORMAL), "tgh", max_steps=2)
    assert (estimate.converged, estimate.n_steps) == (False, 2)


@pytest.mark.parametrize("est", [*NAMED, StudentT])
def test_real_data_through_the_command(est):
    data, weights = datasets.load("boston")
    result = pickle.loads(pickle.dumps(sarflex(BOSTON, data, weights, est=est)))
    assert result.converged and result.llf > 245.3007 + 25  # the Gaussian fit's, from spatialreg
    assert 0.42 < result.params["lambda"] < 0.46 and (result.error_params["std_error"] > 0).all()


@pytest.mark.parametrize(
    ("est", "keywords", "message"),
    [
        ("l1", {"vce": "oim"}, "no observed information"),
        ("tgh", {"vce": "oim", "ranks": True}, "no observed information"),
        (Exponential, {}, "jumps"),
        (Uniform, {}, "jumps"),
        (Rescaled, {}, "not identified"),
        (QuantileFamily, {}, "no quantile function"),
    ],
)
def test_requests_that_cannot_be_met(est, keywords, message):
    with pytest.raises(SpatialEffError, match=message):
        fit(simulated(), est, **keywords)


def test_too_few_rows():
    data = simulated()
    with pytest.raises(SpatialEffError, match="too few"):
        fit(Problem(data.y[:6], data.X[:6]), "tgh")
