"""Simulate short panels and absorbed groups, and print the tables of docs/fixed-effects.md.

    python benchmarks/panels.py [parts ...] [--reps 500] [--jobs -1]

There are 150 units with six nearest neighbours, λ = 0.4, and a regressor that is correlated with the effects.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from assumptions import SPLINE, show
from joblib import Parallel, delayed
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialeff import SpatialEffWarning, spmatrix, spregress, spxtregress

UNITS, TRUTH = 150, np.array([1.0, 0.4])
SCALES = np.exp(0.5 * np.random.default_rng(0).normal(size=UNITS))


def _serial(rng, periods):
    errors = rng.standard_t(3, (periods + 10, UNITS))
    for t in range(1, len(errors)):
        errors[t] += 0.7 * errors[t - 1]
    return errors[10:] * SCALES


LAWS = {
    "normal": lambda rng, periods: rng.normal(size=(periods, UNITS)),
    "t(3)": lambda rng, periods: rng.standard_t(3, (periods, UNITS)),
    "lognormal": lambda rng, periods: rng.lognormal(size=(periods, UNITS)),
    "lognormal, unit scales": lambda rng, periods: rng.lognormal(size=(periods, UNITS)) * SCALES,
    "t(3), AR(1), unit scales": _serial,
}
PAIR = {"qml": {"est": "qml"}, "spline": SPLINE}
OTHERS = {"qml": {"est": "qml"}} | {name: {"est": name} for name in ("wil", "l1", "vdw", "np", "tgh", "sas")}
OTHERS["spline, heteroskedastic"] = SPLINE | {"heteroskedastic": True}


class Cell(NamedTuple):
    design: str
    law: str
    periods: int


def _outcomes(cell, estimators, numbers):
    """Each fit's error, whether its intervals cover, and whether it converged."""
    rng, periods = np.random.default_rng(1), cell.periods
    points = rng.random((UNITS, 2))
    frame = pd.DataFrame(
        {"unit": np.tile(np.arange(UNITS), periods), "year": np.repeat(np.arange(periods), UNITS)}
    )
    effects = (
        rng.normal(size=UNITS)[frame.unit] + (cell.design == "two-way") * rng.normal(size=periods)[frame.year]
    )
    frame["x"] = rng.normal(size=len(frame)) + effects / 2
    kept = rng.random(len(frame)) > 0.15 * (cell.design == "15% absent")
    if cell.design == "linked groups":  # a cross-section, in which a unit's rows lie close together
        w = spmatrix.knn(points[frame.unit] + 0.03 * rng.normal(size=(len(frame), 2)), 6, normalize="row")
        long = w.sparse
    else:
        w = spmatrix.knn(points, 6, normalize="row")
        long = sparse.csr_array(sparse.kron(sparse.identity(periods), w.sparse))[kept][:, kept]
        long = spmatrix.SpatialWeights(long).normalize("row").sparse
    solver, found = splu(sparse.csc_matrix(sparse.identity(kept.sum()) - TRUTH[1] * long)), []
    for number in numbers:
        errors = LAWS[cell.law](np.random.default_rng([2, number]), periods).ravel()
        data = frame.assign(y=np.nan)  # with two periods, a unit can be absent from both
        data.loc[kept, "y"] = solver.solve((frame.x.to_numpy() + effects + errors)[kept])
        for name, options in estimators.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SpatialEffWarning)
                if cell.design == "linked groups":
                    fit = spregress("y ~ x", data, w, absorb="unit", cluster="unit", **options)
                else:
                    kind = "twoways" if cell.design == "two-way" else "individual"
                    layout = {"id": "unit", "time": "year", "effects": kind, "normalize": "row"}
                    fit = spxtregress("y ~ x", data, w, cluster="unit", missing="drop", **layout, **options)
            low, high = fit.conf_int().to_numpy().T
            rows = zip(fit.params.index, fit.params - TRUTH, (low < TRUTH) & (high > TRUTH), strict=True)
            found += [(name, *row, fit.converged) for row in rows]
    return found


def run(cells, estimators, reps, jobs):
    tables = []
    for cell in cells:
        batches = (delayed(_outcomes)(cell, estimators, range(first, reps, 4)) for first in range(4))
        found = [row for rows in Parallel(jobs)(batches) for row in rows]
        grouped = pd.DataFrame(found, columns=["est", "term", "error", "covers", "converged"]).groupby(
            ["est", "term"], sort=False
        )
        table = grouped.agg(
            rmse=("error", lambda error: np.sqrt(np.mean(error**2))),
            coverage=("covers", "mean"),
            failures=("converged", lambda converged: int((~converged).sum())),
            reps=("error", "size"),
        )
        tables.append(
            table.reset_index().assign(design=cell.design, errors=cell.law, T=f"T = {cell.periods}")
        )
    return pd.concat(tables)


def _by_periods(design, *effort):
    cells = [Cell(design, law, count) for law in LAWS for count in (2, 5, 10)]
    show(design, run(cells, PAIR, *effort), ["errors", "est"], "T")


def periods(*effort):
    _by_periods("one-way", *effort)


def twoways(*effort):
    _by_periods("two-way", *effort)


def absent(*effort):
    _by_periods("15% absent", *effort)


def groups(*effort):
    cells = [Cell("linked groups", law, 5) for law in LAWS]
    show("Linked groups of five", run(cells, PAIR, *effort), ["errors", "est"], "design")


def scores(*effort):
    show(
        "Other scores, T = 5",
        run([Cell("one-way", "lognormal, unit scales", 5)], OTHERS, *effort),
        ["est"],
        "errors",
    )


PARTS = {part.__name__: part for part in (periods, twoways, absent, groups, scores)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--reps", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.parts:
        PARTS[name](arguments.reps, arguments.jobs)
