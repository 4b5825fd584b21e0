"""The sizes of the tests after a fit, and the coverage of intervals for held-out units.

On simulated data: python benchmarks/sizes.py [--runs 1000] [--cases shape terms ...].
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from spatialeff import SpatialEffError, SpatialEffWarning, lm_tests, spmatrix, spregress, spxtregress

N, LAMBDA, LEVEL, FORMULA = 500, 0.4, 0.05, "y ~ x1 + x2"
W = spmatrix.knn(np.random.default_rng(0).random((N, 2)), 6, normalize="row")
ROOK = spmatrix.lattice(10, 10, normalize="row")
INVERSE = np.linalg.inv(np.eye(N) - LAMBDA * W.sparse.toarray())


def sample(rng, errors):
    x1, x2 = rng.normal(size=(2, N))
    y = INVERSE @ (1 + x1 + x2 + errors)
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "region": rng.integers(5, size=N)})


def rejects(test, argument):
    """NaN if the test is refused, as it is after a fit that did not converge."""
    try:
        return float(test(argument).pvalue < LEVEL)
    except SpatialEffError:
        return np.nan


def shape(rng):
    data = sample(rng, rng.normal(size=N))
    normal, tgh, sas = (spregress(FORMULA, data, W, est=est) for est in ("ml", "tgh", "sas"))
    for text in ("g = 0", "h = 0", "g = h = 0"):
        yield f"Wald, {text}; normal errors", rejects(tgh.wald_test, text)
    for text in ("epsilon = 0", "delta = 1", "epsilon = 0, delta = 1"):
        yield f"Wald, {text}; normal errors", rejects(sas.wald_test, text)
    yield "Wald, sigma2 = 1", rejects(normal.wald_test, "sigma2 = 1")
    yield "LR, normal within tgh", rejects(tgh.lr_test, normal)
    yield "LR, normal within sas", rejects(sas.lr_test, normal)
    z = rng.normal(size=N)
    heavy = spregress(FORMULA, sample(rng, z * np.exp(0.1 * z * z)), W, est="tgh")
    for text in ("g = 0", "g = 0, h = 0.2"):
        yield f"Wald, {text}; h = 0.2", rejects(heavy.wald_test, text)


def skewed(rng):
    fit = spregress(FORMULA, sample(rng, 2 * np.expm1(0.5 * rng.normal(size=N))), W, est="tgh")
    yield "Wald, h = 0; g = 0.5", rejects(fit.wald_test, "h = 0")


def terms(rng):
    data = sample(rng, rng.normal(size=N))
    lag, factor = spregress(FORMULA, data, W), spregress(FORMULA + " + C(region)", data, W)
    yield "Wald, C(region)", rejects(factor.wald_test, "C(region)")
    yield "Wald, W(*)", rejects(spregress(FORMULA, data, W, ivarlag=True).wald_test, "W(*)")
    yield "LR, C(region)", rejects(factor.lr_test, lag)
    data["y"] = 1 + data["x1"] + data["x2"] + INVERSE @ rng.normal(size=N)
    error, durbin = spregress(FORMULA, data, errorlag=W), spregress(FORMULA, data, W, ivarlag=True)
    yield "LR, common factor", rejects(durbin.lr_test, error)


def scale(rng):
    fit = spregress(FORMULA, sample(rng, rng.normal(size=N)), W, heteroskedastic="x1 + x2")
    for text in ("log_scale(x1)", "log_scale(*)"):
        yield f"Wald, {text}", rejects(fit.wald_test, text)


def panel(rng):
    index = pd.MultiIndex.from_product([range(100), range(5)], names=["unit", "year"])
    data = pd.DataFrame(rng.normal(size=(500, 3)), index, ["y", "x1", "x2"])
    data["y"] += data["x1"] + np.repeat(rng.normal(size=100), 5)
    large, small = spxtregress(FORMULA, data, ROOK), spxtregress("y ~ x1", data, ROOK)
    yield "LR, a panel's regressor", rejects(large.lr_test, small)


def panel_sample(rng, lam=0.0, rho=0.0, absent=0.0, periods=4):
    """100 units with normal effects. Half the regressors' variance is between units."""
    index = pd.MultiIndex.from_product([range(100), range(periods)], names=["unit", "year"])
    x1, x2 = rng.normal(size=(2, 100, periods)) + rng.normal(size=(2, 100, 1))
    present, y = rng.random((100, periods)) >= absent, x1 + x2 + rng.normal(size=(100, 1))
    present[~present.any(axis=1), 0] = True
    for t, rows in enumerate(present.T):
        w, eye = ROOK.sparse.toarray()[rows][:, rows], np.eye(rows.sum())
        errors = np.linalg.solve(eye - rho * w, rng.normal(size=len(w)))
        y[rows, t] = np.linalg.solve(eye - lam * w, y[rows, t] + errors)
    return pd.DataFrame({"y": y.ravel(), "x1": x1.ravel(), "x2": x2.ravel()}, index)[present.ravel()]


def serial(rng):
    for label, absent, periods in (("T = 3", 0, 3), ("T = 6, 15% absent", 0.15, 6)):
        fit = spxtregress(FORMULA, panel_sample(rng, LAMBDA, 0, absent, periods), ROOK)
        yield f"Serial correlation, {label}", fit.diagnostics().loc["Serial correlation", "p_value"] < LEVEL


def panel_lm(rng):
    table = lm_tests(FORMULA, panel_sample(rng, absent=0.15), ROOK, effects="twoways")
    yield from (table["p_value"] < LEVEL).items()


def hausman(rng, label="a lag", absent=0.0, rho=0.0):
    data, errorlag = panel_sample(rng, LAMBDA, rho, absent), ROOK if rho else None
    random = spxtregress(FORMULA, data, ROOK, errorlag=errorlag, effects="random")
    yield f"Hausman, {label}", rejects(random.hausman, spxtregress(FORMULA, data, ROOK, errorlag=errorlag))
    for vce, fit in (("oim", random), ("cr3", random.with_vce("cr3"))):
        yield f"Wald, lambda, {vce}; {label}", rejects(fit.wald_test, {"lambda": LAMBDA})


def hausman_unbalanced(rng):
    return hausman(rng, "a lag, 15% absent", absent=0.15)


def hausman_error(rng):
    return hausman(rng, "both lags", rho=0.4)


def instruments(rng):
    """An endogenous p with two instruments. The panel has 500 units, 3 periods and two-way effects."""
    x, z1, z2, v, e = rng.normal(size=(5, 3, N))
    data, formula = pd.DataFrame({"x": x[0], "z1": z1[0], "z2": z2[0]}), "y ~ x + [p ~ z1 + z2]"
    p, e, groups = z1 + z2 + v, (e + v) / np.sqrt(2), rng.permutation(N) // 4
    for label, errors, keywords in (
        ("Sargan", e[0], {}),
        ("Sargan, error lag", INVERSE @ e[0], {"errorlag": W}),
        ("Hansen, unequal variances", e[0] * np.exp(x[0] / 2), {"heteroskedastic": True}),
        ("Hansen, 125 clusters", e[0] + rng.normal(size=N)[groups], {"cluster": groups, "vce": "cr1"}),
    ):
        data = data.assign(p=p[0], y=INVERSE @ (1 + x[0] - p[0] + errors))
        yield label, float(spregress(formula, data, W, est="2sls", **keywords).overid_test().pvalue < LEVEL)
    y = (x - p + rng.normal(size=N) + e @ INVERSE.T) @ INVERSE.T
    columns = {"y": y, "x": x, "p": p, "z1": z1, "z2": z2}
    index = pd.MultiIndex.from_product([range(3), range(N)], names=["year", "unit"])
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).swaplevel()
    fit = spxtregress(formula, data, W, errorlag=W, est="2sls", effects="twoways")
    yield "Hansen, a panel with an error lag", float(fit.overid_test().pvalue < LEVEL)
    for text in ("p = -1", f"lambda = {LAMBDA}", f"rho = {LAMBDA}"):
        yield f"Wald, {text}; that panel", rejects(fit.wald_test, text)


def several_lags(rng):
    """Two sets of weights, each in the lag of y and in the error."""
    both = [W, spmatrix.knn(rng.random((N, 2)), 6, normalize="row")]
    a, b = (w.sparse for w in both)
    x1, x2, e = rng.normal(size=(3, N))
    eye = sparse.identity(N, format="csc")
    y = spsolve(eye - 0.3 * a - 0.2 * b, x1 + x2 + spsolve(eye - 0.3 * a + 0.2 * b, e))
    for q in (2, 1):
        fit = spregress(
            FORMULA, pd.DataFrame({"y": y, "x1": x1, "x2": x2}), both, errorlag=both, est="2sls", impower=q
        )
        yield f"Wald, lambda1; impower={q}", rejects(fit.wald_test, "lambda1 = 0.3")


def held_out(rng):
    """Fit to one sample, and predict 30% of another from the rest, with lognormal errors."""
    first, second = (sample(rng, np.expm1(0.7 * rng.normal(size=N))) for _ in range(2))
    hidden = rng.random(N) < 0.3
    band = spregress(FORMULA, first, W).predict(
        "full", second.assign(y=second["y"].mask(hidden)), quantile=[0.05, 0.95], draws=400
    )
    yield "Held-out y below the 5% quantile", (second["y"] < band[0.05])[hidden].mean()
    yield "Held-out y above the 95% quantile", (second["y"] > band[0.95])[hidden].mean()


CASES = {
    case.__name__: case for case in (shape, skewed, terms, scale, panel, instruments, several_lags, held_out)
}
CASES |= {case.__name__: case for case in (serial, panel_lm, hausman, hausman_unbalanced, hausman_error)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", SpatialEffWarning)
    print(f"In %, where {LEVEL:.0%} is right; n = {N}, {arguments.runs} runs")
    for name in arguments.cases:
        runs = (np.random.default_rng([1, run]) for run in range(arguments.runs))
        for label, found in pd.DataFrame([dict(CASES[name](rng)) for rng in runs]).items():
            print(f"{label:48}{100 * found.mean():5.1f}   refused {found.isna().sum()}", flush=True)
