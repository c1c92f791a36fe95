"""A log-likelihood in two stages: a summary of the data, made once, and a function of θ."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.adapters import ONE_WAY
from .._model.data import Data, ravel, total, unravel
from .._model.jaxprs import equations_of
from .._model.problem import Problem
from .sums.graph import Node, Source, ancestors, evaluate
from .sums.rules import Expander, Value

_MOST_OPERATIONS = 1500
# Sums may lose this factor in precision. Past it, as in a near-perfect fit, the data are used.
_MOST_CANCELLATION = 1e4


class Summary(NamedTuple):
    """All that the log-likelihood needs of one data set."""

    moving: Any  # the part that has a derivative in y
    fixed: Any


class Likelihood:
    """The log-density as it was written. The summary is the data."""

    rewritten = False
    is_summed = False  # the summary's size does not grow with the data
    scalar_count = 0  # of the sums and centres in a summary
    is_exponential = False  # known to be a full exponential family

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.work = problem.work

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(likelihood_of, plain=not self.rewritten), (self.problem,)

    def of(self, data: Data) -> "Sample":
        """The log-likelihood of one data set."""
        return Sample(self, data, self.summarise(data))

    def summarise(self, data: Data) -> Summary:
        """The first stage."""
        return Summary(data.y, data._replace(y=None))

    def summands(self, x: Any, summary: Summary) -> Any:
        """The second stage: arrays whose total is the log-likelihood."""
        return self.problem.summands(x, summary.fixed._replace(y=summary.moving))

    def scalars(self, summary: Summary) -> list[Array]:
        """The sums and centres in a summary."""
        return []

    def carried(self, data: Data, directions: Array) -> Array:
        """How the summary moves as y moves along each row of ``directions``."""
        return directions

    def pulled(self, data: Data, slopes: Array) -> Array:
        """Each row of derivatives in the summary, as derivatives in y."""
        return slopes


class _Separated(Likelihood):
    """The same function, with sums over the data moved into the first stage."""

    rewritten = True

    def __init__(self, problem: Problem, theta: list[Node], data: list[Node], result: Node) -> None:
        super().__init__(problem)
        self._theta, self._data, self._result = theta, data, result
        used = {a for node in ancestors([result]) if node.has_theta for a in node.arguments}
        kept = sorted(node for node in used if node.source and not node.has_theta)
        self._moving = [node for node in kept if Source.SMOOTHLY_Y in node.source]
        self._fixed = [node for node in kept if Source.SMOOTHLY_Y not in node.source]
        self.sums = sum(not node.shape for node in self._moving)
        self.scalar_count = sum(not node.shape and Source.Y in node.source for node in kept)
        self.is_summed = not any(node.shape for node in kept)
        size = problem.layout.size
        self.is_exponential = self.sums == len(self._moving) == size
        second = [node for node in ancestors([result], kept) if node.has_theta]
        largest = max(int(np.prod(node.shape)) for node in (*kept, *second))
        self.work = min(problem.work, (max(largest, len(kept)) + size) * size)

    def summarise(self, data: Data) -> Summary:
        leaves = jax.tree.leaves(data._replace(position=None))
        values = evaluate(self._moving + self._fixed, zip(self._data, leaves, strict=True))
        return Summary(values[: len(self._moving)], values[len(self._moving) :])

    def summands(self, x: Any, summary: Summary) -> Any:
        values = jax.tree.leaves((self.problem.layout.theta(x), summary))
        inputs = zip(self._theta + self._moving + self._fixed, values, strict=True)
        return self.problem.with_prior(evaluate([self._result], inputs)[0], x)

    def scalars(self, summary: Summary) -> list[Array]:
        pairs = zip(self._moving + self._fixed, jax.tree.leaves(summary), strict=True)
        return [value for node, value in pairs if not node.shape and Source.Y in node.source]

    def _moved(self, data: Data, y: Array) -> Array:
        return ravel(self.summarise(data._replace(y=unravel(y, data.y))).moving)

    def carried(self, data: Data, directions: Array) -> Array:
        def along(direction: Array) -> Array:
            return jax.jvp(lambda y: self._moved(data, y), (ravel(data.y),), (direction,))[1]

        return jax.vmap(along)(directions)

    def pulled(self, data: Data, slopes: Array) -> Array:
        return jax.vmap(jax.vjp(lambda y: self._moved(data, y), ravel(data.y))[1])(slopes)[0]


class Sample(NamedTuple):
    """One data set, summarised. It lives inside traced code only."""

    likelihood: Likelihood
    data: Data
    summary: Summary

    @property
    def problem(self) -> Problem:
        """The model and interest."""
        return self.likelihood.problem

    def summands(self, x: Any) -> Any:
        """Arrays whose total is the log-likelihood."""
        return self.likelihood.summands(x, self.summary)

    def height(self, x: Any) -> Array:
        """That total."""
        return total(self.summands(x))

    def slopes(self, x: Array) -> Array:
        """Its gradient in the moving part of the summary, as one vector."""
        moving, fixed = self.summary

        def height(moving: Any) -> Array:
            return total(self.likelihood.summands(x, Summary(moving, fixed)))

        return ravel(jax.grad(height)(moving))

    def psi(self, x: Array) -> Array:
        """The interest."""
        return self.problem.psi(x, self.data)

    def constraints(self, x: Array) -> Array:
        """The interest as a vector."""
        return self.problem.constraints(x, self.data)

    def precision(self, x: Array, height: Array) -> tuple[Array, Array]:
        """The size of the numbers whose rounding limits the height, and whether that will do."""
        plain = jnp.abs(height) + self.problem.size
        if not self.likelihood.rewritten:
            return plain, jnp.array(True)
        terms = jnp.sum(jnp.abs(self.slopes(x) * ravel(self.summary.moving)))
        return jnp.maximum(plain, terms), terms <= _MOST_CANCELLATION * plain


def _separated(problem: Problem) -> Likelihood:
    theta = jax.eval_shape(problem.layout.theta, np.zeros(problem.layout.size))
    data = problem.shapes._replace(position=None)
    closed = jax.make_jaxpr(lambda t, d: total(problem.summands_at(t, d)))(theta, data)
    traced = any(isinstance(constant, jax.core.Tracer) for constant in closed.consts)
    if (
        traced
        or problem.route == "censored"
        or problem.operations & ONE_WAY
        or sum(1 for _ in equations_of(closed.jaxpr)) > _MOST_OPERATIONS
    ):
        return problem.kept(Likelihood)

    def inputs(tree: Any, source: Source) -> list[Node]:
        return [Node(None, (), leaf.shape, source, leaf.dtype) for leaf in jax.tree.leaves(tree)]

    parameters = inputs(theta, Source.THETA)
    observed = inputs(data.y, Source.DATA | Source.Y | Source.SMOOTHLY_Y) + inputs(
        data[1:], Source.DATA
    )
    (result,) = Expander().run(closed, list(map(Value, parameters + observed)))
    if not result.node.has_theta:
        return problem.kept(Likelihood)
    rewritten = _Separated(problem, parameters, observed, result.node)
    return rewritten if rewritten.sums else problem.kept(Likelihood)


def likelihood_of(problem: Problem, *, plain: bool = False) -> Likelihood:
    """The quickest form of a problem's log-likelihood, or the ``plain`` one."""
    return problem.kept(Likelihood if plain else _separated)
