"""Missing values, numbers held as text, and the types of frames and columns."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from design_support import CODES, N, assert_same, column, frame, labelled, matrix, refused, shuffled

from spatialeff._design import build_design

DENSE, DATA = matrix(), frame()
F = "y ~ x + I(k**9) + g + flag + C(k > 2)"
CLEAN = build_design(F, DATA.astype({"k": float}), W=DENSE)


def spoilt(name, rows, value=np.nan):
    return DATA.assign(**{name: DATA[name].mask(DATA.index.isin(rows), value)})


@pytest.mark.parametrize(
    ("formula", "data", "pattern"),
    [
        ("y ~ x", spoilt("x", [3, 7]), r"'x' in 2 rows \(index 3, 7\).*missing='drop'"),
        ("y ~ x", spoilt("y", [4], np.inf), r"'y' in 1 row \(index 4\)"),
        ("y ~ I(x > 0)", spoilt("x", [4]), r"'x' in 1 row"),
        ("y ~ g", spoilt("g", [5], None), r"'g' in 1 row \(index 5\)"),
        ("y ~ C(g)", spoilt("g", [5], " "), r"'g' in 1 row \(index 5\)"),
        ("y ~ log(z)", spoilt("z", [6], 0), r"'log\(z\)' in 1 row \(index 6\)"),
        ("y ~ scale(log(z))", spoilt("z", [6], 0), r"in 1 row \(index 6\)"),
        ("y ~ bs(log(z), df=4)", spoilt("z", [6], -1), r"in 1 row \(index 6\)"),
        ("y ~ I(log(z) - log(z).mean())", spoilt("z", [6], 0), r"in 1 row \(index 6\)"),
        ("y ~ C(pd.cut(z, [0, 1, 100]))", spoilt("z", [6], 500), r"in 1 row \(index 6\)"),
    ],
)
def test_missing_values_are_named_or_dropped(formula, data, pattern):
    refused(pattern, formula, data, W=DENSE, context={"pd": pd})
    design = build_design(formula, data, W=DENSE, missing="drop", normalize="row", context={"pd": pd})
    kept = data.index[(data == DATA).all(axis=1)]
    part = DENSE[np.ix_(kept, kept)]
    assert_same(design, build_design(formula, data.loc[kept], W=part, normalize="row", context={"pd": pd}))
    assert design.index.equals(kept)
    assert design.notes[0].startswith(f"Dropped {N - len(kept)} row")


def test_missing_values_in_unused_columns_do_not_matter():
    assert len(build_design("y ~ x", spoilt("z", [1]), W=DENSE).y) == N


def test_dropping_reaches_every_weights_object_before_lags_are_taken():
    other, kept = matrix(seed=4), np.delete(np.arange(N), [2, 9])
    data = shuffled(spoilt("z", [2, 9]).set_axis(CODES))
    w, m = labelled(DENSE, CODES), labelled(other, CODES, seed=1)
    design = build_design("y ~ x", data, W=w, errorlag=m, ivarlag=(m, "z"), missing="drop", normalize="row")
    part = other[np.ix_(kept, kept)]
    part /= part.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(design.error.toarray(), part)
    np.testing.assert_allclose(design.X[:, -1], part @ DATA["z"].to_numpy()[kept])
    assert design.error.has_canonical_format and design.error.indices.dtype == np.int32


def test_dropping_reports_new_islands_and_lost_normalisation():
    data = spoilt("x", np.flatnonzero(DENSE[0])).assign(key=CODES)
    design = build_design("y ~ x", data, W=labelled(DENSE, CODES), id="key", missing="drop")
    lost = np.flatnonzero(DENSE[0])
    alone = [CODES[i] for i in range(N) if i not in lost and DENSE[i, lost].sum() == 1]
    assert f"2 new islands in W: '{alone[0]}', '{alone[1]}'." in design.notes[1]
    assert "no longer sum to one" in design.notes[2]
    assert dict(design.facts)["Islands"] == "2" and dict(design.facts)["Normalisation"] == "as given"
    spectral = labelled(DENSE, CODES).normalize("spectral")
    design = build_design("y ~ x", data, W=spectral, id="key", missing="drop")
    assert "normalize='spectral'" in design.notes[-2] and dict(design.facts)["Normalisation"] == "as given"


def test_transforms_and_levels_come_from_the_rows_that_remain():
    data = spoilt("y", DATA.index[DATA["g"] == "a"]).astype({"g": "category"})
    design = build_design("y ~ center(x) + g", data, W=DENSE, missing="drop")
    assert design.names == ("Intercept", "center(x)", "g[T.c]")
    assert abs(design.X[:, 1].mean()) < 1e-15


def test_dropping_everything_is_an_error():
    refused("none is left", "y ~ x", DATA.assign(x=None), missing="drop")
    ring = np.roll(np.eye(N), 1, axis=1)
    refused("No unit has a neighbour", "y ~ x", spoilt("x", range(0, N, 2)), W=ring, missing="drop")
    refused("'raise', 'drop'", "y ~ x", DATA, missing="omit")


@pytest.mark.parametrize(
    ("values", "example"),
    [
        ([f"{i},5" for i in range(N)], "'0,5'"),
        ([f"{i % 4} %" for i in range(N)], "'0 %'"),
        ([f"${i},000.50" for i in range(N)], r"'\$0,000.50'"),
        ([f"{i % 15} km" for i in range(N)], "'0 km'"),
        ([*map(str, range(N - 1)), "n/a"], "'n/a'"),
        ([*np.arange(N - 1.0), "."], r"'\.'"),
        (["0", "1", ".", ".a"] * (N // 4), r"'\.'"),
        ([f"{i}.25" for i in range(N)], "'0.25'"),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ t", "y ~ log(t)", "t ~ x", "y ~ x:t"])
def test_numbers_held_as_text_never_become_dummies(values, example, formula):
    refused(f"'t' holds numbers as text, such as {example}", formula, DATA.assign(t=pd.Series(values)))


def test_text_that_names_categories_is_a_factor():
    for levels in (["18-24", "25-64", "65+"], ["1 room", "2 rooms", "studio"], ["A1", "A2", "B1"]):
        assert len(build_design("y ~ t", DATA.assign(t=np.resize(levels, N))).names) == 3
    assert build_design("y ~ C(t)", DATA.assign(t=np.resize(["01", "02"], N))).names[1] == "C(t)[T.02]"
    refused("numbers as text", "y ~ t", DATA.assign(t=pd.Categorical([f"{i},5" for i in range(N)])))
    refused("40 different values", "y ~ t", DATA.assign(t=[f"town {i}" for i in range(N)]))


@pytest.mark.parametrize(
    "types",
    [
        {"k": "int8"},
        {"k": "uint8", "g": "category"},
        {"k": "Int16", "x": "Float64", "flag": "boolean", "g": "string"},
        {"k": "int8[pyarrow]", "x": "double[pyarrow]", "flag": "bool[pyarrow]", "g": "string[pyarrow]"},
        {"k": object, "x": object, "flag": object, "g": object},
        {"k": "float32", "flag": "int8"},
        {"k": "Sparse[int]"},
    ],
    ids=str,
)
def test_every_dtype_gives_the_float64_design(types):
    assert_same(build_design(F, DATA.astype(types), W=DENSE), CLEAN)


@pytest.mark.parametrize("dtype", ["Float64", "Int8", "boolean", "string", "category", object])
def test_nullable_missing_values_are_found(dtype):
    name = {"Float64": "x", "Int8": "k", "boolean": "flag", object: "k"}.get(dtype, "g")
    data = DATA.astype({name: dtype})
    data.loc[3, name] = pd.NA
    refused(rf"'{name}' in 1 row \(index 3\)", F, data)
    np.testing.assert_array_equal(build_design(F, data, missing="drop").X, np.delete(CLEAN.X, 3, axis=0))


def test_float32_is_widened_before_any_arithmetic():
    single = DATA.astype({"z": "float32"})
    assert_same(build_design("y ~ log(z)", single), build_design("y ~ log(z)", single.astype({"z": float})))


def test_decimals_and_long_integer_codes():
    data = DATA.assign(d=[Decimal(int(k)) / 4 for k in DATA["k"]], cell=DATA["k"] + 2**62)
    np.testing.assert_array_equal(column(build_design("y ~ d", data), "d"), DATA["k"] / 4)
    np.testing.assert_array_equal(build_design("y ~ C(cell)", data).X, build_design("y ~ C(k)", data).X)


def test_other_frames_give_the_same_design():
    import geopandas
    import polars
    import pyarrow

    geo = geopandas.GeoDataFrame(DATA, geometry=geopandas.points_from_xy(DATA["x"], DATA["z"]))
    columns = DATA.to_dict("list")
    narrow = polars.DataFrame(columns).cast({"g": polars.Categorical, "k": polars.Int8})
    for data in (geo, polars.DataFrame(columns), narrow, pyarrow.table(columns), columns, DATA.to_records()):
        assert_same(build_design(F, data, W=DENSE), CLEAN)
    assert "geometry" not in build_design("y ~ .", geo).variables()
    assert build_design("y ~ x", geo.set_axis(CODES)).index.tolist() == CODES
    refused("'geometry' must hold real numbers", "y ~ geometry", geo)
    ordered = polars.DataFrame(columns).cast({"g": polars.Enum(["c", "b", "a"])})
    assert build_design("y ~ g", ordered).names == ("Intercept", "g[T.b]", "g[T.a]")
    refused(r"collect\(\)", F, narrow.lazy())


def test_a_repeated_index_survives_dropping():
    data = spoilt("x", [3]).set_axis(np.arange(N) % 7)
    design = build_design(F + " + scale(z)", data, W=DENSE, missing="drop")
    pd.testing.assert_series_equal(design.series(design.y, "y"), data["y"][np.arange(N) != 3])


@pytest.mark.parametrize(
    ("formula", "data", "pattern"),
    [
        ("y ~ x", None, "pandas or polars DataFrame; got NoneType"),
        ("y ~ x", DATA.to_numpy(), "got ndarray"),
        ("y ~ x", {"y": [1, 2], "x": [1]}, "cannot be read as a table"),
        ("y ~ x", DATA[:0], "no rows"),
        ("y ~ x", pd.concat([DATA, DATA["x"]], axis=1), "2 columns named 'x'"),
        ("y ~ t", DATA.assign(t=pd.date_range("2020", periods=N)), "'t' must hold real numbers"),
        ("y ~ t", DATA.assign(t=DATA["x"] * 1j), "'t' must hold real numbers"),
        ("y ~ t", DATA.assign(t=[[1]] * N), "'t' holds lists"),
        ("g ~ x", DATA, "response 'g' must be one column of numbers"),
    ],
)
def test_unusable_data_are_refused(formula, data, pattern):
    refused(pattern, formula, data)


def test_the_design_and_the_users_objects_are_independent():
    def spoil(values):
        values.iloc[0] = 9
        return values

    data, dense = DATA.copy(), DENSE.copy()
    design = build_design("y ~ x + spoil(z)", data, W=dense, normalize="spectral", context={"spoil": spoil})
    pd.testing.assert_frame_equal(data, DATA)
    np.testing.assert_array_equal(dense, DENSE)
    before = design.X.copy()
    data.loc[:, ["x", "z"]] = 0.0
    np.testing.assert_array_equal(design.rebuild(W=dense).X, before)
