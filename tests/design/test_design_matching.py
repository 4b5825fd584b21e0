"""Rows are matched to weights rightly, or not at all."""

import warnings

import numpy as np
import pandas as pd
import pytest
from design_support import CODES, N, assert_same, frame, in_user_order, labelled, matrix, refused, shuffled
from hypothesis import given
from hypothesis import strategies as st

from spatialeff import datasets
from spatialeff._design import build_design
from spatialeff._errors import DataWarning, SpatialEffError

F = "y ~ x + z + g"
DENSE, OTHER, DATA = matrix(), matrix(seed=9), frame()
CLEAN = build_design(F, DATA, W=DENSE)
NUMBERS = [int(code) for code in CODES]
SPELLINGS = {
    "padded": CODES,
    "int": NUMBERS,
    "float": np.array(NUMBERS, dtype=float),
    "text": [str(number) for number in NUMBERS],
    "float text": [f"{number}.0" for number in NUMBERS],
    "spaced": [f" {number}" for number in NUMBERS],
    "nullable": pd.array(NUMBERS, dtype="Int32"),
    "categorical": pd.Categorical(CODES),
    "mixed": np.array([CODES[0], *NUMBERS[1:]], dtype=object),
}


def how(design):
    return dict(design.facts)["Rows matched"]


@pytest.mark.parametrize("in_data", SPELLINGS)
@pytest.mark.parametrize("in_weights", ["padded", "int", "float", "float text"])
def test_ids_that_differ_only_in_type_match(in_data, in_weights):
    data, w = shuffled(DATA.assign(fips=SPELLINGS[in_data])), labelled(DENSE, SPELLINGS[in_weights])
    assert_same(build_design(F, data, W=w, id="fips"), CLEAN)
    assert_same(build_design(F, data.set_index("fips"), W=w), CLEAN)
    refused("id='fips'", F, data.reset_index(drop=True), W=w)


def test_types_are_ignored_only_when_that_is_one_to_one():
    ids = ["7", "07", *CODES[2:]]
    assert_same(build_design(F, shuffled(DATA.assign(key=ids)), W=labelled(DENSE, ids), id="key"), CLEAN)
    refused(
        "does not hold the ids", F, DATA.assign(key=ids), W=labelled(DENSE, [7, 8, *NUMBERS[2:]]), id="key"
    )
    refused(
        "does not hold the ids", F, DATA.assign(key=[7, 8, *NUMBERS[2:]]), W=labelled(DENSE, ids), id="key"
    )


@pytest.mark.parametrize("text_in_data", [True, False])
def test_ids_with_decimals(text_in_data):
    tracts = np.array(NUMBERS) + 0.25
    in_data, in_weights = (tracts.astype(str), tracts) if text_in_data else (tracts, tracts.astype(str))
    data, w = shuffled(DATA.assign(tract=in_data)).reset_index(drop=True), labelled(DENSE, in_weights)
    assert_same(build_design(F, data, W=w, id="tract"), CLEAN)
    refused("id='tract'", F, data, W=w)


def test_faulty_ids_are_listed():
    w = labelled(DENSE, CODES)
    refused(f"repeats '{CODES[1]}'", F, DATA.assign(key=[CODES[1], *CODES[1:]]), W=w, id="key")
    refused(f"'typo'.*'{CODES[0]}'", F, DATA.assign(key=["typo", *CODES[1:]]), W=w, id="key")
    refused("missing in rows 0", F, DATA.assign(key=[None, *CODES[1:]]), W=w, id="key", missing="drop")
    refused("Did you mean 'key'", F, DATA.assign(key=CODES), W=w, id="KEY")
    refused("holds lists", F, DATA.assign(key=[*CODES[1:], []]), W=w, id="key")
    refused("name of one column", F, DATA, W=w, id=CODES)


def test_id_may_name_an_index_level():
    data, w = (
        shuffled(DATA.assign(fips=CODES, state="s").set_index(["state", "fips"])),
        labelled(DENSE, CODES),
    )
    for keywords in ({"id": "fips"}, {}):
        design = build_design(F, data, W=w, **keywords)
        assert_same(design, CLEAN)
        assert how(design) == "by index level 'fips'"
        pd.testing.assert_series_equal(design.series(design.y, "y"), data["y"])


def test_pairs_as_ids_join_a_multiindex():
    pairs = pd.MultiIndex.from_product([list("abcde"), range(8)])
    assert_same(build_design(F, shuffled(DATA.set_axis(pairs)), W=labelled(DENSE, pairs)), CLEAN)


def test_the_facts_say_how_rows_were_matched():
    islands = DENSE.copy()
    islands[:2] = 0
    data, w = DATA.assign(fips=CODES), labelled(islands, CODES)
    assert build_design(F, data, W=w, id="fips", normalize="spectral").facts == (
        ("Rows matched", "by id column 'fips'"),
        ("Normalisation", "spectral"),
        ("Islands", "2"),
    )
    assert how(build_design(F, data.set_index("fips"), W=w)) == "by index"
    assert how(build_design(F, data, W=w)) == "by position, as in column 'fips'"
    assert how(build_design(F, DATA, W=w)) == how(CLEAN) == "by position"


def test_labels_that_are_not_the_ids_are_refused():
    refused("not the labels.*id=", F, DATA.set_axis([f"r{i}" for i in range(N)]), W=labelled(DENSE, CODES))
    refused("not the labels.*id=", F, shuffled(DATA), W=labelled(DENSE, CODES))


def test_a_column_with_a_typo_still_stops_matching_by_position():
    data = shuffled(DATA.assign(fips=["typo", *CODES[1:]])).reset_index(drop=True)
    refused("nearly all.*id='fips'", F, data, W=labelled(DENSE, CODES))


@pytest.mark.parametrize("first", [0, 1])
def test_numbered_weights_stop_at_a_shuffled_id_column(first):
    numbers = np.arange(N) + first
    data, w = shuffled(DATA.assign(unit=numbers)).reset_index(drop=True), labelled(DENSE, numbers)
    refused("id='unit'", F, data, W=w)
    assert_same(build_design(F, data, W=w, id="unit"), CLEAN)
    assert_same(build_design(F, data, W=DENSE, id="unit"), CLEAN)
    assert "column 'unit' numbers them" in build_design(F, data, W=DENSE).notes[0]


def test_columbus_has_four_columns_that_run_from_1_to_n():
    data, w = datasets.load("columbus")
    clean = build_design("CRIME ~ INC", data, W=w)
    assert_same(build_design("CRIME ~ INC", data.reset_index(drop=True), W=w), clean)
    assert build_design("CRIME ~ INC", data.reset_index(drop=True), W=w.sparse).notes == ()
    by_another = data.sort_values("NEIG").reset_index(drop=True)
    refused("id='id'", "CRIME ~ INC", by_another, W=w)
    refused("POLYID.*another order.*COLUMBUS_I", "CRIME ~ INC", by_another.drop(columns="id"), W=w)


def test_ids_from_zero_with_a_shuffled_index_join_on_labels_and_warn():
    with pytest.warns(DataWarning, match=r"sort_index\(\).*reset_index\(drop=True\)"):
        design = build_design(F, shuffled(DATA), W=labelled(DENSE, range(N)))
    assert_same(design, CLEAN)
    assert "joined as labels" in design.notes[0]


@pytest.mark.parametrize("w", [DENSE, labelled(DENSE, range(1, N + 1))], ids=["bare", "from one"])
def test_a_sorted_frame_is_matched_by_position_with_a_warning(w):
    data = DATA.sort_values("x")
    with pytest.warns(DataWarning, match=r"by position.*sort_index\(\)"):
        design = build_design(F, data, W=w)
    np.testing.assert_array_equal(design.y, data["y"])


def test_libpysal_positions_and_labels_after_a_shuffle():
    from libpysal.weights import KNN

    points = np.random.default_rng(0).random((N, 2))
    data = shuffled(DATA)
    w = KNN.from_array(points[data.index], k=4, ids=data.index.tolist(), silence_warnings=True)
    for rows in (data, shuffled(DATA, 8)):
        design = build_design(F, rows, W=w, normalize="row")
        np.testing.assert_allclose(in_user_order(design, design.lag), DENSE[np.ix_(rows.index, rows.index)])
    # A default index may be the original labels, or may have been reset since the weights were built.
    with pytest.warns(DataWarning, match="index was reset"):
        design = build_design(F, DATA, W=w, normalize="row")
    np.testing.assert_allclose(in_user_order(design, design.lag), DENSE)


def test_a_filtered_frame():
    part = DATA[DATA["x"] > -1]
    own = matrix(n=len(part))
    for w in (own, labelled(own, range(len(part))), labelled(own, part.index)):
        np.testing.assert_array_equal(build_design(F, part, W=w).y, part["y"])
    with pytest.warns(DataWarning, match="by position"):
        build_design(F, part.sort_values("x"), W=own)
    refused(f"{N} units.*{len(part)} rows.*missing='drop'", F, part, W=DENSE)
    refused("in W but not in the data", F, DATA.assign(key=CODES)[3:], W=labelled(DENSE, CODES), id="key")
    refused("spxtregress", F, pd.concat([DATA, DATA]), W=DENSE)


def test_id_with_a_bare_matrix_needs_an_order_that_leaves_no_doubt():
    assert_same(build_design(F, DATA.assign(key=sorted(CODES)), W=DENSE, id="key"), CLEAN)
    refused("has no ids", F, DATA.assign(key=CODES), W=DENSE, id="key")


@pytest.mark.parametrize("keyed", ["id", "index", "position"])
def test_each_weights_object_has_its_own_order(keyed):
    data = {"id": shuffled(DATA.assign(key=CODES)), "index": shuffled(DATA.set_axis(CODES)), "position": DATA}
    design = build_design(
        F,
        data[keyed],
        W=labelled(DENSE, CODES),
        errorlag=labelled(OTHER, NUMBERS, seed=1),
        ivarlag=(labelled(OTHER, CODES, seed=2), "x"),
        id="key" if keyed == "id" else None,
    )
    assert_same(design, build_design(F, DATA, W=DENSE, errorlag=OTHER, ivarlag=(OTHER, "x")))
    assert design.lagged[0].weights is design.error


def test_a_bare_matrix_beside_reordered_rows_is_refused():
    data, w = shuffled(DATA.set_axis(CODES)), labelled(DENSE, CODES)
    refused("errorlag has no ids", F, data, W=w, errorlag=OTHER)
    refused("W has no ids", F, data, W=OTHER, errorlag=w)
    design = build_design(F, data, W=w, errorlag=w.sparse)
    assert design.error is design.lag


def test_without_weights_id_fixes_the_order():
    data = DATA.assign(key=CODES)
    assert_same(build_design(F, shuffled(data), id="key"), build_design(F, data, id="key"))


@given(
    st.sampled_from([CODES, NUMBERS, list(range(N)), list(range(1, N + 1)), list(range(N))[::-1]]),
    st.sampled_from(["index", "column", "column and reset", "both"]),
    st.booleans(),
    st.none() | st.integers(0, 99),
    st.integers(0, 99),
)
def test_a_shuffled_labelled_frame_is_never_silently_wrong(ids, where, use_id, weights_seed, seed):
    data = DATA if where == "index" else DATA.assign(key=ids)
    data = shuffled(data.set_axis(ids) if where in ("index", "both") else data, seed)
    rows = data.reset_index(drop=True) if where == "column and reset" else data
    key = "key" if use_id and where != "index" else None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            design = build_design(F, rows, W=labelled(DENSE, ids, weights_seed), id=key)
    except SpatialEffError as error:
        assert key is None and where != "index" and "id=" in str(error)
    else:
        origin = pd.Index(DATA["y"]).get_indexer(design.y)
        np.testing.assert_array_equal(design.lag.toarray(), DENSE[np.ix_(origin, origin)])
