"""The fused kernel on an accelerator, against the CPU: ``make gpu-check``.

It needs only the engine's own dependencies, and ends within eight minutes. It fails if a table
differs from the CPU's, or if any rewrite never ran on the accelerator.
"""

import argparse
import faulthandler
import os
import sys
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

import tangent as tg

from .user_models import CASES

REWRITES = {"exponential", "forecast", "lanes", "limits", "streams", "sums"}
_SECONDS, _LAST_START, _SECONDS_TIMED = 470, 340, 3.0
_COMPARED, _MOST_TIMED = 20_000, 10**9
_POINTS = np.linspace(-3.0, 3.0, 24)
_SAME = 5e-4  # of a share, or relative; a few replications may round into the next bin
_METHODS = ["wald", "r", "rstar", "lugannani-rice", "auto"]


class Run(NamedTuple):
    """One model on one device."""

    study: tg.Study
    compiling: float  # seconds
    rate: float  # replications a second


def _timed(name: str, device: Any, replications: int, **options: Any) -> tuple[tg.Study, float]:
    case, began = CASES[name], time.perf_counter()
    options = {"n": case.n, "seed": 0, "kernel": "fused", "progress": False} | options
    with jax.default_device(device):
        found = tg.simulate(
            case.model, case.truth, case.interest, replications=replications, **options
        )
    return found, time.perf_counter() - began


def run(name: str, device: Any, seconds: float) -> Run:
    """Ever larger studies, until one takes so many seconds. Its pilot is part of its time."""
    study, first = _timed(name, device, _COMPARED, methods=_METHODS)
    count, spent = _COMPARED, _timed(name, device, _COMPARED, methods=_METHODS)[1]
    compiling = max(first - spent, 0.0)
    while spent < seconds and count < _MOST_TIMED:
        count = min(int(count * min(10.0, 1.5 * seconds / spent)), _MOST_TIMED)
        spent = _timed(name, device, count, methods=_METHODS[:4])[1]
    return Run(study, compiling, count / spent)


def gap(ours: tg.Study, theirs: tg.Study) -> float:
    """The largest between their distributions, failures and estimates."""
    shares = (ours.distribution(_POINTS) - theirs.distribution(_POINTS)).abs().to_numpy()
    first, second = (own.estimates().loc["mle", ["bias", "sd"]] for own in (ours, theirs))
    failures = abs(ours.failures - theirs.failures) / ours.replications
    return float(np.max([*shares.ravel(), *((first - second).abs() / second["sd"]), failures]))


def check(accelerator: Any, cpu: Any, names: Sequence[str], seconds: float) -> list[str]:
    """Print the table. Returns what went wrong."""
    faults, ran, began = [], set(), time.monotonic()
    print(f"{'':8}{'replications a second':>28}{'':7}{'compiling, s':>14}")
    print(f"{'model':8}{'device':>14}{'CPU':>14}{'ratio':>7}{'device':>7}{'CPU':>7}{'gap':>7}")
    for name in names:
        if time.monotonic() - began > _LAST_START:
            faults.append(f"{name}: there was no time left")
            continue
        here, there = (run(name, own, seconds) for own in (accelerator, cpu))
        apart = gap(here.study, there.study)
        print(
            f"{name:8}{here.rate:14,.0f}{there.rate:14,.0f}{here.rate / there.rate:7.1f}"
            f"{here.compiling:7.1f}{there.compiling:7.1f}{apart:7.0e}",
            flush=True,
        )
        ran.update(here.study.rewrites)
        if not apart <= _SAME:
            faults.append(f"{name}: the tables differ from the CPU's")
        if lost := {*there.study.rewrites, "fused"} - {*here.study.rewrites, here.study.kernel}:
            faults.append(f"{name}: the accelerator went without {', '.join(sorted(lost))}")
    limits = [_timed(names[0], own, _COMPARED, lengths=0.95)[0] for own in (accelerator, cpu)]
    if not np.allclose(*(own.length()["length"] for own in limits), rtol=_SAME, atol=0):
        faults.append(f"{names[0]}: the lengths differ from the CPU's")
    ran.update(limits[0].rewrites)
    print(f"Rewrites on the accelerator: {', '.join(sorted(ran))}")
    return faults + [f"{rewrite} never ran" for rewrite in sorted(REWRITES - ran)]


def main() -> int:
    """The exit status is 1 if a check fails."""
    argparse.ArgumentParser(prog="python -m benchmarks.gpu_check", description=__doc__).parse_args()
    accelerator = jax.local_devices()[0]
    if accelerator.platform == "cpu":
        print(f"No accelerator: JAX {jax.__version__} sees only the CPU, so nothing was checked.")
        print('For an NVIDIA GPU, install "jax[cuda13]" in this Python.')
        return 0
    faulthandler.dump_traceback_later(_SECONDS, exit=True)  # even if the device hangs
    print(
        f"{accelerator.device_kind} against {os.cpu_count()} CPU cores; "
        f"JAX {jax.__version__}, tangent {tg.__version__}"
    )
    faults = check(accelerator, jax.local_devices(backend="cpu")[0], list(CASES), _SECONDS_TIMED)
    print("\n".join(f"FAILED {fault}" for fault in faults) or "All checks passed.")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
