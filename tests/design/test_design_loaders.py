"""Columns and names as loaders deliver them: dates, Arrow dictionaries, Stata's files and Unicode."""

import datetime
import io
import pickle
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from design_support import N, assert_same, frame, labelled, matrix, refused, shuffled

from spatialeff._design import build_design
from spatialeff._errors import DataWarning

DENSE, DATA = matrix(), frame()
YEARS = 2000 + np.arange(N) % 4
STAMPS = pd.Series(pd.to_datetime([f"{year}-03-01" for year in YEARS]))
DATES = {
    "datetime64": STAMPS,
    "zoned": STAMPS.dt.tz_localize("UTC"),
    "date objects": STAMPS.dt.date,
    "timestamp objects": STAMPS.astype(object),
    "periods": STAMPS.dt.to_period("Y"),
    "period objects": STAMPS.dt.to_period("Q").astype(object),
    "arrow": STAMPS.dt.date.astype("date32[pyarrow]"),
}


@pytest.mark.parametrize("kind", DATES)
def test_dates_are_refused_and_both_remedies_work(kind):
    data = DATA.assign(d=DATES[kind], year=YEARS)
    refused(r"not dates.*I\(d.dt.year\).*C\(d\)", "y ~ d", data)
    for formula in ("y ~ d.dt.year", "y ~ I(d.dt.year)"):
        design = pickle.loads(pickle.dumps(build_design(formula, data)))
        np.testing.assert_array_equal(design.X[:, 1], YEARS)
        np.testing.assert_array_equal(design.rebuild(data[:3]).X[:, 1], YEARS[:3])
    np.testing.assert_array_equal(build_design("y ~ C(d)", data).X, build_design("y ~ C(year)", data).X)
    holed = data.assign(d=data["d"].mask(data.index == 2))
    np.testing.assert_array_equal(
        build_design("y ~ d.dt.year", holed, missing="drop").X[:, 1], np.delete(YEARS, 2)
    )


@pytest.mark.parametrize(
    ("cell", "remedy"),
    [(datetime.timedelta, "I(d.dt.days)"), (datetime.time, "I(d.map(lambda time: time.hour))")],
)
def test_durations_and_times_of_day(cell, remedy):
    data = DATA.assign(d=pd.Series([cell(k) for k in DATA["k"]], dtype=object))
    with pytest.raises(ValueError, match="not dates") as caught:
        build_design("y ~ d", data)
    assert remedy in str(caught.value)
    np.testing.assert_array_equal(build_design(f"y ~ {remedy}", data).X[:, 1], DATA["k"])


def test_dates_that_were_asked_for_as_dummies_keep_their_names():
    data = DATA.assign(d=STAMPS.dt.date, s=STAMPS)
    assert build_design("y ~ C(d)", data).names[1] == "C(d)[T.2001-03-01]"
    assert len(build_design("y ~ s.dt.to_period('Y')", data).names) == 4
    design = build_design("y ~ I(d > cut)", data, context={"cut": datetime.date(2002, 1, 1)})
    np.testing.assert_array_equal(design.X[:, 1], YEARS >= 2002)


def from_stata(data, labels=None, **keywords):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **keywords)


def test_columns_that_a_loader_made_factors_warn_and_the_remedies_work():
    labels, quarters = {"k": {1: "none"}}, DATA["k"] / 4
    cases = [
        (from_stata(DATA, labels)["k"], "convert_categoricals=False"),
        (quarters.astype("category"), r"astype\(float\)"),
        (quarters.astype(str).astype("category"), r"astype\(float\)"),
        (STAMPS.astype(str), "to_datetime"),
        (STAMPS.dt.strftime("%m/%d/%Y"), "to_datetime"),
    ]
    for values, remedy in cases:
        with pytest.warns(DataWarning, match=rf"C\(c\).*{remedy}"):
            dummies = build_design("y ~ c", DATA.assign(c=values))
        np.testing.assert_array_equal(build_design("y ~ C(c)", DATA.assign(c=values)).X, dummies.X)
    for values, term, expected in [
        (from_stata(DATA, labels, convert_categoricals=False)["k"], "c", DATA["k"]),
        (cases[2][0].astype(float), "c", quarters),
        (pd.to_datetime(cases[4][0]), "I(c.dt.year)", YEARS),
    ]:
        np.testing.assert_array_equal(build_design(f"y ~ {term}", DATA.assign(c=values)).X[:, 1], expected)
    refused(r"astype\(float\)", "y ~ log(k + 1)", DATA.astype({"k": "category"}))


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("form", ["parquet", "feather", "chunks", "index"])
def test_an_arrow_dictionary_is_the_categorical_that_was_saved(ordered, form):
    levels = pd.Categorical(DATA["g"].mask(DATA.index == 4), ["c", "unused", "a", "b"], ordered=ordered)
    saved, file = DATA.assign(g=levels), io.BytesIO()
    kind = "feather" if form == "feather" else "parquet"
    getattr(saved, f"to_{kind}")(file)
    data = getattr(pd, f"read_{kind}")(io.BytesIO(file.getvalue()), dtype_backend="pyarrow")
    data = {"chunks": pd.concat([data[:9], data[9:]]), "index": data.set_index("g")}.get(form, data)
    assert_same(*(build_design("y ~ x + g", rows, missing="drop") for rows in (data, saved)))


def test_numbers_that_arrow_compressed_stay_numbers():
    packed = pd.arrays.ArrowExtensionArray(pa.array(DATA["k"] / 4).dictionary_encode())
    np.testing.assert_array_equal(build_design("y ~ c", DATA.assign(c=packed)).X[:, 1], DATA["k"] / 4)


@pytest.mark.parametrize("name", ["y", "x", "k"])
def test_statas_missing_values_are_missing(name):
    holed = DATA.assign(**{name: DATA[name].mask(DATA.index < 3)})
    data, formula = from_stata(holed, convert_missing=True), "y ~ exp(x) + C(k)"
    refused(f"missing or infinite values: '{name}' in 3 rows", formula, data)
    assert_same(*(build_design(formula, rows, W=DENSE, missing="drop") for rows in (data, holed)))
    refused("is missing in rows 0, 1, 2", formula, data, id=name)


NFD = normalize("NFD", "año")
NAMES = [("\u00b5g",) * 2, ("nº",) * 2, (NFD, "año"), ("año", NFD), (NFD, NFD), ("\u03bcg", "\u00b5g")]
NAMES += [("\u00b5g", "\u03bcg"), ("m²",) * 2, ("รายได้",) * 2, ("PM.\u00b5g",) * 2, ("ｚ１",) * 2]


@pytest.mark.parametrize(("column", "typed"), NAMES, ids=ascii)
def test_names_that_unicode_spells_in_several_ways(column, typed):
    data = DATA.rename(columns={"z": column})
    design = build_design(f"y ~ {typed} + log({typed}) + I(`{typed}`**2)", data, W=DENSE, ivarlag=typed)
    expected = build_design("y ~ z + log(z) + I(z**2)", DATA, W=DENSE, ivarlag="z")
    np.testing.assert_array_equal(design.X, expected.X)
    assert design.names[1:3] == (typed, f"log({typed})") and design.variables() == (column,)
    np.testing.assert_array_equal(design.rebuild(DATA.rename(columns={"z": typed})).X, expected.X)


def test_names_that_only_look_alike_stay_apart():
    data = DATA.assign(no=DATA["x"] ** 2, x2=DATA["k"]).rename(columns={"z": "nº"})
    np.testing.assert_array_equal(build_design("y ~ I(nº) + I(no)", data).X[:, 1:], data[["nº", "no"]])
    for term in ("x²", "log(x²)"):
        refused("no column 'x²'", f"y ~ {term}", data)


def test_the_callers_names_and_strings_are_as_python_reads_them():
    context = {"\u03bc": 2.0, "shift": lambda x, **by: x + by["\u03bc"]}
    data = DATA.assign(g=DATA["g"].replace("a", "nº"))
    design = build_design("y ~ shift(x, \u00b5=\u00b5) + I(g == 'nº')", data, context=context)
    np.testing.assert_array_equal(design.X[:, 1:].T, [DATA["x"] + 2, DATA["g"] == "a"])


def test_accents_in_ids_and_levels():
    towns = [f"São {number}" for number in range(N)]
    data, w = shuffled(DATA.assign(**{NFD: [normalize("NFD", t) for t in towns]})), labelled(DENSE, towns)
    clean = build_design("y ~ x", DATA, W=DENSE)
    assert_same(build_design("y ~ x", data, W=w, id="año"), clean)
    assert_same(build_design("y ~ x", data.set_index(NFD), W=w), clean)
    mixed = DATA.assign(g=DATA["g"].replace({"a": "año", "b": NFD}))
    with pytest.warns(DataWarning, match="look the same"):
        build_design("y ~ g", mixed)
    assert len(build_design("y ~ g", mixed.assign(g=mixed["g"].str.normalize("NFC"))).names) == 2
