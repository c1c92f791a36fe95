"""The studentised nonparametric bootstrap, for independent returns."""

from typing import Any

import jax
import numpy as np
from scipy.special import ndtr

import tangent as tg

from ._influence import Classical

_RESAMPLES = 1999
_VALUES_AT_ONCE = 2**21
_SCORES = np.linspace(-3.0, 3.0, 241)  # past these, 1,999 resamples say nothing
_LARGEST_T = 1e6


def studentised(method: Classical, *, paired: bool = False) -> Classical:
    """Refer a method's t statistic to its distribution over resampled returns.

    The resamples are fixed by a seed, so a result never changes between runs.
    """

    def bootstrap(y: Any) -> tg.Approximation:
        found, samples = method(y), y if isinstance(y, tuple) else (y,)
        picks = [
            np.random.default_rng(0 if paired else k).integers(
                0, sample.shape[-1], (_RESAMPLES, sample.shape[-1])
            )
            for k, sample in enumerate(samples)
        ]
        count, structure = len(found.estimate), jax.tree.structure(y)
        step = max(1, _VALUES_AT_ONCE // sum(pick.size for pick in picks))
        quantiles = np.empty((count, len(_SCORES)))
        for rows in (slice(first, first + step) for first in range(0, count, step)):
            again = method(
                jax.tree.unflatten(
                    structure, (s[rows][:, p] for s, p in zip(samples, picks, strict=True))
                )
            )
            t = (again.estimate - found.estimate[rows, None]) / again.standard_error
            # A resample of one repeated value has no t; split those between the two tails.
            t = np.where(np.isnan(t), np.resize([-np.inf, np.inf], _RESAMPLES), t)
            quantiles[rows] = np.quantile(
                t.clip(-_LARGEST_T, _LARGEST_T), ndtr(_SCORES), axis=1, method="weibull"
            ).T

        def statistic(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
            t = (found.estimate[rows] - values) / found.standard_error[rows]
            scores = np.array(
                [np.interp(own, quantiles[row], _SCORES) for own, row in zip(t, rows, strict=True)]
            )
            # Beyond the resamples, continue in proportion to t.
            end = np.where(t < 0, quantiles[rows, 0], quantiles[rows, -1])
            return np.asarray(scores * np.fmax(1.0, t / end))

        return tg.Approximation(found.estimate, found.standard_error, statistic)

    return bootstrap
