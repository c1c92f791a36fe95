"""Compiling the program of a single fit into one piece of machine code.

A single fit is thousands of tiny operations, and XLA's CPU runtime starts each separately.
Newer versions merge such a loop by themselves. For the older, this is the one place that uses an
attribute internal to XLA; without it the same results come more slowly.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from .._base.compiler import cpu_options, placed_on
from .._model.jaxprs import ELEMENTWISE, length_of, primitives_of
from .._model.problem import Problem
from .._model.tracing import differentiating
from .chunks import repeats
from .program import Program

# A mistake in a marked program aborts the process, so only tested versions and operations are.
_FIRST_UNMARKED_JAX = (0, 11)
_SAFE_OPERATIONS = ELEMENTWISE | frozenset(
    """argmax argmin bitcast_convert_type broadcast_in_dim clamp closed_call concatenate cond
    cumprod cumsum custom_jvp_call dot_general dynamic_slice dynamic_update_slice empty empty2
    gather iota jit pad reduce reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum
    reshape rev scan scatter scatter-add slice split squeeze stack transpose unstack
    while""".split()
)
# Larger problems gain more from XLA's matrix routines and threads than they lose to its tasks.
_LARGEST = 50_000
# LLVM takes seconds to optimise a longer program, which on few data would save milliseconds.
_LONGEST_OPTIMISED, _FEW_DATA, _FEW_REPEATED = 1800, 2000, 30_000
_NESTING = "small-while-loop-hoisting"


class SingleProgram(Program):
    """``function(rows, count)``, which returns one array."""

    def __init__(self, function: Callable[..., Any], problem: Problem) -> None:
        self._jitted = jax.jit(function)  # so that it is traced once, marked or not
        super().__init__(self._jitted)
        self._small = problem.work <= _LARGEST
        self._brief = problem.work <= min(_FEW_DATA, _FEW_REPEATED / repeats(problem))

    def _options(self, arguments: tuple[Any, ...], *skipped: str) -> dict[str, Any]:
        length = length_of(self._jitted.trace(*arguments).jaxpr.jaxpr)
        rough = self._brief and length > _LONGEST_OPTIMISED
        return cpu_options(optimisation=0 if rough else 1, skipped=skipped)

    def _staged(self, device: Any, arguments: tuple[Any, ...]) -> Callable[[], Any]:
        plain = partial(super()._staged, device, arguments)
        if (
            device.platform != "cpu"
            or not self._small
            or jax.__version_info__ >= _FIRST_UNMARKED_JAX
        ):
            return plain()
        lowered = self._marked(device, arguments)
        if lowered is None:
            return plain()

        options = self._options(arguments, _NESTING)

        def finish() -> Any:
            try:
                return lowered.compile(options)
            except jax.errors.JaxRuntimeError:
                return plain()()

        return finish

    def _marked(self, device: Any, arguments: tuple[Any, ...]) -> Any:
        from jax.experimental.xla_metadata import set_xla_metadata

        shape = arguments[0].shape

        def whole(rows: Any, count: Any) -> Any:
            # XLA aborts on a marked call with an unused argument, so both travel in one array.
            call = jax.jit(lambda a: self.function(a[1:].reshape(shape), a[0].astype(count.dtype)))
            result = call(jnp.append(count, rows))
            return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

        place = placed_on(device)
        with differentiating("the model twice", "Rewrite it without that function."):
            traced = jax.jit(whole, in_shardings=place, out_shardings=place).trace(*arguments)
        if primitives_of(traced.jaxpr.jaxpr) - _SAFE_OPERATIONS - {"xla_metadata_value"}:
            return None
        return traced.lower()
