"""Running a function of one data set over many, a chunk of lanes at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from .._method.routes import Route, cost_of
from .._runtime import host
from .._runtime.devices import FEEDERS
from .._runtime.rows import UNBATCHABLE
from .lanes import in_lanes
from .likelihood import Form

_CACHED_VALUES = 2**13
_FEWEST_LANES, _MOST_LANES, _CACHE_LINE = 16, 512, 8
_MOST_THREADS = 2**18  # about as many as the largest GPUs run at once
_BYTES_PER_VALUE = 8 * 512  # the derivatives hold some hundreds of arrays the size of their input
_UNKNOWN_MEMORY = 2**31
# Larger problems fill the vector units by themselves.
_LARGEST_IN_LANES = 2**13


def lane_count(form: Form, route: Route, device: Any) -> int:
    """How many data sets to work on at once: to fill a CPU's cache, or an accelerator's memory."""
    problem = form.problem
    work = max(form.work, problem.size) * (cost_of(problem) // problem.work)
    work *= route.cost(problem) if route.directions is None else 1
    if host.is_accelerator(device):
        memory = (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY)
        fitting = memory // (FEEDERS * _BYTES_PER_VALUE * work)
        return min(1 << max(fitting.bit_length() - 1, 0), _MOST_THREADS)
    if work > _LARGEST_IN_LANES or problem.operations & UNBATCHABLE:
        return 1
    # Each operation has a fixed cost, so it pays to overflow the cache a little.
    lanes = min(_MOST_LANES, max(_FEWEST_LANES, 2 << (_CACHED_VALUES // work).bit_length()))
    # Rows that lie a large power of two apart compete for the same few lines of the cache.
    return lanes - _CACHE_LINE if lanes >= 128 else lanes


def over_lanes(function: Callable[[Any, Any], Any], rewritten: bool, shared: Any, rows: Any) -> Any:
    """``function(shared, row)`` for each row, where rows run along the last axis."""
    if jax.tree.leaves(rows)[0].shape[-1] > 1:
        if rewritten:
            return in_lanes(function, shared, rows)
        return jax.vmap(function, (None, -1), -1)(shared, rows)
    results = function(shared, jax.tree.map(lambda a: a[..., 0], rows))
    return jax.tree.map(lambda a: jnp.asarray(a)[..., None], results)


def in_turn(function: Callable[[Any], Any], items: Any, count: Any) -> Any:
    """``function`` of the first ``count`` items along a first axis; later results are zero."""
    once = jax.jit(function)

    def item_at(i: Any) -> Any:
        return jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, i, 0, keepdims=False), items)

    def store(i: Any, table: Any) -> Any:
        put = partial(lax.dynamic_update_index_in_dim, index=i, axis=0)
        return jax.tree.map(put, table, once(item_at(i)))

    capacity = len(jax.tree.leaves(items)[0])
    shapes = once.eval_shape(item_at(0))
    empty = jax.tree.map(lambda s: jnp.zeros((capacity, *s.shape), s.dtype), shapes)
    return lax.fori_loop(0, count, store, empty)
