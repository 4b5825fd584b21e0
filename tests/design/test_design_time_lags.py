"""L(x) in a formula, against a merge on unit and period."""

import numpy as np
import pandas as pd
import pytest
from design_support import CODES, N, assert_same, column, frame, labelled, matrix, refused, shuffled

from spatialeff import DataWarning, SpatialEffError, spxtregress
from spatialeff._design import build_design

TICKS = [0, 1, 2, 4, 5, 6]  # nobody is seen in period 3
LONG = pd.concat([frame(seed=t).assign(unit=CODES, t=t) for t in TICKS], ignore_index=True)
HOLED = shuffled(LONG.sample(frac=0.9, random_state=0))
KEYS = {"id": "unit", "time": "t", "panel": True}


def earlier(data, name, order):
    past = data.set_index(["unit", data["t"] + order])[name]
    return pd.Series(past.reindex(pd.MultiIndex.from_frame(data[["unit", "t"]])).to_numpy(), data.index)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("L(x)", lambda d: earlier(d, "x", 1)),
        ("L(x, 2)", lambda d: earlier(d, "x", 2)),
        ("L(L(x))", lambda d: earlier(d, "x", 2)),
        ("L(log(z))", lambda d: np.log(earlier(d, "z", 1))),
        ("log(L(z))", lambda d: np.log(earlier(d, "z", 1))),
        ("I(x - L(x))", lambda d: d["x"] - earlier(d, "x", 1)),
        ("L(x * z)", lambda d: earlier(d, "x", 1) * earlier(d, "z", 1)),
        ("L(flag):z", lambda d: earlier(d, "flag", 1).astype(float) * d["z"]),
    ],
)
def test_lags_respect_units_and_gaps(term, expected):
    design, values = build_design(f"y ~ {term}", HOLED, **KEYS), expected(HOLED).dropna()
    assert design.index.equals(values.index)
    np.testing.assert_allclose(column(design, term), values)
    assert f"Dropped {len(HOLED) - len(values)} rows of {len(HOLED)} that lack the earlier" in design.notes[0]


def test_a_factor_is_lagged():
    design = build_design("y ~ L(C(k))", HOLED, **KEYS)
    np.testing.assert_array_equal(column(design, "L(C(k))[T.2]"), earlier(HOLED, "k", 1).dropna() == 2)


@pytest.mark.parametrize(
    "labels",
    [
        1950 + 10 * np.arange(7),
        2000 + np.arange(7) / 4,
        [str(year) for year in range(998, 1005)],
        pd.date_range("1999-01-01", periods=7, freq="YS"),
        pd.date_range("1999-11-30", periods=7, freq=pd.offsets.MonthEnd()),
        pd.date_range("1999-11-30", periods=7, freq=pd.offsets.BMonthEnd()),
        pd.date_range("2021-03-10", periods=7, freq="7D", tz="Europe/Paris"),
        pd.date_range("2020-01-01", periods=7, freq="QS").date,
        pd.period_range("2019Q3", periods=7, freq="Q"),
        pd.Categorical(list("gfedcba"), categories=list("gfedcba"), ordered=True),
    ],
    ids=lambda labels: str(labels[0]),
)
def test_any_labels_of_the_periods(labels):
    data = HOLED.assign(t=pd.Series(labels).array[HOLED["t"].to_numpy()])
    design, plain = build_design("y ~ L(x)", data, **KEYS), build_design("y ~ L(x)", HOLED, **KEYS)
    assert design.index.equals(plain.index)
    np.testing.assert_array_equal(column(design, "L(x)"), column(plain, "L(x)"))


@pytest.mark.parametrize("labels", [list("abcdefg"), [0, 2, 5, 6, 9, 11, 20]])
def test_periods_without_a_clear_step_and_the_remedy(labels):
    data = LONG.assign(t=np.array(labels)[LONG["t"]])
    refused(r"pandas.factorize\(data\[time\], sort=True\)", "y ~ L(x)", data, **KEYS)
    data["t"] = pd.factorize(data["t"], sort=True)[0]
    assert len(build_design("y ~ L(x)", data, **KEYS).y) == 5 * N


@pytest.mark.parametrize(
    ("term", "pattern"),
    [
        *((term, "whole number") for term in ("L(x, -1)", "L(x, 1.5)", "L()", "L(x, z)", "L(x, 1, 2)")),
        ("L(x, 9)", "No row has the earlier rows"),
        ("L(nothing)", "no column 'nothing'"),
    ],
)
def test_bad_lags(term, pattern):
    refused(pattern, f"y ~ {term}", LONG, **KEYS)


def test_a_lag_needs_a_panel_unless_the_function_is_the_users():
    refused("lag in time.*spxtregress", "y ~ L(x)", frame())
    assert build_design("y ~ L(x)", frame(), context={"L": np.exp}).names == ("Intercept", "L(x)")
    assert build_design("y ~ L + L(L)", LONG.rename(columns={"x": "L"}), **KEYS).names == ("L", "L(L)")


def test_a_missing_value_in_the_past_is_a_missing_value():
    data = LONG.assign(x=LONG["x"].mask(LONG.index == 0), y=LONG["y"].mask(LONG["t"] == 0))
    refused(r"'L\(x\)' in 1 row", "y ~ L(x)", data, **KEYS)
    assert len(build_design("y ~ L(x)", data, missing="drop", **KEYS).y) == 4 * N - 1


@pytest.mark.parametrize("data", [LONG, HOLED], ids=["balanced", "unbalanced"])
def test_predictions_and_effects(data):
    w = labelled(matrix(), CODES)
    fit = spxtregress("y ~ x + L(x) + I(L(x)**2)", data, w, ivarlag="L(x)", id="unit", time="t")
    by_hand = data.assign(past=earlier(data, "x", 1)).dropna()
    other = spxtregress("y ~ x + past + I(past**2)", by_hand, w, ivarlag="past", id="unit", time="t")
    np.testing.assert_allclose(fit.params, other.params)
    pd.testing.assert_series_equal(fit.predict(data=data.drop(columns="y")), other.predict())
    effects = fit.impacts(by="variable")
    assert list(effects.loc["total"].index) == ["x", "L(x)"]
    np.testing.assert_allclose(effects, other.impacts(by="variable"))
    assert_same(fit._fitted.design.rebuild(shuffled(data)), fit._fitted.design)
    with pytest.raises(SpatialEffError, match="one period is 1"):  # the step stays that of the fit
        fit.predict(data=data[data["t"] % 2 == 0])


@pytest.mark.parametrize("formula", ["y ~ L(y) + x", "y ~ past + x", "log(z) ~ L(log(z), 2)"])
def test_a_lagged_response_is_warned_of(formula):
    data = HOLED.assign(past=earlier(HOLED, "y", 1))
    with pytest.warns(DataWarning, match="Nickell"):
        build_design(formula, data, missing="drop", **KEYS)
    assert "Nickell" not in str(build_design(formula, data, missing="drop", effects="time", **KEYS).notes)
