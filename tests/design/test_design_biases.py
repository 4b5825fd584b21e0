"""The summary names the biases that the design reveals, and no message leads into one unawares."""

import numpy as np
import pandas as pd
import pytest
from design_support import refused, shuffled
from scipy import sparse

from spatialeff import DataWarning, spmatrix, spregress, spxtregress
from spatialeff._design import build_design

N, W = 100, spmatrix.lattice(10, 10, kind="queen", normalize="row")
KEYS = {"W": W, "id": "unit", "time": "t"}


def simulated(periods, seed=0):
    """A static panel with λ = 0.5 and a slope of 1."""
    x, errors = (rng := np.random.default_rng(seed)).normal(size=(2, N, periods))
    y = np.linalg.solve(np.eye(N) - 0.5 * W.sparse.toarray(), 9 + x + rng.normal(size=(N, 1)) + errors)
    index = pd.MultiIndex.from_product([range(N), range(periods)], names=["unit", "t"])
    wy = W.sparse @ y
    return pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "wy": wy.ravel()}, index).reset_index()


LONG = simulated(6)


def shifted(name, by=1):
    return LONG.groupby("unit")[name].shift(by)


@pytest.mark.parametrize(
    ("formula", "past"),
    [
        ("y ~ x + past", shifted("y")),
        ("y ~ x + past", shifted("y", 2)),
        ("y ~ x + past", shifted("y").fillna(0)),
        ("y ~ x + past", shifted("y").astype("float32")),
        ("y ~ x + past", shifted("wy")),
        ("y ~ x + scale(past)", shifted("y")),
        ("y ~ x + x:past", shifted("y")),
        ("log(y) ~ x + past", shifted("y")),
        ("log(y) ~ x + past", np.log(shifted("y"))),
    ],
)
def test_a_lagged_response_is_named(formula, past):
    data = shuffled(LONG.assign(past=past, t=LONG["t"].map(dict(enumerate("JFMAmj")))).dropna())
    with pytest.warns(DataWarning, match="past.*Nickell"):
        fit = spxtregress(formula, data, **KEYS)
    assert "Nickell" in str(fit)


def test_other_regressors_are_not_taken_for_it():
    event = (LONG["unit"] == 3) & (LONG["t"] >= 2)
    data = LONG.assign(past=shifted("x"), event=event, rare=(LONG["unit"] == 3) & (LONG["t"] == 1)).dropna()
    for formula in ("y ~ x + past + C(t)", "rare ~ x + event", "I(y + 1e7 * unit) ~ I(x + 1e7 * unit)"):
        assert build_design(formula, data, panel=True, **KEYS).notes == ()


@pytest.mark.parametrize("periods", [2, 5])
def test_a_stacked_panel_is_told_how_far_its_errors_fall_short(periods):
    data, w = simulated(periods), sparse.kron(W.sparse, sparse.eye(periods))
    stacked, right = spregress("y ~ x + C(unit)", data, w), spxtregress("y ~ x", data, **KEYS)
    assert stacked.params["x"] == pytest.approx(right.params["x"], rel=1e-5)
    shortfall = 1 - stacked.bse["x"] / right.bse["x"]
    by_hand = pd.get_dummies(data[["y", "x", "unit"]], columns=["unit"], drop_first=True, dtype=float)
    for design in (build_design("y ~ x + C(unit)", data, W=w), build_design("y ~ .", by_hand, W=w)):
        (note,) = design.notes
        assert "99 dummies" in note and "spxtregress" in note
        assert int(note.partition("%")[0].split()[-1]) == pytest.approx(100 * shortfall, abs=1)
    assert "spxtregress" in str(stacked)
    assert build_design("y ~ x + C(t)", data, W=w).notes == ()


def test_dropping_states_the_weight_that_was_lost():
    data = LONG[LONG["t"] == 0].reset_index(drop=True)
    gone = (data.index % 7 == 0).astype(bool)
    holed = data.assign(y=data["y"].mask(gone))
    refused("missing='drop'.*biases the spatial coefficients", "y ~ x", holed, W=W)
    lost = W.sparse.toarray()[np.ix_(~gone, gone)].sum() / (~gone).sum()
    for keywords in ({"W": W}, {"errorlag": W}, {"ivarlag": (W, "x")}):
        note = build_design("y ~ x", holed, missing="drop", normalize="row", **keywords).notes[-1]
        assert f"lost {lost:.0%}" in note and "biased" in note
    assert "bias" not in " ".join(build_design("y ~ x", holed, missing="drop").notes)
    two_maps = sparse.block_diag([W.sparse, W.sparse])
    both = pd.concat([data, data.assign(y=np.nan)], ignore_index=True)
    assert "bias" not in " ".join(build_design("y ~ x", both, W=two_maps, missing="drop").notes)


def test_units_that_do_not_exist_leave_lambda_unbiased():
    estimates, dense = [], W.sparse.toarray()
    for seed in range(12):
        rng, periods = np.random.default_rng(seed), []
        effects = rng.normal(size=N)
        for t in range(6):
            units = np.flatnonzero(rng.random(N) > 0.15 * (t > 0))
            links, (x, errors) = dense[np.ix_(units, units)], rng.normal(size=(2, len(units)))
            links = links / np.maximum(links.sum(axis=1, keepdims=True), 1e-300)
            y = np.linalg.solve(np.eye(len(units)) - 0.5 * links, x + effects[units] + errors)
            periods.append(pd.DataFrame({"unit": units, "t": t, "x": x, "y": y}))
        estimates.append(spxtregress("y ~ x", pd.concat(periods), normalize="row", **KEYS).params["lambda"])
    assert abs(np.mean(estimates) - 0.5) < 3 * np.std(estimates, ddof=1) / np.sqrt(12)


def test_a_period_dummy_is_not_lagged_for_the_sake_of_one_island():
    data = LONG[~((LONG["t"] == 2) & LONG["unit"].isin([1, 10, 11]))]
    design = build_design("y ~ x + C(t)", data, ivarlag=True, normalize="row", panel=True, **KEYS)
    assert [name for name in design.names if name.startswith("W")] == ["W(x)"]
    assert "In W, 1 row lost every neighbour." in design.notes


def test_lags_that_repeat_their_regressors_are_left_out_unless_named():
    fit = spxtregress("y ~ x + C(t)", LONG, ivarlag=True, **KEYS)
    pd.testing.assert_series_equal(fit.params, spxtregress("y ~ x + C(t)", LONG, ivarlag="x", **KEYS).params)
    assert "ivarlag leaves out 'W(C(t)[T.1])'" in " ".join(str(fit).split())
    np.testing.assert_allclose(fit.predict(data=LONG, W=W), fit.predict())
    refused("collinear.*ivarlag='x1", "y ~ x + C(t)", LONG, ivarlag="x + C(t)", panel=True, **KEYS)
    keys = KEYS | {"W": spmatrix.lattice(10, 10)}  # row sums that differ tell the lags apart
    assert len(build_design("y ~ x + C(t)", LONG, ivarlag=True, panel=True, **keys).names) == 12
