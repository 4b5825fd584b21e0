"""Run the studies of docs/accuracy.md in which the papers' assumptions fail, and print their tables.

    python benchmarks/assumptions.py [parts ...] [--reps 500] [--jobs -1]

All data are simulated, but for the part `lucas`, which resamples real neighbourhoods.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse, spatial, stats
from scipy.sparse.csgraph import connected_components
from tabulate import tabulate

from spatialeff import SpatialEffError, SpatialEffWarning, simulation, spmatrix, spregress

SPLINE = {"est": "np", "score": "spline"}
SHAPED = {"spline": SPLINE} | {name: {"est": name} for name in ("vdw", "wil", "tgh", "sas")}
LAWS = {
    "normal": "normal",
    "t(3)": stats.t(3),
    "exp(0.7z)": stats.lognorm(0.7),
    "χ²(4)": stats.chi2(4, scale=0.5),
    "lognormal": "lognormal",
}
TWO_SLOPES = {"beta": [1, 1, 1], "lam": 0.4}


def laws(*names):
    return {name: LAWS[name] for name in names}


def neighbours(counts, seed=1):
    """Row-normalised weights on uniform points, with each unit's own number of nearest neighbours."""
    n, points = len(counts), np.random.default_rng(seed).random((len(counts), 2))
    nearest = spatial.KDTree(points).query(points, counts.max() + 1)[1][:, 1:]
    links = np.repeat(np.arange(n), counts), nearest[np.arange(counts.max()) < counts[:, None]]
    return sparse.csr_array((np.repeat(1 / counts, counts), links), shape=(n, n))


def show(title, table, rows, columns="est", efficiency=True):
    """A cell holds the efficiency by mean squared error and then the coverage, each for every term."""
    cell = [key for key in (*rows, columns, "term") if key != "est"]
    table = table.assign(
        gain=(table.groupby(cell, sort=False)["rmse"].transform("first") / table["rmse"]) ** 2
    )

    def text(group):
        gains = ", ".join(f"{gain:.2f}" if gain < 2 else f"{gain:.1f}" for gain in group["gain"])
        coverage = ", ".join(f"{100 * share:.1f}" for share in group["coverage"])
        return f"{gains}; {coverage}" if efficiency and (group["gain"] != 1).any() else coverage

    cells = {key: text(group) for key, group in table.groupby([*rows, columns], sort=False)}
    heads, stubs = list(table[columns].unique()), dict.fromkeys(key[:-1] for key in cells)
    lines = [[*stub, *(cells.get((*stub, head), "") for head in heads)] for stub in stubs]
    print(f"\n### {title}\n\n" + tabulate(lines, [*rows, *heads], tablefmt="github", disable_numparse=True))
    fits = table.drop_duplicates([*rows, columns])
    print(
        f"\n{fits['failures'].sum()} of {fits['reps'].sum():,} fits failed or did not converge.", flush=True
    )


def _unequal_design():
    rng = np.random.default_rng(2)
    counts, x = rng.integers(2, 11, 400), rng.normal(size=(400, 2))
    scales = {
        "log-linear": np.exp(x[:, 0] / 2) / np.sqrt(counts),
        "V": 0.4 + np.abs(x[:, 0] + 0.5),
        "bounded": 1 + 0.8 * np.tanh(x[:, 0]),
        "neighbours": 1 / np.sqrt(counts),
        "equal": np.ones(400),
    }
    return {"W": neighbours(counts), "X": x, **TWO_SLOPES}, scales


def unequal(study):
    """The spline without a scale, with the right formula for it, and with the automatic one."""
    (design, scales), tables = _unequal_design(), []
    for name, scale in scales.items():
        formula = "x1 + x2" + " + log(sigma)" * (name != "equal")
        est = {"qml": "qml", "spline": SPLINE, "right formula": SPLINE | {"heteroskedastic": formula}}
        est["True"] = SPLINE | {"heteroskedastic": True}
        chosen = (
            laws("t(3)", "exp(0.7z)") if name == "equal" else laws("normal", "t(3)", "exp(0.7z)", "χ²(4)")
        )
        tables.append(study(est, errors=chosen, scale=scale, **design).assign(scale=name))
    show("Unequal variances", pd.concat(tables), ["scale", "errors"])


def others(study):
    """Every other estimator with heteroskedastic=True, with each scale under one law."""
    (design, scales), tables = _unequal_design(), []
    names = ("qml", "2sls", "l1", "np", "vdw", "wil", "tgh", "sas")
    est = {name: {"est": name, "heteroskedastic": True} for name in names}
    for name, law in {
        "log-linear": "χ²(4)",
        "V": "exp(0.7z)",
        "bounded": "t(3)",
        "neighbours": "normal",
    }.items():
        tables.append(
            study(est, errors=laws(law), scale=scales[name], **design).assign(design=f"{name}, {law}")
        )
    show("heteroskedastic=True", pd.concat(tables), ["est"], "design", efficiency=False)


def groups(study):
    """Complete groups of 2 and of 10, with standard deviations 2 and 1."""
    sizes = np.repeat([2, 10], [300, 60])
    w = sparse.block_diag([(1 - np.eye(size)) / (size - 1) for size in sizes], format="csr")
    plain = {"qml": {"est": "qml"}, "spline": SPLINE}
    est = plain | {f"{name}, True": own | {"heteroskedastic": True} for name, own in plain.items()}
    table = study(est, W=w, lam=0.4, scale=np.repeat(np.where(sizes == 2, 2.0, 1.0), sizes))
    rows = table.query("term == 'lambda'")[["est", "median_bias", "dispersion", "coverage"]]
    print(
        "\n### Groups of 2 and 10: λ\n\n" + tabulate(rows, "keys", "github", ".3f", showindex=False),
        flush=True,
    )


def dummies(study):
    common = {"W": neighbours(np.full(300, 6)), "errors": laws("normal", "t(3)", "lognormal"), **TWO_SLOPES}
    tables = [
        study({"qml": "qml"} | SHAPED, dummies=count, **common).assign(dummies=count) for count in (30, 60)
    ]
    table = pd.concat(tables).query("term in ('x1', 'x2', 'lambda')")
    show("Dummies in 300 rows", table, ["dummies", "est"], "errors")


def distance(study):
    """The 2024 paper's weights, on the default points, where one pair holds 95% of Σw²."""
    w = simulation.design_weights(300, "idistance")
    table = study({"qml": "qml"} | SHAPED, W=w, errors=laws("normal", "t(3)", "lognormal"))
    show("Inverse distance", table, ["est"], "errors")


def error_lag(study):
    est, tables = (
        {name: own | {"errorlag": True} for name, own in {"qml": {"est": "qml"}, "spline": SPLINE}.items()},
        [],
    )
    for n in (300, 900):
        w, errors = neighbours(np.full(n, 6)), laws("normal", "t(3)", "lognormal")
        for name, m in {"W": w, "other": neighbours(np.full(n, 4), seed=2)}.items():
            table = study(est, W=w, rho=0.4, errorlag=m, errors=errors, **TWO_SLOPES)
            tables.append(table.assign(M=name))
    show("Both lags", pd.concat(tables), ["n", "M", "est"], "errors")


_LUCAS = "log(price) ~ age + I(age**2) + log(lotsize) + log(TLA) + rooms"
_LUCAS_FITS = {
    "qml": {},
    "qml, True": {"heteroskedastic": True},
    "spline": SPLINE,
    "spline, True": SPLINE | {"heteroskedastic": True},
}


def _lucas_draw(frame, w, members, truth, number):
    """For each fit and vce, whether each interval holds the same estimator's fit to all the components."""
    drawn = [members[j] for j in np.random.default_rng([3, number]).integers(len(members), size=150)]
    sample = frame.iloc[np.concatenate(drawn)].reset_index(drop=True)
    sample["part"] = np.repeat(np.arange(150), [len(rows) for rows in drawn])
    blocks, found = sparse.block_diag([w[rows][:, rows] for rows in drawn], format="csr"), []
    for name, options in _LUCAS_FITS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SpatialEffWarning)
            try:
                fit = spregress(_LUCAS, sample, blocks, **options, cluster="part")
                kinds = {"cr3": fit, "cr1": fit.with_vce("cr1", cluster="part")}
            except SpatialEffError:
                continue
            if "heteroskedastic" not in options:
                kinds["i.i.d."] = fit.with_vce("robust")
        for vce, own in kinds.items():
            low, high = own.conf_int().to_numpy().T
            found.append([name, vce, *((low < truth[name]) & (truth[name] < high))[1:]])
    return found


def lucas(study):
    """150 of the county's 1,334 connected components of at most 30 houses, drawn with replacement."""
    folder = Path(__file__).resolve().parents[1] / "data" / "lucas_house"
    frame = pd.read_csv(folder / "data.csv")
    w = spmatrix.read(folder / "weights.csv", ids=frame["id"], normalize="row").sparse
    frame, (count, labels) = frame.drop(columns="id"), connected_components(w, directed=False)
    members = [np.flatnonzero(labels == label) for label in range(count)]
    kept = np.concatenate(members := [rows for rows in members if len(rows) <= 30])
    whole = frame.iloc[kept].reset_index(drop=True), w[kept][:, kept]
    truth = {
        name: spregress(_LUCAS, *whole, **options).params.to_numpy() for name, options in _LUCAS_FITS.items()
    }
    draws = (
        delayed(_lucas_draw)(frame, w, members, truth, number) for number in range(study.keywords["reps"])
    )
    found = pd.DataFrame([row for rows in Parallel(study.keywords["n_jobs"])(draws) for row in rows])
    grouped = found.groupby([0, 1], sort=False)
    rows = [[*key, *(100 * own.iloc[:, 2:].mean()), len(own)] for key, own in grouped]
    heads = ["fit", "vce", "age", "age²", "lot", "area", "rooms", "λ", "fits"]
    print("\n### Lucas County\n\n" + tabulate(rows, heads, "github", ".1f"), flush=True)


PARTS = {part.__name__: part for part in (unequal, others, groups, dummies, distance, error_lag, lucas)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--reps", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", SpatialEffWarning)  # the tables count the failures
    for name in arguments.parts:
        PARTS[name](partial(simulation.study, reps=arguments.reps, n_jobs=arguments.jobs, seed=2028))
