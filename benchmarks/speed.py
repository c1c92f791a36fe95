"""Speed and memory, as ratios measured side by side: ``python -m benchmarks.speed [PART ...]``."""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy.special import ndtri

import tangent as tg

from . import baselines
from .user_models import CASES

_ROOT = Path(__file__).parents[1]
_REPEATS = 5
_STUDY = """
import time
from benchmarks.speed import study
study("normal", 100_000)
began = time.perf_counter()
study("normal", {replications})
# getrusage would report the parent's peak, if that were larger.
print(time.perf_counter() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def study(name: str, replications: int) -> tg.Study:
    """One simulation, with default settings."""
    case = CASES[name]
    options: dict[str, Any] = {"n": case.n, "seed": 0, "progress": False}
    return tg.simulate(case.model, case.truth, case.interest, replications=replications, **options)


def _seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _side_by_side(*works: Callable[[], Any], repeats: int = _REPEATS) -> np.ndarray:
    """Median seconds, taking turns so that a busy spell slows all alike."""
    return np.median([[_seconds(work) for work in works] for _ in range(repeats)], axis=0)


def _report(what: str, ratio: float, target: str, detail: str) -> None:
    print(f"{what:<44}{ratio:>9,.2f}  {target:<10}{detail}", flush=True)


def _python(code: str, **environment: str) -> str:
    own = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command,
        env=own | environment,
        cwd=_ROOT,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
        timeout=3600,
    ).stdout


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
        _side_by_side(partial(study, "normal", count), partial(baselines.closed_form_study, count))
        / count
        * 1e6
    )
    _report(
        "time / closed form's, normal", ours / theirs, "<= 5", f"{ours:.2f} and {theirs:.3f} µs"
    )


def loops() -> None:
    """The batched path against a loop over scipy.optimize."""
    for name, count in {
        "normal": 2_000_000,
        "gamma": 500_000,
        "paired": 500_000,
        "ar1": 500_000,
    }.items():
        compiling = _seconds(partial(study, name, 3000)) - _seconds(partial(study, name, 3000))
        _require_agreement(name)
        times = _side_by_side(partial(study, name, count), partial(_loop, name, 300), repeats=3)
        ours, theirs = times / [count, 300] * 1e6
        detail = f"{ours:.2f} and {theirs:,.0f} µs; {compiling:.1f} s to compile"
        _report(f"speed / scipy loop's, {name}", theirs / ours, ">= 1,000", detail)


def interval() -> None:
    """One fit and its r* interval, once compiled."""
    case, hand = CASES["normal"], baselines.HAND_MODELS["normal"]
    y = hand.draw(np.random.default_rng(0))
    works = (
        lambda: tg.infer(case.model, y, case.interest).confidence_interval(),
        partial(baselines.loop_interval, hand, y),
    )
    np.testing.assert_allclose(works[0](), works[1](), atol=1e-4)
    ours, theirs = _side_by_side(*works, repeats=51) * 1e3
    _report(
        "one interval: speed / scipy loop's",
        theirs / ours,
        ">= 20",
        f"{ours:.2f} and {theirs:.1f} ms",
    )


def cores() -> None:
    """Two cores against one, each in a process of its own."""
    allowed = sorted(os.sched_getaffinity(0))

    def seconds(count: int) -> float:
        pin = f"import os; os.sched_setaffinity(0, {allowed[:count]})"
        return float(_python(pin + _STUDY.format(replications=3_000_000)).split()[0])

    one, two = np.median([[seconds(1), seconds(2)] for _ in range(3)], axis=0)
    _report("speed on two cores / on one", one / two, ">= 1.7", f"{two:.1f} and {one:.1f} s")


def start_up() -> None:
    """A new process running the README's first example."""
    example = partial(
        _python, re.findall(r"```python\n(.*?)```", (_ROOT / "README.md").read_text(), re.S)[0]
    )
    with tempfile.TemporaryDirectory() as folder:
        cached = partial(
            example,
            JAX_COMPILATION_CACHE_DIR=folder,
            JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0",
        )
        cached()
        bare, cold, warm = _side_by_side(
            partial(_python, "import jax, pandas; jax.jit(lambda x: x + 1)(1.0)"), example, cached
        )
    _report(
        "first interval: time / bare JAX's", cold / bare, "<= 4", f"{cold:.2f} and {bare:.2f} s"
    )
    _report("the same, with a warm persistent cache", warm / bare, "<= 2", f"{warm:.2f} s")


def memory() -> None:
    """Peak resident memory of a long study against a short one."""
    short, long = (
        int(_python(_STUDY.format(replications=count)).split()[1]) / 1024
        for count in (10**6, 10**8)
    )
    _report(
        "memory, 100 million / 1 million", long / short, "<= 1.1", f"{long:.0f} and {short:.0f} MB"
    )


def length() -> None:
    """One interval from ten times the data."""
    for name, rho in (("ar1", 0.95), ("normal", 0.0)):
        case, noise = CASES[name], np.random.default_rng(0).normal(size=100_000)
        y = baselines.signal.lfilter([1], [1, -rho], noise)

        def work(n: int, case: Any = case, y: np.ndarray = y) -> None:
            tg.infer(case.model, y[:n], case.interest).confidence_interval()

        works = (partial(work, 100_000), partial(work, 10_000))
        _side_by_side(*works, repeats=1)
        long, short = _side_by_side(*works)
        _report(
            f"time at n = 100,000 / at 10,000, {name}",
            long / short,
            "~ 10",
            f"{long:.2f} and {short:.3f} s",
        )


def many() -> None:
    """5,000 series of 12 to 240 returns, against an interval loop; compilation included."""
    case, hand, rng = CASES["normal"], baselines.HAND_MODELS["normal"], np.random.default_rng(0)
    series = [rng.normal(0.2, 1, rng.integers(12, 241)) for _ in range(5000)]
    ours = _seconds(lambda: tg.infer_many(case.model, series, case.interest).summary())
    theirs = 50 * _seconds(lambda: [baselines.loop_interval(hand, y) for y in series[:100]])
    _report(
        "5,000 intervals: speed / scipy loop's",
        theirs / ours,
        "",
        f"{ours:.1f} s; the loop timed on 100",
    )


def main() -> None:
    """Run the chosen parts."""
    parts = {
        f.__name__: f for f in (loops, closed_form, interval, many, length, cores, start_up, memory)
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
    print(f"{'':<44}{'ratio':>9}  {'target':<10}tangent's and the baseline's")
    for name in chosen:
        if name in ("cores", "memory") and sys.platform != "linux":
            print(f"{name}: measured only on Linux")
        else:
            parts[name]()


if __name__ == "__main__":
    main()
