"""Running a compiled function of one data set over the rows of NumPy tables."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ._compile import Program, Style, over_rows, rows_per_call, spread
from ._data import ravel, shapes_of, take, unravel

_VALUES_PER_CALL = 2**13
_MOST_ROWS_PER_CALL = 32


def _pack(tree: Any, rows: int) -> np.ndarray:
    return np.concatenate([a.reshape(rows, -1) for a in jax.tree.leaves(tree)], axis=1, dtype=float)


class RowProgram:
    """A function of one row, compiled once for any number of rows.

    Rows cross to the device and back as one matrix, since each array costs a transfer.
    """

    def __init__(self, function: Callable[..., Any], work: int) -> None:
        self._function = function
        self._capacity = rows_per_call(
            max(work, _VALUES_PER_CALL // _MOST_ROWS_PER_CALL), _VALUES_PER_CALL
        )
        self._program = Program(self._mapped, work)
        self._arguments: Any = None  # the shapes of one row, known from the first call on
        self._results: Any = None

    def _mapped(self, style: Style, rows: Any, count: Any) -> Any:
        def packed(_: None, row: jax.Array) -> jax.Array:
            results = self._function(*unravel(row, self._arguments))
            self._results = shapes_of(results)
            return ravel(results).astype(float)

        return over_rows(packed, None, rows, count, style)

    def __call__(self, tables: Any, rows: np.ndarray, *own: np.ndarray) -> Any:
        """The results for these ``rows`` of the ``tables``, each with its entry of ``own``."""
        if self._arguments is None:
            self._arguments = shapes_of(take((*tables, *own), 0))

        def call(begin: int) -> np.ndarray:
            part = slice(begin, begin + self._capacity)
            count = len(rows[part])
            matrix = _pack((take(tables, rows[part]), [array[part] for array in own]), count)
            padded = matrix[np.minimum(np.arange(self._capacity), count - 1)]
            return self._program(padded, np.int32(count))[:count]

        results = np.concatenate(list(spread(call, range(0, len(rows), self._capacity))))
        return unravel(results, self._results)
