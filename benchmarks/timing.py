"""Timing things side by side."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).parents[1]
_CALL = """
import json, warnings, {module}, tangent
warnings.simplefilter("ignore", tangent.TangentWarning)
print(json.dumps({module}.{name}(*{arguments!r})))
"""
_START = "import time, jax, pandas; jax.jit(lambda x: x + 1)(1.0); print(time.process_time())"


def _seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def side_by_side(*works: Callable[[], Any], repeats: int = 5) -> np.ndarray:
    """Median seconds, taking turns so that a busy spell slows all alike."""
    return np.median([[_seconds(work) for work in works] for _ in range(repeats)], axis=0)


def python(code: str, folder: Path = ROOT, **environment: str) -> str:
    """What a new process prints. It has none of JAX's settings, and so no compilation cache."""
    own = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    command = [sys.executable, "-c", code]
    options = {"check": True, "stdout": subprocess.PIPE, "text": True, "timeout": 3600}
    return subprocess.run(command, env=own | environment, cwd=folder, **options).stdout


def in_a_new_process(work: Callable[..., Any], *arguments: Any, folder: Path = ROOT) -> Any:
    """``work(*arguments)``, which must give what JSON can hold. Packages in the folder win."""
    code = _CALL.format(module=work.__module__, name=work.__name__, arguments=arguments)
    return json.loads(python(code, folder))


def starting_jax() -> float:
    """CPU seconds for a process that imports JAX and pandas and compiles an addition."""
    return float(np.median([float(python(_START)) for _ in range(3)]))


def report(what: str, ratio: float, detail: str) -> None:
    """Print one ratio."""
    print(f"{what:<44}{ratio:>9,.2f}  {detail}", flush=True)
