"""Keeping small work on the CPU. On an accelerator, each tiny call would wait for two transfers."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax


class _Call(threading.local):
    """The outermost call of this thread, while it hides the user's choice of devices from JAX."""

    devices: list[Any] | None = None


_call = _Call()


def is_accelerator(device: Any) -> bool:
    """The one test of a device's kind."""
    return bool(device.platform != "cpu")


def usable_devices() -> list[Any]:
    """The one that the user's ``jax.default_device`` names, or else all of this process's."""
    chosen = jax.default_device.value
    if _call.devices or chosen is None or isinstance(chosen, str):
        return _call.devices or list(jax.local_devices(backend=chosen))
    return [chosen]


def beside(device: Any) -> Any:
    """The CPU that feeds a device; the device itself if JAX was started without one."""
    try:
        return jax.local_devices(backend="cpu")[0] if is_accelerator(device) else device
    except RuntimeError:
        return device


@contextmanager
def by_default() -> Iterator[None]:
    """Whatever names no device runs on the CPU."""
    devices = usable_devices()
    if _call.devices or not is_accelerator(devices[0]):
        yield
        return
    _call.devices = devices
    try:
        with jax.default_device(beside(devices[0])):
            yield
    finally:
        _call.devices = None
