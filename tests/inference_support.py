"""A simulated sample with unequal variances and clusters, whose rows are not in the order of its weights."""

import numpy as np
import pandas as pd

from spatialeff import spmatrix

N, FORMULA = 160, "y ~ x1 + x2"
IDS = [f"u{i}" for i in range(N)]
POINTS = np.random.default_rng(0).random((N, 2))
W = spmatrix.knn(POINTS, 5, ids=IDS, normalize="row")
K = spmatrix.kernel(POINTS, 0.15, ids=IDS)


def sample(shuffled=True):
    rng = np.random.default_rng(1)
    x1, x2, z = rng.normal(size=(3, N))
    errors = np.exp(0.4 * x1 + 0.3 * z) * np.expm1(0.5 * rng.normal(size=N))
    y = np.linalg.solve(np.eye(N) - 0.4 * W.sparse.toarray(), 1 + x1 - x2 + errors)
    data = pd.DataFrame({"y": y, "x1": x1, "x2": x2, "z": z}, index=IDS)
    data["g"] = rng.permutation(np.resize([f"g{i}" for i in range(36)], N))
    data["h"] = rng.choice(["a", "b", "c"], N)
    return data.sample(frac=1, random_state=0) if shuffled else data
