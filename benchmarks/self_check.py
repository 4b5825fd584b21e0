"""How often a fit's self-check fires on simulated data, and what it costs.

python benchmarks/self_check.py size|power|cost [replications]
"""

import sys
import time
import warnings
from itertools import product

import numpy as np
import pandas as pd

from spatialeff import SpatialEffError, simulation, spregress
from spatialeff._postestimation.self_check import self_check

ESTIMATORS = {"qml": {"est": "qml"}, "kernel": {"est": "np"}, "spline": {"est": "np", "score": "spline"}}
LAWS = ("normal", "t2", "lognormal", "bimodal")
FEW = ("y ~ x1 + x2", {"beta": [1, 1, 1]})
MODELS = {
    "3 coefficients": FEW,
    "60 dummies": ("y ~ x1 + C(group)", {"dummies": 60}),
    "60 slopes": ("y ~ " + " + ".join(f"x{j}" for j in range(1, 61)), {"beta": np.ones(61)}),
}


def fired(w, formula, reps, first, **design):
    """The percentage of samples in which each estimator's summary has a note."""
    found = {name: [] for name in ESTIMATORS}
    for seed in range(first, first + reps):
        df = simulation.simulate(w, seed=seed, **design)
        for name, keywords in ESTIMATORS.items():
            try:
                fit = spregress(formula, data=df, W=w, **keywords)
            except SpatialEffError:
                continue
            found[name].append(bool(self_check(fit._fitted).caveats))
    return {name: 100 * np.mean(values) for name, values in found.items()}


def size(reps):
    rows = {}
    for number, (n, model, law) in enumerate(product((100, 300, 2000), MODELS, LAWS)):
        formula, design = MODELS[model]
        w = simulation.design_weights(n)
        rows[n, model, law] = fired(w, formula, reps, number * reps, errors=law, **design)
    table = pd.DataFrame(rows).T.rename_axis(["n", "model", "errors"])
    print(table.round(1).to_string())
    for level in table.index.names:
        print(table.groupby(level).mean().round(1))


def power(reps):
    w, (formula, design) = simulation.design_weights(900), FEW
    faults = {scale: {"scale": scale} for scale in ("loglinear", "v", "bounded", "neighbours")}
    faults["error lag"] = {"rho": 0.5}
    rows = {
        (name, law): fired(w, formula, reps, 0, errors=law, **design, **fault)
        for (name, fault), law in product(faults.items(), ("normal", "lognormal"))
    }
    print(pd.DataFrame(rows).T.round())


def cost(reps):
    formula, design = FEW
    for n, scale, name in product((900, 100_000), (None, "loglinear"), ESTIMATORS):
        w, times = simulation.design_weights(n), []
        df = simulation.simulate(w, errors="gamma", scale=scale, **design)
        for _ in range(reps if n < 10_000 else 1):
            start = time.process_time()
            fit = spregress(formula, data=df, W=w, **ESTIMATORS[name])
            middle = time.process_time()
            self_check(fit._fitted)
            times.append((middle - start, time.process_time() - middle))
        fitting, checking = 1000 * np.median(times, axis=0)
        print(
            f"{n=} {scale=} {name}: fit {fitting:.1f} ms, check {checking:.1f} ms, {checking / fitting:.0%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"size": size, "power": power, "cost": cost}[sys.argv[1]](int(sys.argv[2]) if sys.argv[2:] else 100)
