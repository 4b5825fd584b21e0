"""Monte Carlo studies over estimators, error laws, sample sizes and λ."""

import zlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._commands.compare_estimators import named_estimators
from .._commands.fitting import specification_of
from .._errors import (
    ConvergenceWarning,
    SpatialEffError,
    check_count,
    check_probability,
    first_few,
    silenced,
    warn,
)
from .._estimators.model.problem import Problem
from .._estimators.run import estimate
from .._estimators.specification import EstimatorKeywords, Specification
from .._linalg import SpatialFilter
from .._parallel import check_jobs, progress_bars, run_tasks
from .._typing import Array
from .._weights import as_weights
from .generate import check_inside, design_weights, numbers
from .laws import Sampler, sampler

_BATCH = 50  # replications in a task; fixed, so that nothing depends on the number of workers


@dataclass(frozen=True)
class _Cell:
    """One data-generating process. The weights and regressors stay the same in every replication."""

    law: str
    draw: Sampler
    lag: SpatialFilter
    X: Array
    truth: Array  # β, then λ


class _Outcome(NamedTuple):
    estimates: Array
    std_errors: Array
    converged: bool
    failure: str  # the error's message, if there is no estimate


def _fit(problem: Callable[[], Problem], size: int, request: Specification, seed: int) -> _Outcome:
    try:
        result = estimate(problem(), replace(request, seed=seed, n_jobs=1))  # a bootstrap stays in its worker
    except (SpatialEffError, np.linalg.LinAlgError) as error:
        return _Outcome(np.full(size, np.nan), np.full(size, np.nan), False, str(error))
    return _Outcome(result.coef, np.sqrt(np.diag(result.cov)), result.converged, "")


def _replicate(
    requests: Sequence[Specification], seed: int, task: tuple[_Cell, range]
) -> list[list[_Outcome]]:
    """Every estimator's outcome in each replication, whose errors depend only on its law, n and number."""
    cell, replications = task
    outcomes = []
    with silenced():
        for number in replications:
            rng = np.random.default_rng([seed, 6, zlib.crc32(cell.law.encode()), cell.lag.n, number])
            y = cell.lag.at(cell.truth[-1]).solve(cell.X @ cell.truth[:-1] + cell.draw(rng, cell.lag.n))
            problem, own_seed = cache(partial(Problem, y, cell.X, cell.lag)), int(rng.integers(2**31))
            outcomes.append([_fit(problem, len(cell.truth), request, own_seed) for request in requests])
    return outcomes


def _statistics(outcomes: Sequence[_Outcome], truth: Array, alpha: float) -> dict[str, Any]:
    """For each coefficient, over the replications that gave an estimate, converged or not."""
    good = [outcome for outcome in outcomes if not outcome.failure]
    missing = [np.full(len(truth), np.nan)]
    errors = np.array([outcome.estimates for outcome in good] or missing) - truth
    std_errors = np.array([outcome.std_errors for outcome in good] or missing)
    low, median, high = np.quantile(errors, [0.25, 0.5, 0.75], axis=0)
    return {
        "true": truth,
        "median_bias": median,
        "dispersion": (high - low) / 1.349,
        "rmse": np.sqrt(np.mean(errors**2, axis=0)),
        "median_se": np.median(std_errors, axis=0),
        "coverage": np.mean(np.abs(errors) <= ndtri(1 - alpha / 2) * std_errors, axis=0) if good else np.nan,
        "failures": len(outcomes) - sum(outcome.converged for outcome in outcomes),
        "reps": len(outcomes),
    }


def _named_laws(errors: Any) -> dict[str, Sampler]:
    if not isinstance(errors, Mapping):
        laws = errors if isinstance(errors, list | tuple) else [errors]
        errors = {law if isinstance(law, str) else f"law {i}": law for i, law in enumerate(laws, 1)}
    if not errors:
        raise SpatialEffError("errors names no law. Give at least one, such as 'normal'.")
    return {str(name): sampler(law) for name, law in errors.items()}


def _filters(W: Any, n: Any, seed: int) -> list[SpatialFilter]:
    given = list(n) if np.iterable(n) else [300 if n is None else n]
    sizes = list(dict.fromkeys(check_count("n", size) for size in given))
    if not sizes:
        raise SpatialEffError("n names no sample size. Give at least one, such as 300.")
    if isinstance(W, str):
        weights = [design_weights(size, W, seed=seed) for size in sizes]
    else:
        weights = [as_weights(W(size)) for size in sizes] if callable(W) else [as_weights(W)]
    if (n is not None or callable(W)) and [w.n for w in weights] != sizes:
        raise SpatialEffError(
            f"W has {first_few(w.n for w in weights)} units, but n is {first_few(sizes)}. Leave n out, or "
            "make W a function that gives weights for n units."
        )
    return [SpatialFilter(w._matrix, seed=seed).tabulated() for w in weights]


def study(
    est: Any = ("qml", "np"),
    *,
    errors: Any = "normal",
    n: int | Sequence[int] | None = None,
    lam: float | Sequence[float] = 0.3,
    W: Any = "knn",
    beta: Sequence[float] = (1.0, 1.0),
    reps: int = 1000,
    alpha: float = 0.05,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run every estimator on the same simulated samples, for each error law, n and λ.

    The regressors are standard normal, and are drawn once for each n. A replication's errors depend on
    `seed`, the law's name, n and its own number: not on the workers, nor on the rest of the study.

    Parameters
    ----------
    est : list or dict
        The estimators, as in `compare_estimators`. Efficiency is relative to the first.
    errors : law, list or dict
        Error laws as in `simulate`. A dict names them.
    n : int or list of int, default 300
    lam : float or list of float
    W : {"knn", "idistance"}, weights or function
        A design of `design_weights`, your own weights, or a function from n to weights.
    beta : sequence of float
        The intercept, then a slope for each regressor.
    reps : int
        Replications in each cell.
    alpha : float
        `coverage` is that of the 1 − `alpha` interval.
    seed : int
    n_jobs : int, optional
        joblib's workers; −1 uses every core. Inside ``joblib.parallel_config(backend="dask")``, the
        study runs on the Dask cluster.
    progress : bool
        Show a progress bar.

    Returns
    -------
    DataFrame
        A row for each `errors`, `n`, `lam`, `est` and `term` but the intercept, whose meaning differs
        between estimators. The columns are `true`, `median_bias`, `dispersion` (IQR/1.349), `rmse`,
        `median_se`, `coverage`, `efficiency` (the first estimator's dispersion over this one's,
        squared), `failures` and `reps`. `failures` counts fits that raised an error or did not
        converge, and a warning lists them. Only those with no estimate are left out of the statistics.

    Examples
    --------
    >>> from spatialeff import simulation
    >>> table = simulation.study(["qml", "wil"], errors="lognormal", n=100, reps=50, progress=False)
    >>> bool(table.query("est == 'wil' and term == 'x1'")["efficiency"].item() > 1)
    True
    """
    columns = named_estimators(est)
    requests = {
        name: specification_of(EstimatorKeywords(**{key: own[key] for key in own if key != "progress"}))
        for name, own in columns.items()
    }
    if not all(isinstance(own.get("start"), str | None) for own in columns.values()):
        raise SpatialEffError("A fit cannot start a study's many samples. Use start='qml', '2sls' or 'gmm'.")
    reps, seed, alpha = (
        check_count("reps", reps),
        check_count("seed", seed, 0),
        check_probability("alpha", alpha),
    )
    slopes, laws, cells = numbers("beta", beta), _named_laws(errors), []
    for lag in _filters(W, n, seed):
        if lag.n <= len(slopes) + 1:
            raise SpatialEffError(f"{lag.n} units cannot identify {len(slopes) + 1} coefficients. Raise n.")
        X = np.column_stack(
            [np.ones(lag.n), *np.random.default_rng([seed, 4]).standard_normal((len(slopes) - 1, lag.n))]
        )
        lams = [check_inside(lag, "lam", value) for value in numbers("lam", lam)]
        cells += [
            _Cell(name, draw, lag, X, np.append(slopes, value))
            for name, draw in laws.items()
            for value in lams
        ]

    tasks = [
        (cell, range(first, min(first + _BATCH, reps))) for cell in cells for first in range(0, reps, _BATCH)
    ]
    with progress_bars(progress):
        outcomes = run_tasks(
            partial(_replicate, list(requests.values()), seed),
            tasks,
            total=reps * len(cells),
            label="Study",
            n_jobs=check_jobs(n_jobs),
        )
    terms = ["Intercept", *(f"x{j}" for j in range(1, len(slopes))), "lambda"]
    tables = []
    for position, cell in enumerate(cells):
        by_estimator = zip(*outcomes[position * reps : (position + 1) * reps], strict=True)
        found = [_statistics(own, cell.truth, alpha) for own in by_estimator]
        for name, statistics in zip(requests, found, strict=True):
            keys = {
                "errors": cell.law,
                "n": cell.lag.n,
                "lam": cell.truth[-1],
                "est": [name] * len(terms),
                "term": terms,
            }
            table = pd.DataFrame(keys | statistics)
            table.insert(
                table.shape[1] - 2, "efficiency", (found[0]["dispersion"] / table["dispersion"]) ** 2
            )
            tables.append(table.iloc[1:])
    _report_failures(list(requests), outcomes)
    return pd.concat(tables, ignore_index=True)


def _report_failures(names: list[Any], outcomes: list[list[_Outcome]]) -> None:
    causes = Counter(
        (name, outcome.failure or "did not converge")
        for row in outcomes
        for name, outcome in zip(names, row, strict=True)
        if not outcome.converged
    )
    if causes:
        listed = "; ".join(f"{count} of {name}: {cause}" for (name, cause), count in causes.most_common(5))
        total = f"{causes.total()} of {len(outcomes) * len(names):,} fits failed"
        warn(f"{total}, and are counted in the column 'failures'. {listed}", ConvergenceWarning)
