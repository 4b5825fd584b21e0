"""Follow the remedy that each message offers, and check the numbers that come out."""

import re

import numpy as np
import pandas as pd
import pytest
from design_support import CODES, N, assert_same, column, frame, in_user_order, labelled, matrix, shuffled

from spatialeff import DataWarning, SpatialEffError, spmatrix
from spatialeff._design import build_design

F, DENSE, OTHER, DATA = "y ~ x", matrix(), matrix(seed=9), frame()
X, Z, K = DATA["x"], DATA["z"], DATA["k"]
NUMBERS = np.arange(1, N + 1)
RANKS = np.random.default_rng(1).permutation(NUMBERS)
MIXED = shuffled(DATA)
PRESENT = DENSE[np.ix_(MIXED.index, MIXED.index)]  # built after the shuffle


def complaint(formula, data, **keywords):
    """The error, or the warning that the tests' settings turn into one."""
    with pytest.raises((SpatialEffError, DataWarning)) as caught:
        build_design(formula, data, **keywords)
    return str(caught.value)


def assert_right(data, **keywords):
    design = build_design(F, data, **keywords)
    origin = pd.Index(X).get_indexer(data["x"])
    np.testing.assert_array_equal(in_user_order(design, design.lag), DENSE[np.ix_(origin, origin)])


def reset(data):
    return data.reset_index(drop=True)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("x**2", X**2),
        ("x^3", X**3),
        ("x*x", X**2),
        ("log(z)**2", np.log(Z) ** 2),
        ("(x:z)**2", (X * Z) ** 2),
        ("{x + 1}**2", (X + 1) ** 2),
        ("`net z`**2", Z**2),
        ("x/z", X / Z),
        ("(x + k)/z", (X + K) / Z),
        ("x/(z + k)", X / (Z + K)),
        ("x/(z:k)", X / (Z * K)),
        ("x/{z + 1}", X / (Z + 1)),
        ("x/`net z`", X / Z),
        ("x - z:k", X - Z * K),
        ("x - `net z`", X - Z),
        ("rho", Z),
    ],
)
def test_the_arithmetic_that_is_offered(term, expected):
    data = DATA.assign(**{"net z": Z, "rho": Z})
    offered = re.search(r"write (I\(.*\))\.$", complaint(f"y ~ {term}", data))[1].replace("I(a ", "I(x ")
    np.testing.assert_allclose(build_design(f"y ~ {offered}", data).X[:, 1], expected)


@pytest.mark.parametrize("name", ["code", "zip code", "class", "a-b"])
def test_the_factor_that_is_offered(name):
    for values in (K.astype(str), pd.to_datetime(K, unit="D")):
        data = DATA.assign(**{name: values})
        offered = re.search(r"write (C\(.*\))\.$", complaint(f"y ~ `{name}`", data))[1]
        design = build_design(f"y ~ {offered}", data)
        np.testing.assert_array_equal(design.X[:, 1:], K.to_numpy()[:, None] == [2, 3, 4])


def test_other_remedies_for_formulas():
    assert "I(g == 'that category')" in complaint("g ~ x", DATA)
    np.testing.assert_array_equal(build_design("I(g == 'a') ~ x", DATA).y, DATA["g"] == "a")
    assert "np.tanh()" in complaint("y ~ tanh(x)", DATA)
    np.testing.assert_allclose(build_design("y ~ np.tanh(x)", DATA).X[:, 1], np.tanh(X))
    assert "ivarlag='x'" in complaint("y ~ W(x)", DATA, W=DENSE)
    assert "ivarlag=(weights, 'x')" in complaint(F, DATA, ivarlag="x")
    for keywords in ({"W": DENSE, "ivarlag": "x"}, {"ivarlag": (DENSE, "x")}):
        np.testing.assert_allclose(column(build_design(F, DATA, **keywords), "W(x)"), DENSE @ X)
    far = DATA.assign(t=X + 1e4)
    assert "centre it first" in complaint("y ~ t + I(t**2) + I(t**3)", far)
    design = build_design("y ~ center(t) + I(center(t)**2) + I(center(t)**3)", far)
    np.testing.assert_allclose(design.X[:, 3], (X - X.mean()) ** 3, atol=1e-9)


@pytest.mark.parametrize("order", ["POLYID", "RANK", "x"])
def test_no_key_is_offered_where_several_columns_could_be_it(order):
    data, w = reset(DATA.assign(RANK=RANKS, POLYID=NUMBERS).sort_values(order)), labelled(DENSE, NUMBERS)
    message = complaint(F, data, W=w)
    assert "'RANK'" in message and "'POLYID'" in message and "id='" not in message
    assert_right(data, W=w, id="POLYID")


def test_a_single_column_is_the_key_or_is_dropped():
    w, keyed = labelled(DENSE, NUMBERS), reset(shuffled(DATA.assign(c=NUMBERS)))
    for data in (keyed, DATA.assign(c=RANKS)):
        assert re.search("If the weights were built with.*id='c'.*drop it", complaint(F, data, W=w))
    assert_right(keyed, W=w, id="c")
    assert_right(DATA, W=w)


@pytest.mark.parametrize("ids", [None, range(N), NUMBERS], ids=["bare", "from zero", "from one"])
def test_a_shuffled_index(ids):
    before, after = (dense if ids is None else labelled(dense, ids) for dense in (DENSE, PRESENT))
    assert re.search(
        r"before.*data.sort_index\(\).*data.reset_index\(drop=True\)", complaint(F, MIXED, W=after)
    )
    assert_right(MIXED.sort_index(), W=before)
    assert_right(reset(MIXED), W=after)


def test_shuffled_ids_and_a_default_index():
    w = labelled(PRESENT, MIXED.index)
    assert "data.rename_axis('unit') and id='unit'" in complaint(F, DATA, W=w)
    assert_right(DATA.rename_axis("unit"), W=w, id="unit")
    assert "as it was before the reset" in complaint(F, reset(MIXED), W=w)
    assert_right(MIXED, W=w)


def test_labels_that_are_not_the_ids():
    data, w = DATA.set_axis([f"r{row}" for row in range(N)]), labelled(DENSE, CODES)
    assert "reset_index(drop=True)" in complaint(F, data, W=w)
    assert_right(reset(data), W=w)
    named, others = labelled(DENSE, pd.Index(CODES, name="fips")), DATA.assign(fips=NUMBERS)
    assert "id='fips' to see which differ" in complaint(F, others, W=named)
    assert f"in W but not in the data ('{CODES[0]}'" in complaint(F, others, W=named, id="fips")


def test_a_bare_matrix_and_a_key():
    data = DATA.assign(key=CODES)
    assert "pandas.DataFrame(matrix, index=ids, columns=ids)" in complaint(F, data, W=DENSE, id="key")
    assert_right(shuffled(data), W=pd.DataFrame(DENSE, index=CODES, columns=CODES), id="key")
    order = np.argsort(CODES)
    assert_right(data.sort_values("key"), W=DENSE[np.ix_(order, order)], id="key")
    numbered = reset(shuffled(DATA.assign(n=NUMBERS)))
    assert "sort the data by it and reset" in build_design(F, numbered, W=DENSE).notes[0]
    assert_right(reset(numbered.sort_values("n")), W=DENSE)


def test_a_bare_matrix_beside_labelled_weights():
    data, m = shuffled(DATA.set_axis(CODES)), labelled(OTHER, CODES)
    assert complaint(F, data, W=PRESENT, errorlag=m).endswith("with the ids in the order of its own rows.")
    assert_right(data, W=spmatrix.SpatialWeights(PRESENT, ids=data.index), errorlag=m)


@pytest.mark.parametrize("how", ["row", "spectral", "minmax"])
def test_a_subset_and_its_normalisation(how):
    inside, w = (X > -1).to_numpy(), spmatrix.SpatialWeights(DENSE + OTHER).normalize(how)
    assert re.search("response to NaN.*missing='drop'.*biases", complaint(F, DATA[inside], W=w))
    masked = DATA.assign(y=DATA["y"].where(inside))
    assert f"normalize={how!r}" in " ".join(build_design(F, masked, W=w, missing="drop").notes)
    design = build_design(F, masked, W=w, missing="drop", normalize=how)
    part = build_design(F, DATA[inside], W=w.sparse[inside][:, inside], normalize=how)
    assert_same(design, part)
