"""Evenly spread draws of each group, for the covariances in Skovgaard's φ."""

from typing import NamedTuple

import numpy as np
import scipy

from ..._model.grouped import Grouping
from ..._model.sampler import seed_words

# The draws are this much wider than their law. Their weights then tame the tails.
_WIDENING = 1.5
_INTERACTION = 4.0  # the weight of each dimension, in the error by which a lattice is chosen


class Lattice(NamedTuple):
    """A randomly shifted lattice (Cranley and Patterson, 1976)."""

    effects: np.ndarray  # standardised, by point and group; the first effect increases
    weights: np.ndarray  # by point and group
    shares: np.ndarray  # by point and row: where a value lies in its law, given the effects


def next_prime(least: int) -> int:
    """A prime number of points leaves the widest choice of lattices."""
    return next(k for k in range(least, 2 * least) if (k % np.arange(2, k)).all())


def _generators(count: int, dimensions: int) -> np.ndarray:
    """Each in turn gives the least error with those before it (Sloan, Kuo and Joe, 2002)."""
    candidates = np.flatnonzero(np.gcd(np.arange(count // 2 + 1), count) == 1)
    shares = np.outer(candidates, np.arange(count)) % count / count
    kernel = 1 + _INTERACTION * (shares * (shares - 1) + 1 / 6)
    product, chosen = np.ones(count), []
    for _ in range(dimensions):
        # Rounding settles ties alike on every machine.
        chosen.append(np.round(kernel @ product / product.sum(), 9).argmin())
        product = product * kernel[chosen[-1]]
    return candidates[chosen]


def lattice_of(grouping: Grouping, count: int, seed: int, *, uses_shares: bool) -> Lattice:
    """A group's score depends mostly on its effects and on the mean of its rows' normal scores,
    so those are the lattice's dimensions. The rest is left to chance."""
    size, codes, sizes = len(grouping.varying), grouping.codes, np.bincount(grouping.codes)
    random = np.random.RandomState(seed_words(seed))
    shifts = random.randint(count, size=(grouping.count, size + 1))
    places = (np.arange(count)[:, None, None] * _generators(count, size + 1) + shifts) % count
    places = np.take_along_axis(places, places[..., :1].argsort(axis=0), axis=0)
    widening = np.append(np.full(size, _WIDENING), _WIDENING if uses_shares else 1.0)
    normal = scipy.special.ndtri((places + 0.5) / count)
    weights = np.exp(normal**2 @ (1 - widening**2) / 2)
    normal, noise = widening * normal, random.standard_normal((count, len(codes)))
    means = np.array([np.bincount(codes, own) for own in noise]) / sizes
    shares = scipy.special.ndtr(noise + (normal[..., size] / np.sqrt(sizes) - means)[:, codes])
    return Lattice(normal[..., :size], weights / weights.sum(axis=0), shares)
