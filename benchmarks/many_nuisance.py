"""Where r* drifts, and the bootstrap of r* there: ``python -m benchmarks.many_nuisance``.

The variance of k normal pairs, each with its own mean, has an exact chi-square distribution. Data
placed at its quantiles give each method's true tail error with no simulation.
"""

import warnings

import jax
import numpy as np
from jax.scipy import stats as densities
from scipy import stats

import tangent as tg


def _pairs(k: int) -> tg.Model:
    return tg.Model(
        lambda y, t: densities.norm.logpdf(y, t["means"][:, None], t["sigma"]),
        lambda y, t: (y - t["means"][:, None]) / t["sigma"],
        params={"means": tg.real(shape=k), "sigma": tg.positive()},
        sample=lambda key, t, n: t["means"][:, None] + t["sigma"] * jax.random.normal(key, (k, 2)),
    )


def _row(k: int) -> str:
    y = np.random.default_rng(0).normal(size=(k, 2))
    squares = np.sum((y - y.mean(1, keepdims=True)) ** 2)
    fit = tg.infer(_pairs(k), y, "sigma")
    low, high = fit.confidence_interval()
    errors = stats.chi2.sf(squares / low**2, k), stats.chi2.cdf(squares / high**2, k)
    exact = (squares / stats.chi2.ppf([0.975, 0.025], k)) ** 0.5
    method = tg.Bootstrap(replications=20_000, statistic="rstar")
    tails = fit.pvalue(exact[0], "greater", method), fit.pvalue(exact[1], "less", method)
    cautioned = any(caution.kind == "many nuisance" for caution in fit.cautions)
    shown = [f"{100 * lower:.1f} / {100 * upper:.1f}" for lower, upper in (errors, tails)]
    return f"| {k} | {shown[0]} | {'yes' if cautioned else 'no'} | {shown[1]} |"


def main() -> None:
    """Print a Markdown table."""
    warnings.simplefilter("ignore", tg.TangentWarning)
    print("| Pairs | Tail errors of r\\* | Caution | Bootstrap's p-values at the exact limits |")
    print("|---" * 4 + "|")
    for k in (5, 10, 20, 50):
        print(_row(k), flush=True)


if __name__ == "__main__":
    main()
