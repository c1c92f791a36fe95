"""Compiling a function of one data set to run over many, in the way that suits the device.

An accelerator gets ``vmap``. On a CPU, XLA would run each operation of a vmapped Newton step as
a separate task, and every data set would wait for the slowest. There a loop over the data sets
is compiled into one machine-code kernel instead, and Python threads spread work over the cores.
What cannot be one kernel falls back to ``vmap`` or a plain loop; always the loop if it calls
LAPACK, whose batched calls can deadlock.
"""

import os
import re
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from enum import Enum
from functools import cache, partial
from itertools import cycle
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

from ._data import ravel, shapes_of, unravel
from ._precision import in_float64
from ._tracing import differentiating

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Style(Enum):
    """How the rows of a batch are run."""

    KERNEL = "one kernel"
    LOOP = "loop"
    VMAP = "vmap"


# Marking a kernel relies on XLA's internals, and a mistake there aborts the process. So it is
# done only for the versions and the operations that it has been tested with.
_FIRST_UNTESTED_JAX = (0, 13)
_KERNEL_OPERATIONS = frozenset(
    """abs add and atan2 bitcast_convert broadcast_in_dim case ceil clamp compare concatenate
    constant convert cosine divide dot_general dynamic_slice dynamic_update_slice exponential
    exponential_minus_one floor fma gather iota is_finite log log_plus_one logistic maximum minimum
    multiply negate not or pad power reduce reduce_window remainder reshape return reverse
    round_nearest_afz round_nearest_even rsqrt scatter select shift_left shift_right_arithmetic
    shift_right_logical sign sine slice sqrt subtract tan tanh transpose while xor""".split()
)
# The newer code generators take three times as long to compile, and cannot be part of a kernel.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}
_NO_NESTED_KERNELS = {"xla_disable_hlo_passes": "small-while-loop-hoisting"}
_LESS_OPTIMISED = {"xla_backend_optimization_level": 1}
# Larger problems gain more from XLA's matrix routines and threads than they lose to its tasks.
_LARGEST_KERNEL = 50_000

_thread = threading.local()


def _loop(function: Callable[[Any, Any], Any], shared: Any, rows: Any, count: Any) -> Any:
    once = jax.jit(function)

    def row_at(i: Any) -> Any:
        return jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, i, 0, keepdims=False), rows)

    def store(i: Any, table: Any) -> Any:
        put = partial(lax.dynamic_update_index_in_dim, index=i, axis=0)
        return jax.tree.map(put, table, once(shared, row_at(i)))

    capacity = len(jax.tree.leaves(rows)[0])
    shapes = once.eval_shape(shared, row_at(0))
    empty = jax.tree.map(lambda s: jnp.zeros((capacity, *s.shape), s.dtype), shapes)
    return lax.fori_loop(0, count, store, empty)


def over_rows(
    function: Callable[[Any, Any], Any], shared: Any, rows: Any, count: Any, style: Style
) -> Any:
    """``function(shared, row)`` for each row; results past the first ``count`` mean nothing.

    The function must not close over traced values: pass them in ``shared``.
    """
    if style is Style.VMAP:
        return jax.vmap(function, (None, 0))(shared, rows)
    if style is Style.LOOP:
        return _loop(function, shared, rows, count)
    # XLA aborts on a kernel with an unused argument, so all travel in one array.
    arguments = (shared, rows, count)
    shapes = shapes_of(arguments)

    def kernel(packed: Any) -> Any:
        return _loop(function, *unravel(packed, shapes))

    packed = ravel(jax.tree.map(lambda a: a.astype(float), arguments))
    results, structure = jax.tree.flatten(jax.jit(kernel)(packed))
    # XLA marks small loops this way itself; `inlineable` keeps the marked call in existence.
    marked = set_xla_metadata(results[0], xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(structure, [marked, *results[1:]])


@cache
def _cpu_options() -> dict[str, Any]:
    """Those of the options that this XLA still has."""
    lowered = jax.jit(lambda: ()).lower()
    options: dict[str, Any] = dict(_CPU_OPTIONS)
    while True:
        try:
            lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            unknown = [name for name in options if name in str(error)]
            if not unknown:
                raise
            del options[unknown[0]]
        else:
            return options


def quickly(function: Callable[..., Any]) -> Any:
    """``jit``, for a function that runs only a few times and should compile fast."""
    on_cpu = jax.default_backend() == "cpu"
    return jax.jit(function, compiler_options=_cpu_options() | _LESS_OPTIMISED if on_cpu else None)


def _fits_in_a_kernel(text: str) -> bool:
    used = set(re.findall(r"(?<![#\w])stablehlo\.(\w+)", text)) - {"mesh"}  # an attribute
    return used <= _KERNEL_OPERATIONS


def current_device() -> Any:
    """The device given to this worker thread, or JAX's first."""
    return getattr(_thread, "device", None) or jax.local_devices()[0]


def rows_per_call(work: int, cpu_budget: int) -> int:
    """How many data sets of ``work`` values each to take at once."""
    device = current_device()
    if device.platform == "cpu":
        return max(1, cpu_budget // work)
    # A vmapped Hessian holds some hundreds of arrays the size of its input.
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**31)
    return max(1, min(memory // (8 * 512 * work), 64 * cpu_budget // work))


class Program:
    """``function(style, *arrays)``, compiled on first use for each device.

    A ``hot`` program runs long enough to repay full optimisation.
    """

    def __init__(self, function: Callable[..., Any], work: int, *, hot: bool = False) -> None:
        self._hot = hot
        self._function = function
        self._work = work
        self._compiled: dict[Any, Callable[..., Any]] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        device = current_device()
        if device not in self._compiled:
            with self._lock:
                if device not in self._compiled:
                    self._compiled[device] = self._compile(device, arguments)
        return jax.tree.map(np.asarray, self._compiled[device](*arguments))

    def _compile(self, device: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        place = jax.sharding.make_single_device_sharding(device)

        @cache
        def lower(style: Style) -> Any:
            jitted = jax.jit(
                partial(self._function, style), in_shardings=place, out_shardings=place
            )
            with differentiating("the model twice", "Rewrite it without that function."):
                return jitted.lower(*arguments)

        if device.platform != "cpu":
            return lower(Style.VMAP).compile()
        options = _cpu_options() | ({} if self._hot else _LESS_OPTIMISED)
        if self._work <= _LARGEST_KERNEL:
            style = Style.KERNEL if jax.__version_info__ < _FIRST_UNTESTED_JAX else Style.LOOP
            text = lower(style).as_text()
            if style is Style.KERNEL and _fits_in_a_kernel(text):
                with suppress(jax.errors.JaxRuntimeError):  # the other styles take anything
                    return lower(style).compile(options | _NO_NESTED_KERNELS)
            if self._hot and not re.search("lapack|blas|cholesky|triangular", text):
                return lower(Style.VMAP).compile(options)
        return lower(Style.LOOP).compile(options)


def worker_devices() -> list[Any]:
    """One entry for each thread that can be kept busy."""
    devices = jax.local_devices()
    if devices[0].platform != "cpu":
        return list(devices) * 2  # one feeds the device while the other waits on it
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
