"""Running a short traced function in NumPy, where compiling would take longer than all its calls.

Only operations with a plain NumPy twin are run here. A function with any other is left to XLA.
"""

import math
from collections.abc import Hashable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..formula import operation_key
from ..jaxprs import called, interpret, primitives_of, scan_arguments
from . import operations
from .operations import Operation, filled, reshaped
from .schedule import Call, Schedule

_UNCHANGED = frozenset({"copy", "copy_p", "stop_gradient", "optimization_barrier"})
_NEUTRAL = {"add": 0, "add_any": 0, "mul": 1}
_FEWEST_LIVE = 0.8  # the share of its rows with which a `while` goes on as it is
_FEWEST_IDLE = 10_000  # values of ended rows, in one turn, that repay setting those rows aside
_USUAL_TURNS = 10  # of a `while`, for the estimate of its cost
_SEALED: WeakKeyDictionary[Any, "Direct"] = WeakKeyDictionary()


class UnknownOperation(Exception):
    """The function must be compiled."""


class _Value(NamedTuple):
    slot: int
    shape: tuple[int, ...]  # as stored: an axis that is only broadcast has length one
    is_constant: bool = False
    unshaped: "_Value | None" = None  # what this is a reshaping of


class Direct:
    """A traced function of one row, for arguments that may each have a first axis of rows.

    Attributes
    ----------
    steps, values, largest
        How many NumPy calls it makes; how many numbers those give for each row, and the most that
        one of them gives.
    """

    def __init__(self, closed: Any, constants: Sequence[Any] = ()) -> None:
        """``constants`` stand for the arguments of `given`: a value where it is known, or None."""
        self._slots: list[Any] = [None] * len(closed.in_avals)
        self._calls: list[Call] = []
        self._known: dict[Hashable, _Value] = {}
        self.steps = self.values = self.largest = 0
        inputs = [_Value(slot, aval.shape) for slot, aval in enumerate(closed.in_avals)]
        for place, constant in enumerate(constants):
            inputs[place] = inputs[place] if constant is None else self._constant(constant)
        pairs = zip(self._inline(closed, inputs), closed.out_avals, strict=True)
        results = [self._whole(value, aval.shape).slot for value, aval in pairs]
        self.given = Schedule(self._slots, self._calls, results, len(constants), len(inputs)).given
        self._ranks = [aval.ndim for aval in closed.out_avals]

    def __call__(self, *arguments: Any) -> list[Any]:
        return self.given()(*arguments)

    def _inline(self, closed: Any, values: Sequence[_Value]) -> list[_Value]:
        return interpret(closed, values, self._step, self._constant)

    def _store(self, key: Hashable, content: Any, shape: Any, is_constant: bool) -> _Value:
        self._slots.append(content)
        return self._known.setdefault(key, _Value(len(self._slots) - 1, tuple(shape), is_constant))

    def _constant(self, constant: Any) -> _Value:
        if not isinstance(getattr(constant, "dtype", np.dtype(float)), np.dtype):
            raise UnknownOperation("a random key")
        array = np.asarray(constant, getattr(constant, "dtype", None))
        key = len(self._slots) if array.ndim else (array.dtype, array.tobytes())
        return self._known.get(key) or self._store(key, array, array.shape, True)

    def _call(self, name: Hashable, operation: Operation, values: Any, shape: Any) -> _Value:
        """Each is made once; one of constants is made now."""
        given = tuple(value.slot for value in values)
        if (name, given) in self._known:
            return self._known[name, given]
        if all(value.is_constant for value in values):
            return self._store(
                (name, given), operation(*(self._slots[k] for k in given)), shape, True
            )
        self._calls.append((operation, given, len(self._slots)))
        self._count(1, math.prod(shape), math.prod(shape))
        return self._store((name, given), None, shape, False)

    def _count(self, steps: int, values: int, largest: int) -> None:
        self.steps, self.values = self.steps + steps, self.values + values
        self.largest = max(self.largest, largest)

    def _shaped(self, value: _Value, shape: tuple[int, ...]) -> _Value:
        if value.shape == shape or (value := value.unshaped or value).shape == shape:
            return value
        view = self._call(shape, operations.reshaper(value.shape, shape), [value], ())
        return view._replace(shape=shape, unshaped=value)

    def _whole(self, value: _Value, shape: tuple[int, ...]) -> _Value:
        operation = partial(filled, shape)
        return (
            value
            if value.shape == shape
            else self._call(("whole", shape), operation, [value], shape)
        )

    def _converted(self, value: _Value, before: np.dtype, after: np.dtype) -> _Value:
        if before == after:
            return value
        return self._call(after.name, partial(operations.converted, after), [value], value.shape)

    def _step(self, equation: Any, values: list[_Value]) -> list[_Value]:
        name, results = equation.primitive.name, [v.aval for v in equation.outvars]
        if (inner := called(equation, custom=True)) is not None:
            return self._inline(inner, values)
        kinds = {variable.aval.dtype for variable in (*equation.invars, *equation.outvars)}
        if not kinds <= operations.KINDS:
            raise UnknownOperation(name)
        if name in _UNCHANGED or (name == "convert_element_type" and len(kinds) == 1):
            return values
        if name == "cond" and values[0].is_constant:
            return self._inline(
                equation.params["branches"][self._slots[values[0].slot]], values[1:]
            )
        rank = results[0].ndim
        if name == "broadcast_in_dim":
            sizes = dict(zip(equation.params["broadcast_dimensions"], values[0].shape, strict=True))
            return [self._shaped(values[0], tuple(sizes.get(k, 1) for k in range(rank)))]
        if (operation := operations.elementwise(equation)) is not None:
            return [self._elementwise(equation, operation, values)]
        if (shape := operations.reshaping(equation, values[0].shape if values else ())) is not None:
            return [self._shaped(values[0], shape)]

        values = [
            self._whole(a, v.aval.shape) for a, v in zip(values, equation.invars, strict=True)
        ]
        if name == "reshape" and equation.params["dimensions"] is None:
            return [self._shaped(values[0], results[0].shape)]
        if name in ("split", "unstack"):
            key, parts = operation_key(equation), enumerate(operations.pieces(equation))
            return [self._call((key, k), part, values, results[k].shape) for k, part in parts]
        if name == "dot_general":  # it multiplies and adds in the type of its result
            pairs = zip(values, equation.invars, strict=True)
            values = [self._converted(a, v.aval.dtype, results[0].dtype) for a, v in pairs]
            return [self._shaped(self._product(equation.params, values), results[0].shape)]
        if name == "triangular_solve" and kinds == {np.dtype(float)}:
            return [self._solution(equation.params, *values)]
        if (operation := self._structural(equation, values)) is None:
            raise UnknownOperation(name)
        if not equation.primitive.multiple_results:
            return [self._call(operation_key(equation), operation, values, results[0].shape)]
        whole = self._call(id(operation), operation, values, ())
        self._slots.append(operation)  # so that its id stays its own
        return [self._call(k, itemgetter(k), [whole], aval.shape) for k, aval in enumerate(results)]

    def _elementwise(self, equation: Any, operation: Operation, values: list[_Value]) -> _Value:
        name, rank = equation.primitive.name, equation.outvars[0].aval.ndim
        values = [self._shaped(value, value.shape or (1,) * rank) for value in values]
        shape = np.broadcast_shapes(*(value.shape for value in values))
        varying = [value for value in values if not value.is_constant]
        for place, value in enumerate(values if varying else ()):
            if value.is_constant and math.prod(value.shape) == 1:
                if self._slots[value.slot].item() == _NEUTRAL.get(name):
                    return varying[0]
                values[place] = self._shaped(value, ())  # which NumPy broadcasts more quickly
        settings = tuple(map(repr, equation.params.values()))
        return self._call((name, settings), operation, values, shape)

    def _transposed(self, value: _Value, order: tuple[int, ...]) -> _Value:
        shape, moved = (
            tuple(value.shape[k] for k in order),
            [k for k in order if value.shape[k] != 1],
        )
        if moved == sorted(moved):
            return self._shaped(value, shape)
        view = self._call(("axes", order), operations.transposer(order), [value], ())
        return view._replace(shape=shape)

    def _times(self, left: _Value, right: _Value) -> _Value:
        shape = left.shape[:-1] + right.shape[-1:]
        operation = np.multiply if left.shape[-1] == 1 else np.matmul
        return self._call("@", operation, [left, right], shape)

    def _product(self, params: dict[str, Any], values: list[_Value]) -> _Value:
        def matrices(value: _Value, summed: Any, shared: Any, second: bool) -> _Value:
            free = [k for k in range(len(value.shape)) if k not in (*summed, *shared)]
            groups = [*([k] for k in shared), *((summed, free) if second else (free, summed))]
            sizes = tuple(math.prod(value.shape[k] for k in group) for group in groups)
            order = tuple(k for group in groups for k in group)
            return self._shaped(self._transposed(value, order), sizes)

        return self._times(*map(matrices, values, *params["dimension_numbers"], (False, True)))

    def _solution(self, params: dict[str, Any], matrix: _Value, right: _Value) -> _Value:
        """By way of the inverse, which all the derivatives of a triangular solve share."""
        kind, rank = (params["lower"], params["unit_diagonal"]), len(matrix.shape)
        invert = partial(operations.triangular_inverse, *kind)
        inverse = self._call(("inverse", kind), invert, [matrix], matrix.shape)
        if params["transpose_a"]:
            inverse = self._transposed(inverse, (*range(rank - 2), rank - 1, rank - 2))
        return self._times(inverse, right) if params["left_side"] else self._times(right, inverse)

    def _structural(self, equation: Any, values: list[_Value]) -> Operation | None:
        name = equation.primitive.name
        if name == "gather" or name.startswith("scatter"):
            starts = self._slots[values[1].slot]
            where = operations.places(equation, starts) if values[1].is_constant else None
            return None if where is None else operations.moving(equation, where)
        known = [self._slots[value.slot] if value.is_constant else None for value in values]
        if name == "custom_vmap_call":
            return self._sealed(equation.params["call"])
        if name == "while":
            return self._while(equation.params, known)
        if name == "cond":
            return self._cond(equation.params, known)
        return self._scan(equation, known) if name == "scan" else operations.structural(equation)

    def _counted(self, body: "Direct", turns: int = 1) -> "Direct":
        self._count(turns * body.steps, turns * body.values, body.largest)
        return body

    def _body(self, closed: Any, turns: int, constants: Sequence[Any]) -> "Direct":
        return self._counted(Direct(closed, constants), turns)

    def _sealed(self, closed: Any) -> Operation:
        return self._counted(_SEALED.get(closed) or _SEALED.setdefault(closed, Direct(closed)))

    def _where(self, flags: Any, chosen: Any, otherwise: Any, shape: Any = ()) -> list[Any]:
        """Between two sets of this function's results. A row's flags have this ``shape``."""
        padded = (shape + (1,) * (rank - len(shape)) for rank in self._ranks)
        masks = (reshaped(len(shape), own, flags) for own in padded)
        return list(map(np.where, masks, chosen, otherwise))

    def _cond(self, params: dict[str, Any], known: list[Any]) -> Operation:
        branches = [self._body(closed, 1, known[1:]) for closed in params["branches"]]

        def branch(index: Any, *arrays: Any) -> list[Any]:
            first, *others = np.unique(index)
            results = branches[first].given(*arrays)()
            for k in others:
                results = branches[k]._where(index == k, branches[k].given(*arrays)(), results)
            return results

        return branch

    def _while(self, params: dict[str, Any], known: list[Any]) -> Operation:
        shape = params["cond_jaxpr"].out_avals[0].shape  # under `vmap`, of many conditions
        first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        # A loop around another is a series of tries, of which the first nearly always succeeds.
        turns = 1 if "while" in primitives_of(params["body_jaxpr"]) else _USUAL_TURNS
        test = self._body(params["cond_jaxpr"], turns, known[:first])
        body = self._body(params["body_jaxpr"], turns, known[first:second])

        ranks = [aval.ndim for aval in params["cond_jaxpr"].in_avals[:first]]
        ranks += [aval.ndim for aval in params["body_jaxpr"].in_avals]

        def loop(*arrays: Any) -> list[Any]:
            state = list(arrays[second:])
            goes, advance = test.given(*arrays[:first]), body.given(*arrays[first:second])
            while (going := goes(*state)[0]).any():
                if going.ndim > len(shape):
                    live = going.reshape(len(going), -1).any(axis=1)
                    if live.mean() < _FEWEST_LIVE and (~live).sum() * body.values > _FEWEST_IDLE:
                        return finished(live, [*arrays[:second], *state])
                new = advance(*state)
                state = new if going.all() else body._where(going, new, state, shape)
            return state

        def finished(live: np.ndarray, arrays: list[Any]) -> list[Any]:
            """The rows that have ended do not wait for the others."""
            pairs = list(zip(arrays, ranks, strict=True))
            ends = loop(*(a[live] if a.ndim > rank else a for a, rank in pairs))
            state = [filled(a.shape[a.ndim - rank :], a, live.shape) for a, rank in pairs[second:]]
            for whole, end in zip(state, ends, strict=True):
                whole[live] = end
            return state

        return loop

    def _scan(self, equation: Any, known: list[Any]) -> Operation | None:
        params, (first, second) = equation.params, scan_arguments(equation)
        length, closed, carried = params["length"], params["jaxpr"], second - first
        body = self._body(closed, length, known[:first])
        order = slice(None, None, -1 if params["reverse"] else 1)

        def loop(*arrays: Any) -> list[Any]:
            pairs = zip(arrays[second:], closed.in_avals[second:], strict=True)
            tables = [np.moveaxis(array, -1 - aval.ndim, 0) for array, aval in pairs]
            state, found, advance = list(arrays[first:second]), [], body.given(*arrays[:first])
            for turn in range(length)[order]:
                results = advance(*state, *(table[turn] for table in tables))
                state = results[:carried]
                found.append(results[carried:])
            columns = zip(zip(*found[order], strict=True), body._ranks[carried:], strict=True)
            return state + [np.stack(np.broadcast_arrays(*own), -1 - rank) for own, rank in columns]

        return loop if length else None
