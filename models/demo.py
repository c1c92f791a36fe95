"""``python -m tangent_models.demo``: intervals for a real fund, then a check of their coverage."""

import time

import tangent as tg

from . import datasets, normal
from ._types import Theta


def sharpe_ratio(theta: Theta) -> float:
    """The mean excess return per unit of risk."""
    return theta["mu"] / theta["sigma"]


def main() -> None:
    """Print both results."""
    returns = datasets.liu2012_returns()
    excess = returns["fund"] - returns["cash"].mean()
    fit = tg.infer(normal.model, excess, sharpe_ratio)
    print("A fund's 12 monthly returns, from Liu, Rekkas and Wong (2012):\n")
    print(fit)
    print(
        "\nDo these intervals cover 95% of the time? Simulating at the fitted parameters:\n",
        flush=True,
    )
    began = time.perf_counter()
    print(
        tg.simulate(
            normal.model, fit.params, sharpe_ratio, n=len(excess), replications=1_000_000, seed=0
        )
    )
    print(f"That took {time.perf_counter() - began:.1f} s, compilation included.")


if __name__ == "__main__":
    main()
