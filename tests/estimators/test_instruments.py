"""2SLS with endogenous regressors and with fixed effects, against peers and against dense formulas."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from spatialeff import (
    DataWarning,
    SpatialEffError,
    compare,
    datasets,
    lm_tests,
    spmatrix,
    spregress,
    spxtregress,
)

PEERS = json.loads((Path(__file__).parents[1] / "reference/instrument_figures.json").read_text())["fits"]
BOSTON, TRACTS = datasets.load("boston")
HOUSES, DEMAND = "CMEDV ~ RM + [LSTAT ~ AGE + INDUS + CRIM]", "y ~ x + [p ~ z1 + z2]"
N, T = 64, 5
W = spmatrix.lattice(8, 8)
DENSE = W.sparse.toarray()


def simulated(periods=T, rho=0.0, w=DENSE):
    rng, n = np.random.default_rng(1), len(w)
    x, z1, z2, v, e = rng.normal(size=(5, periods, n))
    level = rng.normal(size=n) * (periods > 1)
    p = 2 * z1 + 2 * z2 + v + level
    u = np.linalg.solve(np.eye(n) - rho * w, (e + v).T / 2)
    y = np.linalg.solve(np.eye(n) - 0.4 * w, (1 + 3 * x - p + level).T + u).T
    columns = {"y": y, "x": x, "p": p, "z1": z1, "z2": z2, "g": rng.integers(6, size=x.shape)}
    year, unit = np.divmod(np.arange(n * periods), n)
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()} | {"i": unit, "t": year})


def rest(v, columns):
    return v - columns @ np.linalg.lstsq(columns, v, rcond=1e-10)[0]


def panel(formula, data, w=W, **keywords):
    return spxtregress(formula, data, w, id="i", time="t", est="2sls", **keywords)


@pytest.mark.parametrize(
    ("kind", "keywords", "to_peer"),
    [
        ("unadjusted", {}, 506 / 501),
        ("robust", {"heteroskedastic": True}, 3 * 506 / 501),
        ("clustered", {"cluster": "TOWN", "vce": "cr1"}, 3),
    ],
)
def test_without_weights_it_is_linearmodels(kind, keywords, to_peer):
    fit, peer = spregress(HOUSES, BOSTON, est="2sls", **keywords), PEERS[kind]
    assert_allclose([fit.params, fit.bse], [peer["params"], peer["bse"]], rtol=1e-8)
    assert_allclose(fit.overid_test().statistic, peer["overid"], rtol=1e-8)
    first = fit.first_stage().loc["LSTAT"]
    assert_allclose(first["partial_r2"], peer["partial_r2"])
    assert_allclose(first["f"] * to_peer, peer["first_stage"])  # its own scalings
    assert_allclose(first["conditional_f"], first["f"])


@pytest.mark.parametrize(("name", "white"), [("GM_Lag", False), ("GM_Lag white", True)])
def test_with_a_lag_it_is_spreg(name, white):
    fit = spregress(HOUSES, BOSTON, TRACTS, est="2sls", heteroskedastic=white)
    assert_allclose([fit.params, fit.bse], [PEERS[name]["params"], PEERS[name]["bse"]], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The instruments")
def test_with_an_error_lag_it_is_spreg_where_the_instruments_coincide():
    """Among groups of two sizes, W³ is a combination of lower powers, so MH adds no instrument."""
    w = linalg.block_diag(*((1 - np.eye(m)) / (m - 1) for m in [4] * 50 + [6] * 51))
    fit = spregress(HOUSES, BOSTON.reset_index(drop=True), w, errorlag=w, est="2sls", heteroskedastic=True)
    assert_allclose(fit.params, PEERS["GM_Combo_Het"]["params"], rtol=1e-4)


@pytest.mark.parametrize("effects", ["individual", "time", "twoways"])
@pytest.mark.parametrize("shape", ["balanced", "unbalanced", "by period"])
def test_panels_equal_the_regression_on_dummies(effects, shape):
    data = simulated()
    blocks = [DENSE * (1 + t / 10 * (shape == "by period")) for t in range(T)]
    kept = np.random.default_rng(0).random(N * T) > 0.15 * (shape == "unbalanced")
    w, data = linalg.block_diag(*blocks)[kept][:, kept], data[kept]
    given = dict(enumerate(blocks)) if shape == "by period" else W
    fit = panel(DEMAND, data, given, effects=effects, vce="robust")
    factors = {"individual": "i", "time": "t", "twoways": "it"}[effects]
    d = np.hstack([pd.get_dummies(data[name], dtype=float) for name in factors])
    raw = np.column_stack([np.ones(len(data)), data[["x", "z1", "z2"]]])
    h = np.hstack([d, raw, w @ raw, w @ w @ raw])
    z, y = rest(np.column_stack([data.x, data.p, w @ data.y]), d), rest(data.y.to_numpy(), d)
    fitted = z - rest(z, h)
    bread = np.linalg.inv(fitted.T @ fitted)
    e = y - z @ bread @ fitted.T @ y
    variance = e @ e / (len(e) - np.linalg.matrix_rank(d))
    assert_allclose(fit.params, bread @ fitted.T @ y, rtol=1e-7)
    assert_allclose(fit.bse, np.sqrt(variance * np.diag(bread)), rtol=1e-7)
    assert_allclose(fit.resid, e, atol=1e-7)
    assert_allclose(fit.error_params.iloc[0, 0], variance)
    assert_allclose(fit.overid_test().statistic, e @ (e - rest(e, h)) / variance, rtol=1e-6)
    sums = pd.DataFrame(fitted * e[:, None]).groupby(data.i.to_numpy()).sum().to_numpy() @ bread
    ratios = fit.with_vce("cr1").bse / np.linalg.norm(sums, axis=0)
    assert np.ptp(ratios) < 1e-7 and 1 < ratios.iloc[0] < 1.03


def test_absorbing_is_listing_the_dummies_without_weights():
    data = simulated()
    for vce in ("hc1", "hc3"):
        absorbed = spregress(DEMAND, data, est="2sls", absorb="g", vce=vce)
        listed = spregress(DEMAND + " + C(g)", data, est="2sls", vce=vce)
        assert_allclose(absorbed.params, listed.params[["x", "p"]])
        assert_allclose(absorbed.first_stage(), listed.first_stage())
    listed = spregress(DEMAND + " + C(g)", data, est="2sls", vce="hc1")
    assert_allclose(absorbed.with_vce("hc1").bse, listed.bse[["x", "p"]])


def test_a_panel_with_an_error_lag_is_the_cross_section_of_its_orthonormal_contrasts():
    w = spmatrix.lattice(8, 8, normalize="row").sparse.toarray()
    data, names = simulated(rho=0.5, w=w), ["y", "x", "p", "z1", "z2"]
    contrasts = np.kron(linalg.helmert(T), np.eye(N)) @ data[names].to_numpy()
    long = np.kron(np.eye(T - 1), w)
    flat = spregress(DEMAND + " - 1", pd.DataFrame(contrasts, columns=names), long, errorlag=long, est="2sls")
    fit = panel(DEMAND, data, w, errorlag=w, vce="robust")
    assert_allclose([fit.params, fit.bse], [flat.params, flat.bse], rtol=1e-7)
    assert_allclose(fit.overid_test().statistic, flat.overid_test().statistic, rtol=1e-6)
    for keywords in ({}, {"effects": "twoways"}, {"heteroskedastic": True}, {"vce": "hc3"}):
        other = panel(DEMAND, data, w, errorlag=w, **keywords)
        assert_allclose(other.bse, fit.bse, rtol=0.3)
        assert_allclose(other.params, [3, -1, 0.4, 0.5], atol=0.2)
        assert "Hansen" in str(other)


def test_conditional_f_is_sanderson_and_windmeijers():
    data = simulated(1)
    fit = spregress(DEMAND, data, W, est="2sls", impower=1)
    own, raw = (np.column_stack([np.ones(N), data[names]]) for names in (["x"], ["x", "z1", "z2"]))
    h, p, wy = np.hstack([raw, DENSE @ raw]), rest(data.p.to_numpy(), own), rest(DENSE @ data.y, own)
    fitted = p - rest(p, h)
    left = wy - p * (fitted @ wy) / (fitted @ p)
    noise = rest(left, h) @ rest(left, h)
    expected = (left @ left - noise) / (6 - 1) / (noise / (N - 8))
    assert_allclose(fit.first_stage().loc["lambda", "conditional_f"], expected)


def test_formulas_effects_and_predictions():
    data = simulated(1)
    fit = spregress(DEMAND, data, W, est="2sls")
    columns = data[["y", "x", "p", "z1", "z2"]]
    for formula in ("y ~ [p ~ 1 + z2 + z1 + x] + x", "y ~ . + [p ~ z1 + I(1e6 + z2)]"):
        assert_allclose(spregress(formula, columns, W, est="2sls").params[fit.params.index], fit.params)
    change = fit.predict(data=data[["x", "p"]].assign(p=data.p + 1)) - fit.predict()  # without instruments
    assert_allclose(change.mean(), fit.impacts(by="variable").loc[("total", "p"), "estimate"])
    assert "take p as set from outside" in " ".join(str(fit).split())
    assert "2SLS" in str(compare({"2SLS": fit, "QML": spregress("y ~ x + p", data, W)}))
    assert fit.diagnostics().loc["Moran's I", "note"].startswith("no test")


def test_the_lag_of_an_endogenous_regressor_is_instrumented():
    data = simulated(1)
    lagged = data.assign(**{f"w{name}": DENSE @ data[name] for name in ("p", "z1", "z2")})
    by_hand = spregress("y ~ x + [p + wp ~ z1 + z2 + wz1 + wz2]", lagged, est="2sls")
    assert_allclose(spregress(DEMAND, data, ivarlag=(W, "p"), est="2sls").params, by_hand.params)


def test_hausman_against_least_squares_finds_the_endogeneity():
    data = simulated()
    assert spregress(DEMAND, data, est="2sls").hausman(spregress("y ~ x + p", data)).pvalue < 0.001


@pytest.mark.filterwarnings("ignore::spatialeff.ConvergenceWarning")  # noise sends λ out of its space
def test_weak_instruments_warn_but_a_plain_lag_model_has_only_the_note():
    data = simulated(1).assign(noise=np.random.default_rng(5).normal(size=N))
    with pytest.warns(DataWarning, match="instruments for 'p' are weak"):
        spregress("y ~ x + [p ~ noise]", data, est="2sls")
    fit = spregress("z1 ~ noise", data, W, est="2sls")
    assert "instruments for 'lambda' are weak" in str(fit)


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        (DEMAND, {"est": "qml"}, "only est='2sls'"),
        (DEMAND, {"vce": "bootstrap"}, "redraws y alone"),
        (DEMAND, {"heteroskedastic": "p"}, "endogenous"),
        (DEMAND, {"absorb": "g", "heteroskedastic": "x"}, "no formula for the scale"),
        (DEMAND, {"absorb": "g", "errorlag": W}, "only in a balanced panel"),
        (DEMAND + " + p:x", {}, "p:x would be taken as exogenous"),
        ("y ~ [x + p ~ z1]", {}, "too few instruments"),
        ("y ~ x + [p ~ x]", {}, "too few instruments"),
        ("y ~ x + [p ~ g]", {"absorb": "g"}, "too few instruments"),
        ("y ~ [x ~ z1] + [p ~ z2]", {}, "one bracket"),
        ("y ~ x * [p ~ z1]", {}, "must be added"),
        ("y ~ x + [p ~ ]", {}, "both sides"),
        ("y ~ x + [p ~ I(2 * y)]", {}, "depends on the response"),
    ],
)
def test_refusals(formula, keywords, message):
    with pytest.raises(SpatialEffError, match=message):
        spregress(formula, simulated(1), **{"est": "2sls"} | keywords)


def test_refusals_after_the_fit():
    data = simulated(1)
    exact = spregress("y ~ x + [p ~ z1]", data, est="2sls")
    for call, message in [
        (exact.overid_test, "exactly identified"),
        (lambda: exact.predict("full"), "endogenous"),
        (spregress("y ~ x", data, W).first_stage, "no instruments"),
        (lambda: lm_tests(DEMAND, data, W), "only est='2sls'"),
        (lambda: panel(DEMAND, simulated().iloc[1:], errorlag=W), "only in a balanced panel"),
    ]:
        with pytest.raises(SpatialEffError, match=message):
            call()
