"""The timed calls. They use only names that the first release has, so either version can run them.

As a program, it answers each line of JSON on standard input with a time and a result.
"""

import json
import sys
import time
from typing import Any

import numpy as np

import tangent as tg

from .user_models import CASES


def study(name: str, replications: int, **options: Any) -> tg.Study:
    """One simulation, with default settings."""
    case = CASES[name]
    options |= {"n": case.n, "seed": 0, "progress": False, "covariates": case.covariates}
    return tg.simulate(case.model, case.truth, case.interest, replications=replications, **options)


def table(name: str, replications: int) -> list[Any]:
    """Its tail errors, and its number of failures."""
    found = study(name, replications)
    return [found.coverage()[["lower_error", "upper_error"]].to_numpy().tolist(), found.failures]


_rng = np.random.default_rng(0)
_SERIES = [_rng.normal(0.2, 1, _rng.integers(12, 241)) for _ in range(5000)]


def many() -> list[Any]:
    """Intervals for 5,000 series of 12 to 240 returns."""
    case = CASES["normal"]
    limits = tg.infer_many(case.model, _SERIES, case.interest).summary()[["low", "high"]]
    return limits.to_numpy().tolist()


def bootstrap() -> list[float]:
    """One bootstrap interval."""
    case = CASES["normal"]
    fit = tg.infer(case.model, _SERIES[0][:12], case.interest)
    return list(fit.confidence_interval(method="bootstrap"))


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        began = time.perf_counter()
        result = {"table": table, "many": many, "bootstrap": bootstrap}[name](*arguments)
        print(json.dumps([time.perf_counter() - began, result]), flush=True)
