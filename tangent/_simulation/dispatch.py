"""Handing tasks to local threads or to the user's executor, and taking results in order."""

import hashlib
import math
import warnings
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

import jax

from .._base.errors import ArgumentError
from .._base.recent import Recent
from .._model.snapshot import snapshot
from .._runtime.devices import enlist_thread, thread_pool, worker_devices
from .._runtime.scope import packed, unpacked
from .design import Job
from .estimates import BLOCK
from .fused import fused_kernel
from .replicate import replicate
from .tally import Tally

_TASKS_AHEAD = 4  # for each worker
_LARGEST_REPEATED = 2**16  # bytes that may travel with every task

# On a worker. Compiled code is kept with the model, so each design is unpacked only once.
_received = Recent(8)


def _parcel(value: Any) -> tuple[str, bytes]:
    stored = packed(value)
    return hashlib.sha256(stored).hexdigest(), stored


def _replicate_here(job: Job, begin: int, end: int) -> Tally:
    enlist_thread()
    return replicate(job, begin, end)


def _replicate_remotely(
    version: str, names: list[str], parcels: list[bytes] | None, begin: int, end: int
) -> Tally | None:
    """``None`` asks for the task again, with its parcels."""
    if version != jax.__version__:
        raise ArgumentError(
            f"A worker has JAX {jax.__version__}, but this process has {version}, and the same "
            "seed may draw other data there. Install one version everywhere."
        )
    enlist_thread()  # before anything starts a device
    contents = [_received.get(_holder, name) for name in names]
    for place, holder in enumerate(contents):
        if not holder:
            if parcels is None:
                return None
            holder.append(unpacked(parcels[place]))
    return replicate(Job(contents[0][0], *contents[1][0]), begin, end)


def _holder(_: str) -> list[Any]:
    return []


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


def _pair(*parcels: bytes) -> list[bytes]:
    return list(parcels)


class _Remote:
    """Submits tasks so that a large model or large covariates travel as seldom as they can."""

    def __init__(self, job: Job, executor: Any) -> None:
        # A function that a worker could import would read that worker's values.
        design = job.design._replace(methods=tuple(map(snapshot, job.design.methods)))
        names, parcels = zip(_parcel(design), _parcel(job[1:]), strict=True)
        self._submit = partial(executor.submit, _replicate_remotely, jax.__version__, list(names))
        self._parcels: Any = list(parcels)
        self.workers = getattr(executor, "_max_workers", 64)
        self._repeats = self.workers if sum(map(len, parcels)) > _LARGEST_REPEATED else float("inf")
        if hasattr(executor, "nthreads"):
            self.workers = max(sum(executor.nthreads().values()), 64)  # it may still be growing
            self._submit, self._repeats = partial(self._submit, pure=False), float("inf")
            # Unlike scattered data, the result of a task survives the loss of a worker.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._parcels = executor.submit(_pair, *parcels, pure=False)

    def submit(self, begin: int, end: int) -> Any:
        self._repeats -= 1
        return self._submit(self._parcels if self._repeats >= 0 else None, begin, end)

    def again(self, begin: int, end: int) -> Tally:
        return self._submit(self._parcels, begin, end).result()


def _bound(executor: Any, task: Callable[..., Tally], job: Job) -> Callable[[int, int], Any]:
    return partial(executor.submit, task, job)


def tallies(
    job: Job, begin: int, end: int, capacity: int, executor: Any
) -> Generator[Tally, None, None]:
    """The tallies of consecutive ranges. Only a few are pending at a time, so memory is flat."""
    with ExitStack() as cleanup:
        submit: Callable[[int, int], Any]
        if executor is None:
            feeding = job.plan is not None and fused_kernel(job).is_offloaded
            pool = cleanup.enter_context(thread_pool(feeding=feeding))
            submit, workers = _bound(pool, replicate, job), len(worker_devices(feeding=feeding))
        elif type(executor) is ThreadPoolExecutor:
            submit, workers = _bound(executor, _replicate_here, job), executor._max_workers
        else:
            remote = _Remote(job, executor)
            submit, workers = remote.submit, remote.workers
        # In equal shares, so that no worker idles through another's last task.
        # An executor's workers may differ in speed, so each has at least two.
        rounds = max(1 if executor is None else 2, math.ceil((end - begin) / (workers * capacity)))
        size = min(capacity, BLOCK * math.ceil((end - begin) / (workers * rounds * BLOCK)))
        pending: deque[tuple[Any, int, int]] = deque()
        cleanup.callback(lambda: [future.cancel() for future, _, _ in pending])

        def oldest() -> Tally:
            future, first, last = pending.popleft()
            return future.result() or remote.again(first, last)

        for first in range(begin, end, size):
            last = min(first + size, end)
            pending.append((submit(first, last), first, last))
            if len(pending) >= _TASKS_AHEAD * workers:
                yield oldest()
        while pending:
            yield oldest()
