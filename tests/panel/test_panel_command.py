"""What spxtregress accepts, what changes nothing, and what it refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from panel_support import lattice, nearest, simulate

from spatialeff import ConvergenceWarning, SpatialEffError, compare, spxtregress

W = nearest()
DATA = simulate(W, W)


def fit(data=DATA, formula="y ~ x1 + x2", **options):
    return spxtregress(formula, data, **({"W": W, "errorlag": W, "id": "unit", "time": "year"} | options))


def test_row_order_and_a_multiindex_change_nothing():
    plain, shuffled = fit(), DATA.sample(frac=1, random_state=0)
    for other in (fit(shuffled), fit(shuffled.set_index(["unit", "year"]), id=None, time=None)):
        assert other.params.equals(plain.params)
        assert other.bse.equals(plain.bse)
    pd.testing.assert_series_equal(fit(shuffled).resid, plain.resid[shuffled.index])


@pytest.mark.parametrize("effects", ["individual", "twoways"])
@pytest.mark.parametrize("vce", ["eim", "robust"])
def test_units_and_fixed_effects_change_no_z_statistic(effects, vce):
    shift = 1e6 * np.sin(DATA.unit) + (effects == "twoways") * 1e3 * np.cos(DATA.year)
    changed = DATA.assign(y=1e-9 * (DATA.y + shift), x1=1e9 * DATA.x1, x2=DATA.x2 + shift)
    options = {"effects": effects, "vce": vce}
    np.testing.assert_allclose(fit(changed, **options).tvalues, fit(**options).tvalues, rtol=1e-6)


def test_weights_saved_in_single_precision_still_remove_time_effects():
    w = nearest(k=3) * np.random.default_rng(0).random((24, 24))
    w /= w.sum(axis=1, keepdims=True)
    exact, rounded = (fit(W=m, errorlag=None, effects="twoways") for m in (w, w.astype("float32")))
    np.testing.assert_allclose(rounded.params, exact.params, atol=1e-6)


def test_statas_names_a_pure_lag_and_a_table():
    assert (fit().vce, fit(est="ML").vce) == ("eim", "oim")
    assert fit(W=None, dvarlag=W).params.equals(fit().params)
    pure = fit(formula="y ~ 1", errorlag=None)
    assert list(pure.params.index) == ["lambda"]
    assert "rho" in str(compare({"Pure": pure, "Both": fit(), "Two-way": fit(effects="twoways")}))


def test_a_pickled_fit_still_tests():
    original = fit(effects="twoways")
    copy = pickle.loads(pickle.dumps(original))
    assert copy.saddlepoint_test({"rho": 0}) == original.saddlepoint_test({"rho": 0})


def test_an_estimate_at_the_edge_is_reported():
    """Time effects remove the eigenvalue 1, so nothing keeps the likelihood from rising up to λ = 1."""
    w = lattice()
    with pytest.warns(ConvergenceWarning):
        result = fit(simulate(w, lam=1.1), W=w, errorlag=None, effects="twoways")
    assert not result.converged
    assert "edge" in str(result)
    assert result.saddlepoint_interval("lambda")[1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": pd.concat([DATA, DATA.iloc[:1]])}, "2000"),
        ({"data": DATA[DATA.year == 2000]}, "one period"),
        ({"data": DATA.assign(x2=DATA.unit)}, "'x2' is constant within units"),
        ({"data": DATA.assign(x2=DATA.year), "effects": "twoways"}, "'x2' is constant within periods"),
        ({"data": DATA.assign(y=DATA.x1 + DATA.unit), "W": None}, "not identified"),
        ({"formula": "y ~ 1", "data": simulate(W, W, seed=1)}, "not identified"),
        ({"time": None}, "time="),
        ({"effects": "between"}, "twoways"),
        ({"est": "gmm"}, "spxtregress has no est='gmm'"),
        ({"vce": "cluster"}, "cluster="),
        ({"reps": 10}, "bootstrap"),
        ({"start": "gmm"}, "cannot honour start="),
        ({"effect": "twoways"}, "effects="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(SpatialEffError, match=message):
        fit(**options)
