"""Predictions keep the scale of the fitted weights, and the fitted map for the fitted units."""

import numpy as np
import pandas as pd
import pytest
from design_support import CODES, N, assert_same, frame, labelled, matrix, shuffled

from spatialeff import DataWarning, SpatialEffError, spmatrix, spregress
from spatialeff._design import build_design

RNG = np.random.default_rng(2)
MAP = pd.DataFrame({"e": RNG.random(150), "s": RNG.random(150), "x": RNG.normal(size=150)})
WEST, EAST = MAP["e"] < 0.6, MAP["e"] >= 0.6


def build(rows, power=0, **keywords):
    return spmatrix.idistance(rows[["e", "s"]], cutoff=0.2, power=power, ids=rows.index, **keywords)


MAP["y"] = np.linalg.solve(
    np.eye(150) - 0.5 * build(MAP).sparse.toarray(), 2 + MAP["x"] + 0.3 * RNG.normal(size=150)
)


def unscaled(fitted, new, power):
    """The prediction of a Durbin model with weights that were never normalised, by a dense solve."""
    b = spregress("y ~ x", fitted, build(fitted, power, normalize=None), ivarlag="x").params
    w = build(new, power, normalize=None).sparse.toarray()
    xb = b["Intercept"] + b["x"] * new["x"] + b["W(x)"] * (w @ new["x"])
    return np.linalg.solve(np.eye(len(w)) - b["lambda"] * w, xb)


@pytest.mark.parametrize("power", [0, 0.5])
@pytest.mark.parametrize(
    ("fitted", "keyword", "new"),
    [
        ("spectral", None, "spectral"),
        ("minmax", None, "spectral"),
        (None, "spectral", None),
        (None, "minmax", None),
        (None, "spectral", "spectral"),
        ("spectral", "spectral", None),
        (None, None, "spectral"),
    ],
)
def test_more_units_are_predicted_as_by_the_unscaled_model(power, fitted, keyword, new):
    west, rows = MAP[WEST], shuffled(MAP)
    fit = spregress("y ~ x", west, build(west, power, normalize=fitted), ivarlag="x", normalize=keyword)
    found = fit.predict(data=rows, W=build(rows, power, normalize=new))
    np.testing.assert_allclose(found, unscaled(west, rows, power), rtol=1e-5)


def test_other_units_altogether():
    west, east = MAP[WEST], MAP[EAST]
    binary = spregress("y ~ x", west, build(west), ivarlag="x")
    np.testing.assert_allclose(binary.predict(data=east, W=build(east)), unscaled(west, east, 0), rtol=1e-5)
    built = spregress("y ~ x", west, build(west, 0.5), ivarlag="x")
    for w in (build(east, 0.5), build(east, 0.5, normalize="minmax"), build(east, 0.5).normalize("minmax")):
        np.testing.assert_allclose(built.predict(data=east, W=w), unscaled(west, east, 0.5), rtol=1e-5)
    forgotten = spmatrix.SpatialWeights(build(west, 0.5).sparse, ids=west.index)
    with pytest.warns(DataWarning, match="own scale.*normalize=None.*normalize='spectral'"):
        spregress("y ~ x", west, forgotten).predict(data=east, W=build(east, 0.5))
    fit = spregress("y ~ x", west, build(west, 0.5, normalize=None), ivarlag="x", normalize="spectral")
    found = fit.predict(data=east, W=build(east, 0.5, normalize=None))
    np.testing.assert_allclose(found, unscaled(west, east, 0.5), rtol=1e-5)


@pytest.mark.parametrize("errorlag", [False, True])
def test_a_dense_town_far_away_moves_no_other_prediction(errorlag):
    town = pd.DataFrame({"e": 50 + np.arange(90) / 1000, "s": 0.0, "x": 0.0, "y": 1.0})
    both, w = pd.concat([MAP, town], ignore_index=True), build(MAP)
    fit = spregress("y ~ x", MAP, w, errorlag=w if errorlag else None)
    for kind in ("rform", "direct", "full"):
        with pytest.warns(DataWarning, match="90 units.*NaN"):
            found = fit.predict(kind, data=both, W=build(both))
        np.testing.assert_allclose(found[:150], fit.predict(kind), rtol=1e-8)
        assert found[150:].isna().all()
    with pytest.raises(SpatialEffError, match=r"too dense.*normalize='row'"):
        fit.predict(data=town, W=build(town))
    by_row = spregress("y ~ x", MAP, w, normalize="row")
    level = by_row.params["Intercept"] / (1 - by_row.params["lambda"])
    np.testing.assert_allclose(by_row.predict(data=town, W=build(town)), level)


def test_the_users_own_numbers_and_the_fitted_weights_are_left_alone():
    w = build(MAP)
    design = build_design("y ~ x", MAP, W=w)
    assert_same(design.rebuild(W=w), design)
    halved = design.rebuild(W=w.sparse / 2)
    assert (halved.lag != w.sparse / 2).nnz == 0 and not halved.scale_doubts
    design = build_design("y ~ x", MAP, W=build(MAP, normalize=None), normalize="spectral")
    np.testing.assert_allclose(design.rebuild(W=w.sparse).lag.toarray(), design.lag.toarray())


def test_weights_that_are_scaled_in_another_way_warn():
    by_row = spregress("y ~ x", MAP, build(MAP, normalize="row"))
    with pytest.warns(DataWarning, match=r"normalize\('row'\)"):
        by_row.predict(W=build(MAP))
    mended = spmatrix.SpatialWeights(build(MAP)).normalize("row")
    np.testing.assert_allclose(by_row.predict(W=mended), by_row.predict())
    with pytest.warns(DataWarning, match="own scale"):
        spregress("y ~ x", MAP, build(MAP)).predict(W=mended)
    with pytest.warns(DataWarning, match="own scale"):
        spregress("y ~ x", MAP, spmatrix.knn(MAP[["e", "s"]], 4)).predict(W=spmatrix.knn(MAP[["e", "s"]], 8))
    raw = build(MAP, 1, normalize=None).sparse
    with pytest.warns(DataWarning, match="same units"):
        spregress("y ~ x", MAP, raw, normalize="spectral").predict(W=raw / 1000)


DATA, DENSE = frame(), matrix()
OTHERS = [f"9{code}" for code in CODES]


def test_other_ids_are_not_put_on_the_fitted_map():
    w = labelled(DENSE, CODES)
    for fitted in (DATA.assign(fips=CODES), DATA.assign(fips=CODES).set_index("fips")):
        design = build_design("y ~ x", fitted, W=w)
        for other in (DATA.assign(fips=OTHERS), DATA.set_axis(OTHERS)):
            with pytest.raises(SpatialEffError, match="pass their weights too: W="):
                design.rebuild(other)
        assert_same(design.rebuild(DATA.assign(fips=OTHERS), W=labelled(DENSE, OTHERS)), design)
    design = build_design("y ~ x", DATA.assign(fips=CODES), W=w)
    assert_same(design.rebuild(shuffled(DATA.assign(fips=CODES)).reset_index(drop=True)), design)
    with pytest.warns(DataWarning, match="other ids than the fitted weights"):
        design.rebuild(W=labelled(DENSE, OTHERS))


def test_rows_with_another_index_are_taken_by_position_with_a_warning():
    design = build_design("y ~ x", DATA, W=DENSE)
    for index in (range(N, 2 * N), CODES):
        with pytest.warns(DataWarning, match="another index.*give them its index"):
            assert_same(design.rebuild(DATA.set_axis(index)), design)
    rows = DATA.sort_values("x")
    with pytest.warns(DataWarning, match="by position"):
        design = build_design("y ~ x", rows, W=DENSE)
    with pytest.warns(DataWarning, match="index in another order"):
        design.rebuild(rows.sort_index())
    assert_same(design.rebuild(shuffled(rows)), design)


def test_remedies_name_the_keywords_that_predict_has():
    new, small = frame(n=12, seed=4), matrix(n=12)
    fit = spregress("y ~ x", DATA, DENSE, ivarlag=(matrix(seed=2), "x"))
    with pytest.raises(SpatialEffError, match=r"weights too: W=, ivarlag=\."):
        fit.predict(data=new)
    b = fit.params
    xb = b["Intercept"] + b["x"] * new["x"] + b["W2(x)"] * (small.T @ new["x"])
    found = fit.predict(data=new, W=small, ivarlag=small.T)
    np.testing.assert_allclose(found, np.linalg.solve(np.eye(12) - b["lambda"] * small, xb))

    keyed, w = shuffled(new.assign(key=CODES[:12])).reset_index(drop=True), labelled(small, CODES[:12])
    with pytest.raises(SpatialEffError, match=r"id='key'.*takes id= and missing= from the fit"):
        spregress("y ~ x", DATA, DENSE).predict(data=keyed, W=w)
    found = spregress("y ~ x", DATA.assign(key=CODES), labelled(DENSE, CODES), id="key").predict(
        data=keyed, W=w
    )
    expected = spregress("y ~ x", DATA, DENSE).predict(data=new, W=small)
    np.testing.assert_allclose(found, expected[shuffled(new).index])
