"""The notes in which a fit reports on its own assumptions."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from spatialeff import compare, datasets, simulation, spmatrix, spregress, spxtregress
from spatialeff._postestimation.self_check import self_check

W = simulation.design_weights(900)
UNEQUAL, CORRELATED, SKEWED = "variances are unequal", "residuals are correlated", "estimate itself"


def text(thing):
    return " ".join(str(thing).split())


def fit(df, **keywords):
    return spregress("y ~ x1", data=df, W=W, **keywords)


@pytest.mark.parametrize("errors", ["normal", "t2", "lognormal", "bimodal"])
def test_iid_samples_seldom_get_a_note(errors):
    w = simulation.design_weights(150)
    samples = (simulation.simulate(w, errors=errors, seed=seed) for seed in range(25))
    assert sum("Note:" in str(spregress("y ~ x1", data=df, W=w)) for df in samples) <= 2


@pytest.mark.parametrize("scale", ["loglinear", "v", "bounded"])
def test_unequal_variances_are_named_with_their_driver_and_remedy(scale):
    df = simulation.simulate(W, scale=scale)
    summary = text(fit(df))
    assert UNEQUAL in summary and "Use heteroskedastic=True." in summary
    assert "with x1" in summary
    assert "Use heteroskedastic" not in text(fit(df, heteroskedastic=True))


def test_a_scale_that_follows_the_number_of_neighbours_is_caught():
    blocks = [(1 - np.eye(size)) / (size - 1) for size in [2] * 50 + [10] * 10]
    w = sparse.block_diag(blocks, format="csr")
    summary = text(spregress("y ~ x1", data=simulation.simulate(w, scale="neighbours"), W=w))
    assert "with the number of neighbours" in summary and "lambda may be biased" in summary


def test_the_stated_change_is_that_of_whites_standard_error():
    df = simulation.simulate(W, scale="v", lam=0)
    plain, white = (spregress("y ~ x1", data=df, vce=vce) for vce in ("eim", "hc1"))
    stated = float(text(plain).split("roughly ")[1].split("%")[0]) / 100
    assert stated == pytest.approx(white.bse["x1"] / plain.bse["x1"] - 1, abs=0.15)
    assert UNEQUAL not in text(white)  # least squares needs nothing more


def test_a_clear_but_tiny_difference_is_not_mentioned():
    df = simulation.simulate(spmatrix.lattice(200, 200), lam=0, scale=lambda x: np.exp(0.04 * x["x1"]))
    found = spregress("y ~ x1", data=df)
    assert found.diagnostics().loc["Heteroskedasticity", "p_value"] < 1e-6 and UNEQUAL not in text(found)


def test_skewness_puts_the_estimate_in_doubt_and_changes_the_claim():
    df = simulation.simulate(W, scale="loglinear", errors="lognormal")
    summary = text(fit(df, est="wil"))
    assert SKEWED in summary and "only if the errors are symmetric" in summary
    assert SKEWED not in text(fit(df))
    assert SKEWED not in text(fit(simulation.simulate(W, scale="loglinear"), est="wil"))
    assert "every other quantile" in text(fit(simulation.simulate(W, errors="lognormal"), est="wil"))
    mended = text(fit(df, est="wil", heteroskedastic=True))
    assert "median if the errors are symmetric or" in mended and "Scale automatic" in mended
    assert "equation's median. Effects" in text(fit(df, est="l1", heteroskedastic=True))


def test_standard_errors_alone_do_not_mend_the_estimate():
    summary = text(fit(simulation.simulate(W, scale="v"), est="wil", vce="hc3"))
    assert "estimate still assumes equal variances" in summary and "should be roughly" not in summary


@pytest.mark.filterwarnings("ignore::spatialeff.DataWarning")  # the clusters are few
def test_few_clusters_do_not_hide_unequal_variances():
    df = simulation.simulate(W, scale="loglinear").assign(g=np.arange(900) % 6)
    summary = text(fit(df, cluster="g"))
    assert "estimate still assumes equal variances" in summary and "ignores the clusters" in summary


@pytest.mark.parametrize("errors", [{"vce": "hc3"}, {"cluster": "g"}])
def test_robust_errors_get_no_iid_claim(errors):
    summary = text(fit(simulation.simulate(W).assign(g=np.arange(900) % 50), est="wil", **errors))
    assert UNEQUAL not in summary and "i.i.d." not in summary and "estimate assumes equal ones" in summary


def test_the_remedy_offers_the_driver_as_a_formula_where_one_is_taken():
    df = simulation.simulate(W, scale="loglinear")
    assert "heteroskedastic='x1'" in text(fit(df)) and "heteroskedastic='" not in text(fit(df, est="2sls"))


def test_a_scale_formula_is_checked_for_what_it_leaves():
    df = simulation.simulate(W, scale="v")
    wrong, right = fit(df, heteroskedastic="x1"), fit(df, heteroskedastic="log(sigma)")
    assert "formula leaves unequal" in text(wrong) and "formula leaves" not in text(right)
    assert "Scale log-linear in log(sigma);" in text(right)


def test_diagnostics_are_net_of_a_modelled_scale():
    df = simulation.simulate(W, scale="loglinear")
    assert fit(df).diagnostics().loc["Heteroskedasticity", "p_value"] < 1e-6
    assert fit(df, est="wil", heteroskedastic=True).diagnostics()["p_value"].min() > 0.001


def test_correlated_residuals_are_named_until_they_are_modelled():
    df = simulation.simulate(W, beta=[1, 3], rho=0.6)
    assert CORRELATED in text(fit(df)) and "errorlag=" in text(fit(df))
    assert CORRELATED not in text(fit(df, errorlag=W))
    assert CORRELATED not in text(fit(df.assign(g=np.arange(900) % 50), cluster="g"))


def test_a_clustered_fit_is_not_told_to_add_the_error_lag_that_it_has():
    df, w = datasets.load("boston")
    plain, lagged = (text(spregress("CMEDV ~ RM", df, w, errorlag=m, cluster="TOWN")) for m in (None, w))
    assert "share a shock" in plain and "errorlag=" in plain
    assert "allows only the error lag" in lagged and "errorlag=" not in lagged


def test_clusters_head_the_columns_with_t_and_give_f_tests():
    summary = text(fit(simulation.simulate(W, clusters=40), cluster="cluster"))
    assert "t P>|t|" in summary and "F(2, 39)" in summary


def test_a_table_groups_the_notes_and_says_what_each_column_assumes():
    df = simulation.simulate(W, scale="v")
    table = text(compare({"A": fit(df), "B": fit(df, est="2sls"), "C": fit(df, heteroskedastic=True)}))
    assert "Std. errors i.i.d. i.i.d. unequal variances" in table and "A, B: unequal variances" in table


@pytest.mark.parametrize(
    ("fault", "notes"), [({}, []), ({"scale": "v"}, [UNEQUAL]), ({"rho": 0.7}, [CORRELATED])]
)
@pytest.mark.parametrize("effects", ["individual", "twoways"])
def test_panels(fault, notes, effects):
    w = simulation.design_weights(200)
    periods = {t: simulation.simulate(w, beta=[1, 3], seed=t, **fault) for t in range(5)}
    panel = pd.concat(periods, names=["year", "unit"]).reset_index()
    summary = text(spxtregress("y ~ x1", data=panel, W=w, id="unit", time="year", effects=effects))
    assert [note for note in (UNEQUAL, CORRELATED) if note in summary] == notes


def test_the_check_is_made_once():
    fitted = fit(simulation.simulate(W, scale="v"))._fitted
    assert self_check(fitted) is self_check(fitted)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("boston", "log(CMEDV) ~ CRIM + I(NOX**2) + I(RM**2) + log(DIS) + PTRATIO + log(LSTAT)"),
        ("elect80", "log(pc_turnout) ~ log(pc_college) + log(pc_homeownership) + log(pc_income)"),
    ],
)
@pytest.mark.filterwarnings("ignore::spatialeff.DataWarning")  # four counties are islands
def test_it_fires_on_real_data(name, formula):
    df, w = datasets.load(name)
    assert UNEQUAL in text(spregress(formula, data=df, W=w))


@pytest.mark.filterwarnings("ignore:The response is heavily tied")  # some counties had none
def test_it_fires_for_the_southern_homicides(restricted):
    df = pd.read_csv(restricted / "south_homicide" / "data.csv")
    w = spmatrix.read(restricted / "south_homicide" / "w_queen.csv")
    formula = "hrate ~ ln_population + ln_pdensity + gini"
    summary = text(spregress(formula, data=df, W=w, id="id", normalize="spectral", est="np", score="spline"))
    assert UNEQUAL in summary and SKEWED in summary
