"""Time the working tree against the first release, on the cases of the speed benchmark.

    python benchmarks/regression.py                            # every case but those of n = 1e6
    python benchmarks/regression.py 900 elect80 hubs           # a hard case needs only part of its name
    python benchmarks/regression.py 1e4 --est qml spline --repeats 9

Each version runs in a process of its own, and the two take turns, so that they meet the same load. The
clock runs from a frame and weights to standard errors, and the best of the repeats counts. The verdict
goes by CPU time, which other programs disturb less. The exit status is 1 if a case is over 10% slower.
"""

import argparse
import contextlib
import gc
import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from tabulate import tabulate

ROOT = Path(__file__).resolve().parents[1]
SLOWEST = 1.1
LEAST_SECONDS = 1.0  # a quick fit is repeated until the two versions have taken this long together


def serve(case):
    """In a worker: for each line of keywords, fit the saved case and print the CPU and wall seconds."""
    import spatialeff

    assert Path(spatialeff.__file__).is_relative_to(os.environ["PYTHONPATH"])
    warnings.simplefilter("ignore", spatialeff.SpatialEffWarning)
    small_frame, small_w = spatialeff.datasets.load("columbus")
    saved, warm = pickle.loads(Path(case).read_bytes()), set()

    def seconds(formula, frame, w, errorlag=False, **keywords):
        w = w.copy()  # so that nothing is cached
        gc.collect()
        cpu, wall = time.process_time(), time.perf_counter()
        _ = spatialeff.spregress(formula, frame, w, errorlag=w if errorlag else None, **keywords).bse
        return time.process_time() - cpu, time.perf_counter() - wall

    for line in sys.stdin:
        if line not in warm:  # load whatever is imported lazily
            seconds("CRIME ~ INC + HOVAL", small_frame, small_w.sparse, **json.loads(line))
            warm.add(line)
        print(json.dumps(seconds(*saved, **json.loads(line))), flush=True)


def start_worker(source, case):
    return subprocess.Popen(
        [sys.executable, __file__, "--serve", case],
        env=os.environ | {"PYTHONPATH": str(source)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(worker, keywords):
    print(json.dumps(keywords), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline() or sys.exit(f"The fit with {keywords} failed."))


def best_times(workers, keywords, repeats):
    """For each worker, its least CPU and wall seconds. Who goes first alternates."""
    rounds = []
    while len(rounds) < repeats or np.sum(rounds, axis=(0, 1))[1] < LEAST_SECONDS:
        order = -1 if len(rounds) % 2 else 1
        rounds.append([ask(worker, keywords) for worker in workers[::order]][::order])
    return np.min(rounds, axis=0)


def main():
    sys.path.insert(0, str(ROOT))
    from speed import ESTIMATORS, RELEASE, unpack
    from speed_cases import HARD, MAIN, REAL, build, select

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help="; ".join([*MAIN, *REAL, *HARD]))
    parser.add_argument("--est", nargs="+", choices=ESTIMATORS, default=list(ESTIMATORS))
    parser.add_argument("--repeats", type=int, default=5, help="the least number of fits by each version")
    parser.add_argument("--against", default=RELEASE, help="another commit to compare with")
    arguments = parser.parse_args()
    names = [name for name in select(arguments.cases) if arguments.cases or "1e6" not in name]

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        release, case = Path(folder, "release"), Path(folder, "case.pickle")
        unpack(arguments.against, release)
        for name in names:
            fits = {label: ESTIMATORS[label] for label in arguments.est}
            if name in HARD and HARD[name].rho:  # the release has an error lag for these alone
                fits = {key: fits[key] | {"errorlag": True} for key in fits if key in ("qml", "2sls")}
            case.write_bytes(pickle.dumps(build(name)))
            with contextlib.ExitStack() as stack:
                workers = [stack.enter_context(start_worker(source, case)) for source in (release, ROOT)]
                for label, keywords in fits.items():
                    old, new = best_times(workers, keywords, arguments.repeats)
                    rows.append([name, label, *np.column_stack([old, new, new / old]).ravel()])
                    print(f"{name}, {label}: {new[0] / old[0]:.2f}", file=sys.stderr)
    if not rows:
        parser.error("the release fits an error lag only by qml and 2sls")

    header = ["Case", "est", "CPU s, release", "now", "ratio", "Wall s, release", "now", "ratio"]
    formats = ["", "", *[".4f", ".4f", ".2f"] * 2]
    print(tabulate(rows, header, "pipe", floatfmt=formats, disable_numparse=[0]))
    slower = [f"{name} by {label}" for name, label, _, _, ratio, *_ in rows if ratio > SLOWEST]
    print(f"\nMore than {SLOWEST - 1:.0%} slower: {'; '.join(slower) or 'none'}.")
    return int(bool(slower))


if __name__ == "__main__":
    sys.exit(serve(sys.argv[2]) if sys.argv[1:2] == ["--serve"] else main())
