"""A program written against the first release: every public name, keyword and attribute, used once.

It checks that each is still understood, and returns the same kind of thing. The numbers are in
test_release_figures.py. Do not edit it to follow a change: users cannot edit their programs either.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialeff
from spatialeff import (
    Comparison,
    ConvergenceWarning,
    DataWarning,
    Fit,
    SpatialEffError,
    SpatialEffWarning,
    compare,
    compare_estimators,
    datasets,
    distributions,
    lm_tests,
    sarflex,
    sarnp,
    simulation,
    spmatrix,
    spregress,
    spxtregress,
)

pytestmark = pytest.mark.filterwarnings("ignore::spatialeff.SpatialEffWarning")

FORMULA = "CRIME ~ INC + HOVAL"
TERMS = ["Intercept", "INC", "HOVAL", "lambda"]
COLUMNS = ["estimate", "std_error", "z", "p_value", "ci_low", "ci_high"]
DF, W = datasets.load("columbus")

DESIGN = {"ivarlag": "INC", "id": "id", "normalize": "row", "missing": "drop"}
ROUTE = {"method": "exact", "seed": 1}
BOOTSTRAP = {"vce": "bootstrap", "reps": 8, "n_jobs": 1, "progress": False}
TABLE = {
    "baseline": "qml",
    "labels": {"INC": "Income"},
    "digits": 2,
    "keep": ["INC", "HOVAL"],
    "drop": "HOVAL",
    "z": True,
    "stars": [0.1, 0.05],
    "effects": ["direct", "total"],
    "by": "variable",
    "stats": ["nobs", "llf", "aic", "bic", "pseudo_r2", "relative_efficiency"],
}
# The release took each of these as None, meaning not given, whatever the command's estimator.
NOT_GIVEN = dict.fromkeys(
    [
        *("dvarlag", "errorlag", "ivarlag", "id", "normalize", "vce", "start", "max_steps", "score", "ranks"),
        *("heteroskedastic", "impower", "variant", "basis", "degree", "reps", "n_jobs", "progress"),
    ]
)


@pytest.fixture(scope="module")
def fit():
    return spregress(FORMULA, DF, W, est="ml")


@pytest.fixture(scope="module")
def panel():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(64, 2)), columns=["y", "x"])
    return frame.assign(unit=np.repeat(range(16), 4), year=np.tile(range(4), 16)), spmatrix.lattice(4, 4)


@pytest.fixture
def plt():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    yield pyplot
    pyplot.close("all")


def same(one, other):
    return one.params.equals(other.params) and one.bse.equals(other.bse)


def test_the_version_errors_and_warnings():
    assert isinstance(spatialeff.__version__, str)
    assert issubclass(SpatialEffError, ValueError) and issubclass(SpatialEffWarning, UserWarning)
    assert issubclass(ConvergenceWarning, SpatialEffWarning) and issubclass(DataWarning, SpatialEffWarning)
    with pytest.raises(SpatialEffError):
        spregress(FORMULA, DF, W, est="nonesuch")


@pytest.mark.parametrize(("command", "default"), [(spregress, "qml"), (sarnp, "np"), (sarflex, "tgh")])
def test_a_command_takes_weights_by_position_or_either_name_and_none_as_not_given(command, default):
    plain = command(FORMULA, DF, W)
    assert isinstance(plain, Fit) and plain.estimator == default
    assert same(plain, command(formula=FORMULA, data=DF, W=W, est=default.upper(), **NOT_GIVEN))
    assert same(plain, command(FORMULA, DF, None, dvarlag=W, missing="raise", method="auto", seed=0))
    assert list(command(FORMULA, DF).params.index) == TERMS[:-1]


@pytest.mark.parametrize(
    ("command", "keywords"),
    [
        (spregress, {"est": "qml", "errorlag": W}),
        (spregress, {"est": "gs2sls", "impower": 3, "heteroskedastic": False}),
        (spregress, {"est": "gmm", "start": "gs2sls", "max_steps": 1}),
        (spregress, {"est": "np", "score": "kernel", "start": "ml", "max_steps": 1}),
        (spregress, {"est": "sas", "ranks": True, "max_steps": 1}),
        (spregress, {"est": "adp", "variant": "A", "basis": "polynomial", "degree": 2, "max_steps": 1}),
        (sarnp, {"est": "np", "score": "spline", "start": "2sls", "max_steps": 1}),
        (sarnp, {"est": "vdw", "max_steps": 1}),
        (sarnp, {"est": "wil", "max_steps": 1}),
        (sarflex, {"est": "l1", "start": "gmm", "max_steps": 1, "ranks": False}),
        (sarflex, {"est": distributions.SinhArcsinh, "max_steps": 1}),
    ],
)
def test_the_keywords_of_a_cross_section(command, keywords):
    result = command(FORMULA, DF, W, **keywords, **DESIGN, **ROUTE, **BOOTSTRAP)
    assert result.vce == "bootstrap" and "W(INC)" in result.params


def test_other_forms_of_the_arguments(fit):
    assert sarnp(FORMULA, DF, W, start=fit).estimator == "np"
    assert spregress(FORMULA, DF, W, vce="OIM", method="EXACT").vce == "oim"
    for ivarlag, count in [(True, 2), ((W, "INC"), 1), ([(W, "INC + HOVAL")], 2)]:
        assert len(spregress(FORMULA, DF, W, ivarlag=ivarlag).params) == 4 + count
    dense = W.sparse.toarray()
    labelled = pd.DataFrame(dense, W.ids, W.ids)
    for weights in (W.sparse, dense, labelled, W.to_libpysal(), W.to_libpysal(kind="w")):
        np.testing.assert_allclose(spregress(FORMULA, DF, weights).params, fit.params)

    def doubled(x):  # a formula may call the caller's functions
        return 2 * x

    assert spregress("CRIME ~ doubled(INC) + HOVAL", DF, W).llf == pytest.approx(fit.llf)


def test_panels(panel):
    frame, w = panel
    plain = spxtregress("y ~ x", frame, w, id="unit", time="year")
    unset = dict.fromkeys(
        ["errorlag", "ivarlag", "id", "time", "vce", "normalize", "reps", "n_jobs", "progress"]
    )
    indexed = frame.set_index(["unit", "year"])
    assert same(plain, spxtregress(formula="y ~ x", data=indexed, dvarlag=w, est="QML", **unset))
    assert (plain.vce, spxtregress("y ~ x", indexed, W=w, dvarlag=None, est="ml").vce) == ("eim", "oim")
    keywords = DESIGN | ROUTE | BOOTSTRAP | {"id": "unit", "ivarlag": "x"}
    full = spxtregress("y ~ x", frame, w, errorlag=w, time="year", effects="twoways", **keywords)
    assert list(full.params.index) == ["x", "W(x)", "lambda", "rho"]
    assert (len(full.fixed_effects()), len(full.fixed_effects(kind="time"))) == (16, 4)


def test_compare_estimators(fit):
    table = compare_estimators(
        FORMULA, DF, W, **NOT_GIVEN, baseline=None, labels=None, digits=None, keep=None
    )
    assert list(table.fits) == ["qml", "gmm", "vdw", "wil", "np"]
    est = {"qml": "qml", "IV": "2sls", "R": "adp", "L1": "l1", "Spline": {"est": "np", "score": "spline"}}
    own = {"start": "2sls", "max_steps": 1, "score": "kernel", "ranks": True, "heteroskedastic": True}
    own |= {"impower": 3, "variant": "B", "basis": "bounded", "degree": 2}
    table = compare_estimators(
        formula=FORMULA, data=DF, dvarlag=W, est=est, **own, **DESIGN, **ROUTE, **TABLE
    )
    assert isinstance(table, Comparison) and list(table.fits) == list(est)
    table = compare_estimators(FORMULA, DF, W=W, est="2sls", errorlag=W, drop=None, **BOOTSTRAP)
    assert "rho" in table.fits["2sls"].params


def test_lm_tests():
    plain = lm_tests(FORMULA, DF, W)
    assert {"estimate", "statistic", "df", "p_value"} <= set(plain)
    unset = dict.fromkeys(["errorlag", "ivarlag", "id", "normalize"])
    assert plain.equals(lm_tests(formula=FORMULA, data=DF, W=None, dvarlag=W, **unset))
    assert lm_tests(FORMULA, DF, W=W, dvarlag=None, errorlag=W, **DESIGN).index.equals(plain.index)


def test_the_numbers_of_a_fit(fit):
    for series in (fit.params, fit.bse, fit.tvalues, fit.pvalues):
        assert list(series.index) == TERMS
    assert fit.resid.index.equals(DF.index) and fit.fittedvalues.index.equals(DF.index)
    assert list(fit.error_params) == COLUMNS[:2] and list(fit.tidy(alpha=0.1)) == COLUMNS
    assert list(fit.cov_params()) == TERMS
    assert list(fit.conf_int(0.1)) == [0, 1] and fit.conf_int(0.1).equals(fit.conf_int(alpha=0.1))
    assert (fit.estimator, fit.vce, fit.nobs, fit.converged) == ("qml", "oim", 49, True)
    assert isinstance(fit.n_steps, int) and fit.llf < 0 < fit.pseudo_r2 < fit.aic < fit.bic
    assert (fit.model.endog_names, fit.model.exog_names, fit.model.formula) == ("CRIME", TERMS, FORMULA)
    assert same(fit, pickle.loads(pickle.dumps(fit)))
    for shown in (fit, fit.summary(alpha=0.1)):
        assert "lambda" in str(shown) and "<table" in shown._repr_html_()


def test_effects_predictions_and_tests(fit):
    effects = fit.impacts(by="term", per=None, max_order=None, method="delta", draws=None, seed=None)
    assert list(effects) == COLUMNS and effects.attrs["location"] == "mean"
    assert list(effects.index[::2]) == [("direct", "INC"), ("indirect", "INC"), ("total", "INC")]
    assert fit.impacts(by="variable", per="order", max_order=2, alpha=0.1).index.nlevels == 3
    assert fit.impacts(method="simulation", draws=100, seed=1).index.equals(effects.index)

    unset = dict.fromkeys(["data", "W", "errorlag", "ivarlag", "quantile", "draws", "seed"])
    np.testing.assert_allclose(fit.predict("rform", DF, W), fit.predict(kind="rform", **unset))
    assert fit.predict(quantile=0.5, draws=100, seed=1).shape == (49,)
    other = spmatrix.lattice(7, 7, ids=W.ids)
    wide = spregress(FORMULA, DF, W, errorlag=W, ivarlag=(other, "INC"))
    np.testing.assert_allclose(wide.predict("full", errorlag=W, ivarlag=other), wide.predict("full"))

    test = fit.wald_test(restrictions="INC = HOVAL, lambda")
    assert (test.df, test.restrictions) == (2, ("INC - HOVAL = 0", "lambda = 0"))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 2))
    assert fit.wald_test(["INC", "HOVAL"]).statistic == fit.wald_test({"INC": 0, "HOVAL": 0}).statistic
    assert {"estimate", "statistic", "df", "p_value", "note"} <= set(fit.diagnostics())


def test_saddlepoints(fit):
    test = fit.saddlepoint_test(null={"lambda": 0}, alternative="greater")
    assert (test.df, test.null, test.alternative) == (1, (("lambda", 0),), "greater")
    for each in (test, test.wald, test.likelihood_ratio):
        assert each.statistic > 0 and 0 < each.pvalue < 0.05
    assert isinstance(test.notes, tuple) and len(test.to_frame()) == 3 and "<table" in test._repr_html_()
    low, high = fit.saddlepoint_interval(term="lambda", alpha=0.5)
    assert low < fit.params["lambda"] < high
    law = fit.sampling_distribution(target="lambda", method="normal", at={"lambda": 0})
    assert (law.method, law.at["lambda"]) == ("normal", 0)
    assert law.cdf(x=law.ppf(q=0.3)) == pytest.approx(0.3) == 1 - law.sf(x=law.ppf(0.3))
    assert law.pdf(x=[0, 0.1]).shape == (2,)


def test_plots(fit, plt):
    ax = plt.subplots()[1]
    effects = {"keep": "INC", "alpha": 0.1, "by": "variable", "method": "simulation", "draws": 100, "seed": 1}
    for arguments, keywords in [
        ((), {}),
        (("histogram",), {"bins": 5}),
        (("histogram", None), {"bins": None}),
        ((), {"kind": "score", "target": None}),
        (("coefficients",), {"keep": ["INC"], "alpha": 0.1}),
        (("effects",), effects),
        (("effects",), {"keep": None, "draws": None, "seed": None}),
        (("sampling", "lambda"), {"at": {"lambda": 0}}),
    ]:
        assert fit.plot(*arguments, ax=ax, **keywords) is ax
    assert len(compare([fit], keep="INC").plot(alpha=0.1).axes) == 1


def test_tables(fit):
    table = compare(fits={"qml": fit, "iv": spregress(FORMULA, DF, W, est="2sls")}, **TABLE)
    assert (
        list(table.fits) == list(table.relative_efficiency.index) == list(table.to_frame()) == ["qml", "iv"]
    )
    assert table.to_frame(formatted=True).loc[("direct", "Income", "estimate"), "qml"] == "-1.10**"
    latex = table.to_latex(caption="Crime", label="tab:crime")
    for text in (str(table), table.to_markdown(), table.to_html(), table._repr_html_(), latex):
        assert "Income" in text
    assert list(compare(fit, baseline=fit, stars=0.1, effects=True, stats="nobs").fits) == ["QML"]


def test_datasets():
    for name, n in {"boston": 506, "columbus": 49, "elect80": 3107, "trade": 1600}.items():
        frame, w = datasets.load(name=name)
        assert len(frame) == w.n == n and list(frame["id"]) == list(w.ids)


def test_distributions():
    class Logistic(distributions.QuantileFamily):
        bounds = {"skew": (-0.9, 0.9)}  # noqa: RUF012

        @staticmethod
        def quantile(u, skew=0.0):
            return (1 - skew) * np.log(u) - (1 + skew) * np.log1p(-u)

    for family, shape in [
        (distributions.Laplace, {}),
        (distributions.TukeyGH, {"g": 0.2, "h": 0.1}),
        (distributions.SinhArcsinh, {"epsilon": 0.2, "delta": 0.9}),
        (Logistic, {"skew": 0.2}),
    ]:
        law = family(loc=1, scale=2, **shape)
        assert dict(law.params) == {"loc": 1, "scale": 2, **shape} and set(law.bounds) <= set(shape)
        x = law.ppf(q=0.3)
        assert x == pytest.approx(1 + 2 * family.quantile(u=np.array([0.3]), **shape)[0])
        assert family.quantile(np.array([0.3]), *shape.values()) == pytest.approx((x - 1) / 2)
        assert law.cdf(x=x) == pytest.approx(0.3) and law.logpdf(x=x) == pytest.approx(np.log(law.pdf(x=x)))
        assert law.score(x=x) < 0
        sample = law.rvs(size=200, seed=1)
        assert isinstance(family.fit(data=sample, probabilities=np.arange(1, 10) / 10), family)
    assert isinstance(distributions.Laplace.fit(sample, probabilities=None), distributions.Laplace)


def test_simulation():
    w = simulation.design_weights(n=40, design="idistance", seed=1)
    assert simulation.design_weights(40, "knn").n == w.n == 40
    assert {"normal", "laplace", "logistic", "t2", "lognormal", "bimodal"} <= set(simulation.ERROR_LAWS)
    for errors in (*simulation.ERROR_LAWS, stats.t(5), distributions.Laplace(), lambda rng, n: rng.random(n)):
        assert list(simulation.simulate(w, errors=errors, X=None, errorlag=None)) == ["y", "x1"]
    frame = simulation.simulate(W=w, beta=[1, 2, 3], lam=0.2, X=np.eye(40, 2), rho=0.1, errorlag=w, seed=1)
    assert list(frame) == ["y", "x1", "x2"]
    effort = {"reps": 3, "alpha": 0.1, "seed": 1, "n_jobs": 1, "progress": False}
    est = {"QML": "qml", "One step": {"est": "wil", "max_steps": 1}}
    table = simulation.study(
        est=est, errors={"t": stats.t(5)}, n=[40], lam=[0.2], W="knn", beta=[1, 2], **effort
    )
    columns = (
        "errors n lam est term true median_bias dispersion rmse median_se coverage efficiency failures reps"
    )
    assert set(columns.split()) <= set(table) and len(table) == 4
    assert len(simulation.study("qml", W=w, n=None, reps=3, n_jobs=None, progress=False)) == 2
    assert len(simulation.study("qml", W=simulation.design_weights, n=40, **effort)) == 2


def test_weights_and_their_builders():
    ids = list("abcd")
    shared = {"ids": ids, "normalize": "row"}
    points = pd.DataFrame({"east": [0.0, 1, 3, 7], "north": [0.0, 2, 1, 3]})
    where = {"columns": ("east", "north"), "distance": "planar"}
    trade = pd.DataFrame({"o": list("xxyy"), "d": list("xyxy"), "size": [1.0, 1, 2, 2]})
    for w in [
        spmatrix.SpatialWeights(weights=1 - np.eye(4), ids=ids).normalize(how="row"),
        spmatrix.lattice(rows=2, columns=2, kind="queen", torus=False, **shared),
        spmatrix.knn(coords=points, k=2, **where, **shared),
        spmatrix.idistance(coords=points, k=2, cutoff=9, power=2, min_distance=0.1, **where, **shared),
        spmatrix.flows(data=trade, origin="o", destination="d", size="size", **shared),
    ]:
        assert (w.n, list(w.ids), w.sparse.shape) == (4, ids, (4, 4))
        np.testing.assert_allclose(w.lag(values=np.ones(4)), 1)
    assert "Islands" in str(w.summary()) and "<table" in w.summary()._repr_html_()
    assert w.to_libpysal(kind="graph").n == 4
    unset, array = dict.fromkeys(["ids", "normalize"]), points.to_numpy()
    assert spmatrix.lattice(1, 4, **unset).sparse.sum() == 6
    assert spmatrix.knn(array, 2, columns=None, distance=None, **unset).sparse.sum() == 8
    assert spmatrix.idistance(array, k=None, cutoff=None, min_distance=None, **unset).sparse.nnz == 12
    assert spmatrix.flows(trade, "o", "d", "size", **unset).normalize(None).n == 4


def test_contiguity():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    strip = geopandas.GeoSeries([shapely.box(x, 0, x + 1, 1) for x in range(3)])
    w = spmatrix.contiguity(
        polygons=strip, kind="queen", first=2, second=1, snap=0.1, ids=[7, 8, 9], normalize=None
    )
    assert w.sparse.toarray()[0].tolist() == [0, 2, 1]
    assert spmatrix.contiguity(strip, kind="rook", snap=None, ids=None).sparse.nnz == 4


def test_weights_files(tmp_path):
    w = spmatrix.lattice(1, 3, ids=["a", "b", "c"], normalize="row")
    spmatrix.write(weights=w, path=tmp_path / "w.dat", format="edges")
    spmatrix.write(w, str(tmp_path / "w.mat"), format=None)
    text = {"columns": ("from", "to", "weight"), "encoding": "utf-8", "decimal": ".", "values": "links"}
    shared = {"ids": ["a", "b", "c"], "normalize": "row", "drop_diagonal": True}
    for back in [
        spmatrix.read(path=tmp_path / "w.dat", format="edges", variable=None, **text, **shared),
        spmatrix.read(
            tmp_path / "w.mat", variable="W", **dict.fromkeys([*text, "format", "ids", "normalize"])
        ),
    ]:
        assert (back.sparse != w.sparse).nnz == 0
