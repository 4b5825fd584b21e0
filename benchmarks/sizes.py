"""The sizes of the Wald and likelihood-ratio tests, and the coverage of intervals for held-out units.

On simulated data: python benchmarks/sizes.py [--runs 1000] [--cases shape terms ...].
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from spatialeff import SpatialEffError, SpatialEffWarning, spmatrix, spregress, spxtregress

N, LAMBDA, LEVEL, FORMULA = 500, 0.4, 0.05, "y ~ x1 + x2"
W = spmatrix.knn(np.random.default_rng(0).random((N, 2)), 6, normalize="row")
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
    w = spmatrix.lattice(10, 10, normalize="row")
    large, small = spxtregress(FORMULA, data, w), spxtregress("y ~ x1", data, w)
    yield "LR, a panel's regressor", rejects(large.lr_test, small)


def held_out(rng):
    """Fit to one sample, and predict 30% of another from the rest, with lognormal errors."""
    first, second = (sample(rng, np.expm1(0.7 * rng.normal(size=N))) for _ in range(2))
    hidden = rng.random(N) < 0.3
    band = spregress(FORMULA, first, W).predict(
        "full", second.assign(y=second["y"].mask(hidden)), quantile=[0.05, 0.95], draws=400
    )
    yield "Held-out y below the 5% quantile", (second["y"] < band[0.05])[hidden].mean()
    yield "Held-out y above the 95% quantile", (second["y"] > band[0.95])[hidden].mean()


CASES = {case.__name__: case for case in (shape, skewed, terms, scale, panel, held_out)}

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
