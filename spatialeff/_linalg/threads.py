"""Several cores for one fit, with the same numbers to the last digit whatever their count.

BLAS rounds differently with each number of threads, and on the small matrices of a sparse fit its
threads mostly wait for each other. So BLAS is held to one, and the cores that it was allowed get whole
tasks instead. How work is cut into tasks, and the order in which results are added, never vary.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from .._parallel import progress_bars

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_THREADS = 4  # no step has many more tasks, and each holds memory
_IN_TASK = ContextVar("in_task", default=False)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _allowed_cores() -> int:
    """As many as BLAS may use, so that OMP_NUM_THREADS, threadpoolctl and joblib's workers are obeyed."""
    counts = [library.num_threads for library in _blas().lib_controllers]
    if counts:
        return max(1, min(counts))
    stated = os.environ.get("OMP_NUM_THREADS", "")  # Apple's BLAS cannot be asked
    return max(1, int(stated)) if stated.isdecimal() else os.cpu_count() or 1


class _Hold:
    """The limit on BLAS is the whole process's, so the first to enter sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders, self._cores = threading.Lock(), 0, 1
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[int]:
        with self._lock:
            if not self._holders:
                self._cores, self._limit = _allowed_cores(), _blas().limit(limits=1)
            self._holders += 1
        try:
            yield self._cores
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limit.restore_original_limits()


own_threads = _Hold()  # `with own_threads() as cores:` holds BLAS to one thread


def in_parallel(
    function: Callable[[Task], Result], tasks: Iterable[Task], at_once: int = _MOST_THREADS
) -> Iterator[Result]:
    """`map`, a few tasks at a time. `at_once` 1 is the plain `map`, for tasks too short to share out.

    A task must not hand back or keep a SuperLU object: its memory is freed only by the thread that made it.
    """
    if at_once <= 1 or _IN_TASK.get():
        yield from map(function, tasks)
        return
    errors: Any = np.geterr()

    def run(task: Task) -> Result:
        _IN_TASK.set(True)
        with np.errstate(**errors), progress_bars(False):
            return function(task)

    waiting = iter(tasks)
    with ThreadPoolExecutor(_MOST_THREADS - 1) as pool:
        while True:
            with own_threads() as cores:
                batch = list(islice(waiting, min(cores, at_once, _MOST_THREADS)))
                if not batch:
                    return
                others = [pool.submit(copy_context().run, run, task) for task in batch[1:]]
                results = [copy_context().run(run, batch[0]), *(other.result() for other in others)]
            yield from results


def threads_for(entries: float) -> int:
    """How many tasks to run at once, if each spends its time in calls that touch this many numbers."""
    return _MOST_THREADS if entries >= 40_000 else 1  # shorter calls only queue for Python's lock
