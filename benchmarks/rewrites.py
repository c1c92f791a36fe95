"""The part of `speed` that leaves out each optimisation in turn, on a model that it suits."""

import time
import timeit
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from tangent._fused.first_pass import MOST_STEPS
from tangent._simulation.design import Rewrites
from tangent._tracing.jaxprs import run_plainly

from . import workloads
from .library_coverage import DESIGNS
from .timing import in_a_new_process, report

_METHODS = ["wald", "r", "rstar"]


def _once_compiled(work: Callable[[], Any]) -> float:
    work()
    return min(timeit.repeat(work, timer=time.process_time, repeat=3, number=1))


def _study(name: str, count: int, kernel: str = "fused", **options: Any) -> float:
    options |= {"methods": _METHODS, "kernel": kernel, "progress": False}
    if name in DESIGNS:
        return _once_compiled(partial(DESIGNS[name].simulate, count, **options))
    return _once_compiled(partial(workloads.study, name, count, **options))


def _first_answer(name: str) -> float:
    return workloads.first_answer(name)[0]


def _without(**rewrites: bool) -> tuple[str, Any]:
    return "_simulation.tuning.Rewrites", lambda *own: Rewrites(*own)._replace(**rewrites)


def _unchanged(job: Any, *_: Any) -> Any:
    return job


def _one_start(_: Any, plan: Any, found: Any) -> Any:
    return plan._replace(forecast=plan.forecast._replace(centre=np.median(found.x, axis=1)))


# What to time; the private name to replace, and what to put in its place.
PIECES: dict[str, tuple[partial[float], str, Any]] = {
    "lanes": (partial(_study, "paired", 500_000), *_without(lanes=False)),
    "sums": (partial(_study, "paired", 500_000), *_without(sums=False)),
    "streams": (partial(_study, "gamma", 500_000), *_without(draws=False)),
    "forecast": (partial(_study, "ar1", 1_000_000), "_simulation.tuning._learnt", _one_start),
    "few steps": (
        partial(_study, "Cauchy scale", 300_000, search="local"),
        "_simulation.tuning._cheapest_steps",
        lambda _: np.full(2, MOST_STEPS, np.int32),
    ),
    "limits": (
        partial(_study, "normal", 5000, lengths=0.95),
        "_simulation.pilot.with_quick_limits",
        _unchanged,
    ),
    "exponential": (
        partial(_study, "beta mean", 5000, "stepwise"),
        "_simulation.pilot._with_cheap_directions",
        _unchanged,
    ),
    "barriers": (
        partial(_study, "negative binomial slope", 5000, "stepwise"),
        "_runtime.rows.run_with_barriers",
        lambda closed, arguments, rows: run_plainly(closed, arguments),
    ),
    "interpreter": (partial(_first_answer, "normal"), "_runtime.rows._translated", lambda _: None),
}


def _seconds(piece: str, is_left_out: bool) -> float:
    work, name, other = PIECES[piece]
    with mock.patch(f"tangent.{name}", other) if is_left_out else nullcontext():
        return work()


def rewrites() -> None:
    """CPU time in a new process, without each against with it."""
    for piece, (work, *_) in PIECES.items():
        without, usual = (in_a_new_process(_seconds, piece, flag) for flag in (True, False))
        detail = f"{without:.2f} and {usual:.2f} s"
        report(f"without / with {piece}, {work.args[0]}", without / usual, detail)
