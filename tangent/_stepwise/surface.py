"""What an ascent climbs: the log-likelihood, with any constraint, in a choice of coordinates."""

from typing import Any, NamedTuple

import numpy as np

from .._method.ascent import LEAST_PIVOT, Objective, Peak
from .._method.linalg import dot, inner
from .._method.newton import Quadratic
from .._method.rstar import is_on_plateau
from .._model.data import take
from .._model.estimand import Estimand
from .interest import Expansion, expand_interest
from .likelihood import Likelihood


class Hypothesis(NamedTuple):
    """A value of the interest for each task."""

    estimand: Estimand
    rows: np.ndarray  # the member of the family
    values: np.ndarray
    mixing: np.ndarray  # turns a change in the interest into standard errors


class Surface:
    """The log-likelihood of a data set for each of some tasks, in the unconstrained parameters."""

    patience = 6

    def __init__(
        self, likelihood: Likelihood, sets: np.ndarray, hypothesis: Hypothesis | None = None
    ) -> None:
        self.likelihood, self.sets, self.hypothesis = likelihood, sets, hypothesis
        self.bounded, self.tasks = likelihood.layout.bounded, np.arange(len(sets))

    def part(self, tasks: np.ndarray) -> "Surface":
        """For some of the tasks."""
        held = self.hypothesis
        own = held and Hypothesis(held.estimand, *take(held[1:], tasks))
        return Surface(self.likelihood, self.sets[tasks], own)

    def values(self, points: np.ndarray, tasks: np.ndarray) -> np.ndarray:
        """The log-likelihood at a matrix of points for each task."""
        return self.likelihood.values(points, self.sets[tasks])

    def canonical(self, x: np.ndarray) -> np.ndarray:
        """The one point that stands for all those with the same parameters."""
        return self.likelihood.layout.wrapped(x, np)

    def _gap(self, x: np.ndarray, tasks: np.ndarray) -> Expansion:
        assert self.hypothesis is not None
        estimand, rows, values, mixings = self.hypothesis
        psi, slopes, bend = expand_interest(estimand, rows[tasks], x, self.likelihood.datasets.load)
        mixing = mixings[tasks]
        gap = dot(mixing, psi - values[tasks])
        return gap, inner(mixing, slopes.mT), lambda a: bend(dot(mixing.mT, a))

    def expand(self, x: np.ndarray, basis: np.ndarray, tasks: np.ndarray) -> Quadratic:
        """The quadratic at a point for each task."""
        loglik, gradient, hessian = self.likelihood.derivatives(self.sets[tasks], x, basis)
        score = dot(basis.mT, gradient)
        if self.hypothesis is None:
            return Quadratic(loglik, score, lambda _: -hessian)
        gap, slopes, bend = self._gap(x, tasks)

        def information(multiplier: np.ndarray) -> np.ndarray:
            return -hessian - inner(inner(basis.mT, bend(multiplier)), basis.mT)

        return Quadratic(loglik, score, information, gap, inner(slopes, basis.mT))

    def is_flat(self, peak: Peak) -> np.ndarray:
        """Whether a maximum may be rounding noise, on a plateau or far along a ridge."""
        return is_on_plateau(np, peak.basis, self.bounded) | ~(peak.least_pivot > LEAST_PIVOT)

    def objective(self, is_pointless: Any = None) -> Objective:
        """For `climb`."""
        constraints = self.hypothesis.values.shape[1] if self.hypothesis else 0
        return Objective(self.expand, self.bounded, constraints, self.patience, is_pointless)
