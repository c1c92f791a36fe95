"""Whether a pivot or a sampler belongs to the log-density."""

import numpy as np

from .._method.linalg import dot
from .._method.routes import SKOVGAARD, skovgaard
from .directions import LARGEST_IMBALANCE, imbalance
from .likelihood import Likelihood

_ALARM = 5.0  # Monte Carlo standard errors
_ZERO = 1e-12  # the mean of a quantity that is zero but for rounding
_DRAWS, _VALUES_DRAWN, _FEWEST_DRAWS = 4000, 2**22, 128


def draws_to_test(work: int) -> int:
    """How many data sets a test by simulation takes, if each is this much `Problem.work`."""
    return min(_DRAWS, max(_VALUES_DRAWN // work, _FEWEST_DRAWS))


def is_biased(values: np.ndarray) -> np.ndarray:
    """For each column of draws, whether its mean is not zero."""
    error = values.std(axis=0) / np.sqrt(len(values))
    return np.asarray(~(np.abs(values.mean(axis=0)) <= _ALARM * error + _ZERO))


def breaks_bartlett(
    likelihood: Likelihood, sets: np.ndarray, x: np.ndarray, y: np.ndarray | None = None
) -> np.ndarray:
    """For data drawn at ``x``: the coordinates whose score has not a mean of zero and a variance
    equal to the information."""
    points, axes = np.tile(x, (len(sets), 1)), np.tile(np.eye(x.size), (len(sets), 1, 1))
    _, score, hessian = likelihood.derivatives(sets, points, axes, y)
    return is_biased(score) | is_biased(score**2 + hessian.diagonal(0, 1, 2))


def has_true_sampler(likelihood: Likelihood, number: int, x: np.ndarray) -> bool:
    """By Skovgaard's own draws for one of the data sets."""
    problem = likelihood.problem
    blocks = np.arange(-(-draws_to_test(problem.work) // skovgaard.blocks_of(problem)[1]))
    sets, points = np.full(len(blocks), number), np.tile(x, (len(blocks), 1))
    drawn = likelihood.run(skovgaard.drawn, sets, points, blocks, cost=SKOVGAARD.cost(problem))
    y = drawn.reshape(-1, problem.size)
    return not breaks_bartlett(likelihood, np.full(len(y), number), x, y).any()


def has_false_pivot(
    likelihood: Likelihood,
    sets: np.ndarray,
    x: np.ndarray,
    basis: np.ndarray,
    directions: np.ndarray,
    phi: np.ndarray,
) -> np.ndarray:
    """Tested at each estimate along one mixture of the directions V, where log f changes at the
    rate φ."""
    weights = 1 + np.cos(np.arange(x.shape[1])) / 2
    move, velocity = dot(basis, weights), weights @ directions
    return imbalance(likelihood, sets, x, move, velocity, phi @ weights) > LARGEST_IMBALANCE
