"""Random effects, against spreg and against the likelihood written out densely."""

import json
from pathlib import Path

import numpy as np
import pytest
from reference.make_panel_figures import panel, ring
from scipy import stats

from spatialeff import SpatialEffError, compare, spmatrix, spxtregress
from spatialeff._estimators.model import random_effects

FIGURES = json.loads((Path(__file__).parents[1] / "reference/panel_figures.json").read_text())
DATA, W = panel()
QUEEN, KEYS = spmatrix.lattice(6, 6, kind="queen", normalize="row"), {"id": "unit", "time": "year"}
MODELS = {
    "none": {},
    "lag": {"W": W},
    "error": {"errorlag": W},
    "both": {"W": W, "errorlag": QUEEN},
    "sarpanel": {"W": W, "errorlag": QUEEN, "sarpanel": True},
}


def fit(data=DATA, formula="y ~ x + z", **keywords):
    return spxtregress(formula, data, effects="random", **KEYS | keywords)


def long(data, w):
    unit, year = data.unit.to_numpy(), data.year.to_numpy()
    return w.sparse.toarray()[np.ix_(unit, unit)] * (year[:, None] == year)


def dense(data, keywords, theta):
    """The log-likelihood, and the effects' conditional means."""
    rest, eye = list(theta[3:-2]), np.eye(len(data))
    S, R = (eye - rest.pop(0) * long(data, keywords[k]) if k in keywords else eye for k in ("W", "errorlag"))
    D, spread = np.eye(36)[data.unit], np.linalg.inv(R)
    D = spread @ D if keywords.get("sarpanel") else D
    cov = theta[-2] * spread @ spread.T + theta[-1] * D @ D.T
    u = S @ data.y.to_numpy() - theta[0] - data[["x", "z"]].to_numpy() @ theta[1:3]
    solved = np.linalg.solve(cov, u)
    llf = np.linalg.slogdet(S)[1] - (np.linalg.slogdet(2 * np.pi * cov)[1] + u @ solved) / 2
    return llf, theta[-1] * D.T @ solved


@pytest.mark.parametrize("keyword", ["W", "errorlag"])
def test_spreg(keyword):
    found = fit(**{keyword: W if keyword == "W" else ring()})
    np.testing.assert_allclose(found.params, FIGURES[keyword]["params"], atol=1e-4)
    assert found.error_params.estimate["sigma2"] == pytest.approx(FIGURES[keyword]["sigma2"], rel=1e-4)


@pytest.mark.parametrize("share", [1, 0.85])
@pytest.mark.parametrize("model", MODELS)
def test_the_dense_likelihood(model, share):
    data, keywords = DATA.sample(frac=share, random_state=0), MODELS[model]
    found = fit(data, **keywords)
    theta = np.append(found.params, found.error_params.estimate)
    errors = np.append(found.bse, found.error_params.std_error)
    llf, effects = dense(data, keywords, theta)
    assert found.converged and found.llf == pytest.approx(llf, abs=1e-7)
    assert found.bic == pytest.approx(len(theta) * np.log(len(data)) - 2 * llf)
    np.testing.assert_allclose(found.fixed_effects().sort_index(), effects, atol=1e-8)

    # Along random directions: no slope, and the curvature that the covariance implies.
    solution = found._fitted.estimate.solution
    problem, inner = solution.equations.problem, solution.equations.iid_covariance(solution.theta, "oim")
    units = np.diag(np.full(len(theta), problem.unit**2))
    units[:-2, :-2] = problem.jacobian()
    cov = units @ inner @ units.T
    np.testing.assert_allclose(np.sqrt(np.diag(cov)), errors)
    for move in 1e-3 * errors * np.random.default_rng(0).standard_normal((6, len(theta))):
        up, down = (dense(data, keywords, theta + sign * move)[0] for sign in (1, -1))
        assert abs(up - down) < 1e-7
        assert 2 * llf - up - down == pytest.approx(move @ np.linalg.solve(cov, move), rel=1e-3)


def test_whitening_is_the_inverse_root():
    problem = fit(DATA.sample(frac=0.9, random_state=0), errorlag=W)._fitted.problem
    covariance, eye = random_effects.EffectsCovariance(problem, 0.8, 50.0), np.eye(problem.n)
    F, root = covariance.loadings.toarray(), covariance.whiten(eye)
    np.testing.assert_allclose(root @ (eye + 50 * F @ F.T) @ root, eye, atol=1e-7)


@pytest.mark.parametrize("model", ["lag", "both", "sarpanel"])
def test_the_units_terms_are_the_score_anywhere(model):
    """Without their centring, whose sum is the derivative of the determinants."""
    equations, theta, *_ = fit(**MODELS[model])._fitted.estimate.solution
    units, problem = equations.unit_terms(theta), equations.problem
    eta = equations.point(theta).innovations / np.sqrt(equations.variance(theta))
    for part, form in zip(problem.spatial, units.quadratics, strict=False):
        matrix = form.operator(np.eye(problem.n), False)
        np.testing.assert_allclose(form.operator(np.eye(problem.n), True), matrix.T, atol=1e-6)
        assert eta @ units.regressors[:, part.position] == pytest.approx(np.trace(matrix), abs=1e-3)


def test_a_variance_at_zero_is_flagged():
    data = panel(effects=0)[0]
    data["y"] -= 0.9 * (data.y - data.x).groupby(data.unit).transform("mean")
    found = fit(data, W=W)
    assert found.converged and found.error_params.estimate["sigma2_effects"] == 0
    assert np.isnan(found.error_params.std_error["sigma2_effects"]) and "estimated at zero" in str(found)
    assert np.isfinite(found.with_vce("cr3").bse).all()


def test_huge_effects_give_the_fixed_effects_fit():
    data = panel(effects=1e4)[0]
    found, fixed = fit(data, errorlag=W), spxtregress("y ~ x", data, errorlag=W, **KEYS)
    assert found.converged
    np.testing.assert_allclose(found.params[["x", "rho"]], fixed.params, atol=1e-4)


def test_after_the_fit():
    small, large = fit(W=W), fit(W=W, ivarlag="x")
    test = large.lr_test(small)
    assert test.df == 1 and test.pvalue == pytest.approx(stats.chi2.sf(2 * (large.llf - small.llf), 1))
    b, spread = small.params, np.linalg.inv(np.eye(len(DATA)) - small.params["lambda"] * long(DATA, W))
    np.testing.assert_allclose(small.predict(), spread @ (b["Intercept"] + b["x"] * DATA.x + b["z"] * DATA.z))
    np.testing.assert_allclose(
        small.predict(data=DATA.assign(z=DATA.z + 1)) - small.predict(), b["z"] / (1 - b["lambda"])
    )
    assert small.impacts().loc[("direct", "z"), "estimate"] == pytest.approx(
        b["z"] * spread.diagonal().mean()
    )
    assert "Random-effects spatial lag" in str(small) and "random" in str(compare([small, large]))
    assert small.diagnostics()["p_value"].between(0, 1).all()


def test_hausman_finds_effects_that_follow_a_regressor():
    data, w = panel(rho=0, side=12)
    for slope, rejects in ((0, False), (2, True)):
        tilted = data.assign(y=data.y + slope * data.x.groupby(data.unit).transform("mean"))
        random, fixed = fit(tilted, W=w), spxtregress("y ~ x", tilted, w, **KEYS)
        test = random.hausman(fixed)
        assert (test.pvalue < 0.01) == rejects and test.statistic == fixed.hausman(random).statistic
        np.testing.assert_allclose(test.gaps["gap"], random.params[["x", "lambda"]] - fixed.params)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(est="wil"), "Gaussian ML"),
        (lambda: fit(heteroskedastic=True), "equal variances"),
        (lambda: fit(absorb="year"), "absorb"),
        (lambda: fit(W=W, sarpanel=True), "errorlag"),
        (lambda: fit(vce="bootstrap"), "oim"),
        (lambda: fit(cluster="year"), "within one cluster"),
        (lambda: fit(W=W).predict("full"), "random effects"),
        (lambda: fit(W=W).saddlepoint_test({"lambda": 0}), "random effects"),
        (lambda: fit(W=W).lr_test(spxtregress("y ~ x", DATA, **KEYS)), "hausman"),
        (lambda: fit(errorlag=QUEEN).lr_test(fit(**MODELS["sarpanel"])), "sarpanel"),
        (lambda: fit().hausman(spxtregress("y ~ x", DATA, effects="twoways", **KEYS)), "individual"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(SpatialEffError, match=message):
        call()


def test_a_costly_error_lag_is_refused(monkeypatch):
    monkeypatch.setattr(random_effects, "_MOST_WORK", 100)
    with pytest.raises(SpatialEffError, match="sarpanel=True"):
        fit(errorlag=W)
    assert fit(errorlag=W, sarpanel=True).converged
