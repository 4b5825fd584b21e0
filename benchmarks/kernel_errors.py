"""The coverage of the kernel's kinds of `vce`, on simulated data: python benchmarks/kernel_errors.py."""

import argparse
import warnings

import numpy as np
import pandas as pd
from score_test import ERRORS

from spatialeff import SpatialEffWarning, sarnp, spmatrix

N, KINDS = 300, ("eim", "integral", "robust")
TRUTH = pd.Series({"lambda": 0.4, "x": 1.0})


def coverage(law, runs):
    """For each kind, the share of 95% intervals that cover λ and the slope; and of fits with a long step."""
    rng = np.random.default_rng(list(ERRORS).index(law))
    w, x = spmatrix.knn(rng.random((N, 2)), 10, normalize="row"), rng.normal(size=N)
    inverse, covered, noted = np.linalg.inv(np.eye(N) - TRUTH["lambda"] * w.sparse.toarray()), [], []
    for _ in range(runs):
        fit = sarnp("y ~ x", pd.DataFrame({"x": x, "y": inverse @ (1 + x + ERRORS[law](rng, N))}), w)
        miss = abs(fit.params - TRUTH)[TRUTH.index]
        covered.append([miss < 1.96 * fit.with_vce(kind).bse[TRUTH.index] for kind in KINDS])
        noted.append(any("not at a root" in caveat.text for caveat in fit._fitted.estimate.caveats))
    return np.mean(covered, axis=0), np.mean(noted)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", SpatialEffWarning)
    print("| errors |", " | ".join(KINDS), "| long step left |")
    for law in ERRORS:
        shares, noted = coverage(law, arguments.runs)
        cells = (f"{100 * lam:.0f}, {100 * slope:.0f}" for lam, slope in shares)
        print(f"| {law} |", " | ".join(cells), f"| {100 * noted:.0f} |", flush=True)
