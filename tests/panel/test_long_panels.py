"""Unbalanced panels, weights by period and absorbed effects, against dense formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_support import lattice, nearest, simulate
from scipy.linalg import block_diag

from spatialeff import (
    DataWarning,
    SpatialEffError,
    compare,
    compare_estimators,
    sarflex,
    sarnp,
    spmatrix,
    spregress,
    spxtregress,
)
from spatialeff._postestimation.within_residuals import excess_kurtosis

N, F = 60, "y ~ x1 + x2"
W, M = nearest(N), lattice(shape=(6, 10))
KEYS = {"id": "unit", "time": "year"}
BALANCED = simulate(W, time_effects=1.0).assign(region=lambda d: d["unit"] // 12)
HOLED = BALANCED.sample(frac=0.85, random_state=0).sort_index()
CHANGING = {2000 + t: nearest(N, seed=t) for t in range(5)}


def blocks(data, weights):
    """The block-diagonal matrix of data that are sorted by year and unit, with rows that sum to one."""
    parts = [
        (weights[year] if isinstance(weights, dict) else weights)[np.ix_(rows["unit"], rows["unit"])]
        for year, rows in data.groupby("year")
    ]
    whole = block_diag(*parts)
    return whole / np.maximum(whole.sum(axis=1, keepdims=True), 1e-300)


def dummies(data, *factors):
    return np.hstack([pd.get_dummies(data[factor]).to_numpy(float) for factor in factors])


def text(fit):
    return " ".join(str(fit).split())


CASES = {
    "unbalanced": (HOLED, W, {}, ["unit"]),
    "twoways": (HOLED, W, {"effects": "twoways", "errorlag": M}, ["unit", "year"]),
    "time": (BALANCED, W, {"effects": "time"}, ["year"]),
    "changing": (BALANCED, CHANGING, {"errorlag": M}, ["unit"]),
    "both": (HOLED, CHANGING, {"est": "wil"}, ["unit"]),
    "spline": (BALANCED, W, {"est": "np", "score": "spline", "effects": "twoways"}, ["unit", "year"]),
    "scale": (BALANCED, W, {"heteroskedastic": "x2"}, ["unit"]),
    "automatic scale": (BALANCED, W, {"est": "wil", "heteroskedastic": True}, ["unit"]),
}


def fit_case(name, data=None):
    own, weights, keywords, _ = CASES[name]
    return spxtregress(
        F, own if data is None else data, weights, ivarlag="x1", normalize="row", **KEYS, **keywords
    )


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return request.param, fit_case(request.param)


def test_predictions_and_effects_are_the_dense_formulas(case):
    name, fit = case
    data, weights, _, factors = CASES[name]
    w, b, y, eye = blocks(data, weights), fit.params, data["y"].to_numpy(), np.eye(len(data))
    inverse = np.linalg.inv(eye - b["lambda"] * w)
    r = eye - b.get("rho", 0) * blocks(data, M)
    sigma = fit.predict("scale").to_numpy()
    xb = (b["x1"] * data["x1"] + b["x2"] * data["x2"] + b["W(x1)"] * w @ data["x1"]).to_numpy()
    d, whiten = dummies(data, *factors), r / sigma[:, None]
    effects = d @ np.linalg.lstsq(whiten @ d, whiten @ (y - b["lambda"] * w @ y - xb), rcond=1e-10)[0]
    assert_allclose(
        sum(data[factor].map(fit.fixed_effects(factor)) for factor in factors), effects, atol=1e-6
    )
    mean, residuals = inverse @ (xb + effects), y - b["lambda"] * w @ y - xb - effects
    precision = (whiten @ np.linalg.inv(inverse)).T @ whiten @ np.linalg.inv(inverse)
    cov = np.linalg.inv(precision)
    gain = np.diag(w @ cov) / np.maximum(np.diag(w @ cov @ w.T), 1e-300)
    expected = {
        "rform": mean,
        "xb": xb + effects,
        "residuals": residuals,
        "ucresiduals": r @ residuals,
        "full": y - precision @ (y - mean) / np.diag(precision),
        "limited": mean + gain * (w @ (y - mean)),
    }
    mixed = data.sample(frac=1, random_state=1)
    for kind, values in expected.items():
        assert_allclose(fit.predict(kind), values, atol=1e-5, err_msg=kind)
        assert_allclose(fit.predict(kind, mixed).loc[data.index], values, atol=1e-5, err_msg=kind)
    within = eye - d @ np.linalg.pinv(d)
    assert_allclose(fit.pseudo_r2, np.corrcoef(within @ y, within @ mean)[0, 1] ** 2, rtol=1e-6)

    effect = inverse @ (b["x1"] * eye + b["W(x1)"] * w)
    found = fit.impacts()["estimate"]
    assert_allclose(found["direct", "x1"], np.diag(effect).mean(), rtol=1e-6)
    assert_allclose(found["total", "x1"], effect.sum(axis=1).mean(), rtol=1e-6)
    by_unit = pd.Series(np.diag(effect)).groupby(data["unit"].to_numpy()).mean()
    assert_allclose(fit.impacts(per="unit")["estimate"]["direct", "x1"], by_unit, rtol=1e-6)

    band = fit.predict(quantile=[0.1, 0.9], draws=400)
    spread = fit.error_params["estimate"].iloc[0] ** 0.5 * np.sqrt(np.diag(cov))
    assert np.mean((band[0.9] - band[0.1]) / (2 * 1.2816 * spread)) == pytest.approx(1, abs=0.1)


def test_the_order_of_the_rows_changes_nothing(case):
    name, fit = case
    other = fit_case(name, CASES[name][0].sample(frac=1, random_state=2))
    assert other.params.equals(fit.params) and other.bse.equals(fit.bse)
    pd.testing.assert_frame_equal(other.diagnostics(), fit.diagnostics())


def test_a_fit_prints_and_pickles(case):
    name, fit = case
    assert text(pickle.loads(pickle.dumps(fit))) == text(fit)
    assert np.isfinite(fit.diagnostics().loc[["Normality", "Heteroskedasticity"], "p_value"]).all()
    clustered = {"est", "heteroskedastic"} & set(CASES[name][2])
    assert ("clustered by unit, 60 clusters" in text(fit)) == bool(clustered)
    assert fit.with_vce().vce == fit.vce
    assert_allclose(fit.with_vce("cr1").bse, fit.with_vce("cr1", cluster="unit").bse)
    with pytest.raises(SpatialEffError, match="Saddlepoint"):
        fit.saddlepoint_test({"lambda": 0})


def test_an_unbalanced_fit_says_when_it_is_right():
    summary = text(fit_case("unbalanced"))
    assert "unbalanced, with" in summary and "do not exist in that period" in summary
    assert "exist unobserved" in summary
    holes = BALANCED.assign(y=HOLED["y"])
    with pytest.raises(SpatialEffError, match="missing='drop' drops these rows"):
        spxtregress(F, holes, W, **KEYS)
    dropped = spxtregress(F, holes, W, missing="drop", **KEYS)
    assert "dropped neighbours still act" in text(dropped) and "Pass normalize='row'" in text(dropped)
    assert dropped.params.equals(spxtregress(F, HOLED, W, **KEYS).params)
    pd.testing.assert_series_equal(dropped.predict(data=BALANCED), dropped.predict())
    assert "Pass normalize" not in text(spxtregress(F, holes, W, missing="drop", normalize="row", **KEYS))


def test_equal_weights_by_period_are_one_matrix():
    def reordered(seed):
        order = np.random.default_rng(seed).permutation(N)
        return spmatrix.SpatialWeights(W[np.ix_(order, order)], ids=order)

    one = spxtregress(F, BALANCED, W, errorlag=W, ivarlag="x1", effects="twoways", **KEYS)
    weights = {year: reordered(year) for year in CHANGING}
    many = spxtregress(
        F, BALANCED, weights, errorlag=weights, ivarlag=(weights, "x1"), effects="twoways", **KEYS
    )
    assert_allclose(many.tidy(), one.tidy(), rtol=1e-5, atol=1e-9)
    assert many.llf == pytest.approx(one.llf)
    assert_allclose(many.predict(data=BALANCED), one.predict(), atol=1e-5)
    nearly = spxtregress(F, BALANCED, {year: W * (1 + 1e-12 * (year % 2)) for year in CHANGING}, **KEYS)
    assert nearly._fitted.design.panel.stacked
    assert_allclose(nearly.params, spxtregress(F, BALANCED, W, **KEYS).params, rtol=1e-4)


def test_a_periods_weights_need_only_its_units_and_dates_may_be_text():
    own = {
        f"{year}-01-01": pd.DataFrame(CHANGING[year]).loc[rows["unit"], rows["unit"]]
        for year, rows in HOLED.groupby("year")
    }
    dated = HOLED.assign(year=pd.to_datetime(HOLED["year"].astype(str)))
    fit = spxtregress(F, dated, own, **KEYS)
    assert_allclose(fit.params, spxtregress(F, HOLED, CHANGING, **KEYS).params, rtol=1e-6)
    assert_allclose(fit.predict(data=dated), fit.predict())


def test_predictions_with_other_rows_and_weights():
    fit = spxtregress(F, HOLED, W, normalize="row", **KEYS)
    last = HOLED[HOLED["year"] == 2004]
    assert_allclose(fit.predict(data=last), fit.predict()[last.index])
    with pytest.warns(DataWarning, match="lack 1 row that the fit had"):
        fit.predict(data=last[1:])
    for data, given in ((BALANCED, None), (HOLED, CHANGING)):
        xb = data[["x1", "x2"]] @ fit.params[:2] + data["unit"].map(fit.fixed_effects())
        mean = np.linalg.solve(np.eye(len(data)) - fit.params["lambda"] * blocks(data, given or W), xb)
        assert_allclose(fit.predict(data=data, W=given), mean, atol=1e-8)
    balanced = spxtregress(F, BALANCED, W, **KEYS)
    with pytest.raises(SpatialEffError, match=r"unbalanced.*pass the weights too"):
        balanced.predict(data=HOLED)
    assert len(balanced.predict(data=HOLED, W=W)) == len(HOLED)


def test_new_weights_keep_each_periods_fitted_divisor():
    links = (M > 0) * 1.0
    fit = spxtregress(F, HOLED, links, normalize="spectral", **KEYS)
    assert_allclose(fit.predict("wy", W=links / 2), fit.predict("wy") / 2)


@pytest.mark.parametrize(
    ("weights", "pattern"),
    [
        ({}, "empty dict"),
        ({2000: W}, "no weights for the period 2001"),
        (CHANGING | {2002: W[:50, :50]}, r"W\[2002\]"),
        (CHANGING | {2002: np.ones((N, N))}, r"W\[2002\].*diagonal"),
    ],
)
def test_bad_weights_by_period(weights, pattern):
    with pytest.raises(SpatialEffError, match=pattern):
        spxtregress(F, BALANCED, weights, **KEYS)


def test_weights_by_period_need_a_panel():
    with pytest.raises(SpatialEffError, match=r"by period\. Use spxtregress"):
        spregress(F, BALANCED[:N], CHANGING)


def test_a_kernel_of_lone_units_is_clustering_by_unit():
    kernel = np.eye(N)
    kernel[0, 1] = kernel[1, 0] = 1e-9
    fit = spxtregress(F, HOLED, W, hac=kernel, **KEYS)
    clustered = fit.with_vce("cr1")
    factor = N / (N - 1) * (len(HOLED) - 1) / (len(HOLED) - 4)
    assert_allclose(fit.bse * np.sqrt(factor), clustered.bse, rtol=1e-5)
    assert_allclose(clustered.with_vce(hac=kernel).bse, fit.bse)


@pytest.mark.parametrize("data", [BALANCED, HOLED], ids=["balanced", "unbalanced"])
def test_fits_of_a_panel_are_compared(data):
    qml, wil = (spxtregress(F, data, W, est=est, **KEYS) for est in ("qml", "wil"))
    test = wil.hausman(qml)
    assert test.df_denom == N - 1 and test.pvalue == pytest.approx(qml.hausman(wil).pvalue)
    time = spxtregress(F, data, W, effects="time", **KEYS)
    with pytest.raises(SpatialEffError, match="different fixed effects"):
        time.hausman(wil)
    table = compare({"a": qml, "b": wil, "c": time})
    assert list(table.relative_efficiency.notna()) == [True, True, False]
    assert "Individual effects yes yes no Time effects no no yes" in text(table)


def test_the_self_check_names_remedies_that_a_panel_has():
    w = lattice(shape=(15, 20))
    data = simulate(w, w, lam=0.0, rho=0.7).sample(frac=0.9, random_state=0)
    fit = spxtregress(F, data, ivarlag=(w, "x1"), cluster="unit", **KEYS)
    assert "Use errorlag=, hac=, or cluster= with groups" in text(fit)
    assert "residuals are correlated" not in text(fit.with_vce(cluster=data["unit"] // 10))
    data["y"] = data["x1"] + np.exp(data["x2"] / 2) * np.random.default_rng(1).standard_normal(len(data))
    assert "Use heteroskedastic=True, which also clusters" in text(spxtregress(F, data, w, **KEYS))
    assert "variances are unequal" not in text(spxtregress(F, data, w, heteroskedastic=True, **KEYS))


# Absorbed effects in a cross-section

WIDE = nearest(300, seed=3)
CROSS = simulate(WIDE, periods=1).assign(
    county=lambda d: d["unit"] % 60, state=lambda d: d["unit"] % 6, sector=lambda d: d["unit"] % 7
)
CROSS["cell"] = CROSS["state"] * 7 + CROSS["sector"]


@pytest.mark.parametrize(
    ("absorb", "listed"),
    [
        ("county", "C(county)"),
        ("county + sector", "C(county) + C(sector)"),
        (["C(county)", "sector", "state"], "C(county) + C(sector)"),
        ("state:sector", "C(cell)"),
        ("state ^ sector + sector", "C(cell)"),
    ],
)
def test_absorbing_is_least_squares_on_dummies(absorb, listed):
    fit = spregress(F, CROSS, ivarlag=(WIDE, "x1"), absorb=absorb)
    other = spregress(f"{F} + {listed}", CROSS, ivarlag=(WIDE, "x1"))
    assert list(fit.params.index) == ["x1", "x2", "W(x1)"]
    assert_allclose(fit.params, other.params[fit.params.index], rtol=1e-7)
    assert_allclose(fit.resid, other.resid, atol=1e-7)
    moved = CROSS.assign(x1=CROSS["x1"] ** 2, county=(CROSS["county"] + 6) % 60).sample(
        frac=1, random_state=0
    )
    assert_allclose(fit.predict(data=moved), other.predict(data=moved), atol=1e-7)
    moran = [one.diagnostics().loc["Moran's I", "statistic"] for one in (fit, other)]
    assert moran[0] == pytest.approx(moran[1], rel=0.01)  # only the first allows for kurtosis


def test_morans_test_allows_for_kurtosis_where_a_groups_members_are_linked():
    rng, w = np.random.default_rng(0), lattice("rook", shape=(15, 20))
    groups = np.sort(rng.integers(100, size=300))
    data = pd.DataFrame({"g": groups, "x": rng.normal(size=300), "y": rng.lognormal(size=300)})
    fit = spregress("y ~ x", data, ivarlag=(w, "x"), absorb="g")
    columns = np.column_stack([dummies(data, "g"), data["x"], w @ data["x"]])
    p = np.eye(300) - columns @ np.linalg.pinv(columns)
    e, rank, form = p @ data["y"].to_numpy(), np.trace(p), p @ (w + w.T) @ p / 2
    form -= p * np.trace(form) / rank
    kurtosis = excess_kurtosis(fit._fitted)
    z = e @ form @ e / (e @ e / rank) / np.sqrt(2 * np.sum(form**2) + kurtosis * np.sum(np.diag(form) ** 2))
    assert kurtosis > 3 and fit.diagnostics().loc["Moran's I", "statistic"] == pytest.approx(z, rel=0.01)


def test_effects_are_returned_by_name():
    fit = spregress(F, CROSS, WIDE, absorb="state + county + state:sector", cluster="county")
    state, county, cell = (fit.fixed_effects(name) for name in ("state", "county", "state^sector"))
    assert fit.fixed_effects().equals(state) and cell.index.names == ["state", "sector"]
    assert_allclose([county.sum(), cell.sum()], 0, atol=1e-9)
    cells = cell.loc[list(zip(CROSS["state"], CROSS["sector"], strict=True))].to_numpy()
    total = CROSS["state"].map(state) + CROSS["county"].map(county) + cells
    wy = fit.params["lambda"] * WIDE @ CROSS["y"]
    assert_allclose(total, CROSS["y"] - wy - CROSS[["x1", "x2"]] @ fit.params[:2] - fit.resid, atol=1e-9)
    assert_allclose(fit.resid.groupby(CROSS["county"]).sum(), 0, atol=1e-7)
    assert "'county' is nested in 'state'" in text(fit) and "nested in the clusters: county" in text(fit)
    with pytest.raises(SpatialEffError, match="Use one of 'state', 'county', 'state:sector'"):
        fit.fixed_effects("individual")
    with pytest.raises(SpatialEffError, match="levels of 'county' 99 are not in the fitted sample"):
        fit.predict(data=CROSS.assign(county=99))


def test_singletons_stay_in_the_weights_and_out_of_the_tests():
    data = CROSS.assign(county=CROSS["county"].where(CROSS["x1"] < 0.5, 100 + CROSS["unit"]))
    alone = data.groupby("county")["y"].transform("size") == 1
    fit = spregress(F, data, WIDE, absorb="county")
    assert fit.nobs == 300 and f"{alone.sum()} singletons" in text(fit)
    assert_allclose(fit.resid[alone], 0, atol=1e-9)
    assert "variances are unequal" not in text(fit)
    assert fit.diagnostics().loc[["Normality", "Heteroskedasticity"], "p_value"].min() > 0.01
    plain = [spregress(F, rows, absorb="county") for rows in (data, data[~alone])]
    assert_allclose(plain[0].params, plain[1].params)


def test_every_command_absorbs():
    table = compare_estimators(F, CROSS, WIDE, est=["qml", "wil", "l1"], absorb="county")
    assert "county effects yes yes yes" in text(table).lower()
    assert_allclose(
        table.fits["wil"].params, sarnp(F, CROSS, WIDE, est="wil", absorb="county").params, rtol=1e-4
    )
    assert_allclose(
        table.fits["l1"].params, sarflex(F, CROSS, WIDE, est="l1", absorb="county").params, rtol=1e-4
    )
    panel = spxtregress(F, BALANCED, W, absorb="region:year", **KEYS)
    assert panel.fixed_effects("region:year").shape == (25,)


@pytest.mark.parametrize(
    ("formula", "keywords", "pattern"),
    [
        (F, {"absorb": "conty"}, "Did you mean 'county'"),
        (F, {"absorb": CROSS["county"]}, "takes names of columns"),
        (F, {"absorb": "county +"}, "takes names of columns"),
        (F, {"absorb": "x1"}, "leave 0 after the fixed effects"),
        (F, {"absorb": "county", "est": "gmm"}, "cannot honour absorb="),
        ("y ~ x1 + state", {"absorb": "county"}, "'state' is constant within the levels of 'county'"),
        ("y ~ I(county + sector)", {"absorb": "county + sector"}, "a sum of effects of 'county', 'sector'"),
        ("y ~ x1 + I(x1 + state)", {"absorb": "county + sector"}, "collinear.*up to the fixed effects"),
        ("state ~ x1", {"absorb": "county"}, "constant once the fixed effects"),
    ],
)
def test_bad_absorb(formula, keywords, pattern):
    with pytest.raises(SpatialEffError, match=pattern):
        spregress(formula, CROSS, WIDE, **keywords)


def test_absorbed_groups_that_are_those_of_the_weights_are_refused():
    same = (CROSS["county"].to_numpy()[:, None] == CROSS["county"].to_numpy()) - np.eye(300)
    with pytest.raises(SpatialEffError, match="equal-sized groups"):
        spregress(F, CROSS, same / 4, absorb="county")


def test_a_missing_group_is_a_missing_value():
    data = CROSS.assign(county=CROSS["county"].mask(CROSS["unit"] < 3))
    with pytest.raises(SpatialEffError, match="'county' in 3 rows"):
        spregress(F, data, WIDE, absorb="county")
    assert spregress(F, data, WIDE, absorb="county", missing="drop").nobs == 297
