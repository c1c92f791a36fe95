"""Handing tasks to local threads or to the user's executor, and taking results in order."""

import pickle
from collections import deque
from collections.abc import Callable, Generator
from contextlib import ExitStack
from functools import lru_cache, partial
from typing import Any

import cloudpickle

from .._compile import thread_pool, worker_devices
from .._errors import ArgumentError
from .design import Design, Job
from .replicate import replicate
from .tally import Tally

_TASKS_AHEAD = 4  # for each worker


@lru_cache(maxsize=16)
def _design(code: bytes) -> Design:
    # Compiled code is kept by the identity of the model, so unpickle each design only once.
    return pickle.loads(code)


def _replicate_remotely(code: bytes, numbers: bytes, begin: int, end: int) -> Tally:
    return replicate(Job(_design(code), *pickle.loads(numbers)), begin, end)


def require_executor(executor: Any) -> None:
    """Refuse what is not an executor, or is one that would hang."""
    if executor is not None and not hasattr(executor, "submit"):
        raise ArgumentError("`executor` must be a Dask Client or a concurrent.futures.Executor.")
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise ArgumentError(
            "JAX deadlocks in a forked process. Make the pool with "
            'mp_context=multiprocessing.get_context("spawn").'
        )


def _remote(job: Job, executor: Any) -> tuple[Callable[..., Any], int]:
    # cloudpickle carries lambdas, which the standard executors' own pickling cannot.
    payload = cloudpickle.dumps(job.design), pickle.dumps(job[1:])
    if hasattr(executor, "nthreads"):
        workers = max(sum(executor.nthreads().values()), 64)  # a cluster may still be growing
        return partial(executor.submit, _replicate_remotely, *payload, pure=False), workers
    workers = getattr(executor, "_max_workers", 64)
    return partial(executor.submit, _replicate_remotely, *payload), workers


def tallies(
    job: Job, begin: int, end: int, capacity: int, executor: Any
) -> Generator[Tally, None, None]:
    """The tallies of consecutive ranges. Only a few are pending at a time, so memory is flat."""
    with ExitStack() as cleanup:
        if executor is None:
            pool = cleanup.enter_context(thread_pool())
            submit: Callable[..., Any] = partial(pool.submit, partial(replicate, job))
            workers = len(worker_devices())
        else:
            submit, workers = _remote(job, executor)
        size = min(capacity, max(64, -(-(end - begin) // (2 * workers))))
        pending: deque[Any] = deque()
        cleanup.callback(lambda: [future.cancel() for future in pending])
        for first in range(begin, end, size):
            pending.append(submit(first, min(first + size, end)))
            if len(pending) >= _TASKS_AHEAD * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
