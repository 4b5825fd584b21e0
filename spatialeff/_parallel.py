"""Progress bars, and independent tasks spread over joblib's workers."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import Any, TypeVar

from ._errors import check_count, check_flag

Task = TypeVar("Task")
Result = TypeVar("Result")

_PATIENCE = 2.0  # seconds before a bar appears
_WANTED = ContextVar("progress", default=True)


@contextmanager
def progress_bars(progress: object) -> Iterator[None]:
    """Honour a user's `progress` in all that runs inside. None leaves it as it is."""
    token = _WANTED.set(_WANTED.get() if progress is None else check_flag("progress", progress))
    try:
        yield
    finally:
        _WANTED.reset(token)


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell, and not a log."""
    stream = sys.stderr
    return type(stream).__module__.startswith("ipykernel") or bool(getattr(stream, "isatty", bool)())


def _bar(**options: Any) -> Any:
    # The text bar works in notebooks too, and needs no widget extension.
    from tqdm import tqdm

    return tqdm(leave=False, disable=not (_WANTED.get() and _is_watched()), **options)


def with_progress(items: Iterable[Task], label: str, total: int | None = None) -> Iterator[Task]:
    """Yield `items`, and show a bar on stderr once they have taken a few seconds."""
    started, bar = monotonic(), None
    try:
        for done, item in enumerate(items):
            if bar is not None:
                bar.update()
            elif monotonic() - started > _PATIENCE:
                bar = _bar(desc=label, total=total, initial=done)
            yield item
    finally:
        if bar is not None:
            bar.close()


def check_jobs(n_jobs: Any) -> int | None:
    if n_jobs is None or (type(n_jobs) is int and n_jobs < 0):
        return n_jobs
    return check_count("n_jobs (or -1, for all cores)", n_jobs)


def _on_one_thread(function: Callable[[Task], Result], task: Task) -> Result:
    # The number of BLAS threads changes the rounding, and would tie results to the number of workers.
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), progress_bars(False):
        return function(task)


def run_tasks(
    function: Callable[[Task], list[Result]],
    tasks: Sequence[Task],
    *,
    total: int,
    label: str,
    n_jobs: int | None,
) -> list[Result]:
    """Join the lists that `function` gives for each task, in order; the bar counts up to `total` items.

    With `n_jobs` None, an enclosing ``joblib.parallel_config`` decides where the tasks run.
    """
    import joblib
    from threadpoolctl import threadpool_limits

    results: list[Result] = []
    backend, _ = joblib.parallel.get_active_backend()
    streams = backend.supports_return_generator
    pool = joblib.Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
    # Workers that are threads share one limit: the outer one keeps it until the last has finished.
    with threadpool_limits(1), _bar(desc=label, total=total) as bar:
        for batch in pool(joblib.delayed(_on_one_thread)(function, task) for task in tasks):
            results.extend(batch)
            bar.update(len(batch))
    return results
