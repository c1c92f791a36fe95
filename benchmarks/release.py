"""This version against the last release, each in a process of its own, taking turns."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

RELEASE = "998a420"
_ROOT = Path(__file__).parents[1]

Ask = Callable[..., tuple[float, Any]]


class Timing(NamedTuple):
    """Seconds for this version and for the release, and what each found."""

    first: np.ndarray
    later: np.ndarray
    results: list[Any]


@contextmanager
def _worker(folder: Path) -> Iterator[Ask]:
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "PYTHONPATH"))}
    command, pipe = [sys.executable, "-m", "benchmarks.workloads"], subprocess.PIPE
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdin=pipe, stdout=pipe, text=True
    ) as child:

        def ask(*request: Any) -> tuple[float, Any]:
            print(json.dumps(request), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        yield ask


@contextmanager
def both_versions() -> Iterator[Callable[..., Timing]]:
    """A function that times a workload. The release comes from this clone's history."""
    command = ["git", "archive", RELEASE, "tangent", "models"]
    archive = subprocess.run(command, cwd=_ROOT, check=True, stdout=subprocess.PIPE, timeout=60)
    with ExitStack() as stack:
        old = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(old, filter="data")
        (old / "models").rename(old / "tangent_models")
        shutil.copytree(_ROOT / "benchmarks", old / "benchmarks")
        workers = [stack.enter_context(_worker(folder)) for folder in (_ROOT, old)]

        def timed(*request: Any, repeats: int = 3) -> Timing:
            first, results = zip(*(ask(*request) for ask in workers), strict=True)
            later = [[ask(*request)[0] for ask in workers] for _ in range(repeats)]
            return Timing(np.array(first), np.median(later or [first], axis=0), list(results))

        yield timed
