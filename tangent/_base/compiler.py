"""Options for XLA's CPU compiler. They affect speed only, and any it does not know are dropped."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

_OPTIONS = {
    # The newer code generators take longer to compile, and vectorise less.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    # This pass would remove the barriers that keep XLA from computing a value many times over.
    "xla_disable_hlo_passes": "cse_barrier_expander",
}
# Splitting a small program between threads costs more than it saves.
_BRIEF = {"xla_backend_optimization_level": 1, "xla_cpu_parallel_codegen_split_count": 1}
_HOT = {"xla_cpu_prefer_vector_width": 512}  # where the processor has such vectors


def placed_on(device: Any) -> Any:
    """The sharding for one device, which JAX 0.12 renamed."""
    modern = getattr(jax.sharding, "make_single_device_sharding", None)
    return (modern or jax.sharding.SingleDeviceSharding)(device)


@cache
def _known_options() -> dict[str, Any]:
    place = placed_on(jax.local_devices(backend="cpu")[0])
    with jax.disable_jit(False):
        lowered = jax.jit(lambda x: x, in_shardings=place).lower(0)
    options: dict[str, Any] = _OPTIONS | _BRIEF | _HOT
    while True:
        try:
            lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            unknown = [name for name in options if name in str(error)]
            if not unknown:
                raise
            del options[unknown[0]]
        else:
            return options


def cpu_options(*, hot: bool = False) -> dict[str, Any]:
    """A ``hot`` program runs long enough to repay the fullest optimisation."""
    others = _BRIEF if hot else _HOT
    return {name: value for name, value in _known_options().items() if name not in others}


def compiled_for_cpu(lowered: Any, *, hot: bool) -> Any:
    """If XLA cannot keep a barrier, as in a loop that it makes one kernel of, it may drop them."""
    options = cpu_options(hot=hot)
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError:
        return lowered.compile(options | {"xla_disable_hlo_passes": ""})


def quickly(function: Callable[..., Any]) -> Any:
    """``jit``, for a function that runs only a few times and should compile fast."""
    chosen = jax.default_device.value or jax.default_backend()
    on_cpu = getattr(chosen, "platform", chosen) == "cpu"
    return jax.jit(function, compiler_options=cpu_options() if on_cpu else None)
