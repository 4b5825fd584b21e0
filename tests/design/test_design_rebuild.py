"""A fitted formula on changed data, other weights and new units."""

import numpy as np
import pytest
from design_support import CODES, N, assert_same, frame, in_user_order, labelled, matrix, shuffled

from spatialeff._design import build_design
from spatialeff._errors import DataWarning, SpatialEffError

DENSE, OTHER, DATA = matrix(), matrix(seed=7), frame()
W = labelled(DENSE, CODES)
F = "y ~ scale(x) + g + I(z - z.mean())"


def test_the_fitted_means_and_levels_are_kept():
    design = build_design(F, DATA, W=DENSE, ivarlag="scale(x)")
    new = design.rebuild(DATA.assign(x=DATA["x"] + 1, z=DATA["z"] + 2, g="c").drop(columns="y"))
    step = 1 / DATA["x"].std()
    np.testing.assert_allclose((new.X - design.X)[:, [1, 4, 5]], np.tile([step, 2, step], (N, 1)))
    np.testing.assert_array_equal(new.X[:, 2:4], np.tile([0, 1], (N, 1)))
    assert np.isnan(new.y).all() and new.lag is design.lag and new.lagged[0].weights is new.lag


def test_a_transform_that_cannot_be_held_fixed_warns():
    design = build_design("y ~ x.rank()", DATA)
    with pytest.warns(DataWarning, match="depends on the other rows"):
        design.rebuild(DATA)


@pytest.mark.parametrize("missing", [[], [3, 8]])
@pytest.mark.parametrize("keyed", ["id", "index", "position", "own labels"])
def test_changed_data_are_matched_to_the_fitted_units(keyed, missing):
    data = DATA.assign(y=DATA["y"].mask(DATA.index.isin(missing)))
    data, w = {
        "id": (shuffled(data.assign(key=CODES)), W),
        "index": (shuffled(data.set_axis(CODES)), W),
        "position": (data, DENSE),
        "own labels": (data.set_axis(CODES), DENSE),
    }[keyed]
    keywords = {"id": "key" if keyed == "id" else None, "missing": "drop", "normalize": "row"}
    design = build_design(F, data, W=w, ivarlag="g", **keywords)
    for rows in (data, shuffled(data, 5), data.dropna(), shuffled(data.dropna(), 6)):
        new = design.rebuild(rows)
        assert_same(new, design)
        assert new.index.equals(rows.dropna().index) and new.same_sample(design)
    assert_same(design.rebuild(W=w), design)
    assert len(design.rebuild(data, W=w).y) == N  # a missing response does not stop a prediction


def test_new_units_with_new_weights():
    design = build_design(F, DATA.assign(key=CODES), W=W, errorlag=W, ivarlag="x", id="key", normalize="row")
    ids, dense = list("abcdefghij"), matrix(n=10)
    data = shuffled(frame(n=10, seed=4).assign(key=ids))
    new = design.rebuild(data, W=labelled(5 * dense, ids))
    assert new.error is new.lag
    np.testing.assert_allclose(new.lag.toarray(), dense)
    np.testing.assert_allclose(new.X[new.rows, 1], (data["x"] - DATA["x"].mean()) / DATA["x"].std())
    np.testing.assert_allclose(new.X[:, -1], dense @ data["x"].sort_index())
    assert len(build_design(F, DATA).rebuild(DATA[:1]).y) == 1


@pytest.mark.parametrize("data", [DATA, shuffled(DATA.set_axis(CODES))], ids=["position", "index"])
def test_new_weights_are_joined_by_their_ids(data):
    other = labelled(OTHER, CODES, seed=1)
    design = build_design(F, data, W=W, errorlag=other, ivarlag=[(other, "z"), "x"])
    third = labelled(matrix(seed=3), CODES, seed=2)
    expected = build_design(F, data, W=W, errorlag=third)
    wanted = in_user_order(expected, expected.error)
    new = design.rebuild(W=third)
    np.testing.assert_array_equal(in_user_order(new, new.lag), wanted)
    np.testing.assert_array_equal(in_user_order(new, new.error), in_user_order(design, design.error))
    for replacement in (third, [third], {"W2": third}):
        new = design.rebuild(ivarlag_weights=replacement)
        np.testing.assert_allclose(new.X[new.rows, -2], wanted @ data["z"])
        assert new.lag is design.lag
    new = design.rebuild(errorlag=third)
    np.testing.assert_array_equal(in_user_order(new, new.error), wanted)
    np.testing.assert_array_equal(new.X, design.X)


def test_w_replaces_the_weights_of_a_model_with_lagged_regressors_alone():
    new = build_design("y ~ x", DATA, ivarlag=(DENSE, "x")).rebuild(W=OTHER)
    np.testing.assert_allclose(new.X[:, -1], OTHER @ DATA["x"])


LABELLED = shuffled(DATA.set_axis(CODES))


@pytest.mark.parametrize(
    ("changes", "pattern"),
    [
        ({"data": LABELLED.assign(g="new")}, "did not see: 'new'"),
        ({"data": LABELLED.assign(x=np.nan)}, "'x' in 40 rows"),
        ({"data": LABELLED.assign(x="3,5")}, "numbers as text"),
        ({"data": LABELLED.drop(columns="z")}, "no column 'z'"),
        ({"data": LABELLED[:9]}, "pass their weights too: W="),
        ({"data": LABELLED.reset_index(drop=True)}, "lack the index"),
        ({"W": OTHER}, "has no ids"),
        ({"W": matrix(n=9)}, "9 units"),
        ({"errorlag": W}, "fitted without errorlag"),
        ({"ivarlag_weights": W}, "Leave out ivarlag="),
    ],
)
def test_faulty_changes_are_explained(changes, pattern):
    with pytest.raises(SpatialEffError, match=pattern):
        build_design(F, LABELLED, W=W).rebuild(**changes)


def test_same_sample():
    design = build_design(F, LABELLED, W=W)
    assert design.same_sample(build_design("y ~ x", shuffled(LABELLED, 8)))
    assert not design.same_sample(build_design("I(2 * y) ~ x", LABELLED, W=W))
    assert not design.same_sample(build_design("y ~ x", LABELLED[1:]))
