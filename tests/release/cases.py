"""The calls whose results are frozen. They use only public names, so that any version can run them.

A case returns named quantities. `make_figures.py` records them from the release, and
`test_release_figures.py` holds today's code to that record.
"""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from spatialeff import SpatialEffWarning, datasets, lm_tests, simulation, spmatrix, spregress, spxtregress
from spatialeff.distributions import QuantileFamily, TukeyGH


class Case(NamedTuple):
    compute: Callable[[], dict]
    closed_form: bool  # no stopping rule or smoothing stands between the data and the result

    def run(self):
        with warnings.catch_warnings(action="ignore", category=SpatialEffWarning):
            return self.compute()


class StudentT(QuantileFamily):
    bounds = {"df": (0.5, 200)}  # noqa: RUF012

    @staticmethod
    def quantile(u, df=5.0):
        return stdtrit(df, u)


def _solve(w, coefficient, v):
    return np.linalg.solve(np.eye(w.n) - coefficient * w.sparse.toarray(), v)


@cache
def sample(name):
    """The formula, the frame, W, and other weights M. Simulated data come from a stream that NumPy fixes."""
    if name in ("columbus", "boston"):
        frame, w = datasets.load(name)
        second = (w.sparse @ w.sparse).toarray() * (1 - np.eye(w.n))
        m = spmatrix.SpatialWeights(second, ids=w.ids).normalize("row")
        boston = "log(CMEDV) ~ CRIM + I(RM**2) + log(LSTAT)"
        return boston if name == "boston" else "CRIME ~ INC + HOVAL", frame, w, m
    random = np.random.RandomState(11)
    if name == "skewed":
        points, x = random.uniform(size=(200, 2)), random.normal(size=(200, 2))
        w, m = spmatrix.idistance(points, k=6), spmatrix.knn(points, 3, normalize="row")
        y = _solve(w, 0.4, 1 + x @ [1, -0.5] + random.lognormal(0, 0.6, 200))
        y0 = y - _solve(w, 0.4, np.full(200, 2.0))  # with no intercept, and errors of median zero
        frame = pd.DataFrame({"y": y, "y0": y0, "x1": x[:, 0], "x2": x[:, 1], "group": np.arange(200) % 3})
        return "y ~ x1 + x2", frame, w, m
    normalize = {"panel": "row", "unnormalised panel": None}[name]
    w = spmatrix.lattice(5, 6, normalize=normalize)
    m = spmatrix.lattice(5, 6, kind="queen", normalize=normalize)
    lam, rho = (0.4, 0.3) if normalize else (0.1, 0.04)
    x, errors = random.normal(size=(2, 30, 5)), random.gamma(4, 0.5, size=(30, 5))
    effects = random.normal(size=(30, 1)) + random.normal(size=5)
    y = _solve(w, lam, x[0] - 0.5 * x[1] + effects + _solve(m, rho, errors))
    index = pd.MultiIndex.from_product([range(30), range(2001, 2006)], names=["unit", "year"])
    return "y ~ x1 + x2", pd.DataFrame({"y": y.ravel(), "x1": x[0].ravel(), "x2": x[1].ravel()}, index), w, m


def fit(name, formula=None, W="W", errorlag=None, **keywords):
    """Fit a sample. Weights are named "W" or "M"."""
    own, frame, w, m = sample(name)
    weights = {"W": w, "M": m, None: None}
    if keywords.get("vce") == "bootstrap":
        keywords |= {"reps": 12, "seed": 3, "progress": False}
    command = spxtregress if "panel" in name else spregress
    return command(formula or own, frame, weights[W], errorlag=weights[errorlag], **keywords)


def _digest(values):
    """A few rows, and an unevenly weighted mean that depends on every row and on their order."""
    values = np.asarray(values, dtype=float)
    weights = 1 + np.sin(np.arange(len(values)))
    return np.append(values[[0, len(values) // 2, -1]], np.average(values, axis=0, weights=weights))


def _estimates(name, **keywords):
    result = fit(name, **keywords)
    bse, effects = result.bse.to_numpy(), result.impacts()
    return {
        "labels": [result.estimator, result.vce, *result.params.index, *result.error_params.index],
        "converged": [result.converged],
        "params": result.params,
        "params_se": bse,
        "correlations": (result.cov_params().to_numpy() / np.outer(bse, bse))[np.triu_indices(len(bse), 1)],
        "error_params": result.error_params["estimate"],
        "error_params_se": result.error_params["std_error"],
        "likelihood": [result.llf, result.aic / 2, result.bic / 2],
        "effects": effects["estimate"],
        "effects_se": effects["std_error"],
        "predictions": np.append(_digest(result.predict()), _digest(result.resid)),
        "predictions_unit": [result.resid.std() / result.nobs**0.5],
    }


def _predictions(name, **keywords):
    result, (_, frame, _, m) = fit(name, **keywords), sample(name)
    kinds = ["direct", "indirect", "xb", "wy", "naive", "ucresiduals", "limited", "full"]
    found = [result.predict(kind) for kind in kinds]
    found += [result.predict(data=frame.assign(x1=2 * frame["x1"])), result.predict(W=m)]
    if "panel" in name:
        found += [result.fixed_effects(), result.fixed_effects("time")]
    else:
        found.append(result.predict(quantile=[0.1, 0.9], draws=100, seed=1))
    return {
        "predictions": np.concatenate([_digest(values) for values in found]),
        "predictions_unit": [result.resid.std() / result.nobs**0.5],
    }


def _effects(est, **keywords):
    table = fit("skewed", "y ~ x1 + I(x1**2) + C(group)", est=est, ivarlag="x1").impacts(**keywords)
    table = table.iloc[:: 1 + len(table) // 25]
    return {"effects": table["estimate"], "effects_se": table["std_error"]}


def _tests(table):
    return {"labels": list(table.index), "statistics": table[["estimate", "statistic", "df", "p_value"]]}


def _diagnostics(name, **keywords):
    return _tests(fit(name, **keywords).diagnostics().drop("Serial correlation", errors="ignore"))


def _lm_tests(name, other=False):
    formula, frame, w, m = sample(name)
    return _tests(lm_tests(formula, frame, w, errorlag=m if other else None))


def _wald():
    test = fit("columbus").wald_test("INC = 2*HOVAL, lambda = 0.1")
    return {"statistics": [test.statistic, test.df, test.pvalue]}


def _saddlepoint_test(name, null, alternative="two-sided", **keywords):
    test = fit(name, **keywords).saddlepoint_test(null, alternative=alternative)
    return {"statistics": [test.statistic, test.df, test.pvalue, *test.wald, *test.likelihood_ratio]}


def _saddlepoint_interval():
    result = fit("columbus", est="ml")
    return {"params": result.saddlepoint_interval("lambda"), "params_unit": [result.bse["lambda"]]}


def _sampling_distribution(method):
    law = fit("columbus", est="ml").sampling_distribution("lambda", method=method, at={"lambda": 0.2})
    return {"statistics": law.cdf([-0.1, 0.1, 0.3])}


def _study(est):
    table = simulation.study(est, errors=["normal", "lognormal"], n=60, reps=6, seed=2, progress=False)
    return {
        "labels": list(table["errors"] + " " + table["est"] + " " + table["term"]),
        "params": table[["median_bias", "dispersion", "rmse"]].T,
        "params_unit": np.tile(table["median_se"], 3),
        "params_se": table["median_se"],
        "statistics": table[["coverage", "failures"]],
    }


CASES = {}


def _add(name, compute, closed_form):
    assert name not in CASES, name
    CASES[name] = Case(compute, closed_form)


def _add_fit(name, est, *, doing=_estimates, **keywords):
    """A case named like "boston/qml/errorlag=M/vce=oim"."""
    words = [
        name,
        est,
        *(
            f"{key}={value}".replace(f"formula={NO_INTERCEPT}", "no intercept")
            for key, value in keywords.items()
        ),
    ]
    words += [] if doing is _estimates else [doing.__name__.strip("_")]
    own = {
        "spline": {"est": "np", "score": "spline"},
        "StudentT": {"est": StudentT},
        "TukeyGH(g=0.3)": {"est": TukeyGH(g=0.3)},
    }.get(est, {"est": est})
    _add("/".join(words), partial(doing, name, **own, **keywords), est in ("qml", "ml", "2sls", "gs2sls"))


NO_INTERCEPT = "y0 ~ x1 + x2 - 1"
VCES = {
    **dict.fromkeys(["qml", "tgh", "sas"], ("robust", "eim", "oim")),
    **dict.fromkeys(["2sls", "gmm", "spline", "vdw", "wil", "l1"], ("robust", "eim")),
    **dict.fromkeys(["np", "adp"], ("eim",)),
}


def _add_cross_sections():
    for est, (_, *others) in VCES.items():
        for name in ("columbus", "boston", "skewed"):
            _add_fit(name, est)
            for vce in others:
                _add_fit(name, est, vce=vce)
        _add_fit("skewed", est, vce="bootstrap")
        _add_fit("skewed", est, ivarlag=True)
        _add_fit("skewed", est, W=None)
        _add_fit("boston", est, method="approx")
        if est not in ("tgh", "sas", "l1"):  # these need an intercept
            _add_fit("skewed", est, formula=NO_INTERCEPT)
        if est not in ("qml", "2sls"):
            _add_fit("skewed", est, max_steps=1)
            _add_fit("skewed", est, start="2sls", max_steps=1)
    for est in ("np", "tgh", "wil"):
        _add_fit("skewed", est, start="gmm")
    for est in ("tgh", "sas", "l1"):
        _add_fit("skewed", est, ranks=True)
        _add_fit("skewed", est, ranks=True, vce="eim")
    for vce in VCES["tgh"]:
        _add_fit("skewed", "StudentT", vce=vce)
    _add_fit("skewed", "TukeyGH(g=0.3)")
    _add_fit("skewed", "adp", variant="A")
    _add_fit("skewed", "adp", basis="polynomial", degree=2)
    _add_fit("skewed", "adp", variant="A", basis="polynomial", degree=3)
    _add_fit("columbus", "ml")
    _add_fit("columbus", "gs2sls")
    _add_fit("columbus", "qml", normalize="minmax", W="M")


def _add_error_lags():
    for name in ("columbus", "boston", "skewed"):
        _add_fit(name, "2sls", heteroskedastic=True)
        _add_fit(name, "2sls", impower=3)
        for errorlag in "WM":
            _add_fit(name, "2sls", errorlag=errorlag, heteroskedastic=True)
            for est in ("qml", "2sls"):
                for vce in VCES[est]:
                    _add_fit(name, est, errorlag=errorlag, vce=vce)
    _add_fit("columbus", "2sls", heteroskedastic=False, errorlag="M", impower=1)
    for est in ("qml", "2sls"):
        _add_fit("columbus", est, errorlag="M", vce="bootstrap")
        _add_fit("columbus", est, errorlag="M", ivarlag="INC")
        _add_fit("skewed", est, errorlag="M", formula=NO_INTERCEPT)
        for vce in VCES[est]:
            _add_fit("columbus", est, W=None, errorlag="W", vce=vce)
        for errorlag in "WM":
            _add_fit("boston", est, errorlag=errorlag, method="approx")


def _add_panels():
    for name in ("panel", "unnormalised panel"):
        for effects in ("individual", "twoways"):
            for vce in ("eim", "oim", "robust", "bootstrap"):
                _add_fit(name, "qml", effects=effects, vce=vce)
                _add_fit(name, "qml", effects=effects, errorlag="M", vce=vce)
            _add_fit(name, "qml", effects=effects, errorlag="W")
            _add_fit(name, "qml", effects=effects, errorlag="W", W=None)
            _add_fit(name, "qml", effects=effects, ivarlag=True)
    _add_fit("panel", "ml")
    _add_fit("panel", "qml", W=None)
    _add_fit("panel", "qml", method="approx")


def _add_postestimation():
    _add_fit("skewed", "qml", errorlag="M", ivarlag="x1", doing=_predictions)
    _add_fit("skewed", "np", doing=_predictions)
    _add_fit("skewed", "tgh", doing=_predictions)
    _add_fit("panel", "qml", effects="twoways", errorlag="M", doing=_predictions)
    for est in ("qml", "wil"):
        for label, keywords in {
            "by=variable": {"by": "variable"},
            "per=unit": {"per": "unit"},
            "per=source": {"per": "source"},
            "per=order": {"per": "order", "max_order": 2},
            "method=simulation": {"method": "simulation", "draws": 200, "seed": 1},
        }.items():
            _add(f"skewed/{est}/effects/{label}", partial(_effects, est, **keywords), est == "qml")
    for est in ("qml", "2sls", "np", "tgh"):
        _add_fit("boston", est, doing=_diagnostics)
    _add_fit("columbus", "qml", errorlag="M", doing=_diagnostics)
    _add_fit("panel", "qml", doing=_diagnostics)
    for name in ("columbus", "boston", "skewed"):
        _add(f"{name}/lm_tests", partial(_lm_tests, name), True)
    _add("columbus/lm_tests/errorlag=M", partial(_lm_tests, "columbus", other=True), True)
    _add("columbus/qml/wald_test", _wald, True)
    for name, test in {
        "columbus/ml/saddlepoint_test": partial(_saddlepoint_test, "columbus", {"lambda": 0}, est="ml"),
        "columbus/ml/saddlepoint_test/joint": partial(
            _saddlepoint_test, "columbus", {"lambda": 0.2, "INC": -1}, est="ml"
        ),
        "panel/qml/saddlepoint_test/greater": partial(_saddlepoint_test, "panel", {"lambda": 0.3}, "greater"),
        "columbus/ml/saddlepoint_interval": _saddlepoint_interval,
    }.items():
        _add(name, test, False)
    for method in ("saddlepoint", "edgeworth", "normal"):
        _add(f"columbus/ml/sampling_distribution/{method}", partial(_sampling_distribution, method), False)
    _add("study/qml,2sls", partial(_study, ["qml", "2sls"]), True)
    _add("study/np,wil", partial(_study, ["np", "wil"]), False)


_add_cross_sections()
_add_error_lags()
_add_panels()
_add_postestimation()
