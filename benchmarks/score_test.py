"""The size of `Fit.score_test`, on simulated data: python benchmarks/score_test.py [--runs 1000]."""

import argparse
import itertools
from functools import partial

import numpy as np
from scipy import stats

from spatialeff import spmatrix
from spatialeff._estimators.catalogue import specify
from spatialeff._estimators.lambda_score import lambda_score
from spatialeff._estimators.model.problem import Problem
from spatialeff._estimators.solvers import rank_and_sign_score
from spatialeff._estimators.specification import EstimatorKeywords
from spatialeff._linalg import SpatialFilter

LEVEL = 0.05
SCORES = {
    "kernel": {"est": "np"},
    "spline": {"est": "np", "score": "spline"},
    "vdw": {"est": "vdw"},
    "wil": {"est": "wil"},
    "reference": {"est": "np", "reference": stats.gumbel_r()},
}
ERRORS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "t(2)": lambda rng, n: rng.standard_t(2, n),
    "lognormal": lambda rng, n: np.expm1(rng.normal(size=n)),
}


def rejections(law, n, lam, runs, scores):
    """The share of samples in which the true λ is rejected, with ten nearest neighbours and one regressor."""
    rng = np.random.default_rng([n, round(10 * lam), list(ERRORS).index(law)])
    w, x = spmatrix.knn(rng.random((n, 2)), 10, normalize="row"), rng.normal(size=n)
    inverse, found = np.linalg.inv(np.eye(n) - lam * w.sparse.toarray()), []
    lag = SpatialFilter(w.sparse)
    makers = [partial(rank_and_sign_score, specify(EstimatorKeywords(**SCORES[name]))) for name in scores]
    for _ in range(runs):
        # The test does not use the estimate of λ, so its statistic is computed without a fit.
        problem = Problem(inverse @ (1 + x + ERRORS[law](rng, n)), np.column_stack([np.ones(n), x]), lag)
        found.append([lambda_score(problem, make_score, lam).z for make_score in makers])
    return np.mean(np.abs(found) > stats.norm.isf(LEVEL / 2), axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--scores", nargs="+", choices=SCORES, default=list(SCORES))
    arguments = parser.parse_args()
    print("| errors | n | λ₀ |", " | ".join(arguments.scores), "|")
    for law, n, lam in itertools.product(ERRORS, (100, 300), (0, 0.4)):
        shares = rejections(law, n, lam, arguments.runs, arguments.scores)
        print(
            f"| {law} | {n} | {lam} |", " | ".join(f"{100 * share:.1f}" for share in shares), "|", flush=True
        )
