"""The parts of `speed` that time questions about one fit, and random effects."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tangent_models import glm, mixed

from .library_coverage import DESIGNS
from .timing import in_a_new_process, report, side_by_side
from .workloads import first_answer, load, peak_megabytes

_rng = np.random.default_rng(0)


def _cpu_seconds(*works: Callable[[], Any]) -> list[float]:
    load("formulaic")
    times = [time.process_time()]
    for work in works:
        work()
        times.append(time.process_time())
    return np.diff(times).tolist()


def _trial(rows: int) -> pd.DataFrame:
    """A factor of six levels and four covariates, which make ten coefficients."""
    table = pd.DataFrame(_rng.normal(size=(rows, 4)), columns=list("abcd"))
    table["arm"] = np.resize(list("uvwxyz"), rows)
    return table.assign(y=_rng.poisson(np.exp(1.5 + 0.3 * table["a"])))


def _one_interval() -> list[float]:
    fit = partial(glm.poisson, "y ~ arm + a + b + c + d", _trial(60), "a")
    return _cpu_seconds(lambda: fit().confidence_interval())


def _summary_and_more() -> list[float]:
    fits: list[Any] = []
    fit, new = partial(glm.poisson, "y ~ arm + a + b + c + d", _trial(60)), _trial(1000)
    return _cpu_seconds(
        lambda: fits.append(fit()) or str(fits[0]),
        lambda: fits[0].contrasts("arm"),
        lambda: fits[0].predict(new),
    )


def _grouped(count: int) -> list[float]:
    site = np.repeat(np.arange(count), 4)

    def work() -> None:
        y = _rng.poisson(np.exp(1 + _rng.normal(size=count)[site]))
        table = {"site": site, "x": site % 2, "y": y}
        mixed.poisson("y ~ x + (1 | site)", table, "x").confidence_interval()

    return [*_cpu_seconds(work, work), peak_megabytes()]


def questions() -> None:
    """CPU time in a new process, for a Poisson regression with 10 coefficients and 60 rows."""
    (one,) = in_a_new_process(_one_interval)
    times = in_a_new_process(_summary_and_more)
    for name, own in zip(("summary", "15 contrasts", "1,000 predictions"), times, strict=True):
        report(f"time of {name} / one interval", own / one, f"{own:.2f} and {one:.2f} s")


def random_effects() -> None:
    """A Poisson regression with random intercepts, in groups of 4."""
    pairs = [  # these are short, so one run is mostly chance
        (in_a_new_process(first_answer, "normal")[0], in_a_new_process(_grouped, 15)[0])
        for _ in range(5)
    ]
    plain, first = np.median(pairs, axis=0)
    report("first answer, 15 groups / README's", first / plain, f"{first:.1f} and {plain:.2f} s")
    many, few = (in_a_new_process(_grouped, count) for count in (1000, 100))
    for name, a, b in zip(("first time", "later time", "megabytes"), many, few, strict=True):
        report(f"{name}, 1,000 groups / 100", a / b, f"{a:.3g} and {b:.3g}")
    design = DESIGNS["Poisson, between 8 groups"]
    for stage in ("with compiling", "once compiled"):
        work = partial(design.simulate, 10_000, ["wald", "r", "rstar"], progress=False)
        (seconds,) = side_by_side(work, repeats=1)
        print(f"A replication with 8 groups, in a study of 10,000, {stage}: {seconds / 10:.1f} ms")
