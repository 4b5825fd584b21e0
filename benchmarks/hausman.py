"""The size and power of `Fit.hausman`, on simulated data: python benchmarks/hausman.py [--runs 500]."""

import argparse
import warnings

import numpy as np
import pandas as pd

from spatialeff import SpatialEffWarning, spmatrix, spregress

N, LAMBDA, LEVEL = 300, 0.4, 0.05
RIVALS = {
    "spline": {"est": "np", "score": "spline"},
    "wil": {"est": "wil"},
    "tgh": {"est": "tgh"},
    "2sls": {"est": "2sls"},
}
# The errors, given the first regressor. Only under the last do mean and median slopes differ.
ERRORS = {
    "normal": lambda rng, x: rng.normal(size=N),
    "t(3)": lambda rng, x: rng.standard_t(3, N),
    "lognormal": lambda rng, x: np.expm1(rng.normal(size=N)),
    "normal, scale exp(x/2)": lambda rng, x: np.exp(x / 2) * rng.normal(size=N),
    "skewed, scale exp(0.3x)": lambda rng, x: np.exp(0.3 * x) * np.expm1(0.7 * rng.normal(size=N)),
}


def rejections(law, runs, rivals):
    """The share of samples in which QML is found to differ from each rival, with six nearest neighbours."""
    w = spmatrix.knn(np.random.default_rng(0).random((N, 2)), 6, normalize="row")
    inverse, found = np.linalg.inv(np.eye(N) - LAMBDA * w.sparse.toarray()), []
    for run in range(runs):
        rng = np.random.default_rng([1, run])
        x1, x2 = rng.normal(size=(2, N))
        data = pd.DataFrame({"x1": x1, "x2": x2, "y": inverse @ (1 + x1 + x2 + ERRORS[law](rng, x1))})
        qml = spregress("y ~ x1 + x2", data, w)
        fits = {name: spregress("y ~ x1 + x2", data, w, **RIVALS[name]) for name in rivals}
        found.append({name: fit.hausman(qml).pvalue < LEVEL for name, fit in fits.items()})
    return pd.DataFrame(found).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--rivals", nargs="+", choices=RIVALS, default=list(RIVALS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", SpatialEffWarning)  # a fit that does not converge still counts
    print(f"Rejections of a {LEVEL:.0%} test against qml, in %; n = {N}, {arguments.runs} runs")
    for law in ERRORS:
        shares = rejections(law, arguments.runs, arguments.rivals)
        print(f"{law:25}", *(f"{name} {100 * share:5.1f} " for name, share in shares.items()), flush=True)
