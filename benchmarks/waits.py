"""The parts of `speed` that time a whole wait in a new process, compilation included."""

import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from . import baselines, workloads
from .first_answers import ANSWERS, NEEDS
from .hard_fits import HARD_FITS
from .timing import in_a_new_process, report, starting_jax
from .user_models import CASES

_LOOPED = 300  # a loop's time is in proportion to its length, so it is run for only so many


def _cpu_seconds_each(work: Callable[[int], Any]) -> float:
    began = time.process_time()
    with np.errstate(all="ignore"):
        for index in range(_LOOPED):
            work(index)
    return (time.process_time() - began) / _LOOPED


def first_answers() -> None:
    """CPU time to a first interval after the imports, against that of starting JAX at all."""
    bare = starting_jax()
    for name in (name for name in ANSWERS if find_spec(NEEDS.get(name, "jax"))):
        first, function, joint = in_a_new_process(workloads.first_answer, name)
        detail = (
            f"{first:.2f} and {bare:.2f} s; a new function {function:.2f} s, a test {joint:.2f}"
        )
        report(f"time / starting JAX, {name}", first / bare, detail)


def hard_fits() -> None:
    """CPU time to a printed result, against that of starting JAX."""
    bare = starting_jax()
    for name in HARD_FITS:
        seconds = in_a_new_process(workloads.hard_fit, name)
        report(f"time / starting JAX, {name}", seconds / bare, f"{seconds:.2f} and {bare:.2f} s")


def later_answers() -> None:
    """Further questions to one inference, against its first interval."""
    for name in ("normal", "negative_binomial", "random_slopes", "censored_gamma"):
        first, *later = in_a_new_process(workloads.later_answers, name)
        for question, seconds in zip(("level", "p-value", "plot"), later, strict=True):
            report(
                f"{question} / first, {name}", seconds / first, f"{seconds:.3f} and {first:.2f} s"
            )


def small_tables() -> None:
    """CPU time for three sample sizes with 10,000 replications each, against a loop over SciPy."""
    rng = np.random.default_rng(0)
    for name, hand in baselines.HAND_MODELS.items():

        def replicate(_: int, hand: Any = hand, value: float = CASES[name].value) -> None:
            baselines.loop_fit(hand, hand.draw(rng))[2](value)

        ours = in_a_new_process(workloads.small_table, name)
        theirs = 30_000 * _cpu_seconds_each(replicate)
        report(
            f"table: speed / scipy loop's, {name}", theirs / ours, f"{ours:.1f} and {theirs:.0f} s"
        )


def other_work() -> None:
    """Many series against a loop over SciPy; and the memory of a table of parameters."""
    hand, series = baselines.HAND_MODELS["normal"], workloads.SERIES
    ours = in_a_new_process(workloads.many)
    theirs = len(series) * _cpu_seconds_each(lambda k: baselines.loop_interval(hand, series[k]))
    report("5,000 series: speed / scipy loop's", theirs / ours, f"{ours:.1f} and {theirs:.0f} s")
    seconds, peak, imports = in_a_new_process(workloads.parameter_table)
    detail = f"{peak:.0f} and {imports:.0f} MB; {seconds:.1f} s"
    report("31 parameters: memory / the imports'", peak / imports, detail)
