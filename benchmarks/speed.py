"""Time spatialeff beside spreg and R's spatialreg, on the same data, and print the tables of docs/speed.md.

    python benchmarks/speed.py                  # everything
    python benchmarks/speed.py --targets        # only what the table of targets needs
    python benchmarks/speed.py 900 elect80      # only these cases; a hard case needs only part of its name
    python benchmarks/speed.py --one-core 1e5   # CPU time on one core, which a busy machine disturbs less

A peer that is not installed is skipped with a notice.
"""

import argparse
import compileall
import importlib.util
import io
import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import pandas as pd
from speed_cases import HARD, build, select
from speed_tables import STRONG, TARGETS, best_seconds, report

HERE = Path(__file__).resolve().parent
RELEASE = "ccdeb08"
ESTIMATORS = {
    name: {"est": name} for name in ("np", "qml", "tgh", "sas", "l1", "vdw", "wil", "gmm", "2sls", "adp")
}
ESTIMATORS["spline"] = {"est": "np", "score": "spline"}

# Every method of spreg needs a dense inverse, and takes minutes at n = 1e4.
PEERS = {
    "900": ["spreg full", "spreg LU", "spatialreg LU"],
    "1e4": ["spatialreg LU", "spatialreg MC"],
    "1e5": ["spatialreg MC"],
    "elect80": ["spreg LU", "spatialreg Matrix"],
    "lucas_house": ["spatialreg Matrix"],
    "dense, n = 3,000": ["spreg full", "first release"],
} | {name: ["spatialreg MC"] for name in STRONG if HARD[name].lam > -1}  # it fails at λ = −2
# The cases that are also fitted by the exact route, to measure the approximate one's error.
CHECKED = ("1e4", "λ = 0.95, n = 1e4", "λ = −2, n = 1e4")


def installed(peer):
    if peer == "spreg":
        return importlib.util.find_spec("spreg") is not None
    probe = {
        "spatialreg": ["Rscript", "-e", "library(spatialreg); library(spdep)"],
        "first": ["git", "cat-file", "-e", RELEASE],
    }[peer]
    return (
        bool(shutil.which(probe[0])) and not subprocess.run(probe, capture_output=True, cwd=HERE).returncode
    )


def unpack(commit, folder):
    archive = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=HERE.parent)
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)


def output(command, **variables):
    printed = subprocess.check_output([str(word) for word in command], text=True, env=os.environ | variables)
    return [json.loads(line) for line in printed.splitlines() if line.startswith("{")]


def save(folder, name, for_r):
    formula, frame, w = build(name)
    (folder / "case.pickle").write_bytes(pickle.dumps((formula, frame, w)))
    if for_r:
        links = w.tocoo()
        frame.to_csv(folder / "data.csv", index=False)
        pd.DataFrame({"from": links.row + 1, "to": links.col + 1}).to_csv(folder / "links.csv", index=False)
        (folder / "formula.txt").write_text(formula + "\n")
    return w.nnz


def own_jobs(name, links, targets_only):
    """For each process, its fits by label, as keywords and repeats."""
    repeats = 9 if links < 80_000 else 3 if links < 2_000_000 else 2 if links < 10_000_000 else 1
    model = {"errorlag": True} if name in HARD and HARD[name].rho else {}
    afterwards = {"afterwards": name in PEERS}
    first = {"np": (ESTIMATORS["np"] | model | afterwards, repeats)}
    if name in CHECKED:
        first["np exact"] = ({"est": "np", "method": "exact"}, 1 if name in HARD else 2)
    if "1e6" in name and name in HARD:
        return [first]
    second = {"qml": (ESTIMATORS["qml"] | model, 1 if name in HARD and not model else repeats)}
    if name in CHECKED:
        second["qml exact"] = ({"est": "qml", "method": "exact"}, 1)
    if name in PEERS and name not in HARD and not targets_only:
        second |= {label: (ESTIMATORS[label], max(1, repeats // 2)) for label in list(ESTIMATORS)[2:]}
    return [first, second]


def measure(name, peers, clock, targets_only, only=None):
    """Every program's result on one case, or that of those in `only`."""
    results = {}
    rivals = [
        label for label in PEERS.get(name, []) if label.split()[0] in peers and label in (only or [label])
    ]
    with tempfile.TemporaryDirectory() as path:
        folder = Path(path)
        links = save(folder, name, for_r=any("spatialreg" in label for label in rivals))

        def python(program, jobs, **variables):
            worker = [sys.executable, HERE / "speed_worker.py", folder, program]
            found = output([*worker, json.dumps(list(jobs.values())), clock], **variables)
            results.update(zip(jobs, found, strict=True))

        for jobs in own_jobs(name, links, targets_only):
            if jobs := {label: job for label, job in jobs.items() if label in (only or jobs)}:
                python("ours", jobs)
        if name == "1e6":
            python("product", {"product": ({}, 10)})
        for label in rivals:
            peer, method = label.split()
            if peer == "spreg":
                python("spreg", {label: ({"method": method}, 5 if links < 10_000 else 1)})
            elif peer == "spatialreg":
                repeats = 3 if links < 80_000 else 1
                command = ["Rscript", HERE / "speed_peer.R", folder, method, repeats, clock]
                try:
                    results[label] = output(command)[-1]
                except subprocess.CalledProcessError:
                    print(f"{label} failed on {name}, so it is skipped.", file=sys.stderr)
            else:
                unpack(RELEASE, folder / "release")
                python("ours", {label: (ESTIMATORS["np"], 2)}, PYTHONPATH=str(folder / "release"))
    times = ", ".join(f"{label} {result['seconds']:.3g} s" for label, result in results.items())
    print(f"{name}: {times}", file=sys.stderr)
    return results


def in_rounds(names, peers, clock, targets_only, rounds):
    """Both sides of each target's ratio are timed in several rounds, since a machine has slow spells."""
    results = {name: measure(name, peers, clock, targets_only) for name in names}
    sides = [side for target in TARGETS if target.under for side in (target.over, target.under)]
    for name in names * (rounds - 1):
        if only := {label for case, label in sides if case == name}:
            for label, found in measure(name, peers, clock, True, only).items():
                results[name][label]["best"] = min(found["seconds"], best_seconds(results[name][label]))
    return results


def import_seconds(statement):
    times = []
    for _ in range(5):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", statement], check=True)
        times.append(time.perf_counter() - started)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help="; ".join(select([])))
    parser.add_argument("--targets", action="store_true", help="only what the table of targets needs")
    parser.add_argument("--one-core", action="store_true", help="CPU time, with every program on one core")
    parser.add_argument("--rounds", type=int, default=3, help="how often the targets' programs take turns")
    arguments = parser.parse_args()
    names = select(arguments.cases)
    if arguments.targets:
        names = [name for name in names if any(name in target.cases for target in TARGETS)]
    variables = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    if arguments.one_core:
        os.environ.update(dict.fromkeys(variables, "1"))
    elif limits := [f"{name}={os.environ[name]}" for name in variables if name in os.environ]:
        print(f"The cores are limited by {', '.join(limits)}.", file=sys.stderr)
    peers = [peer for peer in ("spreg", "spatialreg", "first") if installed(peer)]
    for peer in {"spreg", "spatialreg", "first"} - set(peers):
        print(
            f"{peer.replace('first', 'The first release')} is not at hand, so it is skipped.", file=sys.stderr
        )

    clock, started = "cpu" if arguments.one_core else "wall", time.perf_counter()
    report(in_rounds(names, peers, clock, arguments.targets, arguments.rounds), list(ESTIMATORS))
    if not (arguments.cases or arguments.targets):
        # pip compiles what it installs, but a checkout may have no bytecode.
        compileall.compile_dir(Path(importlib.util.find_spec("spatialeff").origin).parent, quiet=1)
        own, base = import_seconds("import spatialeff"), import_seconds("import pandas, scipy, formulaic")
        print(
            f"`import spatialeff` takes {own / base:.1f} times as long as pandas, scipy and formulaic alone."
        )
    print(f"This run took {(time.perf_counter() - started) / 60:.1f} minutes.", file=sys.stderr)


if __name__ == "__main__":
    main()
