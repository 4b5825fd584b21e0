"""`compare_estimators`."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._errors import SpatialEffError, check_keywords
from .._estimators.catalogue import KEYWORDS, OWN_KEYWORDS, entry_of, lookup
from .._estimators.covariance.dependence import KINDS
from .._estimators.specification import (
    Basis,
    ContinuousLaw,
    EstimatorName,
    Family,
    ScoreName,
    StartName,
    Variant,
    Vce,
)
from .._parallel import progress_bars
from .._reporting.comparison import Comparison, compare
from .._reporting.comparison_keywords import Effect, Statistic
from .._results import Fit
from .call import Call, Method, Missing, Normalization, command
from .fitting import Regression, specification_of

Estimators = EstimatorName | Family | Sequence[EstimatorName | Family] | Mapping[Any, Any]

_TABLE_KEYWORDS = tuple(inspect.signature(compare).parameters)[1:]


def named_estimators(est: Any) -> dict[Any, dict[str, Any]]:
    """Each column's name and keywords, `est` among them, from a name, a list or a dict."""
    if not isinstance(est, Mapping):
        items = list(est) if isinstance(est, Sequence) and not isinstance(est, str) else [est]
        names = [
            item if isinstance(item, str) else getattr(item, "__name__", type(item).__name__)
            for item in items
        ]
        if len(set(names)) < len(names):
            raise SpatialEffError(
                "est names an estimator twice. Give a dict, from each column's name to its est."
            )
        est = dict(zip(names, items, strict=True))
    columns = {name: dict(item) if isinstance(item, Mapping) else {"est": item} for name, item in est.items()}
    if not columns or not all("est" in keywords for keywords in columns.values()):
        raise SpatialEffError(
            "est must name at least one estimator, as in ['qml', 'np'] "
            "or {'Spline': {'est': 'np', 'score': 'spline'}}."
        )
    for keywords in columns.values():
        check_keywords(keywords, ("est", *KEYWORDS, "progress"))
    return columns


def _is_two_stage(keywords: dict[str, Any]) -> bool:
    return isinstance(keywords["est"], str) and keywords["est"].lower() in ("2sls", "gs2sls")


def _left_homoskedastic(shared: Call, columns: dict[Any, dict[str, Any]]) -> list[Any]:
    """The columns that a shared heteroskedastic=True passes by, in a call that the first release accepted.

    There only 2SLS had the keyword, and such a call keeps its numbers.
    """
    is_true = isinstance(shared.heteroskedastic, bool | np.bool_) and shared.heteroskedastic
    if not is_true or not any(map(_is_two_stage, columns.values())):
        return []
    for own in columns.values():
        call = replace(shared, **own)
        is_new = any(value is not None for value in (call.absorb, call.cluster, call.hac))
        is_new |= str(call.vce).lower() in (*KINDS, "hc") or isinstance(call.heteroskedastic, str)
        if not _is_two_stage(own):
            is_new |= own.get("heteroskedastic") is not None
            is_new |= call.errorlag is not None and str(call.est).lower() not in ("qml", "ml")
        if is_new:
            return []
    return [
        name
        for name, own in columns.items()
        if not _is_two_stage(own) and "heteroskedastic" in lookup(own["est"]).keywords
    ]


def _calls(shared: Call, columns: dict[Any, dict[str, Any]]) -> dict[Any, Call]:
    """A shared keyword goes to the estimators that take it; if none does, to all, which refuse it."""
    takes = {name: lookup(own["est"]).keywords for name, own in columns.items()}
    taken = [key for key in OWN_KEYWORDS if any(key in keys for keys in takes.values())]
    calls = {}
    for name, own in columns.items():
        withheld: dict[str, Any] = {key: None for key in taken if key not in takes[name]}
        if "reference" in own:  # a column's own score sets aside the shared keywords of another
            withheld |= {"score": None, "bandwidth": None}
        elif own.get("score") == "spline":
            withheld |= {"reference": None, "bandwidth": None}
        elif "score" in own or "bandwidth" in own:
            withheld["reference"] = None
        calls[name] = replace(shared, **withheld | own)
    return calls


@command
def compare_estimators(
    formula: str,
    data: Any,
    W: Any = None,
    *,
    est: Estimators = ("qml", "gmm", "vdw", "wil", "np"),
    errorlag: Any = None,
    ivarlag: Any = None,
    absorb: Any = None,
    dvarlag: Any = None,
    id: Any = None,
    normalize: Normalization | None = None,
    missing: Missing = "raise",
    vce: Vce | None = None,
    cluster: Any = None,
    hac: Any = None,
    start: StartName | Fit | None = None,
    max_steps: int | None = None,
    score: ScoreName | None = None,
    reference: ContinuousLaw | None = None,
    bandwidth: float | None = None,
    heteroskedastic: bool | str | None = None,
    impower: int | None = None,
    ranks: bool | None = None,
    variant: Variant | None = None,
    basis: Basis | None = None,
    degree: int | None = None,
    method: Method = "auto",
    seed: int = 0,
    reps: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    baseline: Hashable | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int | None = None,
    keep: str | Sequence[str] | None = None,
    drop: str | Sequence[str] | None = None,
    z: bool = False,
    stars: bool | float | Sequence[float] = True,
    effects: bool | Effect | Sequence[Effect] = False,
    by: Literal["term", "variable"] = "term",
    stats: Statistic | Sequence[Statistic] = ("nobs", "relative_efficiency"),
    rows: Mapping[str, Any] | None = None,
    notes: bool | str | Sequence[str] | None = None,
) -> Comparison:
    """Fit one model by several estimators, and set them side by side.

    The design, the traces and the preliminary fit are computed once.

    Parameters
    ----------
    formula, data, W
        As in `spregress`.
    est : list or dict
        The estimators, which name the columns. A dict maps each column's name to an estimator, or to
        its own keywords, such as ``{"Spline": {"est": "np", "score": "spline"}}``. These may include
        `heteroskedastic`, `vce`, `cluster` and `hac`, and replace the shared ones. All columns use the
        same rows.
    errorlag, absorb, vce, cluster, hac
        As in `spregress`. They must suit every estimator.
    start, max_steps, score, reference, bandwidth, heteroskedastic, impower, ranks, variant, basis, degree
        As in `spregress`. Each goes to the estimators that have it. There is one exception, which a note
        under the table states: beside a "2sls" column, ``heteroskedastic=True`` goes to that alone, unless
        the call also uses `absorb`, `cluster`, `hac`, an "hc" `vce`, or a column's own `heteroskedastic`.
    ivarlag, dvarlag, id, normalize, missing, method, seed, reps, n_jobs, progress
        As in `spregress`.
    baseline, labels, digits, keep, drop, z, stars, effects, by, stats, rows, notes
        As in `compare`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from spatialeff import compare_estimators, datasets
    >>> df, w = datasets.load("boston")
    >>> table = compare_estimators("log(CMEDV) ~ CRIM + log(LSTAT)", data=df, W=w, est=["qml", "np"])
    >>> bool(table.relative_efficiency["np"] > 1)
    True
    """
    arguments = dict(locals())
    layout = {name: arguments.pop(name) for name in _TABLE_KEYWORDS}
    shared = Call(**arguments)
    columns = named_estimators(shared.est)
    passed_by = _left_homoskedastic(shared, columns)
    calls = _calls(shared, columns | {name: columns[name] | {"heteroskedastic": None} for name in passed_by})
    specifications = {name: specification_of(call) for name, call in calls.items()}
    regression, fits = Regression(shared, list(specifications.values())), {}
    specifications = {name: regression.completed(specifications[name], calls[name]) for name in calls}
    # Estimators that take no start go first, since they are the others' preliminary fits.
    for name in sorted(calls, key=lambda name: "start" in entry_of(specifications[name]).keywords):
        with progress_bars(calls[name].progress):
            fits[name] = regression.fit(specifications[name])
    table = compare({name: fits[name] for name in calls}, **layout)
    if passed_by:
        example = {passed_by[0]: columns[passed_by[0]] | {"heteroskedastic": True}}
        table._remarks.append(
            f"heteroskedastic=True went to 2SLS alone, and not to {', '.join(map(str, passed_by))}. To give "
            f"it to all, name it in a column too, as in est={str(example)[:-1]}, ...}}."
        )
    return table
