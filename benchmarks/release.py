"""This checkout beside an earlier commit: ``python -m benchmarks.release COMMIT [PART ...]``.

Each figure is CPU time in a new process, with the imports left out. The two take turns.
"""

import argparse
import io
import subprocess
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from . import workloads
from .hard_fits import HARD_FITS
from .timing import ROOT, in_a_new_process, report

_PARTS: dict[str, tuple[Callable[[str], Any], tuple[str, ...]]] = {
    "hard_fits": (workloads.hard_fit, tuple(HARD_FITS)),
    "first_intervals": (
        workloads.first_answer,
        ("normal", "on_off", "negative_binomial", "random_slopes", "censored_gamma"),
    ),
    "small_tables": (workloads.small_table, ("normal", "gamma")),
    "large_studies": (workloads.large_study, ("normal", "gamma")),
}


def _unpack(commit: str, folder: Path) -> None:
    command = ["git", "archive", commit, "tangent", "models"]
    archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    (folder / "models").rename(folder / "tangent_models")
    (folder / "benchmarks").symlink_to(ROOT / "benchmarks")


def _compare(part: str, earlier: Path) -> None:
    work, names = _PARTS[part]
    ratios = []
    for name in names:
        now, then = (np.ravel(in_a_new_process(work, name, folder=at))[0] for at in (ROOT, earlier))
        ratios.append(then / now)
        report(f"{part}: {name}", then / now, f"{now:.2f} and {then:.2f} s")
    report(f"{part}: geometric mean", np.exp(np.log(ratios).mean()), "")


def main() -> None:
    """Run the chosen parts."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release")
    parser.add_argument("commit")
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(_PARTS)} (default: all)")
    chosen = parser.parse_args()
    if not set(chosen.parts) <= set(_PARTS):
        parser.error(f"the parts are {', '.join(_PARTS)}")
    print(f"{'':<38}{'times as fast':>15}  now and then")
    with tempfile.TemporaryDirectory() as folder:
        _unpack(chosen.commit, Path(folder))
        for part in chosen.parts or _PARTS:
            _compare(part, Path(folder))


if __name__ == "__main__":
    main()
