"""Which device a thread uses, and threads for all the cores or devices."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count, cycle
from typing import Any, TypeVar

import jax

from .scope import in_float64

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_thread = threading.local()
_turns = count()


def _usable_devices() -> list[Any]:
    """The one that ``jax.default_device`` names, or else all of this process's."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return list(jax.local_devices(backend=chosen))
    return [chosen]


def current_device() -> Any:
    """The device given to this worker thread, or the default."""
    return getattr(_thread, "device", None) or _usable_devices()[0]


def enlist_thread() -> None:
    """Give a thread of the user's executor its turn at this process's devices."""
    if not hasattr(_thread, "device"):
        devices = _usable_devices()
        _thread.device = devices[next(_turns) % len(devices)]


def worker_devices() -> list[Any]:
    """One entry for each thread that can be kept busy."""
    devices = _usable_devices()
    if devices[0].platform != "cpu":
        return devices * 2  # one feeds the device while the other waits on it
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return [devices[i % len(devices)] for i in range(max(cores or 1, len(devices)))]


def thread_pool() -> ThreadPoolExecutor:
    """Threads that each keep to one local device."""
    devices = worker_devices()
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
