"""A frame's geometry decides between the ways in which its rows could be matched to the weights."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from design_support import frame, in_user_order, labelled, matrix, refused, shuffled
from libpysal.weights import KNN, Queen

from spatialeff import spmatrix, spregress
from spatialeff._design import build_design
from spatialeff._errors import DataWarning

N, F = 120, "y ~ x"
POINTS = np.random.default_rng(0).random((N, 2))  # those of `matrix`
DENSE = matrix(n=N)
DATA = geopandas.GeoDataFrame(frame(N), geometry=geopandas.points_from_xy(*POINTS.T))
SORTED = DATA.sort_values("x")
NUMBERS = np.arange(1, N + 1)
RANKS = np.random.default_rng(1).permutation(NUMBERS)


def assert_right(design, data, dense=DENSE, weights=None):
    origin = pd.Index(DATA["x"]).get_indexer(data["x"])
    found = in_user_order(design, design.lag if weights is None else weights)
    np.testing.assert_allclose(found, dense[np.ix_(origin, origin)])


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("built", ["before", "after"])
def test_queen_weights_built_before_or_after_a_sort(built):
    cells = shapely.voronoi_polygons(shapely.multipoints(POINTS))
    data = DATA.set_geometry(shapely.intersection(shapely.get_parts(cells), shapely.box(0, 0, 1, 1)))
    rows = data.sort_values("x")
    w = Queen.from_dataframe(data if built == "before" else rows)
    fit = spregress(F, rows, w, normalize="row")
    expected = spregress(F, data, Queen.from_dataframe(data), normalize="row")
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-6)
    assert "as the geometry shows" in str(fit)
    for new in (rows, rows.sort_index(), shuffled(rows).reset_index(drop=True)):
        origin = pd.Index(data["x"]).get_indexer(new["x"])
        np.testing.assert_allclose(fit.predict(data=new), expected.predict()[origin], rtol=1e-5)


def test_positions_in_one_weights_and_labels_in_another():
    by_position = labelled(DENSE[np.ix_(SORTED.index, SORTED.index)], range(N))
    by_label = KNN.from_dataframe(SORTED, k=6)
    design = build_design(F, SORTED, W=by_position, errorlag=by_label, normalize="row")
    assert_right(design, SORTED)
    assert_right(design, SORTED, matrix(n=N, neighbours=6), design.error)


@pytest.mark.parametrize("w", [DENSE, labelled(DENSE, NUMBERS)], ids=["bare", "from one"])
def test_weights_without_labels_from_before_a_sort(w):
    design = build_design(F, SORTED, W=w)
    assert_right(design, SORTED)
    assert "would not be near" in design.notes[0]


def test_an_index_that_was_reset_after_the_weights_were_built():
    rows = SORTED.reset_index(drop=True)
    assert_right(build_design(F, rows, W=KNN.from_dataframe(SORTED, k=4), normalize="row"), rows)


def test_weights_that_link_all_pairs():
    dense = spmatrix.idistance(POINTS).sparse.toarray()
    assert_right(build_design(F, SORTED, W=dense), SORTED, dense)


@pytest.mark.parametrize("decoy", ["RANK", "id"])
@pytest.mark.parametrize("order", ["x", "decoy", "key"])
def test_the_map_picks_the_key_among_columns_that_run_from_1_to_n(decoy, order):
    rows = DATA.assign(key=NUMBERS, decoy=RANKS).sort_values(order).reset_index(drop=True)
    rows = rows.rename(columns={"decoy": decoy})
    design = build_design(F, rows, W=labelled(DENSE, NUMBERS))
    assert_right(design, rows)
    plain = pd.DataFrame(shuffled(rows).drop(columns="geometry")).reset_index(drop=True)
    if order != "key" or decoy == "id":
        assert_right(design.rebuild(plain), plain)


def test_the_users_own_key_is_questioned_but_not_overruled():
    data, w = SORTED.assign(key=SORTED.index + 1, RANK=RANKS), labelled(DENSE, NUMBERS)
    with pytest.warns(DataWarning, match="not near each other.*id='key'"):
        design = build_design(F, data, W=w, id="RANK")
    np.testing.assert_array_equal(design.rows, RANKS - 1)
    assert_right(build_design(F, data, W=w, id="key"), data)


def test_a_panel_whose_weights_follow_its_rows_and_not_its_ids():
    units = SORTED.assign(unit=SORTED.index)
    long = pd.concat([units.assign(t=t, x=units["x"] ** t, y=units["y"] * t) for t in (1, 2)])
    keys = {"id": "unit", "time": "t", "panel": True, "normalize": "row"}
    with pytest.warns(DataWarning, match="build the weights again"):
        build_design(F, long, W=DENSE[np.ix_(SORTED.index, SORTED.index)], **keys)
    design = build_design(F, long, W=KNN.from_dataframe(units, k=4, ids="unit"), **keys)
    np.testing.assert_allclose(design.lag.toarray(), DENSE[np.ix_(design.panel.units, design.panel.units)])


def test_the_map_decides_nothing_for_other_weights_or_a_few_rows():
    network = matrix(seed=5, n=N)
    with pytest.warns(DataWarning, match="joined as labels"):
        assert_right(build_design(F, SORTED, W=labelled(network, range(N))), SORTED, network)
    refused("Several columns", F, DATA.assign(key=NUMBERS, RANK=RANKS), W=labelled(network, NUMBERS))
    with pytest.warns(DataWarning, match="joined as labels"):
        build_design(F, DATA.iloc[[1, 0, *range(2, N)]], W=labelled(DENSE, range(N)))


def test_other_places_are_not_put_on_the_fitted_map_in_silence():
    with pytest.warns(DataWarning, match="another geometry"):
        build_design(F, DATA, W=DENSE).rebuild(DATA.set_geometry(DATA.translate(5, 5)))
