"""Lags of panels, and ids or coordinates as Stata and other systems store them."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from pandas.io.stata import StataMissingValue

from spatialeff import SpatialEffError, spmatrix

W = spmatrix.lattice(2, 2, ids=list("dacb"), normalize="row")
WIDE = pd.DataFrame(
    np.random.default_rng(0).normal(size=(4, 3)), index=list("dacb"), columns=[2001, 2002, 2003]
)
LONG = WIDE.stack().rename_axis(["unit", "year"])
LAGGED = pd.Series((W.sparse.toarray() @ WIDE.to_numpy()).ravel(), index=LONG.index)


def test_a_panel_is_lagged_within_periods_in_any_order():
    shuffled = LONG.sample(frac=1, random_state=0)
    pd.testing.assert_series_equal(W.lag(shuffled), LAGGED[shuffled.index])
    pd.testing.assert_series_equal(W.lag(LONG.swaplevel()), LAGGED.swaplevel())
    both = W.lag(pd.DataFrame({"x": shuffled, "z": 2 * shuffled}))
    np.testing.assert_allclose(both, np.outer(LAGGED[shuffled.index], [1, 2]))


def test_weights_without_ids_need_the_units_in_sorted_order():
    bare = spmatrix.SpatialWeights(W.sparse)
    np.testing.assert_allclose(bare.lag(LONG.rename(dict(zip("dacb", "pqrs", strict=True)))), LAGGED)
    with pytest.raises(SpatialEffError, match=r"sorted order.*sort_index"):
        bare.lag(LONG)


def test_the_name_of_the_ids_settles_which_level_is_the_unit():
    w, values = (
        spmatrix.lattice(1, 3),
        pd.DataFrame(np.arange(9.0).reshape(3, 3)).stack().rename_axis(["t", "u"]),
    )
    with pytest.raises(SpatialEffError, match="Several levels"):
        w.lag(values)
    named = spmatrix.SpatialWeights(w, ids=pd.Index(range(3), name="u"))
    np.testing.assert_allclose(named.lag(values).unstack().T, w.sparse @ values.unstack().T.to_numpy())


@pytest.mark.parametrize("absent", [[("a", 2002), ("d", 2001)], [("c", year) for year in WIDE]])
def test_absent_units_add_nothing(absent):
    part = LONG.drop(absent).sample(frac=1, random_state=0)
    pd.testing.assert_series_equal(W.lag(part), W.lag(part.reindex(LONG.index, fill_value=0))[part.index])


def test_a_repeated_period_is_refused():
    with pytest.raises(SpatialEffError, match="Units 'd' repeat a period"):
        W.lag(pd.concat([LONG, LONG[:1]]))


def test_accents_match_however_they_are_stored():
    composed = ["Liège", "Zürich", "año"]
    decomposed = [unicodedata.normalize("NFD", name) for name in composed]
    frame = pd.DataFrame({decomposed[2]: [0.0, 1, 3], "name": composed})
    w = spmatrix.knn(frame, 1, columns=[composed[2]], ids="name", normalize=None)
    assert w.lag(pd.Series([30.0, 20, 10], index=decomposed[::-1])).tolist() == [20, 10, 20]


def test_statas_missing_values_are_called_missing():
    frame = pd.DataFrame({"x": [0.0, 1, 2], "gap": [0.0, StataMissingValue(101), 2]})
    with pytest.raises(SpatialEffError, match="Units 1 have missing"):
        spmatrix.knn(frame, 1)
    with pytest.raises(SpatialEffError, match="missing labels, at positions 1"):
        spmatrix.knn(frame, 1, ids="gap")
