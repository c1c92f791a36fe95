"""Running a function of one data set over many, a chunk of lanes at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from .._method.routes import Route, cost_of
from .._runtime.devices import current_device
from .._runtime.rows import UNBATCHABLE
from .lanes import in_lanes
from .likelihood import Form

_CACHED_VALUES = 2**13
_FEWEST_LANES, _CACHE_LINE = 16, 8
# Larger problems fill the vector units by themselves.
_LARGEST_IN_LANES = 2**13


def lane_count(form: Form, route: Route, most: int) -> int:
    """How many data sets to work on at once. On a CPU they are at most ``most``."""
    problem, device = form.problem, current_device()
    work = max(form.work, problem.size) * (cost_of(problem) // problem.work)
    work *= route.cost(problem) if route.directions is None else 1
    if device.platform != "cpu":
        # The derivatives hold some hundreds of arrays the size of their input.
        memory = (device.memory_stats() or {}).get("bytes_limit", 2**31)
        return int(max(1, min(memory // (8 * 512 * work), 64 * most)))
    if work > _LARGEST_IN_LANES or problem.operations & UNBATCHABLE:
        return 1
    # Each operation has a fixed cost, so it pays to overflow the cache a little.
    lanes = min(most, max(_FEWEST_LANES, 2 << (_CACHED_VALUES // work).bit_length()))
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
