"""Time panels, absorbed effects and robust fits, each beside a plain fit of as many simulated rows.

    python benchmarks/panel_speed.py                      # everything
    python benchmarks/panel_speed.py --scale 0.1          # at a tenth of the size
    python benchmarks/panel_speed.py panel --est spline   # only these cases and estimators

Each fit has a process of its own. A ratio compares CPU times of one run.
"""

import argparse
import contextlib
import importlib.util
import io
import json
import pickle
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from speed import ESTIMATORS, output
from speed_cases import _solve
from speed_worker import peak_gigabytes

from spatialeff import spmatrix, spregress, spxtregress

FORMULA, PERIODS, GROUP = "y ~ x1 + x2 + x3", 10, 20
KEYS, ROBUST = {"id": "unit", "time": "period"}, {"heteroskedastic": True, "cluster": "group"}
RATIO, GIGABYTES = 3, 3  # the targets
# Rows, periods, keywords, and whether the time is held to the target against a plain cross-section's.
CASES = {
    "panel": (1_000_000, PERIODS, KEYS | {"effects": "twoways", "cluster": "unit"}, True),
    "absorb": (1_000_000, 1, {"absorb": "group", "cluster": "group"}, True),
    "robust": (100_000, 1, ROBUST, True),
    "robust-memory": (1_000_000, 1, ROBUST, False),
    "spreg": (25_000, PERIODS, KEYS, False),
}


def simulate(rows, periods):
    """Ten nearest neighbours, λ = 0.5 and Laplace errors. A group holds 20 units that lie close together."""
    rng, n = np.random.default_rng(0), rows // periods
    points = rng.random((n, 2))
    w, group = spmatrix.knn(points, 10).sparse, np.empty(n, dtype=int)
    group[np.lexsort((points[:, 1], (points[:, 0] * np.sqrt(n / GROUP)).astype(int)))] = np.arange(n) // GROUP
    effects, frames = rng.standard_normal(n) * (periods > 1), []
    for period in range(periods):
        x = rng.standard_normal((n, 3))
        y = _solve(w, 0.5, 1 + x.sum(axis=1) + effects + rng.laplace(size=n))
        keys = {"unit": np.arange(n), "period": period, "group": group}
        frames.append(pd.DataFrame(x, columns=["x1", "x2", "x3"]).assign(y=y, **keys))
    return pd.concat(frames, ignore_index=True), w


def ours(frame, w, **options):
    def run():
        fit = (spxtregress if "time" in options else spregress)(FORMULA, frame, w, **options)
        return fit.params["lambda"], fit.bse["lambda"]

    return run


def peer(frame, w, **_):
    from libpysal.weights import WSP
    from scipy.sparse import csr_matrix
    from spreg import Panel_FE_Lag

    weights = WSP(csr_matrix(w)).to_W(silence_warnings=True)

    def run():
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            fit = Panel_FE_Lag(frame[["y"]].to_numpy(), frame[["x1", "x2", "x3"]].to_numpy(), weights)
        return fit.rho, fit.std_err[-1]

    return run


def work(path, program, options):
    """One fit, after a small one that loads whatever is imported lazily."""
    prepare, (frame, w) = {"ours": ours, "spreg": peer}[program], pickle.loads(Path(path).read_bytes())
    prepare(*simulate(1000, len(frame) // w.shape[0]), **options)()
    run = prepare(frame, w, **options)
    cpu, wall = time.process_time(), time.perf_counter()
    lam, se = run()
    times = {"cpu": time.process_time() - cpu, "wall": time.perf_counter() - wall, "gb": peak_gigabytes()}
    print(json.dumps(times | {"lambda": float(lam), "se": float(se)}))


def measure(folder, rows, periods, options, program="ours"):
    path = folder / f"{rows}-{periods}.pickle"
    if not path.exists():
        path.write_bytes(pickle.dumps(simulate(rows, periods)))
    return output([sys.executable, __file__, "--work", path, program, json.dumps(options)])[0]


def show(case, label, rows, found, base=None, timed=False):
    ratio = None if base is None else found["cpu"] / base["cpu"]
    misses = ["time"] * (timed and ratio > RATIO) + ["memory"] * (found["gb"] > GIGABYTES)
    print(
        f"| {case} | {label} | {rows:,} | {found['lambda']:.4f} | {found['se']:.4f} | {found['cpu']:.2f} | "
        f"{found['wall']:.2f} | {found['gb']:.2f} | {'' if ratio is None else f'{ratio:.1f}'} | "
        f"{', '.join(misses)} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--est", nargs="+", choices=ESTIMATORS, default=["qml", "spline"])
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every number of rows")
    arguments, plain = parser.parse_args(), {}
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case is named {', '.join(sorted(unknown))}. The cases are {', '.join(CASES)}.")
    print("| case | fit | rows | lambda | std. err. | CPU s | wall s | peak GB | ratio | over the target |")
    print("| --- | --- |" + " ---: |" * 7 + " --- |")
    with tempfile.TemporaryDirectory() as path:
        folder = Path(path)
        for case in arguments.cases or CASES:
            rows, periods, options, timed = CASES[case]
            rows = round(rows * arguments.scale / periods) * periods
            for est in ["qml"] if case == "spreg" else arguments.est:
                if timed and (rows, est) not in plain:
                    plain[rows, est] = measure(folder, rows, 1, ESTIMATORS[est])
                    show("plain", est, rows, plain[rows, est])
                found = measure(folder, rows, periods, ESTIMATORS[est] | options)
                show(case, est, rows, found, None if case == "spreg" else plain.get((rows, est)), timed)
            if case == "spreg" and importlib.util.find_spec("spreg") is None:
                print("spreg is not at hand, so it is skipped.", file=sys.stderr)
            elif case == "spreg":
                show(case, "spreg's Panel_FE_Lag", rows, measure(folder, rows, periods, {}, "spreg"), found)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--work"]:
        work(*sys.argv[2:4], json.loads(sys.argv[4]))
    else:
        main()
