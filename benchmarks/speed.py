"""Speed and memory, as ratios measured side by side: ``python -m benchmarks.speed [PART ...]``."""

import argparse
import os
import platform
import re
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.special import ndtri

import tangent as tg
from tangent_models import mixed

from . import baselines
from .questions import questions, random_effects
from .rewrites import rewrites
from .timing import ROOT, python, report, side_by_side
from .user_models import CASES
from .waits import first_answers, hard_fits, later_answers, other_work, small_tables
from .workloads import COUNTS, study

_STUDY = """
import time
from benchmarks.workloads import study
study("normal", 200_000)
began = time.perf_counter()
study("normal", {replications})
# getrusage would report the parent's peak, if that were larger.
print(time.perf_counter() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
_PINNED = """
import os, statistics, sys, timeit
os.sched_setaffinity(0, {})
from benchmarks.workloads import study
work = lambda: study({!r}, {})
work()
print(flush=True)
sys.stdin.read()
print(statistics.median(timeit.repeat(work, number=1, repeat=5)))
"""
_PLAIN = ["wald", "r", "rstar", "lugannani-rice"]


def _require_agreement(name: str) -> None:
    case, hand, rng = CASES[name], baselines.HAND_MODELS[name], np.random.default_rng(1)
    samples = [hand.draw(rng) for _ in range(30)]
    batch = tg.infer_many(
        case.model, [tuple(y) if y.ndim > 1 else y for y in samples], case.interest
    )
    ours = ndtri(batch.pvalue(case.value, "less"))
    clear = (
        np.abs(batch.estimate - case.value) > 0.3 * batch.standard_error
    )  # the loop has no bridge
    loop = np.array([baselines.loop_fit(hand, y)[2](case.value) for y in samples])
    np.testing.assert_allclose(loop[clear], ours[clear], atol=2e-3)
    if name == "normal":
        exact = baselines.closed_form(np.array(samples), case.value)[2]
        np.testing.assert_allclose(exact[clear], ours[clear], atol=1e-9)


def _loop(name: str, count: int) -> None:
    hand, rng = baselines.HAND_MODELS[name], np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for _ in range(count):
            baselines.loop_fit(hand, hand.draw(rng))[2](CASES[name].value)


def closed_form() -> None:
    """The batched path against NumPy formulas derived by hand."""
    _require_agreement("normal")
    count = 2_000_000
    expected = (
        study("normal", count)
        .coverage()
        .loc[["wald", "r", "rstar"], ["lower_error", "upper_error"]]
    )
    np.testing.assert_allclose(baselines.closed_form_study(count) / count, expected, atol=1e-3)
    ours, theirs = (
        side_by_side(partial(study, "normal", count), partial(baselines.closed_form_study, count))
        / count
        * 1e6
    )
    report("time / closed form's, normal", ours / theirs, f"{ours:.2f} and {theirs:.3f} µs")


def loops() -> None:
    """The batched path against a loop over scipy.optimize."""
    for name in baselines.HAND_MODELS:
        study(name, count := COUNTS[name])
        _require_agreement(name)
        times = side_by_side(partial(study, name, count), partial(_loop, name, 300), repeats=3)
        ours, theirs = times / [count, 300] * 1e6
        detail = f"{ours:.2f} and {theirs:,.0f} µs"
        report(f"speed / scipy loop's, {name}", theirs / ours, detail)


def interval() -> None:
    """One fit and its r* interval, once compiled. A model keeps its last fit, so data are new."""
    case, hand = CASES["normal"], baselines.HAND_MODELS["normal"]
    first, second = np.random.default_rng(0), np.random.default_rng(0)
    works = (
        lambda: tg.infer(case.model, hand.draw(first), case.interest).confidence_interval(),
        lambda: baselines.loop_interval(hand, hand.draw(second)),
    )
    np.testing.assert_allclose(works[0](), works[1](), atol=1e-4)
    ours, theirs = side_by_side(*works, repeats=51) * 1e3
    report(
        "one interval: speed / scipy loop's",
        theirs / ours,
        f"{ours:.2f} and {theirs:.1f} ms",
    )


def cores() -> None:
    """What a second core gives one study, against what it gives two separate processes."""
    allowed = sorted(os.sched_getaffinity(0))[:2]

    def seconds(name: str, *placements: list[int]) -> float:
        """Of processes that begin together, once each has compiled."""
        with ExitStack() as stack:
            options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            codes = (_PINNED.format(own, name, COUNTS[name]) for own in placements)
            processes: list[Any] = [
                stack.enter_context(
                    subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, **options)
                )
                for code in codes
            ]
            for process in processes:
                process.stdout.readline()
            for process in processes:
                process.stdin.close()
            return float(np.mean([float(process.stdout.readline()) for process in processes]))

    for name in ("normal", "gumbel", "paired"):
        one, both = seconds(name, allowed[:1]), seconds(name, allowed)
        apart = seconds(name, allowed[:1], allowed[1:]) / 2
        detail = f"{one / both:.2f} and {one / apart:.2f} times one core's"
        report(f"two cores' speed / two processes', {name}", apart / both, detail)


def default() -> None:
    """A study with the default's row against one without."""
    for name in ("normal", "paired"):
        works = [partial(study, name, COUNTS[name], **own) for own in ({}, {"methods": _PLAIN})]
        side_by_side(*works, repeats=1)
        full, plain = side_by_side(*works, repeats=3) / COUNTS[name] * 1e6
        report(f"time with auto / without, {name}", full / plain, f"{full:.2f} and {plain:.2f} µs")


def start_up() -> None:
    """A new process running the README's first example."""
    example = partial(
        python, re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[0]
    )
    bare, cold = side_by_side(
        partial(python, "import jax, pandas; jax.jit(lambda x: x + 1)(1.0)"), example
    )
    report("first interval: time / bare JAX's", cold / bare, f"{cold:.2f} and {bare:.2f} s")


def groups() -> None:
    """A mixed model with ten times the groups, once compiled."""

    rng = np.random.default_rng(0)

    def work(count: int) -> None:
        site = np.repeat(np.arange(count), 4)
        data = {"y": rng.normal(size=4 * count) + rng.normal(size=count)[site], "site": site}
        mixed.linear("y ~ 1", data, "tau2", groups="site").confidence_interval()

    works = (partial(work, 5000), partial(work, 500))
    side_by_side(*works, repeats=1)
    many, few = side_by_side(*works, repeats=3)
    report("time with 5,000 groups / with 500", many / few, f"{many:.2f} and {few:.3f} s")


def memory() -> None:
    """Peak resident memory of a long study against a short one."""
    short, long = (
        int(python(_STUDY.format(replications=count)).split()[1]) / 1024 for count in (10**6, 10**8)
    )
    report("memory, 100 million / 1 million", long / short, f"{long:.0f} and {short:.0f} MB")


def long_series() -> None:
    """One interval from ten times the data."""
    rng = np.random.default_rng(0)
    for name, rho in (("ar1", 0.95), ("normal", 0.0)):

        def work(n: int, case: Any = CASES[name], rho: float = rho) -> None:
            y = baselines.signal.lfilter([1], [1, -rho], rng.normal(size=n))
            tg.infer(case.model, y, case.interest).confidence_interval()

        works = (partial(work, 100_000), partial(work, 10_000))
        side_by_side(*works, repeats=1)
        long, short = side_by_side(*works)
        report(
            f"time at n = 100,000 / at 10,000, {name}",
            long / short,
            f"{long:.2f} and {short:.3f} s",
        )


def lengths() -> None:
    """A study with interval lengths against one without."""
    works = (partial(study, "normal", 500_000, lengths=0.95), partial(study, "normal", 500_000))
    side_by_side(*works, repeats=1)
    longer, plain = side_by_side(*works, repeats=3) * 2
    report("time with lengths / without", longer / plain, f"{longer:.1f} and {plain:.2f} µs")


def main() -> None:
    """Run the chosen parts."""
    parts = {
        f.__name__: f
        for f in (
            closed_form,
            small_tables,
            other_work,
            loops,
            default,
            lengths,
            interval,
            start_up,
            first_answers,
            hard_fits,
            later_answers,
            questions,
            random_effects,
            groups,
            long_series,
            cores,
            memory,
            rewrites,
        )
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all)")
    chosen = parser.parse_args().parts or list(parts)
    if not set(chosen) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    print(
        f"JAX {jax.__version__} on {jax.default_backend()}, {os.cpu_count()} cores, Python "
        f"{platform.python_version()}"
    )
    print(f"{'':<44}{'ratio':>9}  tangent's and the baseline's")
    for name in chosen:
        if name in ("cores", "memory") and sys.platform != "linux":
            print(f"{name}: measured only on Linux")
        else:
            parts[name]()


if __name__ == "__main__":
    main()
