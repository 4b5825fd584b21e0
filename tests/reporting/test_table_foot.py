"""The rows at the foot of a table, their marks, and a summary with hidden terms."""

import numpy as np
import pandas as pd
import pytest
from postestimation_support import panel_case

from spatialeff import (
    SpatialEffError,
    compare,
    compare_estimators,
    datasets,
    simulation,
    spmatrix,
    spregress,
    spxtregress,
)
from spatialeff._reporting import comparison_foot

DUMMIES = "y ~ x + z + C(state)"


@pytest.fixture(scope="module")
def simulated():
    rng, n = np.random.default_rng(0), 256
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "state": np.arange(n) // 8})
    data["y"] = data["x"] + rng.standard_t(4, n)
    return data, spmatrix.lattice(16, 16)


@pytest.fixture(scope="module")
def fits(simulated):
    return {est: spregress(DUMMIES, *simulated, est=est) for est in ("qml", "wil")}


def row(table, label):
    return list(table.to_frame(formatted=True).xs(label, level="term").iloc[0])


def text(shown):
    return " ".join(str(shown).split())


def test_absorbed_factors_and_hidden_dummies_share_a_row(simulated, fits):
    absorbed = spregress("y ~ x + z", *simulated, absorb="state", cluster="state")
    columns = [spregress("y ~ x + z", *simulated, vce="hc1"), fits["qml"], absorbed]
    table = compare(columns, drop="C(state)*")
    assert row(table, "State effects") == ["no", "yes", "yes"]
    assert row(table, "Std. errors") == ["unequal variances", "i.i.d.", "clustered by state, 32 clusters"]
    assert row(compare(columns, labels={"state": "Land"}), "Land effects") == ["no", "yes", "yes"]
    assert "State effects" not in str(compare(fits))
    for by in ("term", "variable"):
        assert "State effects" not in str(compare(fits, effects="total", by=by, stats=[]))
        assert "State effects" in str(compare(fits, effects="total", by=by, keep="x", stats=[]))


def test_period_dummies_are_time_effects(simulated):
    data = simulated[0].assign(unit=np.arange(256) % 64, year=np.arange(256) // 64)
    keys = {"data": data, "W": spmatrix.lattice(8, 8), "id": "unit", "time": "year"}
    columns = [spxtregress(formula, **keys) for formula in ("y ~ x", "y ~ x + C(year)")]
    table = compare([*columns, spxtregress("y ~ x", effects="twoways", **keys)], keep="x")
    assert row(table, "Time effects") == ["no", "yes", "yes"] and "Year" not in str(table)


def test_own_rows_and_notes_reach_every_format(simulated):
    rows = {
        "Controls": [False, True],
        "Mean": {"wil": 0.5},
        "Counties": 1200,
        "N": "many",
        "Std. errors": None,
    }
    table = compare_estimators("y ~ x", *simulated, est=["qml", "wil"], rows=rows, notes="Source: R&D.")
    cells = [["no", "yes"], ["", "0.500"], ["1,200"] * 2, ["many"] * 2]
    assert [row(table, label) for label in list(rows)[:4]] == cells
    formats = {"&": str(table), "&amp;": table.to_html() + table.to_markdown(), r"\&": table.to_latex()}
    for ampersand, shown in formats.items():
        assert f"Source: R{ampersand}D." in shown and "Controls" in shown and "Std. errors" not in shown


def test_the_printed_efficiency_is_of_the_rows_shown(fits):
    table, shown = compare(fits, drop="C(state)*"), ["x", "z", "lambda"]
    base, other = (np.linalg.det(fit.cov_params().loc[shown, shown]) for fit in fits.values())
    assert row(table, "Rel. efficiency")[1] == f"{(base / other) ** (1 / 3):.3f}"
    assert table.relative_efficiency.equals(compare(fits).relative_efficiency)
    base, other = (fit.impacts().loc[("total", "x"), "std_error"] for fit in fits.values())
    effects = compare(fits, effects="total", keep="x")
    assert row(effects, "Rel. efficiency")[1] == f"{(base / other) ** 2:.3f}"


def test_few_clusters_give_an_efficiency_only_for_few_rows(fits):
    clustered = {name: fit.with_vce(cluster="state") for name, fit in fits.items()}
    table = compare(clustered, keep="x")
    ratio = (clustered["qml"].bse["x"] / clustered["wil"].bse["x"]) ** 2
    assert table.relative_efficiency.isna().all() and row(table, "Rel. efficiency")[1] == f"{ratio:.3f}"
    assert "too few clusters" in text(compare(clustered))
    assert "share a shock" not in text(clustered["qml"])  # the dummies take it up


def test_efficiency_is_marked_where_it_misleads(monkeypatch):
    df, w = datasets.load("boston")
    qml, wil = (spregress("log(CMEDV) ~ RM + log(LSTAT)", df, w, est=est) for est in ("qml", "wil"))
    columns = {"A": qml, "B": qml.with_vce("oim"), "C": qml.with_vce("hc1"), "D": wil}
    table = compare(columns)
    assert [cell.lstrip("0123456789.") for cell in row(table, "Rel. efficiency")] == ["", "", "†", "‡"]
    assert wil.hausman(qml).pvalue < 0.001 and "Hausman test (D: p<0.001)" in text(table)
    assert r"\rlap{$^\ddagger$}" in table.to_latex() and "No Hausman" not in str(table)
    monkeypatch.setattr(comparison_foot, "MOST_TESTED_ROWS", 100)
    assert "no Hausman test was run" in text(compare(columns))


def test_a_hausman_test_that_cannot_run_gives_a_note(simulated):
    data = simulated[0]
    columns = {"A": spregress("y ~ x", data), "B": spregress("y ~ x", data[::-1], est="wil")}
    assert "No Hausman test against A is possible for B" in text(compare(columns))


def test_likelihoods_that_cannot_be_compared_are_marked(simulated):
    data, w = simulated
    columns = {
        "kernel": spregress("y ~ x", data, w, est="np"),
        "ml": spregress("y ~ x", data, w, est="ml"),
        "linear": spregress("y ~ x + z", data),
        "tgh": spregress("y ~ x", data, w, est="tgh"),
        "held": spregress(DUMMIES, data, w, est="tgh"),
        "doubled": spregress("I(2 * y) ~ x", data, w),
    }
    table = compare(columns, stats="llf")
    marked = [name for name, cell in zip(columns, row(table, "Log-likelihood"), strict=True) if "§" in cell]
    assert marked == ["kernel", "held", "doubled"] and "is not that of ml" in text(table)
    assert "not a maximum" in text(columns["held"]) and "not comparable" not in text(columns["tgh"])
    assert "§" not in str(compare(columns))
    panels = compare([panel_case(False).fit, panel_case(True).fit], stats="aic")
    assert ["§" in cell for cell in row(panels, "AIC")] == [False, True]


def test_a_summary_hides_terms_and_says_so(fits):
    fit = fits["qml"]
    summary = fit.summary(drop="C(state)*")
    assert "Not shown 31 dummies for state" in text(summary) and "[T." not in summary._repr_html_()
    assert "chi2(34)" in str(summary) and "Not shown" not in str(fit)
    starts = [line.split(" ")[0] for line in str(fit.summary(keep=["z", "x"])).splitlines()]
    assert [start for start in starts if start in fit.params] == ["z", "x"]
    with pytest.raises(SpatialEffError, match="no term"):
        fit.summary(keep="w")


@pytest.fixture(scope="module")
def unequal():
    w = simulation.design_weights(300)
    return simulation.simulate(w, scale="loglinear").assign(g=np.arange(300) % 12), w


def test_advice_is_shown_but_not_exported(unequal):
    table = compare([spregress("y ~ x1", *unequal)])
    assert all("Use heteroskedastic=True." in text(shown) for shown in (table, table._repr_html_()))
    notes = table.to_frame(formatted=True).attrs["notes"]
    for exported in (table.to_latex(), table.to_markdown(), table.to_html(), " ".join(notes)):
        assert "unequal variances" in exported and "heteroskedastic" not in exported


def test_without_notes_only_the_legends_of_what_is_shown_remain(unequal):
    fit = spregress("y ~ x1", *unequal)
    for rows, starts in (({}, ["Standard", "*", "†"]), ({"Rel. efficiency": None}, ["Standard", "*"])):
        table = compare([fit, fit.with_vce("hc1")], notes=False, rows=rows)
        assert [note.split()[0] for note in table.to_frame(formatted=True).attrs["notes"]] == starts


def test_a_row_tells_the_models_of_the_variances_apart(unequal):
    columns = [spregress("y ~ x1", *unequal, heteroskedastic=how) for how in (False, True, "x1")]
    columns.append(spregress("y ~ x1", *unequal, est="wil", heteroskedastic=True))
    assert row(compare(columns), "Variances") == ["equal", "unequal", "scale on x1", "automatic scale"]
    assert "Variances" not in str(compare(columns[:1]))


def test_a_tied_response_is_noted_for_the_columns_that_it_harms(simulated):
    data = simulated[0].assign(y=lambda df: (2 * df["y"]).round())
    with pytest.warns(UserWarning, match="heavily tied"):
        table = compare_estimators("y ~ x", data, simulated[1], est=["qml", "wil"])
    assert "\nwil: the response is heavily tied" in table.to_latex()


def test_a_clustered_column_is_rated_by_its_standard_errors(simulated):
    plain, terms = spregress("y ~ x + z", *simulated), ["x", "z", "lambda"]
    clustered = plain.with_vce(cluster="state")
    table = compare({"A": plain, "B, clustered": clustered}, labels={"state": "Land"})
    ratio = ((plain.bse / clustered.bse)[terms] ** 2).prod() ** (1 / 3)
    assert row(table, "Rel. efficiency")[1] == f"{ratio:.3f}†"
    assert "relative to A. It is the geometric mean" in text(table)
    three = compare({"A": plain, "B, clustered": clustered, "C": plain.with_vce("hc3")})
    assert "For “B, clustered” it is the geometric mean" in text(three)
    assert row(table, "Std. errors")[1] == "clustered by Land, 32 clusters" and "32 clusters" in str(table)
    base, other = (np.linalg.det(fit.cov_params().loc[terms, terms]) for fit in (plain, clustered))
    assert table.relative_efficiency.iloc[1] == pytest.approx((base / other) ** (1 / 3))


def test_the_notes_name_the_response_the_kind_of_clustering_and_a_missing_likelihood(simulated):
    jackknife = spregress("y ~ x", *simulated, cluster="state")
    alike = text(compare([jackknife, jackknife], labels={"y": "Output"}))
    assert "Dependent variable: Output. Clustered errors are the jackknife's (CR3), with t" in alike
    other = spregress("z ~ x", *simulated, heteroskedastic=True)
    table = compare(
        {"A": jackknife, "B": jackknife.with_vce("cr1", cluster="state"), "C": other}, stats="llf"
    )
    assert "Dependent variable: y in A, B; z in C." in text(table)
    assert "(CR3) in A; the sandwich's (CR1) in B" in text(table)
    assert "There is no likelihood for C." in text(table)
    assert "jackknife’s" in table.to_latex() and "textquotesingle" not in table.to_latex()
    assert "Dependent" not in text(compare([jackknife], notes=False))


def test_a_table_says_what_a_score_with_effects_and_a_scale_needs(simulated):
    fit = spregress("y ~ x", *simulated, est="wil", absorb="state", heteroskedastic=True)
    assert "A: consistent if the errors are symmetric" in text(compare({"A": fit}))


def test_arguments_by_position_are_shown_the_right_form(fits):
    with pytest.raises(TypeError, match=r"compare\(\[a, b\]\)"):
        compare(*fits.values())
    with pytest.raises(TypeError, match="write_text"):
        compare(fits).to_latex("table.tex")
