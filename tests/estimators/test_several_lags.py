"""2SLS with several lags of y and of the error, against dense formulas written out literally."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from spatialeff import ConvergenceWarning, SpatialEffError, compare, spmatrix, spregress, spxtregress
from spatialeff._postestimation.effect_draws import draw_coefficients

N, FORMULA = 144, "y ~ x1 + x2"
W1 = spmatrix.lattice(12, 12).sparse.toarray()
W2 = spmatrix.knn(np.random.default_rng(0).random((N, 2)), 3, normalize="row").sparse.toarray()
BOTH, EYE = [W1, W2], np.eye(N)


def filtered(values, weights=BOTH):
    return EYE - sum(value * w for value, w in zip(values, weights, strict=True))


def simulated(seed=0, lams=(0.3, 0.2)):
    x1, x2, e = np.random.default_rng(seed).normal(size=(3, N))
    u = np.linalg.solve(filtered([0.3, -0.2]), e)
    return pd.DataFrame({"y": np.linalg.solve(filtered(lams), 1 + 3 * x1 - 2 * x2 + u), "x1": x1, "x2": x2})


DATA = simulated()


@pytest.fixture(scope="module")
def fit():
    return spregress(FORMULA, DATA, BOTH, errorlag=BOTH, est="2sls")


@pytest.fixture(scope="module")
def durbin():
    return spregress(FORMULA, DATA, BOTH, ivarlag=(W2, "x1"), est="2sls")


@pytest.mark.parametrize("white", [False, True])
def test_the_four_steps(white):
    y, x = DATA.y.to_numpy(), np.column_stack([np.ones(N), DATA.x1, DATA.x2])
    z = np.column_stack([x, W1 @ y, W2 @ y])
    h = np.hstack([x, *(a @ x for a in BOTH), *(a @ b @ x for a in BOTH for b in BOTH)])
    forms = [a + a.T for m in BOTH for a in (m.T @ m - np.diag(np.diag(m.T @ m)), m)]

    def two_stage(h, r):
        influence = np.linalg.pinv(h @ np.linalg.pinv(h, 1e-10) @ r @ z).T
        return influence.T @ r @ y, influence

    def moments(rho, u):
        return np.array([filtered(rho) @ u @ a @ filtered(rho) @ u / 2 for a in forms])

    def minimise(u, weight):
        root = np.linalg.cholesky(weight).T
        return optimize.least_squares(lambda rho: root @ moments(rho, u), [0, 0], xtol=1e-14, ftol=1e-14).x

    r = filtered(minimise(y - z @ two_stage(h, EYE)[0], np.eye(4)))
    delta, influence = two_stage(np.hstack([h, W1 @ h, W2 @ h]), r)
    u = y - z @ delta
    e = r @ u
    sigma = np.diag(e * e) if white else EYE * (e @ e / N)
    linear = np.column_stack([-influence @ (r @ z).T @ a @ e for a in forms])
    psi = linear.T @ sigma @ linear + [[np.trace(a @ sigma @ b @ sigma) / 2 for a in forms] for b in forms]
    rho = minimise(u, np.linalg.inv(psi))
    slope = np.column_stack([moments(rho + s, u) - moments(rho - s, u) for s in np.eye(2)]) / 2
    variances = (
        np.diag(influence.T @ sigma @ influence),
        np.diag(np.linalg.inv(slope.T @ np.linalg.solve(psi, slope))),
    )
    fit = spregress(FORMULA, DATA, BOTH, errorlag=BOTH, est="2sls", heteroskedastic=white)
    assert list(fit.params.index[3:]) == ["lambda1", "lambda2", "rho1", "rho2"]
    assert_allclose(fit.params, np.append(delta, rho), rtol=1e-5)
    assert_allclose(fit.bse, np.sqrt(np.concatenate(variances)), rtol=1e-5)
    assert_allclose(fit.with_vce("hc1").bse, fit.bse, rtol=0.35)


def test_a_list_of_one_and_a_list_of_rows_are_one_matrix():
    plain = spregress(FORMULA, DATA, W2, errorlag=W1)
    for w, m in (([W2], (W1,)), (W2.tolist(), list(W1)), ([W2.tolist()], [W1])):
        assert spregress(FORMULA, DATA, w, errorlag=m).params.equals(plain.params)


def dense_effects(coef, per):
    """Of x1, in the Durbin model: direct, indirect and total."""
    total, b = EYE - filtered(coef[4:]), coef[1] * EYE + coef[3] * W2
    whole = np.linalg.solve(EYE - total, b)
    matrices = [whole]
    if per == "order":
        powers = [np.linalg.matrix_power(total, k) for k in range(6)]
        matrices = [coef[1] * powers[k] + coef[3] * (k > 0) * powers[k - 1] @ W2 for k in range(6)]
        matrices.append(whole - sum(matrices))
    direct, sums = np.array([(np.diag(m), m.sum(axis=int(per != "source"))) for m in matrices]).swapaxes(0, 1)
    effects = np.array([direct, sums - direct, sums])
    return (effects.mean(axis=2) if per in (None, "order") else effects).ravel()


@pytest.mark.parametrize("per", [None, "unit", "source", "order"])
def test_effects_by_the_delta_method(durbin, per):
    coef, table = durbin.params.to_numpy(), durbin.impacts(per=per).xs("x1", level="term")
    steps = 1e-5 * np.eye(6)
    slopes = np.array([dense_effects(coef + s, per) - dense_effects(coef - s, per) for s in steps]) / 2e-5
    errors = np.sqrt(np.einsum("ij,ik,kj->j", slopes, durbin.cov_params(), slopes))
    assert_allclose(table["estimate"], dense_effects(coef, per), atol=1e-7)
    assert_allclose(table["std_error"], errors, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("per", [None, "unit", "order"])
def test_simulated_effects_are_those_of_each_draw(durbin, per):
    table = durbin.impacts(per=per, method="simulation", draws=100, seed=3).xs("x1", level="term")
    drawn = [dense_effects(c, per) for c in draw_coefficients(durbin._fitted, 100, np.random.default_rng(3))]
    assert_allclose(table["std_error"], np.std(drawn, axis=0, ddof=1), rtol=1e-3, atol=1e-8)
    assert_allclose(table["ci_high"], np.quantile(drawn, 0.975, axis=0), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("swapped", [False, True])
def test_predictions(fit, swapped):
    weights = [0.9 * W1.T, W2[::-1, ::-1]] if swapped else BOTH
    new = {"W": weights} if swapped else {}  # the error lags follow
    coef, y = fit.params.to_numpy(), DATA.y.to_numpy()
    s, r = filtered(coef[3:5], weights), filtered(coef[5:], weights)
    xb, lag = coef[0] + DATA[["x1", "x2"]].to_numpy() @ coef[1:3], EYE - s
    mean, precision = np.linalg.solve(s, xb), (r @ s).T @ r @ s
    cov = np.linalg.inv(precision)
    expected = {
        "rform": mean,
        "direct": np.diag(np.linalg.inv(s)) * xb,
        "naive": xb + lag @ y,
        "residuals": s @ y - xb,
        "ucresiduals": r @ (s @ y - xb),
        "limited": mean + np.diag(lag @ cov) / np.diag(lag @ cov @ lag.T) * (lag @ (y - mean)),
        "full": y - precision @ (y - mean) / np.diag(precision),
    }
    for kind, values in expected.items():
        assert_allclose(fit.predict(kind, **new), values, atol=1e-6, err_msg=kind)
    band = fit.predict(quantile=[0.16, 0.84], **new)
    spread = np.sqrt(fit.error_params.iloc[0, 0] * np.diag(cov))
    assert_allclose((band[0.84] - band[0.16]).mean() / 2, spread.mean(), rtol=0.1)
    held = fit.predict("full", DATA.assign(y=DATA.y.mask(DATA.index == 7)), **new)
    assert_allclose(held[7], expected["full"][7], atol=1e-6)


@pytest.mark.parametrize(("effects", "dropped"), [("individual", 0), ("twoways", 0), ("twoways", 5)])
def test_panels(effects, dropped):
    data = pd.concat([simulated(t).assign(i=range(N), t=t) for t in range(4)], ignore_index=True)[dropped:]
    keywords = {"id": "i", "time": "t", "est": "2sls", "effects": effects}
    fit = spxtregress(FORMULA, data, BOTH, errorlag=None if dropped else BOTH, **keywords)
    truth = [3, -2, 0.3, 0.2, 0.3, -0.2][: len(fit.params)]
    assert np.all(np.abs(fit.params - truth) < 3 * fit.bse)
    assert_allclose(fit.resid.groupby(data.i).mean(), 0, atol=0.05)
    assert "lambda2" in str(fit) and len(fit.diagnostics()) >= 5
    assert_allclose(fit.predict(data=data), fit.predict(), atol=1e-8)
    change = fit.predict(data=data.assign(x1=data.x1 + 1)) - fit.predict()
    assert_allclose(change.mean(), fit.impacts().loc[("total", "x1"), "estimate"])


def test_reports(fit):
    assert list(fit.first_stage().index) == ["lambda1", "lambda2"]
    assert "chi2(4)" in str(fit) and fit.wald_test("lambda1 = lambda2").df == 1
    assert "impower=1" in str(fit)
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    mixed = spregress(FORMULA, DATA, W1, errorlag=BOTH, est="2sls", heteroskedastic="x1")
    rows = compare({"a": mixed, "b": fit}).to_frame().index.get_level_values(0).unique()
    assert list(rows[3:8]) == ["lambda", "lambda1", "lambda2", "rho1", "rho2"]
    assert "rho2" in str(mixed) and len(mixed.diagnostics()) == 5


def test_an_unstable_sum_is_flagged():
    with pytest.warns(ConvergenceWarning, match="together outside"):
        fit = spregress(FORMULA, simulated(lams=(0.6, 0.6)), BOTH, est="2sls")
    assert fit.params[["lambda1", "lambda2"]].max() < 1 and not fit.with_vce("hc1").converged
    assert "together outside" in str(fit)
    for call in (fit.impacts, fit.predict):
        with pytest.raises(SpatialEffError, match="no reduced form"):
            call()


def test_refusals(fit):
    for call, message in [
        (lambda: spregress(FORMULA, DATA, BOTH), "only est='2sls'"),
        (lambda: spregress(FORMULA, DATA, errorlag=BOTH, est="np"), "only est='2sls'"),
        (lambda: spregress(FORMULA, DATA, [W1, 2 * W1], est="2sls"), "combination of the others"),
        (lambda: spregress("y ~ lambda1", DATA.assign(lambda1=DATA.x1), BOTH, est="2sls"), "lambda1"),
        (lambda: fit.with_vce("bootstrap"), "several lags"),
        (lambda: fit.hausman(fit), "several lags"),
        (lambda: fit.predict(W=W1), "as many"),
        (lambda: fit.predict(W=[5 * W1, 5 * W2]), "together outside"),
        (lambda: fit.lr_test(spregress(FORMULA, DATA)), "likelihood"),
        (lambda: fit.score_test({"lambda": 0}), "sarnp"),
        (fit.score_interval, "sarnp"),
        (lambda: fit.saddlepoint_test({"lambda1": 0}), "Gaussian"),
        (lambda: fit.saddlepoint_interval("lambda1"), "Gaussian"),
        (lambda: fit.sampling_distribution("lambda1"), "Gaussian"),
    ]:
        with pytest.raises(SpatialEffError, match=message):
            call()
