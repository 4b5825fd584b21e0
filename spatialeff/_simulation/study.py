"""Monte Carlo studies over estimators, error laws, sample sizes and λ."""

import zlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .._errors import (
    ConvergenceWarning,
    SpatialEffError,
    check_count,
    check_probability,
    first_few,
    silenced,
    warn,
)
from .._estimators.catalogue import entry_of
from .._estimators.model.problem import Problem
from .._estimators.run import estimate
from .._linalg import SpatialFilter
from .._parallel import check_jobs, progress_bars, run_tasks
from .._postestimation.specification import column_basis
from .._typing import Array
from .._weights import SpatialWeights, as_weights
from .candidates import Candidate, candidates
from .generate import check_inside, design_weights, error_weights, numbers
from .laws import Sampler, sampler
from .process import Labels, Process, Regressors, Scale, build_process

_BATCH = 50  # replications in a task; fixed, so that nothing depends on the number of workers


@dataclass(frozen=True)
class _Cell:
    """One data-generating process. The weights and regressors stay the same in every replication."""

    law: str
    draw: Sampler
    process: Process
    lag: SpatialFilter
    error: SpatialFilter
    X: Array  # the constant, the regressors, and the dummies
    beta: Array
    lam: float
    rho: float
    centres: dict[str, float]  # the law's mean and median, if the slopes depend on which of them is zero
    candidates: tuple[Candidate, ...]

    def problem(self, innovations: Array, shift: float, errorlag: bool) -> Problem:
        u = self.process.sigma * (innovations - shift)
        if self.rho:
            u = self.error.at(self.rho).solve(u)
        y = self.lag.at(self.lam).solve(self.X @ self.beta + u)
        return Problem(y, self.X, self.lag, self.error if errorlag else None)

    def truth(self, candidate: Candidate) -> Array:
        return np.append(self.beta, [self.lam, self.rho][: 1 + candidate.errorlag])


class _Outcome(NamedTuple):
    estimates: Array
    std_errors: Array
    df: float
    location: str
    converged: bool
    failure: str  # the error's message, if there is no estimate


def _fit(cell: _Cell, problem: Callable[[float, bool], Problem], candidate: Candidate, seed: int) -> _Outcome:
    """Fit the sample in which the errors' mean or median, whichever the estimator takes to be zero, is so."""
    request = replace(candidate.specification, seed=seed, n_jobs=1)  # a bootstrap stays in its worker
    expected = "median" if entry_of(request).needs_density else "mean"
    try:
        result = estimate(problem(cell.centres.get(expected, 0.0), candidate.errorlag), request)
        if cell.centres and result.location != expected:
            result = estimate(problem(cell.centres[result.location], candidate.errorlag), request)
    except (SpatialEffError, np.linalg.LinAlgError) as error:
        return _Outcome(np.empty(0), np.empty(0), np.inf, "", False, str(error))
    std_errors = np.sqrt(np.diag(result.cov))
    return _Outcome(result.coef, std_errors, result.df, result.location, result.converged, "")


def _replicate(seed: int, task: tuple[_Cell, range]) -> list[list[_Outcome]]:
    """Every estimator's outcome in each replication, whose errors depend only on its law, n and number."""
    cell, replications = task
    outcomes = []
    with silenced():
        for number in replications:
            rng = np.random.default_rng([seed, 6, zlib.crc32(cell.law.encode()), cell.lag.n, number])
            problem = cache(partial(cell.problem, cell.process.innovations(cell.draw, rng)))
            own_seed = int(rng.integers(2**31))
            outcomes.append([_fit(cell, problem, candidate, own_seed) for candidate in cell.candidates])
    return outcomes


def _statistics(outcomes: Sequence[_Outcome], truth: Array, alpha: float) -> dict[str, Any]:
    """For each coefficient, over the replications that gave an estimate, converged or not."""
    good = [outcome for outcome in outcomes if not outcome.failure]
    missing = [np.full(len(truth), np.nan)]
    errors = np.array([outcome.estimates for outcome in good] or missing) - truth
    std_errors = np.array([outcome.std_errors for outcome in good] or missing)
    low, median, high = np.quantile(errors, [0.25, 0.5, 0.75], axis=0)
    critical = stdtrit(np.minimum([[outcome.df] for outcome in good], 1e10), 1 - alpha / 2)
    return {
        "true": truth,
        "median_bias": median,
        "dispersion": (high - low) / 1.349,
        "rmse": np.sqrt(np.mean(errors**2, axis=0)),
        "median_se": np.median(std_errors, axis=0),
        "coverage": np.mean(np.abs(errors) <= critical * std_errors, axis=0) if good else np.nan,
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


def _weights(W: Any, n: Any, seed: int) -> list[SpatialWeights]:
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
    return weights


def _columns(process: Process, slopes: Array) -> tuple[Array, Array]:
    """X and β, with the constant first and the dummies last."""
    n, beta = len(process.frame), np.append(slopes, process.group_effects)
    if n <= len(beta) + 1:
        raise SpatialEffError(f"{n} units cannot identify {len(beta) + 1} coefficients. Raise n.")
    regressors = process.frame.iloc[:, : len(process.names)].to_numpy().T
    dummies = [process.groups == group + 1 for group in range(len(process.group_effects))]
    X = np.column_stack([np.ones(n), *regressors, *dummies])
    if column_basis(X).shape[1] < len(beta):
        raise SpatialEffError(
            "A column of X is constant, or a combination of the other columns and the dummies. Remove it."
        )
    return X, beta


def _tables(
    cell: _Cell, names: list[Any], outcomes: list[list[_Outcome]], alpha: float
) -> list[pd.DataFrame]:
    """For each estimator, the rows of the slopes, λ and ρ."""
    tables: list[pd.DataFrame] = []
    slopes = cell.process.names
    for name, candidate, own in zip(names, cell.candidates, zip(*outcomes, strict=True), strict=True):
        truth = cell.truth(candidate)
        shown = [*range(1, len(slopes) + 1), *range(len(cell.beta), len(truth))]
        table = pd.DataFrame(_statistics(own, truth, alpha)).iloc[shown].reset_index(drop=True)
        terms = [*slopes, "lambda", "rho"][: len(shown)]
        keys = {
            "errors": cell.law,
            "n": cell.lag.n,
            "lam": cell.lam,
            "est": [name] * len(terms),
            "term": terms,
        }
        table = pd.concat([pd.DataFrame(keys), table], axis="columns")
        first = tables[0] if tables else table
        table.insert(table.shape[1] - 2, "efficiency", (first["dispersion"] / table["dispersion"]) ** 2)
        if cell.centres:
            table["location"] = max(outcome.location for outcome in own)
        tables.append(table)
    return tables


def study(
    est: Any = ("qml", "np"),
    *,
    errors: Any = "normal",
    n: int | Sequence[int] | None = None,
    lam: float | Sequence[float] = 0.3,
    W: Any = "knn",
    beta: Sequence[float] = (1.0, 1.0),
    X: Regressors | None = None,
    rho: float = 0.0,
    errorlag: Any = None,
    scale: Scale | None = None,
    clusters: Labels | None = None,
    cluster_share: float | None = None,
    dummies: Labels | None = None,
    reps: int = 1000,
    alpha: float = 0.05,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run every estimator on the same simulated samples, for each error law, n and λ.

    The regressors, groups and scales are made once for each n. A replication's errors depend on
    `seed`, the law's name, n and its own number: not on the workers, nor on the rest of the study.

    Parameters
    ----------
    est : list or dict
        The estimators, as in `compare_estimators`. Efficiency is relative to the first. An estimator's
        `cluster` and scale formula name the columns that `simulate` returns, and ``"errorlag": True`` makes
        it fit the error lag.
    errors : law, list or dict
        Error laws as in `simulate`. A dict names them.
    n : int or list of int, default 300
    lam : float or list of float
    W : {"knn", "idistance"}, weights or function
        A design of `design_weights`, your own weights, or a function from n to weights.
    beta : sequence of float
        The intercept, then a slope for each regressor.
    X, rho, errorlag, scale, clusters, cluster_share, dummies : optional
        As in `simulate`; `errorlag` may also be a function of n. Every estimator fits the dummies. With
        `scale` or `rho`, the slopes of the mean and of the median differ under a skewed law. Each estimator
        then gets errors centred at its own, so that `beta` is its truth, and a column `location` says which.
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
        A row for each `errors`, `n`, `lam`, `est` and `term` but the dummies and the intercept, whose
        meaning differs between estimators.
        The columns are `true`, `median_bias`, `dispersion` (IQR/1.349), `rmse`,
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
    requests = candidates(est)
    reps, seed, alpha = (
        check_count("reps", reps),
        check_count("seed", seed, 0),
        check_probability("alpha", alpha),
    )
    slopes, laws, cells = numbers("beta", beta), _named_laws(errors), []
    for weights in _weights(W, n, seed):
        process = build_process(
            weights,
            len(slopes) - 1,
            X=X,
            scale=scale,
            clusters=clusters,
            cluster_share=cluster_share,
            dummies=dummies,
            seed=seed,
        )
        columns, coefficients = _columns(process, slopes)
        lag = error = SpatialFilter(weights._matrix, seed=seed).tabulated()
        if errorlag is not None and errorlag is not W:
            other = error_weights(weights, errorlag(weights.n) if callable(errorlag) else errorlag)
            error = SpatialFilter(other._matrix, seed=seed).tabulated()
        lams = [check_inside(lag, "lam", value) for value in numbers("lam", lam)]
        rho = check_inside(error, "rho", rho)
        applied = tuple(candidate.on(process.frame) for candidate in requests.values())
        for name, draw in laws.items():
            centres = process.centres(draw) if scale is not None or rho else {}
            cells += [
                _Cell(name, draw, process, lag, error, columns, coefficients, value, rho, centres, applied)
                for value in lams
            ]

    tasks = [
        (cell, range(first, min(first + _BATCH, reps))) for cell in cells for first in range(0, reps, _BATCH)
    ]
    with progress_bars(progress):
        outcomes = run_tasks(
            partial(_replicate, seed),
            tasks,
            total=reps * len(cells),
            label="Study",
            n_jobs=check_jobs(n_jobs),
        )
    tables = []
    for position, cell in enumerate(cells):
        tables += _tables(cell, list(requests), outcomes[position * reps : (position + 1) * reps], alpha)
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
