"""Coverage of the Sharpe ratio's robust intervals: ``python -m benchmarks.sharpe_coverage``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal, special

from tangent_models import sharpe
from tangent_models.sharpe import _wright

_REPLICATIONS, _RATIO, _BURN_IN = 50_000, 0.2, 200
_BOOTSTRAPPED = 2000  # samples; each is resampled 1,999 times
_LENGTHS = (36, 60, 120)
_DESIGNS = ((None, 0.3), (0.0, 0.0), (0.6, 0.3), (0.95, 0.3), (0.8, 1.0))  # correlation and ratio
_rng = np.random.default_rng(0)


def _garch(shape: tuple[int, int]) -> np.ndarray:
    shocks, variance = _rng.normal(size=(shape[1] + _BURN_IN, shape[0])), 1.0
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.1 + 0.1 * row**2 + 0.8 * variance
    return shocks[_BURN_IN:].T


def _autoregressive(shape: tuple[int, int], rho: float = 0.3) -> np.ndarray:
    shocks = _rng.normal(size=(shape[0], shape[1] + 30))
    return signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], shocks)[:, 30:]


# Each has mean 0 and variance 1.
LAWS: dict[str, Callable[[tuple[int, int]], np.ndarray]] = {
    "Normal": lambda shape: _rng.normal(size=shape),
    "t₅": lambda shape: _rng.standard_t(5, shape) * 0.6**0.5,
    "Skewed": lambda shape: (4 - _rng.gamma(4, size=shape)) / 2,
    "GARCH": _garch,
    "AR(1)": _autoregressive,
}


def _covered(kind: str, method: str, y: Any, truth: float) -> float:
    found = sharpe.analysis(kind).methods[method].function(y)
    rows = np.arange(len(found.estimate))
    scores = (
        (found.estimate - truth) / found.standard_error
        if found.statistic is None
        else found.statistic(np.full(len(rows), truth), rows)
    )
    return 100 * float(np.mean(np.abs(scores) < special.ndtri(0.975)))


def _predicted(n: int, periods: int, ratio: float) -> float:
    y = _rng.normal(ratio, 1, (4 * _REPLICATIONS, n + periods))
    past, future = (x.mean(1) / x.std(1, ddof=1) for x in np.split(y, [n], axis=1))
    # The limits depend on the data only through their ratio, and smoothly.
    grid, z = np.linspace(past.min(), past.max(), 40), y[0, :n] - y[0, :n].mean()
    limits = [
        sharpe.prediction_interval((z / z.std(ddof=1) + h) / 100, periods, check_input=False)
        for h in grid
    ]
    low, high = (np.interp(past, grid, own) for own in np.transpose(limits))
    return 100 * float(np.mean((low < future) & (future < high)))


def equality_size(
    law: str, count: int, n: int, correlation: float | None, ratio: float, samples: int
) -> float:
    """The percentage rejected at 5%. With no correlation the series are taken as unrelated.

    Each test has 19 draws of its own, which has nearly the same size at far less cost.
    """
    share, rejected = correlation or 0.0, 0
    for seed in _rng.integers(2**32, size=samples):
        shocks = LAWS[law]((count + 1, n))
        y = ratio + share**0.5 * shocks[0] + (1 - share) ** 0.5 * shocks[1:]
        rejected += (
            _wright.pvalue(list(y[:, None]) if correlation is None else [y], 19, seed) <= 0.05
        )
    return 100 * rejected / samples


def equality_sizes(samples: int = 2000) -> None:
    """Print the sizes of `sharpe.equality_test`."""
    print("| Series, periods | Normal | t₅ | Skewed |", "|---" * 4 + "|", sep="\n")
    for count, n in ((2, 4), (3, 6), (5, 12), (5, 120), (20, 40)):
        cells = [
            ", ".join(f"{equality_size(law, count, n, *own, samples):.1f}" for own in designs)
            for law, designs in (
                ("Normal", _DESIGNS),
                ("t₅", _DESIGNS[1:3]),
                ("Skewed", _DESIGNS[1:3]),
            )
        ]
        print(f"| {count}, {n} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    """Print Markdown tables."""
    print("| Returns | `exact` | `mertens` | `hac` | Bootstrap | `cosine` | Paired | Independent |")
    print("|---" * 8 + "|")
    for name, draw in LAWS.items():
        columns = []
        for n in _LENGTHS:
            a, b = draw((_REPLICATIONS, n)), draw((_REPLICATIONS, n))
            y = a + _RATIO
            columns.append(
                [
                    *(_covered("ratio", own, y, _RATIO) for own in ("exact", "mertens", "hac")),
                    _covered("ratio", "nonparametric-bootstrap", y[:_BOOTSTRAPPED], _RATIO),
                    _covered("ratio", "cosine", y, _RATIO),
                    _covered("paired", "cosine", (y, 0.6 * a + 0.8 * b + 0.1), _RATIO - 0.1),
                    _covered("difference", "cosine", (y, b + 0.1), _RATIO - 0.1),
                ]
            )
        cells = [", ".join(f"{share:.1f}" for share in own) for own in zip(*columns, strict=True)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    for n, periods, ratio in ((12, 6, 0.5), (12, 60, 0.2), (36, 12, 0.2), (120, 3, 0.3)):
        print(f"Prediction, n = {n}, m = {periods}: {_predicted(n, periods, ratio):.1f}%")
    equality_sizes()


if __name__ == "__main__":
    main()
