"""Time one program on one saved case, in a process of its own. Prints one line of JSON for each job.

The clock runs from a frame and weights to standard errors. Each repeat gets a fresh copy of the
weights, so nothing is cached. A first fit on 49 units loads whatever the program imports lazily.
"""

import contextlib
import gc
import io
import json
import pickle
import resource
import sys
import time
import warnings
from pathlib import Path

CLOCK = time.process_time if sys.argv[-1] == "cpu" else time.perf_counter


def timed(function):
    started = CLOCK()
    result = function()
    return result, CLOCK() - started


def ours(formula, frame, w, errorlag=False, afterwards=False, **options):
    from spatialeff import spregress

    def run(formula):
        fit = spregress(formula, frame, w, errorlag=w if errorlag else None, **options)
        return fit, fit.bse

    w = w.copy()
    (fit, bse), seconds = timed(lambda: run(formula))
    times = {"seconds": seconds, "gb": peak_gigabytes()}
    if afterwards:
        steps = {
            "impacts()": fit.impacts,
            "predict()": fit.predict,
            'with_vce("eim")': lambda: fit.with_vce("eim").bse,
            "the same fit again": lambda: run(formula),
            "a fit without the last regressor": lambda: run(formula.rsplit(" + ", 1)[0]),
        }
        times["afterwards"] = {label: timed(step)[1] for label, step in steps.items()}
    route = next(line for line in str(fit).splitlines() if line.startswith("Route"))
    exact = {"params": fit.params.tolist(), "bse": bse.tolist(), "route": route.removeprefix("Route").strip()}
    return times | exact | {"lambda": fit.params["lambda"], "se": bse["lambda"], "converged": fit.converged}


def spreg(formula, frame, w, method):
    import formulaic
    from libpysal.weights import WSP
    from scipy import sparse
    from spreg import ML_Lag

    weights = WSP(sparse.csr_matrix(w)).to_W(silence_warnings=True)
    y, x = (side.to_numpy(dtype=float) for side in formulaic.model_matrix(formula, frame))
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        fit, seconds = timed(lambda: ML_Lag(y, x[:, 1:], weights, method=method))
    return {"seconds": seconds, "lambda": float(fit.rho), "se": float(fit.std_err[-1])}


def product(formula, frame, w):
    """One sparse product Wv, as a unit of time that carries over between machines."""
    v = frame["y"].to_numpy()
    return {"seconds": timed(lambda: w @ v)[1]}


def peak_gigabytes():
    # On Linux, getrusage counts the parent's memory too.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def main(folder, program, jobs, clock):
    """`jobs` lists pairs of keywords and repeats. Peak memory is that of the first job alone."""
    from spatialeff import datasets

    run = {"ours": ours, "spreg": spreg, "product": product}[program]
    case, (frame, w) = pickle.loads((Path(folder) / "case.pickle").read_bytes()), datasets.load("columbus")
    for options, repeats in json.loads(jobs):
        if program != "product":
            run("CRIME ~ INC + HOVAL", frame, w.sparse, **options)
        results = []
        for number in range(repeats):
            gc.collect()
            results.append(
                run(*case, **options | ({"afterwards": False} if number and program == "ours" else {}))
            )
        best = {"seconds": min(result["seconds"] for result in results)}
        print(json.dumps({"gb": peak_gigabytes()} | results[0] | best))


if __name__ == "__main__":
    main(*sys.argv[1:])
