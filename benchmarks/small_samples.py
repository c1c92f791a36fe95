"""Tail errors of the default in the smallest samples: ``python -m benchmarks.small_samples``."""

import sys
import time
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from scipy import stats

import tangent as tg
import tangent_models as models
from tangent_models._links import log_cloglog

from . import specialists
from .library_coverage import DESIGNS, Design

_rng = np.random.default_rng(0)
_TRIALS = 12
_FOR_LENGTHS = 101  # samples


def _matrix(n: int, columns: int) -> np.ndarray:
    return np.column_stack([np.ones(n), np.arange(n) % 2, _rng.normal(size=(n, columns - 2))])


def _meta(studies: int, tau2: float) -> Design:
    truth, variances = {"mu": 0.0, "tau2": tau2}, np.geomspace(0.25, 2.0, studies)
    return Design(models.meta_analysis.model, truth, "mu", studies, variances, 2000)


def _regression(errors: str, n: int, names: str) -> Design:
    truth = dict.fromkeys(names, 0.0) | {"sigma": 1.0}
    return Design(
        models.regression.model(names, errors), truth, "b", n, _matrix(n, len(names)), 2000
    )


def _binary(link: str, slope: float) -> Design:
    truth, x = {"a": -0.5, "b": slope, "c": 0.5, "d": -0.5}, (_matrix(20, 4), np.ones(20))
    return Design(models.glm.logistic_model("abcd", link), truth, "b", 20, x, 2000)


def _groups(sizes: list[int], tau2: float) -> Design:
    labels, truth = np.repeat(range(len(sizes)), sizes), {"a": 0.0, "b": 0.0, "sigma": 1.0}
    n, matrix = len(labels), np.column_stack([1 + 0 * labels, labels % 2]).astype(float)
    x = models.mixed.rotated(np.zeros(n), matrix, np.ones((n, 1)), labels)[1]
    return Design(models.mixed.model("ab"), truth | {"tau2": tau2}, "b", n, x, 2000)


def _poisson_groups() -> Design:
    labels = np.repeat(range(4), 4)
    model = tg.random_effects(models.glm.poisson_model("ab"), "a", labels)
    x = np.column_stack([np.ones(16), labels % 2]), np.full(16, 4.0)
    return Design(model, {"a": 0.0, "b": 0.0, "tau2": 0.5}, "b", 16, x, 400)


def _few_events() -> Design:
    """Weibull times, as logarithms, in two arms of six. The chances of an event are 75 and 40%."""
    model = tg.censored(
        models.regression.model("ab", "extreme-value"),
        scheme=lambda key, y, x: (jnp.minimum(y, 0.33), jnp.where(y < 0.33, y, np.inf)),
        log_tails=lambda y, t, x: log_cloglog((y - t["a"] - t["b"] * x[:, 1]) / t["sigma"]),
    )
    arms = np.column_stack([np.ones(12), np.arange(12) % 2])
    return Design(model, {"a": 0.0, "b": 1.0, "sigma": 1.0}, "b", 12, arms, 2000)


def _median_dose() -> Design:
    """Five subjects at each of four doses, on a steep logistic curve."""
    x = np.column_stack([np.ones(4), np.arange(4.0)]), np.full(4, 5.0)
    model, truth = models.glm.logistic_model("ab"), {"a": -2.25, "b": 2.5}
    return Design(model, truth, lambda t: -t["a"] / t["b"], 4, x, 400)


_GAMMA = dict.fromkeys("abcdefgh", 0.0) | {"shape": 2.0}
SMALLEST = {
    "slope, logistic errors, 9 coefficients": _regression("logistic", 13, "abcdefghi"),
    "slope, extreme-value errors, 8 coefficients": _regression("extreme-value", 16, "abcdefgh"),
    "gamma shape, 8 coefficients": Design(
        models.glm.gamma_model("abcdefgh"), _GAMMA, "shape", 16, _matrix(16, 8), 2000
    ),
    "binary, logit, slope 1.5": _binary("logit", 1.5),
    "binary, probit, slope 1": _binary("probit", 1.0),
    "a median dose, 4 doses of 5": _median_dose(),
    "censored Weibull, between arms": _few_events(),
    "meta-analysis, τ² = 0": _meta(3, 0.0),
    "meta-analysis, τ² = 1": _meta(3, 1.0),
    "meta-analysis, τ² = 5": _meta(3, 5.0),
    "meta-analysis of five, τ² = 1": _meta(5, 1.0),
    "between 4 normal groups of 4": _groups([4] * 4, 1.0),
    "between 5 normal groups of 2 to 9": _groups([2, 9, 3, 6, 4], 0.5),
    "the variance of 5 normal groups of 4": _groups([4] * 5, 0.5)._replace(
        interest="tau2", replications=400
    ),
    "between 4 Poisson groups of 4": _poisson_groups(),
    "Sharpe, Student, df estimated": DESIGNS["Sharpe, Student, df = 5 estimated"]._replace(
        replications=1000
    ),
}


def _cells(errors: np.ndarray) -> list[str]:
    return [f"{100 * lower:.1f} / {100 * upper:.1f}" for lower, upper in errors]


_SPECIALISTS = {
    "meta": specialists.KNAPP_HARTUNG,
    "logit": specialists.FIRTH,
    "normal groups": specialists.KENWARD_ROGER,
}


def _median_lengths(design: Design, rival: tg.Method) -> list[float]:
    keys = jax.random.split(jax.random.key(0), _FOR_LENGTHS)
    with jax.enable_x64(True):
        draw = jax.vmap(design.model.sample, (0, None, None, None))
        samples = np.asarray(draw(keys, design.truth, design.n, design.covariates))
    options = {"covariates": [design.covariates] * _FOR_LENGTHS, "methods": [rival]}
    batch = tg.infer_many(design.model, samples, design.interest, **options)
    tables = (batch.summary(method=method) for method in (None, rival.name))
    return [(table["high"] - table["low"]).median() for table in tables]


def _simulated(name: str, design: Design) -> list[str]:
    rivals = [own for word, own in _SPECIALISTS.items() if word in name and "variance" not in name]
    methods = ["r", "rstar", "auto", *rivals]
    table = design.simulate(design.replications, methods, progress=False).coverage()
    r, rstar, default, *other = _cells(table[["lower_error", "upper_error"]].to_numpy())
    missing = table["failures"] / design.replications
    counts = [str(design.n), f"{design.replications:,}", f"{missing['rstar']:.0%}"]
    beside = ["", ""]
    for rival in rivals:
        lengths = ", ".join(f"{own:.2f}" for own in _median_lengths(design, rival))
        beside = [f"{rival.name} {other[0]}", lengths]
    return [*counts, r, rstar, default, f"{missing['auto']:.1%}", *beside]


def on_and_off(method: str | None) -> float:
    """By enumeration, the worst error of a one-sided 95% upper limit for the signal."""
    counts = np.indices((26, 11)).reshape(2, -1).T
    batch = tg.infer_many(models.counting.model, list(counts), "signal", covariates=[1.0] * 286)
    high = batch.summary(0.9, method)["high"].to_numpy()
    signal, background = np.meshgrid(np.linspace(0.25, 8, 32), [0.1, 0.5, 1.0, 2.0, 3.0])
    means = np.column_stack([(signal + background).ravel(), background.ravel()])
    chances = stats.poisson.pmf(counts, means[:, None]).prod(axis=2)
    return float((chances * ~(high >= signal.reshape(-1, 1))).sum(axis=1).max())


def two_binomials(method: str | None) -> tuple[np.ndarray, float]:
    """For the log odds ratio, by enumeration: the worst of each tail on a grid of the two
    probabilities, and the median length."""
    model = tg.Model(
        lambda y, t: y * jnp.log(t["p"]) + (_TRIALS - y) * jnp.log1p(-t["p"]),
        lambda y, t: y - _TRIALS * t["p"],
        params={"p": tg.between(0, 1, shape=2)},
        discrete=True,
    )

    def ratio(t: dict[str, Any]) -> Any:
        return jnp.diff(special.logit(t["p"]))[0]

    counts = np.indices((_TRIALS + 1,) * 2).reshape(2, -1).T
    if method == "mid-p":
        low, high = np.transpose([specialists.conditional_mid_p(*pair, _TRIALS) for pair in counts])
    else:
        table = tg.infer_many(model, list(counts), ratio).summary(method=method)
        low, high = table["low"].to_numpy(), table["high"].to_numpy()
    grid = np.linspace(0.05, 0.95, 19)[np.indices((19, 19)).reshape(2, -1).T]
    chances = stats.binom.pmf(counts, _TRIALS, grid[:, None]).prod(axis=2)
    truths = np.diff(np.log(grid / (1 - grid)))
    # A table with no interval misses on both sides.
    misses = [~(low <= truths), ~(high >= truths)]
    return (chances * misses).sum(axis=2).max(axis=1), float(np.nanmedian(high - low))


def main() -> None:
    """Print a Markdown table of the designs whose names contain any argument."""
    warnings.simplefilter("ignore", tg.TangentWarning)
    words = sys.argv[1:] or [""]
    print(
        "| Design | n | Samples | No r\\* | r | r\\* | Default | No default | Specialist |", end=""
    )
    print(" Median lengths |")
    print("|---" * 10 + "|")
    for name in (name for name in SMALLEST if any(word in name for word in words)):
        began = time.process_time()
        print(f"| {' | '.join([name, *_simulated(name, SMALLEST[name])])} |", flush=True)
        print(f"{time.process_time() - began:.0f} CPU seconds", file=sys.stderr)
    for method in ("r", None, "mid-p") * any(word in "two binomials" for word in words):
        errors, length = two_binomials(method)
        print(f"Two binomials, {method or 'default'}: {_cells([errors])[0]}; length {length:.2f}")
    for method in ("r", None) * any(word in "on and off" for word in words):
        print(f"On and off, {method or 'default'}: {100 * on_and_off(method):.1f}")


if __name__ == "__main__":
    main()
