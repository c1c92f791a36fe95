"""Wright's test that several ratios are equal, referred to its own simulated distribution.

Its covariance is taken at the series' average ratio: at each one's own, fat tails treble the size.
The statistic is chi-square only in very long series, and Hotelling's F still fails at high ratios.
So it is drawn for normal returns with the series' correlations and that ratio. Being studentised,
it has the same limit for returns of any distribution.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

import tangent as tg

from ._influence import at_ratio, standardise

_SINGULAR = 1e-12  # a variance of the gaps, relative to those of the ratios
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_VALUES = 1_999, 9_999, 30_000_000
_VALUES_AT_ONCE = 2**19
# Past this many periods, in all and for each series, the F distribution's error falls as 1 / n.
_LONG, _LONG_FOR_EACH = 100, 10
_MOST_UNEQUAL = 10  # a series so much longer than the shortest is as good as endless
_SMALLEST = 1e-300

# Series that were observed together, on the last two axes. Separate blocks are independent.
Blocks = Sequence[np.ndarray]


def _lengths(blocks: Blocks) -> np.ndarray:
    return np.concatenate([[block.shape[-1]] * block.shape[-2] for block in blocks])


def _ratios_and_covariance(blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    own, standardised = zip(*map(standardise, blocks), strict=True)
    ratios, start = np.concatenate(own, -1), 0
    common = np.average(ratios, -1, _lengths(blocks), keepdims=True)
    matrix = np.zeros(ratios.shape + ratios.shape[-1:])
    for z in standardised:
        series, place = at_ratio(z, common), slice(start, start := start + z.shape[-2])
        matrix[..., place, place] = series @ series.mT / z.shape[-1] ** 2
    return ratios, matrix


def _of_gaps(matrix: np.ndarray) -> np.ndarray:
    return np.diff(np.diff(matrix, axis=-1), axis=-2)


def require_distinct(blocks: Blocks) -> None:
    """No method can test gaps whose covariance is singular."""
    count, n = blocks[0].shape
    if n <= count:
        raise tg.DataError(f"There must be more periods than series, not {n} periods of {count}.")
    _, matrix = _ratios_and_covariance(blocks)
    if np.linalg.matrix_rank(_of_gaps(matrix), _SINGULAR * matrix.trace()) < len(matrix) - 1:
        raise tg.DataError(
            "Some series are identical but for their mean and scale, or follow from the others; "
            "leave one out."
        )


def statistic(blocks: Blocks) -> np.ndarray:
    """Wald's, for the gaps between neighbouring ratios."""
    ratios, matrix = _ratios_and_covariance(blocks)
    gaps = np.diff(ratios)
    return np.vecdot(gaps, np.linalg.solve(_of_gaps(matrix), gaps[..., None])[..., 0])


def _score(blocks: Blocks) -> np.ndarray:
    """The statistic on the normal scale, by way of Hotelling's F."""
    df = sum(block.shape[-2] for block in blocks) - 1
    n = sum(block.shape[-1] for block in blocks)
    tail = special.fdtrc(df, n - df, np.maximum(statistic(blocks), 0) * (n - df) / (n * df))
    return -special.ndtri(np.clip(tail, _SMALLEST, np.nextafter(1, 0)))


def _common_ratio(blocks: Blocks) -> float:
    """The average of the unbiased estimates."""
    lengths = _lengths(blocks)
    ratios = np.concatenate([standardise(block)[0] for block in blocks])
    factors = np.sqrt(2 / lengths) * special.poch(lengths / 2 - 1, 0.5)
    return float(np.average(ratios * factors, weights=lengths))


def _root_of_correlations(block: np.ndarray) -> np.ndarray:
    """With the series in order of their ratios, so that the order of the columns is immaterial."""
    ratios, z = standardise(block)
    z = z[np.argsort(ratios)]
    values, vectors = np.linalg.eigh(z @ z.T / z.shape[1])
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def pvalue(blocks: Blocks, draws: int | None = None, seed: int = 0) -> float:
    """It is continuous in the data. Beyond the largest draw it follows the tail of F."""
    blocks = sorted(blocks, key=np.shape)
    count, shortest = sum(map(len, blocks)), blocks[0].shape[1]
    share = min(1, max(_LONG, _LONG_FOR_EACH * count) / shortest)
    lengths = [round(share * min(block.shape[1], _MOST_UNEQUAL * shortest)) for block in blocks]
    size = sum(len(block) * n for block, n in zip(blocks, lengths, strict=True))
    draws = draws or min(max(_MOST_VALUES // size, _FEWEST_DRAWS), _MOST_DRAWS)
    ratio, roots = _common_ratio(blocks), list(map(_root_of_correlations, blocks))
    rng, width = np.random.default_rng(seed), max(1, _VALUES_AT_ONCE // size)

    def scores(rows: int) -> np.ndarray:
        pairs = zip(roots, lengths, strict=True)
        return _score([ratio + a @ rng.standard_normal((rows, len(a), n)) for a, n in pairs])

    drawn = np.concatenate([scores(min(width, draws - k)) for k in range(0, draws, width)])
    expected = special.ndtri(np.arange(1, draws + 1) / (draws + 1))
    errors, observed = share * (np.sort(drawn) - expected), _score(blocks)
    return float(special.ndtr(np.interp(observed, expected + errors, errors) - observed))
