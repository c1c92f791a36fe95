"""Running a compiled function of one data set over the rows of NumPy tables."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._kernel.likelihood import Likelihood
from .._model.data import ravel, shapes_of, take, unravel
from .chunks import in_turn, lane_count, over_lanes
from .devices import spread
from .program import Program
from .single import SingleProgram

_MOST_LANES = 64
_VALUES_PER_CALL = 2**13
_MOST_IN_TURN = 8


class RowProgram:
    """``function(sample, *others)``, compiled once for any number of rows.

    Rows cross to the device and back as one matrix, since each array costs a transfer. With
    ``single`` they run one after another, which is quicker for a few.
    """

    def __init__(self, function: Callable[..., Any], likelihood: Likelihood, single: bool) -> None:
        self._function, self._likelihood = function, likelihood
        self._lanes = 1 if single else lane_count(likelihood, _MOST_LANES)
        self._capacity = self._lanes
        if self._lanes == 1:
            self._capacity = min(_MOST_IN_TURN, max(1, _VALUES_PER_CALL // likelihood.problem.work))
        self._program = (
            SingleProgram(self._mapped, likelihood.problem) if single else Program(self._mapped)
        )
        self._arguments: Any = None  # the shapes of one row, known from the first call on
        self.results: Any = None

    def _packed(self, row: jax.Array) -> jax.Array:
        data, *others = unravel(row, self._arguments)
        results = self._function(self._likelihood.of(data), *others)
        self.results = shapes_of(results)
        return ravel(results).astype(float)

    def _mapped(self, rows: Any, count: Any) -> Any:
        if self._lanes == 1:
            return in_turn(self._packed, rows, count)
        return over_lanes(lambda _, row: self._packed(row), None, rows.T).T

    def prepare(self, *shapes: Any) -> None:
        """Start to compile for rows of these shapes."""
        if self._arguments is None:
            self._arguments = shapes
        width = sum(leaf.size for leaf in jax.tree.leaves(shapes))
        self._program.prepare(np.zeros((self._capacity, width)), np.int32(0))

    def __call__(self, tables: Any, rows: np.ndarray, *own: np.ndarray) -> Any:
        """The results for these ``rows`` of the ``tables``, each with its entry of ``own``."""
        if self._arguments is None:
            self._arguments = shapes_of(take((*tables, *own), 0))
        leaves, capacity = jax.tree.leaves(tables), self._capacity

        def call(begin: int) -> np.ndarray:
            chosen = rows[begin : begin + capacity]
            count = len(chosen)
            parts = [leaf[chosen] for leaf in leaves]
            parts += [array[begin : begin + count] for array in own]
            matrix = np.concatenate([part.reshape(count, -1) for part in parts], 1, dtype=float)
            padded = matrix.take(np.arange(capacity), 0, mode="clip")
            return np.asarray(self._program.start(padded, np.int32(count)))[:count]

        results = np.concatenate(list(spread(call, range(0, len(rows), capacity))))
        return unravel(results, self.results)
