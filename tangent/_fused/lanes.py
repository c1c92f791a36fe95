"""``vmap`` that keeps the batch on the last axis of every intermediate array.

``jax.vmap`` moves the batch to the front at the first broadcast. The innermost loop then runs
over two or three parameters, and vector units stay idle. Here each operation is mapped by
itself, so that the innermost loop always runs over data sets.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from .._tracing.jaxprs import ELEMENTWISE, apply, called, interpret, is_plain_loop, reached

# Up to this many products, multiplying and adding beats a batched matrix routine.
_LARGEST_FUSED_PRODUCT = 512
# XLA recomputes cheap operations for each use, and for each copy of a broadcast, however long
# the chain. Chains longer than these are stored instead.
_LONGEST_REPEATED, _LONGEST_BROADCAST, _LONGEST_FUSED_SUM = 5, 3, 8
# Fused with their neighbours, joins put branches in the innermost loop.
_JOINS = ("concatenate", "stack", "pad")
# XLA would turn each product or quotient of exponentials into another exponential, and would copy
# a whole table before updating it from one of its own rows.
_ALWAYS_STORED = (*_JOINS, "exp", "dynamic_slice")
_ONE_LOOP = "one_loop"


class _Value(NamedTuple):
    array: Any
    mapped: bool
    cost: int = 0  # operations since the last value that XLA stores


def in_one_loop(function: Callable[..., Any]) -> Any:
    """Like `jax.jit`, for an elementwise function whose inner values should not be stored."""

    def call(*arguments: Any) -> Any:
        return function(*arguments)

    call.__name__ = _ONE_LOOP
    return jax.jit(call)


def _shared(array: Any) -> _Value:
    return _Value(array, False)


def _values(arrays: Sequence[Any], flags: Sequence[bool]) -> list[_Value]:
    return [_Value(array, flag) for array, flag in zip(arrays, flags, strict=True)]


def _stored(value: _Value) -> _Value:
    return _Value(lax.optimization_barrier(value.array), True)


def _scan_counts(params: dict[str, Any]) -> Sequence[int]:
    """How many of a scan's arguments are constants, and how many are carried."""
    if "num_consts" in params:
        return params["num_consts"], params["num_carry"]
    return [len(part) for part in params["ft_in"].unpack()][:2]


def _settled(body: Any, before: list[bool], carried: list[bool], after: list[bool]) -> list[bool]:
    """Which of a loop's carried values differ between lanes, sooner or later."""
    while True:
        results = reached(body, before + carried + after)
        grown = [a or b for a, b in zip(carried, results, strict=False)]
        if grown == carried:
            return carried
        carried = grown


class _Lanes:
    def __init__(self, width: int) -> None:
        self._width = width

    def run(self, closed: Any, values: Sequence[_Value], stores: bool = True) -> list[_Value]:
        jaxpr = closed.jaxpr
        uses = Counter(id(v) for e in jaxpr.eqns for v in e.invars if stores)

        def step(equation: Any, values: list[_Value]) -> list[_Value]:
            results = zip(self._step(equation, values), equation.outvars, strict=True)
            return [
                _stored(value) if uses[id(v)] > 1 and value.cost > _LONGEST_REPEATED else value
                for value, v in results
            ]

        return interpret(closed, values, step, _shared)

    def spread(self, value: _Value, shape: Sequence[int] | None = None) -> Any:
        """The array with a last axis for the lanes; a scalar takes ``shape`` too."""
        own = np.shape(value.array)[: np.ndim(value.array) - value.mapped]
        shape = own if shape is None else tuple(shape)
        if value.mapped and own == shape:
            return value.array
        axes = (*range(len(own)), *[len(shape)] * value.mapped)
        return lax.broadcast_in_dim(value.array, (*shape, self._width), axes)

    def _arrays(self, values: Sequence[_Value], flags: Sequence[bool]) -> list[Any]:
        return [self.spread(v) if f else v.array for v, f in zip(values, flags, strict=True)]

    def _step(self, equation: Any, values: list[_Value]) -> list[_Value]:
        if (inner := called(equation, custom=True)) is not None:
            return self.run(inner, values, equation.params.get("name") != _ONE_LOOP)
        if not any(value.mapped for value in values):
            return list(map(_shared, apply(equation, [value.array for value in values])))
        name = equation.primitive.name
        if name == "optimization_barrier":
            return [_stored(value) if value.mapped else value for value in values]
        if name in ("scan", "cond") or is_plain_loop(equation):
            return getattr(self, f"_{name}")(equation.params, values)
        size = equation.outvars[0].aval.size
        if name not in _JOINS:
            values = [
                _stored(value) if value.cost > _LONGEST_BROADCAST and v.aval.size < size else value
                for value, v in zip(values, equation.invars, strict=True)
            ]
        cost = sum(value.cost for value in values) + (name in ELEMENTWISE or "reduce" in name)
        arrays = self._directly(equation, values)
        if arrays is None:
            axes = [-1 if value.mapped else None for value in values]
            arrays = jax.vmap(lambda *a: apply(equation, a), axes, -1)(*(v.array for v in values))
        results = [_Value(array, True, cost) for array in arrays]
        long_sum = name == "reduce_sum" and equation.invars[0].aval.size > _LONGEST_FUSED_SUM * size
        return list(map(_stored, results)) if name in _ALWAYS_STORED or long_sum else results

    def _directly(self, equation: Any, values: list[_Value]) -> list[Any] | None:
        """The commonest operations, without the transposes and the tracing time of ``vmap``."""
        name, params, first = equation.primitive.name, equation.params, values[0].array
        shape = equation.outvars[0].aval.shape
        if jax.dtypes.issubdtype(equation.outvars[0].aval.dtype, jax.dtypes.extended):
            return None
        if name in ELEMENTWISE:
            loose = name not in ("select_n", "add_any")  # the others broadcast a scalar themselves
            arrays = [
                v.array if loose and not np.ndim(v.array) else self.spread(v, shape) for v in values
            ]
            return apply(equation, arrays)
        if name in ("concatenate", "stack"):
            return apply(equation, [self.spread(value) for value in values])
        if name in ("squeeze", "rev", "argmax", "argmin") or name.startswith("reduce_"):
            return None if "window" in name else apply(equation, [first])
        if name == "broadcast_in_dim":
            axes = (*params["broadcast_dimensions"], len(shape))
            return [lax.broadcast_in_dim(first, (*shape, self._width), axes)]
        if name == "slice":
            ends = (*params["limit_indices"], self._width)
            strides = params["strides"] and (*params["strides"], 1)
            return [lax.slice(first, (*params["start_indices"], 0), ends, strides)]
        if name == "reshape" and params["dimensions"] is None:
            return [lax.reshape(first, (*shape, self._width))]
        if name == "transpose":
            return [lax.transpose(first, (*params["permutation"], len(shape)))]
        return self._small_product(equation, values) if name == "dot_general" else None

    def _small_product(self, equation: Any, values: list[_Value]) -> list[Any] | None:
        contracted, batch = equation.params["dimension_numbers"]
        result, shapes = equation.outvars[0].aval, [v.aval.shape for v in equation.invars]
        inner = [shapes[0][axis] for axis in contracted[0]]
        alike = all(v.aval.dtype == result.dtype != bool for v in equation.invars)
        if not alike or result.size * np.prod(inner) > _LARGEST_FUSED_PRODUCT:
            return None
        whole, factors, free = (*inner, *result.shape, self._width), [], len(inner) + len(batch[0])
        for value, shape, summed, shared in zip(values, shapes, contracted, batch, strict=True):
            others = [axis for axis in range(len(shape)) if axis not in (*summed, *shared)]
            ordered = lax.transpose(self.spread(value), (*summed, *shared, *others, len(shape)))
            axes = (*range(len(summed) + len(shared)), *range(free, free := free + len(others)))
            factors.append(lax.broadcast_in_dim(ordered, whole, (*axes, len(whole) - 1)))
        return [lax.reduce_sum(lax.mul(*factors), tuple(range(len(inner))))]

    def _while(self, params: dict[str, Any], values: list[_Value]) -> list[_Value]:
        first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        flags, body = [value.mapped for value in values], params["body_jaxpr"]
        carried = _settled(body, flags[first:second], flags[second:], [])
        (uneven,) = reached(params["cond_jaxpr"], flags[:first] + carried)
        carried = [uneven or flag for flag in carried]

        def going(state: list[Any]) -> _Value:
            return self.run(params["cond_jaxpr"], values[:first] + _values(state, carried))[0]

        def advance(state: list[Any]) -> list[Any]:
            new = self._arrays(
                self.run(body, values[first:second] + _values(state, carried)), carried
            )
            if not uneven:
                return new
            live = going(state)  # a lane that has ended keeps its state
            pairs = zip(new, state, strict=True)
            return [lax.select(self.spread(live, a.shape[:-1]), a, b) for a, b in pairs]

        start = self._arrays(values[second:], carried)
        return _values(lax.while_loop(lambda s: going(s).array.any(), advance, start), carried)

    def _scan(self, params: dict[str, Any], values: list[_Value]) -> list[_Value]:
        first, count = _scan_counts(params)
        flags, body, second = [value.mapped for value in values], params["jaxpr"], first + count
        carried = _settled(body, flags[:first], flags[first:second], flags[second:])
        results = carried + reached(body, flags[:first] + carried + flags[second:])[count:]

        def advance(state: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
            own = _values(state + row, carried + flags[second:])
            new = self._arrays(self.run(body, values[:first] + own), results)
            return new[:count], new[count:]

        start = self._arrays(values[first:second], carried)
        rows = [value.array for value in values[second:]]
        options = {name: params[name] for name in ("length", "reverse", "unroll")}
        end, table = lax.scan(advance, start, rows, **options)
        return _values(end + table, results)

    def _cond(self, params: dict[str, Any], values: list[_Value]) -> list[_Value]:
        index, *operands = values

        def branch(closed: Any) -> list[Any]:
            return [self.spread(result) for result in self.run(closed, operands)]

        branches = [partial(branch, closed) for closed in params["branches"]]
        if not index.mapped:
            return [_Value(array, True) for array in lax.switch(index.array, branches)]
        return [
            _Value(lax.select_n(self.spread(index, cases[0].shape[:-1]), *cases), True)
            for cases in zip(*(run() for run in branches), strict=True)
        ]


def in_lanes(function: Callable[[Any, Any], Any], shared: Any, rows: Any) -> Any:
    """``function(shared, row)`` for each row. Rows and results run along their last axis."""
    leaves = jax.tree.leaves(rows)
    row = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[:-1], a.dtype), rows)
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(shared, row)
    lanes = _Lanes(leaves[0].shape[-1])
    values = [*map(_shared, jax.tree.leaves(shared)), *(_Value(leaf, True) for leaf in leaves)]
    return jax.tree.unflatten(
        jax.tree.structure(shapes), map(lanes.spread, lanes.run(closed, values))
    )
