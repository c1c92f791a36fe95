"""The calls that are timed in a new process."""

import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import numpy as np

import tangent as tg
import tangent_models as models

from .first_answers import ANSWERS, NEEDS
from .hard_fits import HARD_FITS
from .user_models import CASES

COUNTS = {
    "normal": 2_000_000,
    "paired": 1_000_000,
    "ar1": 1_000_000,
    "gamma": 300_000,
    "gumbel": 500_000,
}


def study(name: str, replications: int, **options: Any) -> tg.Study:
    """One simulation, with default settings."""
    case = CASES[name]
    options = {"n": case.n, "seed": 0, "progress": False} | options
    return tg.simulate(case.model, case.truth, case.interest, replications=replications, **options)


_rng = np.random.default_rng(0)
SERIES = [_rng.normal(0.2, 1, _rng.integers(12, 241)) for _ in range(5000)]


def load(*modules: str) -> None:
    """Import and start JAX, so that neither is timed."""
    for module in ("pandas", "scipy.special", "scipy.linalg", *modules):
        import_module(module)
    jax.jit(lambda x: x + 1)(1.0)


def first_answer(name: str) -> list[float]:
    """CPU seconds to an interval; then to one for a new function, and to a joint test."""
    load(NEEDS.get(name, "jax"), "tangent_models.mixed", "tangent_models.gamma")
    times = [time.process_time()]

    def ask(model: tg.Model, y: Any, interest: Any, **options: Any) -> None:
        fit = tg.infer(model, y, interest, **options)
        fit.confidence_interval()
        times.append(time.process_time())

        def pair(theta: dict[str, Any]) -> Any:
            return jax.numpy.concatenate([jax.numpy.ravel(theta[k]) for k in model.params])[:2]

        tg.infer(model, y, lambda t: pair(t)[0] + pair(t)[1] / 2, **options).confidence_interval()
        times.append(time.process_time())
        estimates = np.concatenate([np.ravel(fit.params[k]) for k in model.params])
        tg.joint_test(model, y, pair, 0.9 * estimates[:2], **options).pvalue("wstar")
        times.append(time.process_time())

    ANSWERS[name](ask)
    return np.diff(times).tolist()


def later_answers(name: str) -> list[float]:
    """CPU seconds to an interval; then to another level, a p-value and a plot of it."""
    load("tangent_models.mixed", "tangent_models.gamma", "matplotlib.pyplot")
    import_module("matplotlib.pyplot").subplots()
    times = [time.process_time()]

    def ask(model: tg.Model, y: Any, interest: Any, **options: Any) -> None:
        fit = tg.infer(model, y, interest, **options)
        for question in (
            fit.confidence_interval,
            lambda: fit.confidence_interval(0.9),
            lambda: fit.pvalue(0.8 * fit.estimate),
            fit.plot,
        ):
            question()
            times.append(time.process_time())

    ANSWERS[name](ask)
    return np.diff(times).tolist()


def hard_fit(name: str) -> float:
    """CPU seconds to a printed result, or to a refusal."""
    load("tangent_models.mixed", "matplotlib.pyplot")
    began = time.process_time()
    with suppress(tg.ConvergenceError):
        repr(HARD_FITS[name]())
    return time.process_time() - began


def large_study(name: str) -> float:
    """CPU seconds, with compiling."""
    load()
    began = time.process_time()
    study(name, COUNTS[name])
    return time.process_time() - began


def small_table(name: str) -> float:
    """CPU seconds for three sizes."""
    load()
    n, began = CASES[name].n, time.process_time()
    for size in (n * 2 // 3, n, 2 * n):
        study(name, 10_000, n=size)
    return time.process_time() - began


def many() -> float:
    """CPU seconds for the intervals of 5,000 series of 12 to 240 returns."""
    load()
    case, began = CASES["normal"], time.process_time()
    tg.infer_many(case.model, SERIES, case.interest).summary()
    return time.process_time() - began


def peak_megabytes() -> float:
    """Of this process, on Linux. getrusage would report the parent's peak, if that were larger."""
    if not (status := Path("/proc/self/status")).exists():
        return np.nan
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024


def parameter_table() -> list[float]:
    """For 5,000 rows and 30 coefficients: CPU seconds, peak megabytes, and those of the imports."""
    load("tangent_models.regression")
    imports, began = peak_megabytes(), time.process_time()
    x = np.column_stack([np.ones(5000), _rng.normal(size=(5000, 29))])
    model = models.regression.model([f"x{k}" for k in range(30)], "logistic")
    tg.infer(model, x.sum(axis=1) + _rng.logistic(size=5000), "x1", covariates=x).parameter_table()
    return [time.process_time() - began, peak_megabytes(), imports]
