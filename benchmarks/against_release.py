"""The parts of `speed` that compare this version with the last release."""

import os
from importlib.util import find_spec

import numpy as np

from .first_answers import ANSWERS, NEEDS
from .release import both_versions
from .timing import report
from .workloads import COUNTS

_REPEATS = int(os.environ.get("REPEATS", "3"))


def _geometric_mean(ratios: list[float]) -> float:
    return float(np.exp(np.mean(np.log(ratios))))


def first_answers() -> None:
    """CPU time to a first interval in a new process, and to further questions after it."""
    ratios = []
    for name in (name for name in ANSWERS if find_spec(NEEDS.get(name, "jax"))):
        with both_versions() as timed:
            ours, theirs = timed("first_answer", name, repeats=0).results
        np.testing.assert_allclose(ours["interval"], theirs["interval"], rtol=1e-5)
        ratios.append(theirs["first"] / ours["first"])
        detail = (
            f"{ours['first']:.2f} and {theirs['first']:.1f} s; a new function then takes "
            f"{ours['function'] / ours['first']:.2f} of that, a joint test "
            f"{ours['joint'] / ours['first']:.2f}"
        )
        report(f"first interval, {name}", ratios[-1], detail)
    report("first interval, geometric mean", _geometric_mean(ratios), "speed / release's")


def small_tables() -> None:
    """CPU time for three sample sizes with 10,000 replications each, in a new process."""
    ratios = []
    for name in COUNTS:
        with both_versions() as timed:
            (ours, table), (theirs, former) = timed("small_table", name, repeats=0).results
        ratios.append(theirs / ours)
        gap = np.abs(np.subtract(table, former)).max()
        report(f"small table, {name}", ratios[-1], f"{ours:.1f} and {theirs:.1f} s; gap {gap:.0e}")
    report("small table, geometric mean", _geometric_mean(ratios), "speed / release's")


def large_studies() -> None:
    """The time of a replication, once compiled."""
    with both_versions() as timed:
        for name, count in (COUNTS | {"negative binomial": 3000}).items():
            found = timed("table", name, count, repeats=_REPEATS)
            (ours, failures), (theirs, former_failures) = found.results
            (new, old), compiling = found.later / count * 1e6, found.first - found.later
            detail = (
                f"{new:.2f} and {old:.2f} µs; "
                f"compiling {compiling[0]:.1f} and {compiling[1]:.1f} s; "
                f"gap {np.abs(np.subtract(ours, theirs)).max():.0e}; failures {failures} and "
                f"{former_failures}"
            )
            report(f"speed / release's, {name}", old / new, detail)


def other_work() -> None:
    """One interval, many series and the bootstrap; and the memory of a table of parameters."""
    for name, tolerance in (("interval", 1e-8), ("many", 1e-8), ("bootstrap", 5e-3)):
        with both_versions() as timed:
            found = timed(name, repeats=51 if name == "interval" else _REPEATS)
        np.testing.assert_allclose(*found.results, atol=tolerance)
        for stage, (new, old) in (("first call", found.first), ("later", found.later)):
            report(f"speed / release's, {name}, {stage}", old / new, f"{new:.3g} and {old:.3g} s")
    with both_versions() as timed:
        found = timed("parameter_table", repeats=0)
    (new, old), (ours, theirs) = found.first, found.results
    report("speed / release's, table of 31 parameters", old / new, f"{new:.1f} and {old:.1f} s")
    report("its peak memory / release's", ours / theirs, f"{ours:.0f} and {theirs:.0f} MB")
