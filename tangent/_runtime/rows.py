"""Running a traced function of one row over any number of NumPy rows."""

import logging
import math
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from .._model.data import ONE_FIT, Load, ravel, shapes_of, unravel
from .._tracing.barriers import run_with_barriers
from .._tracing.interpreter.direct import Direct, UnknownOperation
from .._tracing.interpreter.operations import filled
from .._tracing.jaxprs import length_of, primitives_of, run_plainly
from .._tracing.tidy import MAY_RAISE, finally_tidied
from .._tracing.traced import differentiating_twice, raise_callback_error
from .program import Program
from .use import Use

# Batched, the first can deadlock XLA's CPU thread pool, and the others cannot be batched at all.
LAPACK = frozenset(
    "cholesky eig eigh geqrf hessenberg lu qr schur svd triangular_solve tridiagonal".split()
)
UNBATCHABLE = LAPACK | {"pure_callback", "io_callback", "unvmap_any", "nonbatchable"}
FOR_THE_HOST = (UNBATCHABLE - LAPACK) | {"debug_callback", "debug_print"}

# A compiled call costs as much as some thousands of values, so a narrow one takes that many.
_FEW_VALUES, _FEW_ROWS = 2**13, 32
_MANY_VALUES, _MANY_ROWS = 2**16, 256
_VALUES_TOGETHER = 2**20
_ROWS_IN_A_LOOP = 16  # that share the cost of starting each of its operations
_UNBATCHED_SLOWDOWN = 32
_VALUES_IN_A_START = 200  # that cost as much as starting one compiled operation
_FUSION = 8  # about how many of NumPy's numbers cost as much as one in compiled code
_VALUES_AT_ONCE = 2**17  # in one of NumPy's arrays
_WIDE_LOAD = 16  # fits, from which the calls usually have many rows

# A fault of the interpreter costs the user only time. It is logged, so that tests can see it.
_LOG = logging.getLogger("tangent.interpreter")


class Indexed(NamedTuple):
    """Rows of a table, which are copied only a few at a time."""

    table: np.ndarray
    rows: np.ndarray


@cache
def _keep_freed_memory() -> None:
    """Once glibc has freed one large block it keeps smaller ones, and does not fetch their pages
    from the system again for every array. That saves a quarter of the time of a study."""
    np.empty(16 * _VALUES_AT_ONCE)


def _part(column: np.ndarray | Indexed, rows: Any) -> np.ndarray:
    return column.table.take(column.rows[rows], 0) if isinstance(column, Indexed) else column[rows]


def _translated(closed: Any) -> Direct | None:
    try:
        return Direct(closed)
    except UnknownOperation:
        return None
    except Exception:
        _LOG.info("A function could not be put into NumPy, so it is compiled.", exc_info=True)
        return None


class RowProgram:
    """``function(shared, *row)``, traced once. It is compiled if its ``use`` repays that, or has
    not been given.

    ``cost`` is about how many values a row handles. The choice depends on the trace and the
    arguments alone, so equal calls give equal results.
    """

    def __init__(self, function: Callable[..., Any], cost: int, use: Use | None) -> None:
        self._function, self._cost, self._use = function, max(cost, 1), use
        self._runs: dict[Load, Callable[..., Any]] = {}
        self._programs: dict[int, Program] = {}  # by the width
        self._direct: Direct | None = None
        self._structure: Any = None  # of the results
        self._lock = threading.Lock()

    def _trace(self, shared: Any, row: list[Any]) -> None:
        _keep_freed_memory()
        with differentiating_twice():
            closed, results = jax.make_jaxpr(self._function, return_shape=True)(shared, *row)
        if (operations := primitives_of(closed)) & MAY_RAISE:
            closed = finally_tidied(closed)
            operations = primitives_of(closed)
        self._closed, self._row, self._results = closed, row, shapes_of(results)
        self._leaves, self._structure = jax.tree.flatten(self._results)
        self._direct = direct = _translated(closed)
        # Rows that XLA batches wait for the slowest of them in every loop, which pays only if
        # most of a row's time would go on starting operations.
        is_light = direct is not None and direct.values < _VALUES_IN_A_START * direct.steps
        are_unlike = self._use is not None and self._use.together == 1
        waits = "while" in operations and are_unlike and not is_light
        self._batched = not (waits or operations & UNBATCHABLE)
        self._fewest = (
            _ROWS_IN_A_LOOP if "while" in operations and is_light and self._batched else 1
        )

    def _chosen(self, load: Load) -> Callable[..., Any]:
        direct, use, is_wide = self._direct, self._use, load.fits >= _WIDE_LOAD
        if direct and use and not use.repays_compiling(load, direct, length_of(self._closed)):
            return partial(self._interpreted, direct, self._compiling(is_wide))
        return self._compiling(is_wide)

    def _compiling(self, is_wide: bool) -> Callable[..., Any]:
        direct, use = self._direct, self._use
        cost = max(self._cost, direct.values // _FUSION if direct else 0)
        values, most = (_MANY_VALUES, _MANY_ROWS) if is_wide else (_FEW_VALUES, _FEW_ROWS)
        most = most if self._batched else most // _UNBATCHED_SLOWDOWN
        together = use.together if use else 1
        if is_wide and together > 1:  # two sets at a time halve the cost of calling
            together *= 2
        share = math.ceil(together / math.ceil(together * cost / _VALUES_TOGETHER))
        width = max(share, min(most, values // cost), self._fewest if is_wide else 1)
        return partial(
            self._compiled, self._programs.setdefault(width, Program(self._mapped)), width
        )

    def _interpreted(self, direct: Direct, otherwise: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return self._in_numpy(direct, *arguments)
        except Exception:
            _LOG.info("A function failed in NumPy, so it is compiled.", exc_info=True)
            return otherwise(*arguments)

    def _in_numpy(self, direct: Direct, shared: list[Any], columns: Any, count: int) -> Any:
        parts, width = [], max(1, _VALUES_AT_ONCE // max(direct.largest, 1))
        for begin in range(0, count, width):
            own = [_part(column, slice(begin, begin + width)) for column in columns]
            pairs = zip(direct(*shared, *own), self._leaves, strict=True)
            parts.append([filled(leaf.shape, found, own[-1].shape[:1]) for found, leaf in pairs])
        whole = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        return self._structure.unflatten(whole)

    def _mapped(self, shared: list[Any], rows: jax.Array) -> jax.Array:
        # A sampler, which has no `use`, must round as it always has.
        stored = partial(run_with_barriers, rows=len(rows) if self._batched else 1)
        run: Any = run_plainly if self._use is None else stored

        def packed(row: jax.Array) -> jax.Array:
            arguments = [*shared, *unravel(row, self._row)]
            return ravel(run(self._closed, arguments)).astype(float)

        if len(rows) == 1:
            return packed(rows[0])[None]
        return jax.vmap(packed)(rows) if self._batched else jax.lax.map(packed, rows)

    def _compiled(
        self, program: Program, width: int, shared: list[Any], columns: Any, count: int
    ) -> Any:
        """Rows cross to the device and back as one matrix, since each array costs a transfer."""
        calls = []
        for begin in range(0, count, width):
            rows: Any = slice(begin, begin + width)
            if rows.stop > count:  # the last row fills the call
                rows = np.minimum(np.arange(begin, rows.stop), count - 1)
            parts = [_part(column, rows).reshape(width, -1) for column in columns]
            calls.append(program.start(shared, np.concatenate(parts, 1, dtype=float)))
            if len(calls) > 1:  # one call runs while the next is packed
                calls[-2] = np.asarray(calls[-2])
        calls[-1] = np.asarray(calls[-1])
        return unravel(np.concatenate(calls)[:count], self._results)

    def __call__(self, shared: Any, *columns: np.ndarray | Indexed, load: Load = ONE_FIT) -> Any:
        """The results, as NumPy arrays with a first axis like that of each of the ``columns``.

        ``load`` is that of the job which the call is part of.
        """
        if load not in self._runs:
            with self._lock:
                if not self._runs:
                    tables = [c.table if isinstance(c, Indexed) else c for c in columns]
                    self._trace(
                        shared, [jax.ShapeDtypeStruct(t.shape[1:], t.dtype) for t in tables]
                    )
                self._runs[load] = self._chosen(load)
        last = columns[-1]
        count = len(last.rows if isinstance(last, Indexed) else last)
        try:
            return self._runs[load](jax.tree.leaves(shared), columns, count)
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            raise_callback_error(error)
            raise
