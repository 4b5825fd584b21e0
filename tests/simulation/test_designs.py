"""Unequal variances, clusters, dummies and error lags in simulated data and in studies."""

import numpy as np
import pytest

from spatialeff import SpatialEffError, simulation

W = simulation.design_weights(200)


def errors_of(df, lam=0.3):
    return df["y"].to_numpy() - lam * (W.sparse @ df["y"].to_numpy()) - 1 - df["x1"].to_numpy()


@pytest.mark.parametrize("scale", ["loglinear", "v", "bounded", "neighbours", lambda df: np.exp(df["x1"])])
def test_a_scale_multiplies_the_same_errors(scale):
    plain, scaled = simulation.simulate(W), simulation.simulate(W, scale=scale)
    assert scaled["sigma"].std() > 0.1
    np.testing.assert_allclose(errors_of(scaled), scaled["sigma"] * errors_of(plain), atol=1e-9)


def test_labelled_inputs_are_matched_by_id():
    df = simulation.simulate(W, scale="v", clusters=10)
    again = simulation.simulate(W, scale=df["sigma"][::-1], clusters=df["cluster"][::-1])
    np.testing.assert_allclose(again, df)


def test_centring_at_the_mean_shifts_by_the_known_mean():
    gap = errors_of(simulation.simulate(W, errors="lognormal")) - errors_of(
        simulation.simulate(W, errors="lognormal", centre="mean")
    )
    np.testing.assert_allclose(gap, np.exp(0.5) - 1, atol=0.01)


def test_clusters_share_their_part_of_the_variance():
    w = simulation.design_weights(4000)
    df = simulation.simulate(w, beta=[0, 0], lam=0, clusters=2000, cluster_share=0.3)
    for column in ("y", "x1"):
        assert np.corrcoef(df[column][::2], df[column][1::2])[0, 1] == pytest.approx(0.3, abs=0.06)


def test_dummies_add_one_effect_for_each_group():
    df = simulation.simulate(W, dummies=7)
    added = df.assign(gap=errors_of(df) - errors_of(simulation.simulate(W))).groupby("group")["gap"]
    assert added.std().max() < 1e-9 and added.mean().round(6).nunique() == 7


def test_each_estimator_is_scored_against_its_own_truth():
    est = {name: {"est": name, "heteroskedastic": True} for name in ("qml", "l1")}
    table = simulation.study(est, W=W, errors="lognormal", scale="bounded", reps=40, progress=False)
    slopes = table.query("term == 'x1'")
    assert list(slopes["location"]) == ["mean", "median"]
    assert slopes["median_bias"].abs().max() < 0.15  # the two slopes are 0.4 apart


def test_clustered_errors_restore_the_coverage():
    est = {"plain": "qml", "clustered": {"est": "qml", "cluster": "cluster"}}
    table = simulation.study(est, W=W, clusters=20, reps=60, progress=False).query("term == 'x1'")
    assert table["coverage"].iloc[0] < 0.85 < table["coverage"].iloc[1]


@pytest.mark.filterwarnings("ignore::spatialeff.ConvergenceWarning")  # lambda and rho are hard to tell apart
def test_a_study_with_own_regressors_dummies_a_scale_formula_and_an_error_lag():
    X = simulation.simulate(W, seed=3)[["x1"]].rename(columns={"x1": "income"})
    unweighted = {"est": "qml", "heteroskedastic": True}
    est = {"plain": unweighted, "full": {"est": "qml", "errorlag": True, "heteroskedastic": "log(sigma)"}}
    table = simulation.study(est, W=W, X=X, rho=0.4, dummies=5, scale="v", reps=12, progress=False)
    assert list(table["term"]) == ["income", "lambda", "income", "lambda", "rho"]
    assert list(table["true"]) == [1, 0.3, 1, 0.3, 0.4]
    assert table["median_se"][2] < table["median_se"][0] and np.isnan(table["efficiency"][4])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scale": "wavy"}, "loglinear"),
        ({"scale": np.zeros(200)}, "positive number"),
        ({"clusters": [1] * 200}, "two that differ"),
        ({"dummies": 500}, "more than the 200"),
        ({"cluster_share": 0.2}, "needs clusters"),
        ({"clusters": 5, "cluster_share": 1}, "below 1"),
        ({"X": np.ones(200)}, "constant"),
        ({"est": {"a": {"est": "qml", "cluster": "state"}}}, "simulated columns"),
        ({"est": {"a": {"est": "qml", "errorlag": W}}}, "True or False"),
    ],
)
def test_bad_designs_are_refused(keywords, message):
    with pytest.raises(SpatialEffError, match=message):
        simulation.study(W=W, reps=2, progress=False, **keywords)
