"""Long data to blocks of periods, and the panels that are refused."""

import numpy as np
import pandas as pd
import pytest
from design_support import CODES, N, assert_same, frame, labelled, matrix, refused, shuffled

from spatialeff._commands.panel import spxtregress
from spatialeff._design import build_design
from spatialeff._errors import SpatialEffError

YEARS = [1999, 2000, 2001]
DENSE = matrix()
LONG = pd.concat([frame(seed=year).assign(unit=CODES, year=year) for year in YEARS], ignore_index=True)
KEYS = {"W": labelled(DENSE, CODES), "id": "unit", "time": "year", "panel": True}
F = "y ~ x + C(k)"
CLEAN = build_design(F, LONG, ivarlag="x", **KEYS)


def test_rows_are_blocks_of_periods_in_the_order_of_the_weights():
    assert CLEAN.names == ("x", "C(k)[T.2]", "C(k)[T.3]", "C(k)[T.4]", "W(x)") and not CLEAN.intercept
    assert (CLEAN.panel.units.tolist(), CLEAN.panel.periods.tolist()) == (CODES, YEARS)
    np.testing.assert_array_equal(CLEAN.y, LONG["y"])
    np.testing.assert_allclose(CLEAN.X[:, -1], np.kron(np.eye(3), DENSE) @ LONG["x"], atol=1e-14)
    assert build_design("y ~ 0 + x + C(k)", LONG, ivarlag="x", **KEYS).names == CLEAN.names


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        (LONG, {}),
        (LONG.astype({"unit": "category", "year": "category"}), {}),
        (
            LONG.assign(
                unit=LONG["unit"].astype(int), year=pd.to_datetime(LONG["year"].astype(str), format="%Y")
            ),
            {},
        ),
        (LONG.set_index(["unit", "year"]), {"id": None, "time": None}),
        (LONG.set_index(["unit", "year"]).rename_axis([None, None]), {"id": None, "time": None}),
        (LONG.set_index(["year", "unit"]), {}),
        (LONG.set_index(["year", "unit"]), {"time": None}),
        (LONG.set_index(["year", "unit"]), {"id": None}),
    ],
)
def test_any_row_order_and_any_place_for_the_keys(data, keys):
    data = shuffled(data)
    design = build_design(F, data, ivarlag="x", **(KEYS | keys))
    assert_same(design, CLEAN)
    pd.testing.assert_series_equal(design.series(design.y, "y"), data["y"])


@pytest.mark.parametrize("w", [DENSE, labelled(DENSE, range(N))], ids=["bare", "from zero"])
def test_weights_without_labels(w):
    keys = KEYS | {"W": w, "ivarlag": "x"}
    assert_same(build_design(F, shuffled(LONG.assign(unit=np.tile(range(1, N + 1), 3))), **keys), CLEAN)
    assert_same(build_design(F, LONG.assign(unit=sorted(CODES) * 3), **keys), CLEAN)
    refused("has no ids", F, LONG, **keys)


@pytest.mark.parametrize(
    ("formula", "data", "keys", "pattern"),
    [
        (F, pd.concat([LONG, LONG[4:5]]), {}, rf"more than one row.*\('{CODES[4]}', 1999\)"),
        (F, LONG[:N], {}, "not identified.*one period"),
        (F, LONG, {"time": None}, "needs id= and time="),
        (F, LONG, {"time": "unit"}, "both name 'unit'"),
        (F, LONG, {"id": "year", "time": "unit"}, "does not hold the ids"),
        (F, LONG.assign(year=LONG["year"].mask(LONG.index == 5)), {}, "'year' is missing in rows 5"),
        ("y ~ x + g", LONG, {}, r"'g\[T.b\]' is constant within units.*'g\[T.c\]'"),
        ("y ~ x + c", LONG.assign(c=np.tile(np.arange(N) / 7 + 1e6, 3)), {}, "'c' is constant within units"),
        ("y ~ x + year", LONG, {"effects": "twoways"}, "'year' is constant within periods"),
        (
            "y ~ age",
            LONG.assign(age=LONG["year"] - np.tile(range(N), 3)),
            {"effects": "twoways"},
            "'age' is a unit's",
        ),
        (
            "y ~ x + c",
            LONG.assign(c=LONG["x"] + np.tile(range(N), 3)),
            {},
            "'c' is a linear.*'x'.*fixed effects",
        ),
        (F, LONG.assign(y=np.tile(range(N), 3)), {}, "not identified.*'y' is constant"),
        (F, LONG, {"W": labelled(1 - np.eye(N), CODES), "effects": "twoways"}, "equal-sized groups"),
    ],
)
def test_bad_panels_are_refused(formula, data, keys, pattern):
    refused(pattern, formula, data, **(KEYS | keys))


def test_period_dummies_and_no_regressors_are_allowed():
    assert len(build_design("y ~ x + C(year)", LONG.set_index(["unit", "year"]), **KEYS).names) == 3
    assert build_design("y ~ 1", LONG, **KEYS).X.shape == (3 * N, 0)


def test_dropping_takes_rows_and_says_so():
    data = LONG.assign(x=LONG["x"].mask(LONG.index == N + 1)).drop(6)
    refused(f"'x' in 1 row.*id '{CODES[1]}'.*drops these rows", F, data, **KEYS)
    design = build_design(F, shuffled(data), missing="drop", normalize="row", **KEYS)
    assert_same(design, build_design(F, data.dropna(), normalize="row", **KEYS))
    kept = data.dropna().index
    expected = np.kron(np.eye(3), DENSE)[np.ix_(kept, kept)]
    np.testing.assert_allclose(design.lag.toarray(), expected / expected.sum(axis=1, keepdims=True))
    assert "Dropped 1 row of 119" in design.notes[0]
    assert_same(design.rebuild(data), design)


def test_a_period_or_a_unit_that_is_wholly_missing_leaves_the_panel_balanced():
    data = LONG.assign(x=LONG["x"].mask((LONG["year"] == 1999) | (LONG["unit"] == CODES[0])))
    design = build_design(F, data, missing="drop", **KEYS)
    assert design.is_plain_panel and design.lag.shape == (N - 1, N - 1)
    assert design.panel.periods.tolist() == YEARS[1:]
    assert_same(design.rebuild(data), design)


def test_a_panel_is_rebuilt_for_other_periods():
    last = CLEAN.rebuild(shuffled(LONG[2 * N :]))
    assert last.panel.periods.tolist() == [2001]
    np.testing.assert_array_equal(last.X, CLEAN.X[2 * N :])
    with pytest.raises(SpatialEffError, match="unbalanced"):
        CLEAN.rebuild(LONG[1:])


def test_a_shuffled_panel_gives_the_same_fit_and_predictions():
    fit = spxtregress(F, LONG, W=KEYS["W"], id="unit", time="year")
    data = shuffled(LONG)
    other = spxtregress(F, data.set_index(["unit", "year"]), W=labelled(DENSE, CODES, seed=1))
    np.testing.assert_allclose(other.params, fit.params, rtol=1e-6)
    np.testing.assert_allclose(other.predict(), fit.predict()[data.index], rtol=1e-5)
    np.testing.assert_allclose(fit.predict(data=data), fit.predict()[data.index])
