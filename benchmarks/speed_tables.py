"""The tables of docs/speed.md, from the results of the speed benchmark: by case, and then by program."""

from typing import NamedTuple

import numpy as np
from tabulate import tabulate

STRONG = ("λ = 0.85, n = 1e5", "λ = 0.95, n = 1e5", "λ = −2, n = 1e5")
DENSE, HUGE, BOTH_LAGS = "dense, n = 3,000", "λ = 0.9, n = 1e6", "error lag, n = 1e5"
OURS = {"np": "sarnp", "qml": "qml", "np exact": "sarnp, exact", "qml exact": "qml, exact"}


class Target(NamedTuple):
    """A bound on the time of one (case, program) over another's or, with no other, on its memory."""

    what: str
    over: tuple[str, str]
    under: tuple[str, str] | None
    sign: str
    bound: float

    @property
    def cases(self):
        return {self.over[0], (self.under or self.over)[0]}


def _faster(case, peer, times, ours="np"):
    return Target(f"{peer} ÷ {OURS[ours]}", (case, peer), (case, ours), "≥", times)


TARGETS = [
    _faster("900", "spreg full", 8),
    _faster("elect80", "spatialreg Matrix", 4),
    _faster("lucas_house", "spatialreg Matrix", 4),
    _faster("1e4", "spatialreg LU", 6, "np exact"),
    *(_faster(case, "spatialreg MC", 2) for case in STRONG[:2]),
    Target("spatialreg MC at λ = 0.5 ÷ sarnp", ("1e5", "spatialreg MC"), (STRONG[2], "np"), "≥", 2),
    *(Target("sarnp ÷ sarnp at λ = 0.5", (case, "np"), ("1e5", "np"), "≤", 3) for case in STRONG),
    Target("sarnp's GB", (HUGE, "np"), None, "≤", 6),
    _faster(DENSE, "first release", 2),
    Target("sarnp ÷ qml", (BOTH_LAGS, "np"), (BOTH_LAGS, "qml"), "≤", 2),
]


def best_seconds(result):
    """The least time over all the rounds. The other tables compare programs that have only the first."""
    return result.get("best", result["seconds"])


def _show(title, headers, rows):
    if rows := list(rows):
        print(f"\n## {title}\n\n" + tabulate(rows, headers, tablefmt="github", disable_numparse=True))


def _target_rows(results):
    for what, over, under, sign, bound in TARGETS:
        found = [results.get(case, {}).get(program) for case, program in (over, under or over)]
        if all(found):
            value = best_seconds(found[0]) / best_seconds(found[1]) if under else found[0]["gb"]
            met = value >= bound if sign == "≥" else value <= bound
            yield [
                under[0] if under and over[0] == "1e5" else over[0],
                what,
                f"{value:.2f}",
                f"{sign} {bound}",
                "yes" if met else "no",
            ]


def _peer_rows(results, estimators):
    """Each peer is set against our fit of its own kind: exact against exact, where we have both."""
    for name, found in results.items():
        for label, peer in found.items():
            if label in (*OURS, *estimators, "product", "first release"):
                continue
            suffix = " exact" if "np exact" in found and not label.endswith("MC") else ""
            ours = [found[key + suffix] for key in ("np", "qml")]
            kind = "approximate" if label.endswith("MC") else "exact"
            assert (kind == "exact") == (ours[0]["route"] == "exact"), (name, label)
            apart = abs(peer["lambda"] - ours[1]["lambda"]) / ours[1]["se"]
            yield [
                name, kind, label, f"{peer['seconds']:.3g}", *(f"{own['seconds']:.3g}" for own in ours),
                *(f"{peer['seconds'] / own['seconds']:.1f}" for own in ours), f"{apart:.3f}",
            ]  # fmt: skip


def _own_rows(results):
    for name, found in results.items():
        times = [f"{found[key]['seconds']:.3g}" if key in found else "" for key in ("np", "qml")]
        yield [name, *times, f"{found['np']['gb']:.2f}", f"{found['np']['lambda']:.4f}", found["np"]["route"]]


def _accuracy_rows(results):
    for name, found in results.items():
        for label in ("np", "qml") if "np exact" in found else ():
            rough, exact = found[label], found[f"{label} exact"]
            moved = np.abs(np.subtract(rough["params"], exact["params"]) / exact["bse"]).max()
            error = np.abs(np.divide(rough["bse"], exact["bse"]) - 1).max()
            yield [name, label, rough["route"], f"{moved:.4f}", f"{error:.3%}"]


def report(results, estimators):
    _show("Targets", ["Case", "What", "Measured", "Target", "Met"], _target_rows(results))
    headers = ["Case", "Both", "Peer", "Peer, s", "sarnp, s", "qml, s", "÷ sarnp", "÷ qml", "λ apart, in SE"]
    _show("Beside the peers", headers, _peer_rows(results, estimators))
    _show("Every case", ["Case", "sarnp, s", "qml, s", "GB", "λ", "Route"], _own_rows(results))

    later = {name: found["np"] for name, found in results.items() if "afterwards" in found["np"]}
    steps = next(iter(later.values()))["afterwards"] if later else []
    rows = [[name, *(f"{r['afterwards'][s] / r['seconds']:.2f}" for s in steps)] for name, r in later.items()]
    _show("After a fit", ["Case", *steps], rows)

    main = {name: found for name, found in results.items() if estimators[-1] in found}
    rows = [
        [name, *(f"{found[label]['seconds'] / found['np']['seconds']:.2f}" for label in estimators[1:])]
        for name, found in main.items()
    ]
    _show("The other estimators", ["Case", *estimators[1:]], rows)
    headers = ["Case", "est", "Route", "Largest move, in SE", "Largest change of an SE"]
    _show("Approximate against exact", headers, _accuracy_rows(results))
    print()
    if {"1e5", "1e6"} <= set(results):
        small = results["1e5"]["np"]["seconds"]
        big, unit = results["1e6"]["np"]["seconds"], results["1e6"]["product"]["seconds"]
        print(f"n = 1e6 takes {big / small:.1f} times as long as n = 1e5, or {big / unit:.0f} products Wv.")
