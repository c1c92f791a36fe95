"""Hamiltonian Monte Carlo in many chains at once, where importance sampling is too wasteful."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from .._method.linalg import inverse, vecdot
from .._method.rstar import PLATEAU
from .._model.data import MANY_FITS, Data, put, take
from .._model.estimand import Code
from .._model.params import Layout
from .._model.problem import Problem
from .._runtime.rows import RowProgram
from .._runtime.use import Use
from .batch import Batch
from .importance import GROUPS, Draws, Proposal, interest_at, usable, within_a_turn
from .likelihood import Likelihood

_CHAINS, _BLOCK = 512, 16  # the scales are tuned after each block of moves
_LOOKS = (3, 4, 6, 8, 11, 15, 20, 27, 36, 48)  # the blocks after which the draws are judged
_DURATION, _MOST_LEAPS = 4.0, 32  # of the longest move; the first is in standard deviations
_ACCEPTANCE = 0.93  # high, since the tails of a hierarchy are stiffer than its bulk
_GLIDES_PER_JUMP = 4
_OUTLYING = 4.0  # standard deviations, beyond which a chain counts no more in the scales
_UNMIXED = 0.15  # the share of a variance that may lie between the chains
_GROWTH = 1.2  # of the chains' spread, after they should have settled
_IN_CHAINS = Use(2000, 2000 * _CHAINS // MANY_FITS.fits, 0)


def _likelihood_slope(problem: Problem, data: Data, x: jax.Array) -> Any:
    return jax.value_and_grad(problem.log_likelihood)(x, data)


def _prior_program(layout: Layout, code: Code) -> RowProgram:
    def log_prior(numbers: Any, x: jax.Array) -> jax.Array:
        return code.evaluate(layout, numbers, None, x).sum() + layout.log_jacobian(x)

    return RowProgram(jax.value_and_grad(log_prior, argnums=1), layout.size, _IN_CHAINS)


class _Point(NamedTuple):
    x: np.ndarray
    height: np.ndarray
    gradient: np.ndarray


class _Chains:
    """Their moves share a length and a basis, which are tuned on them all together."""

    def __init__(self, batch: Batch, proposal: Proposal, rng: np.random.Generator) -> None:
        self._batch, self._proposal, self._rng = batch, proposal, rng
        own, layout, prior = batch.likelihood, batch.problem.layout, batch.likelihood.prior
        assert prior is not None
        wide = Likelihood(own.problem, own.datasets._replace(load=MANY_FITS), own.route)
        sets, program = np.zeros(_CHAINS, int), layout.cached(_prior_program, layout, prior.code)
        self._parts = (
            partial(wide.run, _likelihood_slope, sets, cost=2 / layout.size, use=_IN_CHAINS),
            partial(program, prior.numbers, load=MANY_FITS),
        )
        self._basis, self._step = batch.fit.basis[0], 0.5
        self.at = self._point(batch.fit.x[sets])
        start = self._point(proposal.draw(rng, _CHAINS))
        self._move(start, np.where(np.isfinite(start.height), 0.0, -np.inf))

    def _point(self, x: np.ndarray) -> _Point:
        height, gradient = map(np.add, *(part(x) for part in self._parts))
        height = np.where(np.isfinite(gradient).all(axis=1), height, np.nan)
        return _Point(x, within_a_turn(self._batch, x, height), gradient)

    def _move(self, new: _Point, log_chance: np.ndarray) -> np.ndarray:
        accepted = np.log(self._rng.random(_CHAINS)) < log_chance
        put(self.at, accepted, take(new, accepted))
        return accepted

    def jump(self) -> None:
        """To independent draws of the proposal, which carries chains between the modes."""
        new = self._point(self._proposal.draw(self._rng, _CHAINS))
        gain = self._proposal.log_density(self.at.x) - self._proposal.log_density(new.x)
        self._move(new, new.height - self.at.height + gain)

    def glide(self) -> None:
        """By leapfrog steps. Each chain draws their length, so some suit the neck of a funnel."""
        step, basis, new = self._step * self._rng.random((_CHAINS, 1)), self._basis, self.at
        momentum = self._rng.standard_normal(new.x.shape)
        energy = vecdot(momentum, momentum) / 2 - new.height
        for _ in range(min(int(np.ceil(_DURATION / self._step)), _MOST_LEAPS)):
            momentum += step / 2 * (new.gradient @ basis)
            x = new.x + step * (momentum @ basis.T)
            # A model with a loop of its own may never finish at a point that is not finite.
            lost = ~np.isfinite(new.height[:, None] + x)
            new = self._point(np.where(lost, self.at.x, x))
            new.height[lost.any(axis=1)] = -np.inf
            momentum += step / 2 * (new.gradient @ basis)
        accepted = self._move(new, energy - vecdot(momentum, momentum) / 2 + new.height)
        # Shorter steps would not keep a chain from the edge of the prior's support.
        rate = accepted.sum() / max(np.isfinite(new.height).sum(), 1)
        self._step = min(self._step * np.exp(rate - _ACCEPTANCE), _DURATION / 3)

    def rescale(self, x: np.ndarray) -> None:
        """To the covariance of these points."""
        errors = (x - np.median(x, axis=0)) @ inverse(self._basis).T
        errors = np.clip(errors, -_OUTLYING, _OUTLYING)
        spread = errors.T @ errors + np.eye(x.shape[1]) * x.shape[1]
        self._basis = self._basis @ np.linalg.cholesky(spread / (len(x) + x.shape[1]))


def _has_mixed(series: np.ndarray) -> bool:
    """Whether each chain, a column, has spent about half of its time above the median of all."""
    above = series > np.median(series)
    return bool(above.mean(axis=0).var() <= _UNMIXED * above.var())


def chain_draws(batch: Batch, proposal: Proposal, rng: np.random.Generator) -> Iterator[Draws]:
    """Ever more draws, whenever the chains have settled. The first third is left out."""
    chains, values, heights, spreads = _Chains(batch, proposal, rng), [], [], []
    for block in range(1, _LOOKS[-1] + 1):
        points = []
        for move in range(_BLOCK):
            if block == 1 or move % _GLIDES_PER_JUMP == 0:
                chains.jump()
            chains.glide()
            points.append(chains.at.x.copy())
            values.append(interest_at(batch, points[-1]))
            heights.append(chains.at.height.copy())
        chains.rescale(x := np.concatenate(points[_BLOCK // 2 :]))
        spreads.append(np.ptp(np.quantile(x, [0.05, 0.95], axis=0), axis=0))
        if (spreads[-1][batch.problem.layout.bounded] > 4 * PLATEAU).any():
            return
        first = -(-block // 3)
        if block not in _LOOKS or (spreads[-1] > _GROWTH * spreads[first]).any():
            continue
        kept = np.array(values[first * _BLOCK :])
        if _has_mixed(kept) and _has_mixed(np.array(heights[first * _BLOCK :])):
            kept = kept.T.reshape(GROUPS, -1)
            yield usable(kept, np.zeros(kept.shape))
