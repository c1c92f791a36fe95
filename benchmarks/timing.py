"""Timing things side by side."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np


def _seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def side_by_side(*works: Callable[[], Any], repeats: int = 5) -> np.ndarray:
    """Median seconds, taking turns so that a busy spell slows all alike."""
    return np.median([[_seconds(work) for work in works] for _ in range(repeats)], axis=0)


def report(what: str, ratio: float, detail: str) -> None:
    """Print one ratio."""
    print(f"{what:<44}{ratio:>9,.2f}  {detail}", flush=True)
