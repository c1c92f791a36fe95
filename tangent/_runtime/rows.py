"""Running a traced function of one row over any number of NumPy rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._model.data import ravel, shapes_of, unravel
from .program import Program

# Batched, the first can deadlock XLA's CPU thread pool, and the others cannot be batched at all.
LAPACK = frozenset(
    "cholesky eig eigh geqrf hessenberg lu qr schur svd triangular_solve tridiagonal".split()
)
UNBATCHABLE = LAPACK | {"pure_callback", "io_callback", "unvmap_any", "nonbatchable"}

# A call costs as much as handling some thousands of values, so a narrow one takes about that many.
_FEW_VALUES, _FEW_ROWS = 2**13, 32
_MANY_VALUES, _MANY_ROWS = 2**16, 256
_UNBATCHED_SLOWDOWN = 32


class Indexed(NamedTuple):
    """Rows of a table, which are copied only a few at a time."""

    table: np.ndarray
    rows: np.ndarray


def width_for(cost: int, many: bool, batchable: bool = True) -> int:
    """How many rows to compile for, if each handles about ``cost`` values."""
    values, most = (_MANY_VALUES, _MANY_ROWS) if many else (_FEW_VALUES, _FEW_ROWS)
    if not batchable:
        most = max(1, most // _UNBATCHED_SLOWDOWN)
    return int(min(most, max(1, values // max(cost, 1))))


class RowProgram:
    """``function(shared, *row)``, compiled once, for ``width`` rows at a time.

    Rows cross to the device and back as one matrix of floats, since each array costs a transfer.
    """

    def __init__(self, function: Callable[..., Any], width: int, batchable: bool = True) -> None:
        self._function, self._width, self._batchable = function, width, batchable
        self._program = Program(self._mapped)
        self._row: Any = None  # the shapes of one row and of its results, from the first call on
        self._results: Any = None

    def _mapped(self, shared: Any, rows: jax.Array) -> jax.Array:
        def packed(row: jax.Array) -> jax.Array:
            results = self._function(shared, *unravel(row, self._row))
            self._results = shapes_of(results)
            return ravel(results).astype(float)

        if self._width == 1:
            return packed(rows[0])[None]
        return jax.vmap(packed)(rows) if self._batchable else jax.lax.map(packed, rows)

    def __call__(self, shared: Any, *columns: np.ndarray | Indexed) -> Any:
        """The results, as NumPy arrays with a first axis like that of each of the ``columns``."""
        tables = [c.table if isinstance(c, Indexed) else c for c in columns]
        if self._row is None:
            self._row = [jax.ShapeDtypeStruct(t.shape[1:], t.dtype) for t in tables]
        last, width, calls = columns[-1], self._width, []
        count = len(last.rows if isinstance(last, Indexed) else last)
        for begin in range(0, count, width):
            own = np.arange(begin, begin + width)
            parts = [
                c.table.take(c.rows.take(own, mode="clip"), 0)
                if isinstance(c, Indexed)
                else c.take(own, 0, mode="clip")
                for c in columns
            ]
            matrix = np.concatenate([part.reshape(width, -1) for part in parts], 1, dtype=float)
            calls.append(self._program.start(shared, matrix))
            if len(calls) > 1:  # one call runs while the next is packed
                calls[-2] = np.asarray(calls[-2])
        calls[-1] = np.asarray(calls[-1])
        return unravel(np.concatenate(calls)[:count], self._results)
