"""A panel's LM tests, and its test of serial correlation."""

import json
from pathlib import Path

import numpy as np
import pytest
from panel_support import PRODUC, reference
from reference.make_panel_figures import panel

from spatialeff import lm_tests, spmatrix, spxtregress

DATA, W = panel()
KEYS, SERIAL = {"id": "unit", "time": "year"}, "Serial correlation"


def test_pooled_lm_tests_are_spregs():
    figures = json.loads((Path(__file__).parents[1] / "reference/panel_figures.json").read_text())
    found = lm_tests("y ~ x + z", DATA, W, effects="pooled", **KEYS)["statistic"]
    np.testing.assert_allclose(found[1:], figures["LMtests"])
    assert found["LM error"] * (1 - 3 / len(DATA)) ** 2 == pytest.approx(figures["panel_LMerror"])


@pytest.mark.parametrize("share", [1, 0.85])
@pytest.mark.parametrize("effects", ["pooled", "individual", "time", "twoways"])
def test_lm_tests_are_the_dense_formulas(effects, share):
    data, queen = DATA.sample(frac=share, random_state=0), spmatrix.lattice(6, 6, kind="queen")
    unit, year, y, x = (data[name].to_numpy() for name in ("unit", "year", "y", "x"))
    w, m = (v.sparse.toarray()[np.ix_(unit, unit)] * (year[:, None] == year) for v in (W, queen))
    units, years, eye = np.eye(36)[unit], np.eye(4)[year], np.eye(len(y))
    D = {"pooled": 0 * years, "individual": units, "time": years, "twoways": np.c_[units, years]}[effects]
    Q, P = (eye - Z @ np.linalg.pinv(Z, 1e-10) for Z in (D, np.c_[D, np.ones(len(y)), x]))
    e, r, free = P @ y, np.trace(Q), np.trace(P)
    s2, A = e @ e / r, [Q @ (v + v.T) @ Q / 2 for v in (w, m)]
    A = [a - np.trace(a) / r * Q for a in A]
    shift = P @ w @ (y - e)
    score = np.array([e @ A[0] @ e + e @ shift, e @ A[1] @ e]) / s2
    V = np.array([[2 * np.trace(a @ b) for a in A] for b in A]) + np.diag([shift @ shift / s2, 0])
    (lag, error), both = score**2 / np.diag(V), score @ np.linalg.solve(V, score)
    B = P @ (m + m.T) @ P / 2
    mean = np.trace(B) / free
    z = (e @ m @ e / (e @ e) - mean) / np.sqrt(
        (2 * np.trace(B @ B) + np.trace(B) ** 2) / (free * (free + 2)) - mean**2
    )
    found = lm_tests("y ~ x", data, W, errorlag=queen, effects=effects, **KEYS)
    np.testing.assert_allclose(found["statistic"], [z, lag, both - error, error, both - lag, both])


def test_serial_correlation_respects_gaps():
    data = panel(periods=8)[0].query("year != 4").sample(frac=0.9, random_state=0)
    fit = spxtregress("y ~ x", data, W, **KEYS)
    change = data.assign(e=fit.resid).pivot(index="year", columns="unit", values="e").reindex(range(8)).diff()
    squares = (change**2 + change.shift() ** 2) / 4
    totals = (change * change.shift() + squares).sum()
    expected = totals.sum() / squares.sum().sum(), totals.sum() / np.linalg.norm(totals)
    assert tuple(fit.diagnostics().loc[SERIAL, ["estimate", "statistic"]]) == pytest.approx(expected)


def test_effects_left_in_the_errors_are_serial_correlation():
    assert spxtregress("y ~ x", DATA, W, effects="time", **KEYS).diagnostics().loc[SERIAL, "p_value"] < 0.01


def test_where_there_is_no_test_of_serial_correlation():
    named = DATA.assign(year=DATA.year.map(dict(enumerate("abcd"))))
    for data, reason in ((DATA[DATA.year < 2], "three periods"), (named, "evenly spaced")):
        assert reason in spxtregress("y ~ x", data, W, **KEYS).diagnostics().loc[SERIAL, "note"]


def test_munnells_states_are_serially_correlated(restricted):
    data, w = reference(restricted, "produc", "w_usaww")
    fit = spxtregress(PRODUC, data, w, id="id", time="year")
    clustered, text = fit.with_vce(cluster="id"), " ".join(str(fit).split())
    assert fit.diagnostics().loc[SERIAL, "p_value"] < 0.001
    assert f"{(clustered.bse / fit.bse).max():.2f} times as large. Use cluster='id'" in text
    assert "over time" not in " ".join(str(clustered).split())
