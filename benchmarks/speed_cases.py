"""The data of the speed benchmark: simulated, but for the two real sets."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import bicgstab

from spatialeff import spmatrix

DATA = Path(__file__).resolve().parents[1] / "data"
REAL = {
    "elect80": "log(pc_turnout) ~ log(pc_college) + log(pc_homeownership) + log(pc_income)",
    "lucas_house": (
        "log(price) ~ age + I(age**2) + I(age**3) + log(lotsize) + rooms + log(TLA) + beds + C(syear)"
    ),
}


@dataclass(frozen=True)
class Case:
    """How to simulate one case. Errors are Laplace, and every coefficient is 1."""

    n: int
    weights: str = "knn"
    lam: float = 0.5
    rho: float = 0.0
    regressors: int = 3


MAIN = {"900": Case(900), "1e4": Case(10_000), "1e5": Case(100_000), "1e6": Case(1_000_000)}
HARD = {
    "λ = 0.95, n = 1e4": Case(10_000, lam=0.95),
    "λ = −2, n = 1e4": Case(10_000, lam=-2.0),
    "λ = 0.85, n = 1e5": Case(100_000, lam=0.85),
    "λ = 0.95, n = 1e5": Case(100_000, lam=0.95),
    "λ = −2, n = 1e5": Case(100_000, lam=-2.0),
    "λ = 0.9, n = 1e6": Case(1_000_000, lam=0.9),
    "hubs, n = 1e5": Case(100_000, "hubs"),
    "dense, n = 3,000": Case(3000, "dense"),
    "5,000 groups": Case(5000, "groups"),
    "100 regressors, n = 1e5": Case(100_000, regressors=100),
    "error lag, n = 2,000": Case(2000, rho=0.3),
    "error lag, n = 1e5": Case(100_000, rho=0.3),
}


def select(words):
    """The cases with these names, or else with these words in their names. "-" may stand for "−"."""
    every, names = [*MAIN, *REAL, *HARD], []
    for word in (word.replace("-", "−") for word in words):
        found = [word] if word in every else [name for name in HARD if word in name]
        if not found:
            raise SystemExit(f"No case is named {word!r}. The cases are: {'; '.join(every)}.")
        names += found
    return [name for name in every if name in names or not words]


def _preferential_attachment(n, links, rng):
    """Barabási and Albert's network: each new unit links to the ends of earlier links, drawn at random."""
    ends = np.zeros(2 * links * n, dtype=int)
    ends[0::2] = np.repeat(np.arange(n), links)
    picks = (rng.random(links * n) * np.arange(links * n) * 2).astype(int)
    for link, pick in enumerate(picks):
        ends[2 * link + 1] = ends[pick]
    rows, columns = ends[0::2], ends[1::2]
    one_way = sparse.coo_array((1.0 * (rows != columns), (rows, columns)), shape=(n, n))
    return sparse.csr_array((one_way + one_way.T) > 0, dtype=float)


def _weights(case, rng):
    if case.weights == "knn":
        return spmatrix.knn(rng.random((case.n, 2)), 10).sparse
    if case.weights == "dense":
        return spmatrix.idistance(rng.random((case.n, 2))).sparse
    if case.weights == "hubs":
        links = _preferential_attachment(case.n, 5, rng)
    else:
        links = sparse.block_diag([1 - np.eye(size) for size in rng.integers(3, 21, case.n)], format="csr")
    return spmatrix.SpatialWeights(links).normalize("row").sparse


def _solve(w, coefficient, v):
    solution, failed = bicgstab(sparse.identity(len(v), format="csr") - coefficient * w, v, rtol=1e-11)
    assert not failed
    return solution


def build(name):
    """The formula, the frame and W, a scipy matrix in the frame's order."""
    if name in REAL:
        frame = pd.read_csv(DATA / name / "data.csv")
        (edges,) = (DATA / name).glob("w*.csv")
        return REAL[name], frame, spmatrix.read(edges, ids=frame["id"], normalize="row").sparse
    case, rng = (MAIN | HARD)[name], np.random.default_rng(0)
    w = _weights(case, rng)
    x = rng.standard_normal((w.shape[0], case.regressors))
    frame = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(case.regressors)])
    formula = "y ~ " + " + ".join(frame.columns)
    u = _solve(w, case.rho, rng.laplace(size=len(x)))
    return formula, frame.assign(y=_solve(w, case.lam, 1 + x.sum(axis=1) + u)), w
