"""Compiling a function for each device that it runs on."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.compiler import compiled_for_cpu, placed_on
from .._tracing.callbacks import CALLBACKS, run_in_words
from .._tracing.jaxprs import primitives_of, rerun
from .._tracing.traced import differentiating_twice
from . import host
from .devices import current_device
from .scope import in_float64


class Program:
    """``function(*arrays)``, compiled on first use. Results are NumPy arrays.

    A ``hot`` program runs long enough to repay full optimisation. One that is ``on_host`` never
    goes to an accelerator.
    """

    def __init__(
        self, function: Callable[..., Any], *, hot: bool = False, on_host: bool = True
    ) -> None:
        self.function = function
        self._hot, self._on_host = hot, on_host
        self._compiled: dict[Any, Future] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        return jax.tree.map(np.asarray, self.start(*arguments))

    def start(self, *arguments: Any) -> Any:
        """The results as JAX arrays, which may not be ready yet."""
        return self.compiled(*arguments)(*arguments)

    def compiled(self, *arguments: Any) -> Callable[..., Any]:
        """The code for this thread's device, and arguments like these."""
        return self.prepare(*arguments).result()

    def prepare(self, *arguments: Any) -> Future:
        """Trace now, and compile in the background, so that tracing the next program overlaps."""
        device = current_device(on_host=self._on_host)
        if device not in self._compiled:
            with self._lock:
                if device not in self._compiled:
                    finish = in_float64(self._staged(device, arguments))
                    compiler = ThreadPoolExecutor(1)
                    self._compiled[device] = compiler.submit(finish)
                    compiler.shutdown(wait=False)
        return self._compiled[device]

    def _staged(self, device: Any, arguments: tuple[Any, ...]) -> Callable[[], Any]:
        place = placed_on(device)
        jit = partial(jax.jit, in_shardings=place, out_shardings=place)
        with differentiating_twice():
            traced = jit(self.function).trace(*arguments)
            if not primitives_of(traced.jaxpr).isdisjoint(CALLBACKS):
                traced = jit(lambda *own: rerun(self.function, own, run_in_words)).trace(*arguments)
            lowered = traced.lower()
        if host.is_accelerator(device):
            return lowered.compile
        return partial(compiled_for_cpu, lowered, hot=self._hot)
