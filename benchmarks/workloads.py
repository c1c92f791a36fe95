"""The timed calls. They use only names that the last release has, so either version can run them.

As a program, it answers each line of JSON on standard input with a time and a result.
"""

import json
import sys
import time
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import numpy as np

import tangent as tg
import tangent_models as models

from .first_answers import ANSWERS, NEEDS
from .user_models import CASES, Case

COUNTS = {
    "normal": 2_000_000,
    **dict.fromkeys(["paired", "ar1"], 1_000_000),
    **dict.fromkeys(["gamma", "beta", "regression", "poisson", "gumbel", "logistic"], 300_000),
}
_OVERDISPERSED = Case(
    models.glm.negative_binomial_model("ab"),
    "b",
    {"a": 2.0, "b": 1.0, "dispersion": 0.5},
    20,
    1.0,
    (np.column_stack([np.ones(20), np.linspace(-1, 1, 20)]), np.ones(20)),
)


def study(name: str, replications: int, **options: Any) -> tg.Study:
    """One simulation, with default settings."""
    case = CASES.get(name, _OVERDISPERSED)
    options = {"n": case.n, "seed": 0, "progress": False, "covariates": case.covariates} | options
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


def interval() -> list[float]:
    """One fit and its r* interval."""
    case = CASES["normal"]
    return list(tg.infer(case.model, _SERIES[0][:12], case.interest).confidence_interval())


def load(*modules: str) -> None:
    """Import and start JAX, so that neither is timed."""
    for module in ("pandas", "scipy.special", "scipy.linalg", *modules):
        import_module(module)
    jax.jit(lambda x: x + 1)(1.0)


def first_answer(name: str) -> dict[str, Any]:
    """CPU seconds to an interval; then to one for a new function, and to a joint test."""
    load(NEEDS.get(name, "jax"), "tangent_models.mixed", "tangent_models.gamma")
    times = [time.process_time()]

    def ask(model: tg.Model, y: Any, interest: Any, **options: Any) -> dict[str, Any]:
        fit = tg.infer(model, y, interest, **options)
        limits = list(fit.confidence_interval())
        times.append(time.process_time())
        if not hasattr(tg, "fit"):  # the release is timed only to its first answer
            return {"interval": limits}

        def pair(theta: dict[str, Any]) -> Any:
            return jax.numpy.concatenate([jax.numpy.ravel(theta[k]) for k in model.params])[:2]

        tg.infer(model, y, lambda t: pair(t)[0] + pair(t)[1] / 2, **options).confidence_interval()
        times.append(time.process_time())
        estimates = np.concatenate([np.ravel(fit.params[k]) for k in model.params])
        tg.joint_test(model, y, pair, 0.9 * estimates[:2], **options).pvalue("wstar")
        times.append(time.process_time())
        return {"interval": limits}

    found = ANSWERS[name](ask)
    return found | dict(zip(("first", "function", "joint"), np.diff(times), strict=False))


def small_table(name: str) -> list[Any]:
    """CPU seconds for three sizes, and their tail errors."""
    load()
    case, began, tails = CASES[name], time.process_time(), []
    for n in (case.n * 2 // 3, case.n, 2 * case.n):
        x = np.linspace(-1, 1, n)
        x = {0: None, 1: x, 2: np.vander(x, 3, increasing=True)}[np.ndim(case.covariates)]
        found = study(name, 10_000, n=n, covariates=x).coverage()
        tails.append(found[["lower_error", "upper_error"]].to_numpy().tolist())
    return [time.process_time() - began, tails]


def peak_megabytes() -> float:
    """Of this process, on Linux. getrusage would report the parent's peak, if that were larger."""
    if not (status := Path("/proc/self/status")).exists():
        return np.nan
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024


def parameter_table() -> float:
    """Peak megabytes for a regression with 5,000 rows and 30 coefficients."""
    x = np.column_stack([np.ones(5000), _rng.normal(size=(5000, 29))])
    model = models.regression.model([f"x{k}" for k in range(30)], "logistic")
    tg.infer(model, x.sum(axis=1) + _rng.logistic(size=5000), "x1", covariates=x).parameter_table()
    return peak_megabytes()


if __name__ == "__main__":
    warnings.simplefilter("ignore", tg.TangentWarning)
    works = (table, many, bootstrap, interval, first_answer, small_table, parameter_table)
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        began = time.perf_counter()
        result = {work.__name__: work for work in works}[name](*arguments)
        print(json.dumps([time.perf_counter() - began, result]), flush=True)
