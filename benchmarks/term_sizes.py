"""The sizes of joint tests in small samples: ``python -m benchmarks.term_sizes``."""

import sys
import warnings
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import tangent as tg
from tangent_models import glm, mixed, regression

from .library_coverage import Design

_X = np.column_stack([np.ones(20), np.random.default_rng(0).normal(size=(20, 3))])
_LINE = {"a": 0.5, "b": 0.0, "c": 0.0, "d": 0.0}
_SLOPES = ["b", "c", "d"]
_LOGISTIC = regression.model("abcd", "logistic")
_SAMPLES = tg.Model(
    lambda y, t: norm.logpdf(y, t["m"], t["s"]),
    lambda y, t: (y - t["m"]) / t["s"],
    params={"m": tg.real(shape=5), "s": tg.positive(shape=5)},
    sample=lambda key, t, n: t["m"] + t["s"] * jax.random.normal(key, (n, 5)),
)


def _slopes(model: tg.Model, others: dict[str, float], n: int, size: float | None) -> Design:
    covariates = _X[:n] if size is None else (_X[:n], np.full(n, size))
    return Design(model, _LINE | others, _SLOPES, n, covariates, 2000)


def _arms(sizes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Groups that are dealt to three arms: their labels, and the design matrix."""
    labels = np.repeat(range(len(sizes)), sizes)
    return labels, np.column_stack([1.0 + 0 * labels, labels % 3 == 1, labels % 3 == 2])


def _normal_groups(sizes: list[int], tau2: float) -> Design:
    labels, matrix = _arms(sizes)
    x = mixed.rotated(0.0 * labels, matrix, matrix[:, :1], labels)[1]
    truth = {"a": 0.0, "b": 0.0, "c": 0.0, "sigma": 1.0, "tau2": tau2}
    return Design(mixed.model("abc"), truth, ["b", "c"], len(labels), x, 2000)


def _poisson_groups() -> Design:
    labels, matrix = _arms([3] * 6)
    model = tg.random_effects(glm.poisson_model("abc"), "a", labels)
    truth = {"a": 1.5, "b": 0.0, "c": 0.0, "tau2": 0.5}
    return Design(model, truth, ["b", "c"], 18, (matrix, np.ones(18)), 400)


_SKOVGAARD = replace(_LOGISTIC, pivot=None, skovgaard=True, skovgaard_draws=1000)
_UNEQUAL = {"m": np.zeros(5), "s": np.arange(1.0, 6.0)}
DESIGNS = {
    "Three slopes, logistic errors": _slopes(_LOGISTIC, {"sigma": 1.0}, 14, None),
    "The same, by Skovgaard's route": _slopes(_SKOVGAARD, {"sigma": 1.0}, 14, None)._replace(
        replications=1000
    ),
    "Three slopes, binary": _slopes(glm.logistic_model("abcd"), {}, 20, 1.0),
    "Three slopes, negative binomial": _slopes(
        glm.negative_binomial_model("abcd"), {"dispersion": 0.5}, 14, 3.0
    ),
    "Five means, unequal variances": Design(
        _SAMPLES, _UNEQUAL, lambda t: jnp.diff(t["m"]), 5, None, 2000
    ),
    "Five variances": Design(
        _SAMPLES, _UNEQUAL | {"s": np.ones(5)}, lambda t: jnp.diff(t["s"] ** 2), 4, None, 2000
    ),
    "Three arms of 7 normal groups of 2 to 8": _normal_groups([2, 6, 3, 8, 4, 2, 5], 1.0),
    "The same, τ² = 0.2 σ²": _normal_groups([2, 6, 3, 8, 4, 2, 5], 0.2),
    "Three arms of 6 Poisson groups of 3": _poisson_groups(),
}


def main() -> None:
    """Print a Markdown table of the designs whose names contain any argument."""
    warnings.simplefilter("ignore", tg.TangentWarning)
    print("| Design | n | Samples | w | w\\* | No w\\* | Default | No default |")
    print("|---" * 8 + "|")
    for name, design in DESIGNS.items():
        if any(word in name for word in sys.argv[1:] or [""]):
            count = design.replications
            table = design.simulate(count, ["w", "wstar", "auto"], progress=False).rejection_rate()
            (w, wstar, default), lost = 100 * table["rejection_rate"], table["failures"] / count
            cells = f"{w:.1f} | {wstar:.1f} | {lost['wstar']:.0%} | {default:.1f}"
            print(f"| {name} | {design.n} | {count:,} | {cells} | {lost['auto']:.1%} |", flush=True)


if __name__ == "__main__":
    main()
