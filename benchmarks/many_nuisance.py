"""Where r* drifts, and the bootstrap of r* there: ``python -m benchmarks.many_nuisance``.

In a normal linear model, such as k pairs that each have their own mean, the exact chi-square and
t distributions give the true tail error of any limit.
"""

import warnings

import jax
import numpy as np
from jax.scipy import stats as densities
from scipy import stats

import tangent as tg
from tangent_models import cauchy, regression

_BOOTSTRAP = tg.Bootstrap(statistic="rstar", replications=50_000)


def _pairs(k: int) -> tg.Model:
    return tg.Model(
        lambda y, t: densities.norm.logpdf(y, t["means"][:, None], t["sigma"]),
        lambda y, t: (y - t["means"][:, None]) / t["sigma"],
        params={"means": tg.real(shape=k), "sigma": tg.positive()},
        sample=lambda key, t, n: t["means"][:, None] + t["sigma"] * jax.random.normal(key, (k, 2)),
    )


def _report(design: str, fit: tg.Inference, errors: tuple[float, float]) -> None:
    kinds = [caution.kind for caution in fit.cautions]
    print(f"{design}: r* has tails {errors[0]:.4f} and {errors[1]:.4f}; cautions {kinds}")


def _regression_rows(n: int, count: int) -> None:
    rng, names = np.random.default_rng(0), [f"b{j}" for j in range(count)]
    x, y, df = rng.normal(size=(n, count)), rng.normal(size=n), n - count
    (slope, *_), (squares,), *_ = np.linalg.lstsq(x, y)
    error = np.sqrt(squares / df * np.linalg.inv(x.T @ x)[0, 0])
    tails = {
        "sigma": lambda limit: stats.chi2.sf(squares / limit**2, df),
        "b0": lambda limit: stats.t.sf((slope - limit) / error, df),
    }
    for interest, tail in tails.items():
        fit = tg.infer(regression.model(names), y, interest, covariates=x)
        low, high = fit.confidence_interval()
        _report(
            f"{interest}, with {count} coefficients and n = {n}", fit, (tail(low), 1 - tail(high))
        )


def _pairs_row(k: int, with_bootstrap: bool) -> None:
    y = np.random.default_rng(0).normal(size=(k, 2))
    squares = np.sum((y - y.mean(1, keepdims=True)) ** 2)
    fit = tg.infer(_pairs(k), y, "sigma")
    low, high = fit.confidence_interval()
    errors = stats.chi2.sf(squares / low**2, k), stats.chi2.cdf(squares / high**2, k)
    _report(f"{k} pairs", fit, errors)
    if with_bootstrap:
        low, high = (squares / stats.chi2.ppf([0.975, 0.025], k)) ** 0.5
        tails = fit.pvalue(low, "greater", _BOOTSTRAP), fit.pvalue(high, "less", _BOOTSTRAP)
        print(f"  at the exact 2.5% limits its bootstrap gives {tails[0]:.4f} and {tails[1]:.4f}")


def _cauchy_row() -> None:
    """r* is a pivot here, so its value at the bootstrap's limits fixes their tail errors."""
    fit = tg.infer(cauchy.model, np.random.default_rng(0).standard_cauchy(10), "mu")
    low, high = fit.confidence_interval(method=_BOOTSTRAP)
    study = fit.calibrate(replications=100_000, seed=1)

    def error(tail: float, side: str) -> float:
        return study.coverage(round(1 - 2 * tail, 4)).loc["rstar", side]

    own = error(0.025, "lower_error"), error(0.025, "upper_error")
    lower = error(fit.pvalue(low, "greater"), "lower_error")
    upper = error(fit.pvalue(high, "less"), "upper_error")
    print(f"Cauchy location, n = 10: r* has tails {own[0]:.4f} and {own[1]:.4f}")
    print(f"  its bootstrap has {lower:.4f} and {upper:.4f}")


def main() -> None:
    """Print the tail errors of 95% intervals."""
    warnings.simplefilter("ignore", tg.TangentWarning)
    for count in (5, 10, 15, 20):
        _regression_rows(30, count)
    for k in (5, 10, 20, 50):
        _pairs_row(k, with_bootstrap=k == 50)
    _cauchy_row()


if __name__ == "__main__":
    main()
