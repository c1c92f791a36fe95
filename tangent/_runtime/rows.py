"""Running a traced function of one row over any number of NumPy rows."""

import math
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from .._model.data import ravel, shapes_of, unravel
from .._tracing.jaxprs import apply, interpret, length_of, primitives_of
from .._tracing.operations import filled
from .._tracing.tidy import MAY_RAISE, run_tidily
from .._tracing.traced import differentiating_twice, raise_callback_error
from .barriers import run_with_barriers
from .devices import current_device
from .direct import Direct, UnknownOperation
from .program import Program

# Batched, the first can deadlock XLA's CPU thread pool, and the others cannot be batched at all.
LAPACK = frozenset(
    "cholesky eig eigh geqrf hessenberg lu qr schur svd triangular_solve tridiagonal".split()
)
UNBATCHABLE = LAPACK | {"pure_callback", "io_callback", "unvmap_any", "nonbatchable"}

# A compiled call costs as much as some thousands of values, so a narrow one takes that many.
_FEW_VALUES, _FEW_ROWS = 2**13, 32
_MANY_VALUES, _MANY_ROWS = 2**16, 256
_VALUES_TOGETHER = 2**20
_UNBATCHED_SLOWDOWN = 32
_VALUES_IN_A_START = 200  # that cost as much as starting one compiled operation
_FUSION = 8  # about how many of NumPy's numbers cost as much as one in compiled code
_VALUES_AT_ONCE = 2**17  # in one of NumPy's arrays
_UNCACHED_SLOWDOWN = 4  # when one row's values overflow the processor's cache
# Rough seconds: to compile a program and each of its operations; for NumPy's calls and numbers.
_COMPILING, _COMPILING_EACH, _CALL, _NUMBER = 0.06, 1.2e-3, 1.5e-6, 1e-9
_MARGIN = 1.25  # a close call goes to compiling, since a hard fit makes many more calls


class Indexed(NamedTuple):
    """Rows of a table, which are copied only a few at a time."""

    table: np.ndarray
    rows: np.ndarray


class Use(NamedTuple):
    """How much a program is expected to be used. It decides whether compiling pays."""

    calls: int
    rows: int  # for the first answers of a single fit; a small study has some hundred times as many
    together: int = 1  # each of those stands for so many, which are alike


IN_EVERY_PASS, IN_SCANS, FOR_EACH_VALUE, ONCE = Use(150, 800), Use(20, 600), Use(15, 40), Use(2, 30)
FOR_EACH_FIT, UNCOMPILED, IN_A_LARGE_STUDY = Use(2, 4), Use(0, 0), Use(15, 40, together=16)
_MORE_CALLS, _MORE_ROWS = 4, 400


@cache
def _keep_freed_memory() -> None:
    """Once glibc has freed one large block it keeps smaller ones, and does not fetch their pages
    from the system again for every array. That saves a quarter of the time of a study."""
    np.empty(16 * _VALUES_AT_ONCE)


def _part(column: np.ndarray | Indexed, rows: Any) -> np.ndarray:
    return column.table.take(column.rows[rows], 0) if isinstance(column, Indexed) else column[rows]


class RowProgram:
    """``function(shared, *row)``, traced once. It is compiled if its ``use`` repays that.

    ``cost`` is about how many values a row handles. The choice depends on the trace alone, so
    equal calls give equal results.
    """

    def __init__(
        self, function: Callable[..., Any], cost: int, many: bool, use: Use | None
    ) -> None:
        self._function, self._cost, self._many, self._use = function, max(cost, 1), many, use
        self._run: Callable[..., Any] | None = None
        self._structure: Any = None  # of the results
        self._lock = threading.Lock()

    def _prepare(self, shared: Any, row: list[Any]) -> None:
        _keep_freed_memory()
        with differentiating_twice():
            closed, results = jax.make_jaxpr(self._function, return_shape=True)(shared, *row)
        if primitives_of(closed.jaxpr) & MAY_RAISE:
            closed = jax.make_jaxpr(partial(run_tidily, closed, final=True))(closed.in_avals)
        self._closed, self._row, self._results = closed, row, shapes_of(results)
        self._leaves, self._structure = jax.tree.flatten(self._results)
        try:
            direct = Direct(closed)
        except UnknownOperation:
            direct = None
        operations, together = primitives_of(closed.jaxpr), self._use.together if self._use else 1
        # Rows that XLA batches wait for the slowest of them in every loop, which pays only if
        # most of a row's time would go on starting operations.
        is_light = direct is not None and direct.values < _VALUES_IN_A_START * direct.steps
        loops = "while" in operations and self._use is not None and together == 1 and not is_light
        self._batched = not (loops or operations & UNBATCHABLE)
        if direct is not None and self._is_quicker(direct):
            self._direct, self._width = direct, max(1, _VALUES_AT_ONCE // max(direct.largest, 1))
            self._run = self._in_numpy
            return
        cost = max(self._cost, direct.values // _FUSION if direct else 0)
        values, most = (_MANY_VALUES, _MANY_ROWS) if self._many else (_FEW_VALUES, _FEW_ROWS)
        most = most if self._batched else most // _UNBATCHED_SLOWDOWN
        if self._many and together > 1:  # two sets at a time halve the cost of calling
            together *= 2
        share = math.ceil(together / math.ceil(together * cost / _VALUES_TOGETHER))
        self._width, self._program = max(share, min(most, values // cost)), Program(self._mapped)
        self._run = self._compiled

    def _is_quicker(self, direct: Direct) -> bool:
        if (use := self._use) is None:
            return False
        if self._many:
            use = use._replace(calls=use.calls * _MORE_CALLS, rows=use.rows * _MORE_ROWS)
        number = _NUMBER * (_UNCACHED_SLOWDOWN if direct.largest > 4 * _VALUES_AT_ONCE else 1)
        running = (
            use.calls * direct.steps * _CALL + use.rows * use.together * direct.values * number
        )
        return _MARGIN * running < _COMPILING + _COMPILING_EACH * length_of(self._closed.jaxpr)

    def _in_numpy(self, shared: list[Any], columns: Any, count: int) -> Any:
        parts = []
        for begin in range(0, count, self._width):
            own = [_part(column, slice(begin, begin + self._width)) for column in columns]
            pairs = zip(self._direct(*shared, *own), self._leaves, strict=True)
            parts.append([filled(leaf.shape, found, own[-1].shape[:1]) for found, leaf in pairs])
        whole = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        return self._structure.unflatten(whole)

    def _mapped(self, shared: list[Any], rows: jax.Array) -> jax.Array:
        # A sampler, which has no `use`, must round as it always has.
        is_plain = self._use is None or current_device().platform != "cpu"
        run: Any = partial(interpret, step=apply) if is_plain else run_with_barriers

        def packed(row: jax.Array) -> jax.Array:
            arguments = [*shared, *unravel(row, self._row)]
            return ravel(run(self._closed, arguments)).astype(float)

        if self._width == 1:
            return packed(rows[0])[None]
        return jax.vmap(packed)(rows) if self._batched else jax.lax.map(packed, rows)

    def _compiled(self, shared: list[Any], columns: Any, count: int) -> Any:
        """Rows cross to the device and back as one matrix, since each array costs a transfer."""
        width, calls = self._width, []
        for begin in range(0, count, width):
            rows: Any = slice(begin, begin + width)
            if rows.stop > count:  # the last row fills the call
                rows = np.minimum(np.arange(begin, rows.stop), count - 1)
            parts = [_part(column, rows).reshape(width, -1) for column in columns]
            calls.append(self._program.start(shared, np.concatenate(parts, 1, dtype=float)))
            if len(calls) > 1:  # one call runs while the next is packed
                calls[-2] = np.asarray(calls[-2])
        calls[-1] = np.asarray(calls[-1])
        return unravel(np.concatenate(calls)[:count], self._results)

    def __call__(self, shared: Any, *columns: np.ndarray | Indexed) -> Any:
        """The results, as NumPy arrays with a first axis like that of each of the ``columns``."""
        if self._run is None:
            with self._lock:
                if self._run is None:
                    tables = [c.table if isinstance(c, Indexed) else c for c in columns]
                    self._prepare(
                        shared, [jax.ShapeDtypeStruct(t.shape[1:], t.dtype) for t in tables]
                    )
        assert self._run is not None
        last = columns[-1]
        count = len(last.rows if isinstance(last, Indexed) else last)
        try:
            return self._run(jax.tree.leaves(shared), columns, count)
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            raise_callback_error(error)
            raise
