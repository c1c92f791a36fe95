"""The random numbers that JAX would draw, by code that a CPU can vectorise.

On a CPU, JAX hashes in a loop over rounds and draws gamma variates one at a time. These steps of
a traced sampler are replaced by equivalents that give the same numbers.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.sampler import ALGORITHM, key_from
from .._tracing.jaxprs import apply, called, equations_of, interpret, is_plain_loop, run_loop
from .lanes import in_one_loop

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_FEW = 48
_MOST_KEYS = 50  # each takes a sixth of a second to compile, with its draws
_PARITY = np.uint32(0x1BD11BDA)
_REARRANGING = {"broadcast_in_dim", "reshape", "slice", "squeeze", "transpose", "unstack"}


class _Key(NamedTuple):
    high: Any
    low: Any


def _joined(high: Array, low: Array) -> Array:
    return (high.astype(np.uint64) << np.uint64(32)) | low.astype(np.uint64)


@in_one_loop
def _hash(key: _Key, counter: Array) -> _Key:
    """Threefry with two words and twenty rounds (Salmon and others, 2011)."""
    schedule = (key.high, key.low, key.high ^ key.low ^ _PARITY)
    a, b = jnp.broadcast_arrays(schedule[0], counter + schedule[1])
    for group in range(1, 6):
        for turn in _ROTATIONS[1 - group % 2]:
            a = lax.add(a, b)
            turned = (
                lax.shift_left(b, np.uint32(turn)),
                lax.shift_right_logical(b, np.uint32(32 - turn)),
            )
            b = lax.bitwise_xor(lax.bitwise_or(*turned), a)
        a, b = a + schedule[group % 3], b + (schedule[(group + 1) % 3] + np.uint32(group))
    # XLA's loops have one result each, so as one stored word the whole hash is one loop.
    word = lax.optimization_barrier(_joined(a, b))
    return _Key((word >> np.uint64(32)).astype(np.uint32), word.astype(np.uint32))


def _children(key: _Key, shape: tuple[int, ...]) -> _Key:
    counters = lax.iota(np.uint32, math.prod(shape)).reshape(shape)
    return _hash(_Key(*(word.reshape(word.shape + (1,) * len(shape)) for word in key)), counters)


def _child(key: _Key, place: int) -> _Key:
    return _hash(key, np.uint32(place))


def _opened(value: Any) -> Any:
    is_key = hasattr(value, "dtype") and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    if not is_key or jax.random.key_impl(value) != ALGORITHM:
        return value
    words = jax.random.key_data(value)
    return _Key(words[..., 0], words[..., 1])


def _closed(value: Any) -> Any:
    return key_from(jnp.stack(value, axis=-1)) if isinstance(value, _Key) else value


def _one_each(law: Callable[[Array], Array], keys: _Key) -> Array:
    """One draw from each key."""
    flat = _Key(*(word.ravel() for word in keys))
    closed = jax.make_jaxpr(jax.vmap(law))(jax.eval_shape(_closed, flat))
    return _run(closed, [flat])[0].reshape(keys.high.shape)


class _Trial(NamedTuple):
    """The state of one variate in Marsaglia and Tsang's rejection method."""

    offset: Array
    outer: _Key
    inner: _Key
    fresh: Array  # otherwise only the normal is drawn again
    cube: Array
    done: Array


def _choose(flags: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(partial(jnp.where, flags), chosen, otherwise)


def _attempt(old: _Trial) -> _Trial:
    inner = _choose(old.fresh, _child(old.outer, 1), old.inner)
    x = _one_each(jax.random.normal, _child(inner, 1))
    u = _one_each(jax.random.uniform, _child(old.outer, 2))
    root = 1 + x * ((1 / 3) / jnp.sqrt(old.offset))
    square, cube, fresh = x * x, root * root * root, ~(root <= 0)
    rejected = (u >= 1 - 0.0331 * (square * square)) & (
        jnp.log(u) >= square / 2 + old.offset * (1 - cube + jnp.log(cube))
    )
    outer = _choose(fresh, _child(old.outer, 0), old.outer)
    cube, done = jnp.where(old.done, old.cube, cube), old.done | (fresh & ~rejected)
    return _Trial(old.offset, outer, _child(inner, 0), fresh, cube, done)


def _attempt_one(old: _Trial) -> _Trial:
    """Few are rejected, so among a few it is cheaper to retry just one."""
    places = lax.iota(np.int32, old.done.size).reshape(old.done.shape)
    chosen = places == jnp.max(jnp.where(old.done, -1, places))
    own = jax.tree.map(lambda a: jnp.sum(jnp.where(chosen, a, 0)).astype(a.dtype), old)
    return _choose(chosen, _attempt(own), old)


def _gamma(key: _Key, shape: Array, log_space: bool) -> Array:
    keys = _children(key, shape.shape[key.high.ndim :])
    offset = jnp.where(shape >= 1, shape, shape + 1) - 1 / 3
    false = jnp.zeros(shape.shape, bool)
    state = _Trial(offset, _child(keys, 0), keys, ~false, jnp.zeros_like(shape), false)
    state, retry = (_attempt(state), _attempt_one) if shape.size <= _FEW else (state, _attempt)
    cube = lax.while_loop(lambda state: ~jnp.all(state.done), retry, state).cube

    def boost() -> Array:
        """A shape below one was raised by one; a power of a uniform undoes that."""
        u = _one_each(jax.random.uniform, _child(keys, 1))
        return jnp.where((shape >= 1) | (u == 0), 0.0, jnp.log1p(-u) * (1 / shape))

    log_boost = lax.cond(jnp.all(shape >= 1), lambda: jnp.zeros_like(shape), boost)
    if log_space:
        return jnp.log(offset) + jnp.log(cube) + log_boost
    return offset * cube * jnp.exp(log_boost)


def _bits(key: _Key, bit_width: int, shape: tuple[int, ...]) -> Array:
    high, low = _children(key, shape)
    return _joined(high, low) if bit_width == 64 else (high ^ low).astype(f"uint{bit_width}")


class _Pending:
    """A call with a loop in it, which runs only once its result is needed."""

    def __init__(self, closed: Any, values: list[Any]) -> None:
        self._run = lambda: _run(closed, values)[0]
        (self._shape,) = closed.out_avals
        self.result = cache(self._run)

    def result_if(self, needed: Array) -> Array:
        """The result, or zeros."""
        return lax.cond(needed, self._run, lambda: jnp.zeros(self._shape.shape, self._shape.dtype))


def _ready(value: Any) -> Any:
    return value.result() if isinstance(value, _Pending) else value


def _step(equation: Any, values: list[Any]) -> list[Any]:
    name, params = equation.primitive.name, equation.params
    if name == "select_n":
        # JAX's Poisson sampler runs two methods on every mean, and then chooses between them.
        test = _ready(values[0])
        values = [test] + [
            value.result_if(jnp.any(test == case)) if isinstance(value, _Pending) else value
            for case, value in enumerate(values[1:])
        ]
    values = list(map(_ready, values))
    if (inner := called(equation)) is not None:
        looped = any(own.primitive.name == "while" for own in inner.jaxpr.eqns)
        counts = [jnp.issubdtype(aval.dtype, np.integer) for aval in inner.out_avals] == [True]
        return [_Pending(inner, values)] if looped and counts else _run(inner, values)
    if is_plain_loop(equation):
        return run_loop(_run, params, values)
    if values and isinstance(key := values[0], _Key):
        if name == "random_bits":
            return [_bits(key, params["bit_width"], params["shape"])]
        if name == "random_split":
            return [_children(key, params["shape"])]
        if name == "random_fold_in":
            return [_hash(key, jnp.asarray(values[1], np.uint32))]
        if name == "random_gamma" and values[1].dtype == np.float64:
            return [_gamma(key, jnp.asarray(values[1]), params["log_space"])]
        if name in _REARRANGING and len(values) == 1:
            return list(map(_Key, *(apply(equation, [word]) for word in key)))
    return list(map(_opened, apply(equation, list(map(_closed, values)))))


def _run(closed: Any, values: list[Any]) -> list[Any]:
    return list(map(_ready, interpret(closed, values, _step, _opened)))


def drawn_quickly(sample: Callable[..., Any], *arguments: Any) -> Any:
    """``sample(*arguments)``, in code that will run over many data sets at once."""
    closed, shapes = jax.make_jaxpr(sample, return_shape=True)(*arguments)
    names = [equation.primitive.name for equation in equations_of(closed)]
    if names.count("random_split") + names.count("random_fold_in") > _MOST_KEYS:
        return sample(*arguments)
    results = _run(closed, list(map(_opened, jax.tree.leaves(arguments))))
    return jax.tree.unflatten(jax.tree.structure(shapes), map(_closed, results))
