"""How heteroskedastic=, cluster= and hac= reach the model's rows, and with_vce."""

import pickle

import numpy as np
import pandas as pd
import pytest
from inference_support import FORMULA, IDS, POINTS, K, N, W, sample
from numpy.testing import assert_allclose
from scipy import stats

from spatialeff import SpatialEffError, compare_estimators, sarflex, sarnp, spmatrix, spregress

DATA = sample()
FIT = spregress(FORMULA, DATA, W)
SCORED = [{"est": est} for est in ("qml", "2sls", "np", "vdw", "wil", "tgh", "sas", "l1")]
SCORED.append({"est": "np", "score": "spline"})


def assert_same(a, b, rtol=1e-7):
    assert_allclose(a.tidy(), b.tidy(), rtol=rtol, atol=1e-10)


@pytest.mark.parametrize("keywords", [{"cluster": "g"}, {"hac": K}, {"heteroskedastic": "z + C(h)"}])
@pytest.mark.parametrize("command", [spregress, sarnp, sarflex])
def test_the_order_of_the_rows_does_not_matter(command, keywords):
    assert_same(command(FORMULA, DATA, W, **keywords), command(FORMULA, sample(False), W, **keywords))


def test_a_scale_formula_is_evaluated_like_the_main_one():
    power = 2  # noqa: F841
    fit = spregress(FORMULA, DATA, W, heteroskedastic="~ I(z**power) + h - 1")
    by_hand = DATA.assign(a=DATA["z"] ** 2, b=1.0 * (DATA["h"] == "b"), c=1.0 * (DATA["h"] == "c"))
    assert_same(fit, spregress(FORMULA, by_hand, W, heteroskedastic="a + b + c"))
    assert list(fit.impacts(by="variable").loc["total"].index) == ["x1", "x2"]


@pytest.mark.parametrize(
    ("scale", "message"),
    [("y ~ z", "terms of the log"), ("1", "terms of the log"), ("abs(y)", "response"), ("zz", "zz")],
)
def test_bad_scale_formulas(scale, message):
    with pytest.raises(SpatialEffError, match=message):
        spregress(FORMULA, DATA, W, heteroskedastic=scale)


@pytest.mark.parametrize("keyword", ["cluster", "hac"])
def test_rows_are_dropped_from_everything_together(keyword):
    kept = ~np.isin(IDS, DATA.index[:4])
    holes = DATA.assign(z=DATA["z"].iloc[4:], g=DATA["g"].iloc[4:])
    ids, shared = np.array(IDS)[kept], {"heteroskedastic": "z", "normalize": "row"}
    whole, part = ("g", "g") if keyword == "cluster" else (K, spmatrix.kernel(POINTS[kept], 0.15, ids=ids))
    w = spmatrix.SpatialWeights(W.sparse[kept][:, kept], ids=ids)
    assert_same(
        spregress(FORMULA, holes, W, missing="drop", **shared, **{keyword: whole}),
        spregress(FORMULA, DATA.iloc[4:], w, **shared, **{keyword: part}),
    )
    with pytest.raises(SpatialEffError, match="missing or infinite values: 'z'"):
        spregress(FORMULA, holes, W, **shared)


def test_every_form_of_clusters():
    expected, g = FIT.with_vce(cluster="g"), DATA["g"]
    codes = pd.factorize(g)[0]
    dates = pd.to_datetime(codes, unit="D")
    for form in (g, g.sort_values(), g.to_numpy(), list(g), g.astype("category"), codes / 7, dates, ["g"]):
        assert_same(FIT.with_vce(cluster=form), expected)
    assert_same(spregress(FORMULA, DATA.set_index("g", append=True), W, cluster="g"), expected)


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ("G", "Did you mean 'g'"),
        (["g", "h"], "one grouping"),
        ("g + h", "one grouping"),
        (DATA[["g", "h"]], "one grouping"),
        (np.ones(N), "single cluster"),
        (np.arange(5), "5 values"),
        (DATA["g"].mask(DATA["g"] == "g1"), "missing in 5 rows"),
        (DATA["g"].reset_index(drop=True), "data's index"),
        (True, "got bool"),
    ],
)
def test_bad_clusters(cluster, message):
    with pytest.raises(SpatialEffError, match=message):
        spregress(FORMULA, DATA, W, cluster=cluster)


def test_a_kernel_is_scaled_symmetrised_and_matched_by_its_ids():
    off = K.sparse.toarray()
    for matrix in (off, off + np.eye(N), 0.399 * (off + np.eye(N))):
        frame = pd.DataFrame(matrix, IDS, IDS).iloc[::-1, ::-1]
        assert_same(FIT.with_vce(hac=frame), FIT.with_vce(hac=K))
    upper, half = (pd.DataFrame(matrix, IDS, IDS) for matrix in (np.triu(off), off / 2))
    assert_same(FIT.with_vce(hac=upper), FIT.with_vce(hac=half))


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (W, "row normalisation"),
        (W.sparse, "row normalisation"),
        (K.normalize("spectral").sparse, "spectral normalisation"),
        (3 * K.sparse, "above 1"),
        (-K.sparse, "negative"),
        (K.sparse.toarray() + np.diag(np.arange(N)), "diagonal"),
        (100, "takes kernel weights"),
    ],
)
def test_what_is_no_kernel(kernel, message):
    with pytest.raises(SpatialEffError, match=f"{message}.*spmatrix.kernel"):
        FIT.with_vce(hac=kernel)


def test_each_column_of_a_comparison_may_have_its_own_errors():
    own = {"a": {}, "b": {"heteroskedastic": "z"}, "c": {"heteroskedastic": "h", "cluster": None, "hac": K}}
    est = {name: {"est": "wil", **keywords} for name, keywords in own.items()}
    fits = compare_estimators(FORMULA, DATA, W, est=est, cluster="g").fits
    for name, keywords in est.items():
        assert_same(fits[name], spregress(FORMULA, DATA, W, **{"cluster": "g"} | keywords))
    assert_allclose(fits["b"].predict(data=DATA.drop(columns="h")), fits["b"].predict())


@pytest.mark.filterwarnings("ignore::spatialeff.ConvergenceWarning")
@pytest.mark.parametrize(
    "keywords",
    [{"est": "gmm"}, {"est": "adp"}]
    + [
        one | more
        for one in SCORED
        for more in ({}, {"errorlag": W}, {"heteroskedastic": True}, {"heteroskedastic": "z", "errorlag": W})
    ],
    ids=lambda keywords: "-".join(v if isinstance(v, str) else k for k, v in keywords.items()),
)
def test_a_pickled_fit_with_another_vce_equals_the_direct_fit(keywords):
    fit = spregress(FORMULA, DATA, W, **keywords)
    restored = pickle.loads(pickle.dumps(fit))
    assert str(restored) == str(fit)
    assert str(restored.with_vce(cluster="g")) == str(spregress(FORMULA, DATA, W, cluster="g", **keywords))
    assert str(restored.with_vce()) == str(fit)


@pytest.mark.parametrize("scale", [False, True, "z"])
def test_the_bootstrap_after_the_fit(scale):
    bootstrap = {"vce": "bootstrap", "reps": 12, "seed": 3}
    fit = spregress(FORMULA, DATA, W, heteroskedastic=scale, cluster="g").with_vce(**bootstrap)
    assert_same(fit, spregress(FORMULA, DATA, W, heteroskedastic=scale, **bootstrap))


def test_with_vce_sees_the_data_as_they_were():
    data = sample().assign(lists=[[1]] * N, functions=lambda _: [lambda: 0] * N)
    fit = spregress(FORMULA, data, W)
    data.loc[:, "g"] = "one"
    data.index = range(N)
    for one in (fit, pickle.loads(pickle.dumps(fit))):
        assert_same(one.with_vce(cluster="g").with_vce("cr1"), FIT.with_vce("cr1", cluster="g"))


@pytest.mark.filterwarnings("ignore::spatialeff.SpatialEffWarning")
def test_notes_on_the_sample_carry_over():
    fit = sarnp(FORMULA, DATA.assign(y=DATA["y"].clip(lower=2)), W, est="wil")
    notes = fit._fitted.sample_notes
    assert notes and set(notes) <= set(fit.with_vce("hc3").with_vce("hc1")._fitted.estimate.notes)


@pytest.mark.filterwarnings("ignore:.*clusters.* are few")
def test_few_clusters_widen_effects_and_limit_tests():
    fit = FIT.with_vce(cluster=np.arange(N) % 6)
    delta = fit.impacts()
    assert_allclose(delta["ci_high"] - delta["estimate"], stats.t.ppf(0.975, 5) * delta["std_error"])
    assert_allclose(delta["p_value"], 2 * stats.t.sf(delta["z"].abs(), 5))
    drawn, delta = fit.impacts(method="simulation", draws=20000).loc["direct"], delta.loc["direct"]
    assert_allclose(drawn["ci_high"] - drawn["ci_low"], delta["ci_high"] - delta["ci_low"], rtol=0.05)
    assert_allclose(drawn["std_error"], delta["std_error"], rtol=0.05)
    with pytest.raises(SpatialEffError, match="3 clusters has rank 2 at most"):
        FIT.with_vce(cluster="h").wald_test("x1, x2, lambda")
