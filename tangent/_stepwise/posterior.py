"""Laplace's marginal where draws from the posterior confirm it, and theirs where they do not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from .._base.errors import ConvergenceError
from .._base.status import OK
from .._method.ascent import Budget, Objective, climb
from .._method.newton import Quadratic
from .batch import Batch
from .chains import chain_draws
from .importance import Bumps, Draws, Proposal, modes_of, weighted_draws
from .likelihood import Likelihood
from .marginal import Marginal, Sampled, known_ends, laplace, normal_density
from .prior_support import support_advice
from .search import MOST_RIVALS

# Distributions are compared at these normal scores. Errors are in the same units: one of 0.05
# turns a tail of 2.5% into 2.8%, and moves a limit by a twentieth of a standard deviation.
_SCORES = np.linspace(-2.0, 2.0, 9)
_TOLERANCE = 0.05
# The Monte Carlo errors that suffice to confirm and to replace; and the most that is accepted.
_TO_CONFIRM, _TO_REPLACE, _LARGEST_ERROR = 0.025, 0.015, 0.04
_SIGNIFICANT = 3.5  # Monte Carlo errors
_FIRST_DRAWS, _DOUBLINGS = 256, 7  # in each group
_LEAST_EFFICIENCY = 0.1  # below it, a few weights decide and their error cannot be judged
_HEAVY_DATA = (1e4, 30.0, 1.0)  # weights of the likelihood against the prior
_LEAST_MODE = 0.005  # of the mass of the greatest
_ENDLESS = 14.0  # the t, near a million standard errors, by which a proper density has fallen


class Checked(NamedTuple):
    """A marginal posterior."""

    marginal: Marginal
    error: float | None  # of Monte Carlo, in standard deviations; none for Laplace's


def mode_near_data(posterior: Likelihood) -> np.ndarray | None:
    """The mode that is reached by first giving the data more than their weight, if there is one.

    A hierarchy's density rises without end as its effects shrink together, into a funnel that has
    little mass. The usual search goes down that.
    """
    plain, sets = (
        Likelihood(posterior.problem, posterior.datasets, posterior.route),
        np.zeros(1, int),
    )

    def expand(x: np.ndarray, basis: np.ndarray, weight: np.ndarray) -> Quadratic:
        parts = zip(*(own.derivatives(sets, x, basis) for own in (posterior, plain)), strict=True)
        height, gradient, hessian = (whole + (weight[0] - 1) * own for whole, own in parts)
        return Quadratic(height, gradient, lambda _: -hessian)

    x, layout = posterior.starts(sets), posterior.layout
    for weight in _HEAVY_DATA:
        objective, axes = Objective(expand, layout.bounded), np.eye(layout.size)[None]
        peak = climb(np, objective, x, axes, Budget(), np.array([weight]))
        if peak.status[0] != OK:
            return None
        x = peak.x
    return x[0]


def _ever_more_draws(batch: Batch, proposal: Proposal, may_weigh: bool) -> Iterator[Draws]:
    """The proposal is sure to cover the posterior only if the profile does; else chains look."""
    rng = np.random.default_rng(0)
    if may_weigh:
        draws = weighted_draws(batch, proposal, rng, _FIRST_DRAWS)
        for _ in range(_DOUBLINGS):
            if not draws.efficiency > _LEAST_EFFICIENCY:
                break
            yield draws
            more = weighted_draws(batch, proposal, rng, draws.values.shape[1])
            draws = Draws(*map(np.hstack, zip(draws, more, strict=True)))
    yield from chain_draws(batch, proposal, rng)


def _error(draws: Draws) -> float:
    errors = draws.errors(scipy.special.ndtr(_SCORES)) / normal_density(_SCORES)
    return float(errors.max())


def _miss(marginal: Marginal | None, draws: Draws) -> float:
    if marginal is None:
        return np.inf
    below = marginal.tails(draws.quantiles(scipy.special.ndtr(_SCORES)))[0]
    return float(np.abs(scipy.special.ndtri(below) - _SCORES).max())


def _has_untold_modes(batch: Batch, modes: Bumps) -> bool:
    """Whether the search has kept all the modes that it can, and the least of them still counts."""
    logs = modes.log_masses
    are_many = len(logs) > MOST_RIVALS and logs.min() > logs.max() + np.log(_LEAST_MODE)
    return bool(are_many and batch.has_rival[0])


def checked_marginal(batch: Batch, name: str) -> Checked:
    """Of the one row of a batch."""

    def refusal(cause: str, advice: str) -> ConvergenceError:
        advice = support_advice(batch) or advice
        return ConvergenceError(f"The posterior of {name} cannot be integrated: {cause}. {advice}")

    if _has_untold_modes(batch, modes := modes_of(batch)):
        raise refusal(
            f"it has more than {MOST_RIVALS} modes of some weight",
            "If labels can be exchanged, declare them `ordered`.",
        )
    marginal, profile, open_at = laplace(batch)
    if open_at > _ENDLESS or batch.maxima.has_higher_edge[0]:
        raise refusal(
            "its density does not fall away as far as it can be followed", "It may be improper."
        )
    proposal, error, miss = Proposal(batch, modes, profile), np.inf, np.inf
    for draws in _ever_more_draws(batch, proposal, may_weigh=not open_at):
        error, miss = _error(draws), _miss(marginal, draws)
        if error < (_TO_CONFIRM if miss < _TOLERANCE else _TO_REPLACE):
            break
    if not error < _LARGEST_ERROR:
        raise refusal(
            "Laplace's approximation is not confirmed, and Markov chains do not settle",
            "It may be improper, or have modes or a funnel that they cannot cross. Use a firmer "
            "prior, `ordered` for labels that can be exchanged, or standardised effects.",
        )
    if marginal is not None and miss < max(_TOLERANCE, _SIGNIFICANT * error):
        return Checked(marginal, None)
    return Checked(Sampled(draws, known_ends(batch)), error)
