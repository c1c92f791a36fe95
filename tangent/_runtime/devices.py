"""Which device a thread uses, and threads for all the cores or devices."""

import multiprocessing
import os
import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count, cycle
from typing import Any, TypeVar

from . import host
from .scope import in_float64

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

FEEDERS = 4  # threads for an accelerator: some tally on the CPU while another waits for it

_thread = threading.local()
_turns = count()


def current_device(*, on_host: bool = False) -> Any:
    """The device given to this worker thread, or the default; or the CPU beside it."""
    device = getattr(_thread, "device", None) or host.usable_devices()[0]
    return host.beside(device) if on_host else device


def _worker_number() -> int | None:
    """Dask and process pools end the name of each worker with a number of its own."""
    name = multiprocessing.current_process().name
    with suppress(KeyError, ValueError):  # this is no Dask worker
        name = str(sys.modules["distributed"].get_worker().name)
    found = re.search(r"\d+$", name)
    return int(found[0]) if found else None


def enlist_thread() -> None:
    """Give a thread of the user's executor its worker's device, or else its turn at them all."""
    if not hasattr(_thread, "device"):
        if (number := _worker_number()) is None:
            number = next(_turns)
        else:  # JAX would take most of a GPU's memory, and leave none for the next worker
            os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        devices = host.usable_devices()
        _thread.device = devices[number % len(devices)]


def worker_devices(*, feeding: bool = False) -> list[Any]:
    """One entry for each thread that can be kept busy: by a core, or ``feeding`` a GPU."""
    devices = host.usable_devices()
    if feeding:
        return devices * FEEDERS
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return [devices[i % len(devices)] for i in range(max(cores or 1, len(devices)))]


def thread_pool(*, feeding: bool = False) -> ThreadPoolExecutor:
    """Threads that each keep to one local device."""
    devices = worker_devices(feeding=feeding)
    supply = cycle(devices)
    return ThreadPoolExecutor(
        len(devices), initializer=lambda: setattr(_thread, "device", next(supply))
    )


def spread(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """``map`` over all cores and devices, unless this is already a worker thread."""
    items = list(items)
    if len(items) < 2 or hasattr(_thread, "device"):
        yield from map(function, items)
        return
    pool = thread_pool()
    try:
        yield from pool.map(in_float64(function), items)
    finally:
        pool.shutdown(cancel_futures=True)
