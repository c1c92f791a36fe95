"""A log-likelihood in two stages: a summary of the data, made once, and a function of θ."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._method.bridge import magnitude_of
from .._method.routes import Route
from .._model.data import Data, ravel, total
from .._model.problem import Problem
from .._tracing.adapters import ONE_WAY
from .._tracing.jaxprs import equations_of, holds_tracers
from .sums.graph import Node, Source, ancestors, evaluate
from .sums.rules import Expander, Value

_MOST_OPERATIONS = 1500
# Sums may lose this factor in precision. Past it, as in a near-perfect fit, the data are used.
_MOST_CANCELLATION = 1e4


class Summary(NamedTuple):
    """All that the log-likelihood needs of one data set."""

    moving: Any  # the part that has a derivative in y
    fixed: Any


class Form:
    """The log-density as it was written. The summary is the data."""

    rewritten = False
    is_summed = False  # the summary's size does not grow with the data
    scalar_count = 0  # of the sums and centres in a summary
    is_exponential = False  # known to be a full exponential family

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.work = problem.work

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


class _Separated(Form):
    """The same function, with sums over the data moved into the first stage."""

    rewritten = True

    def __init__(self, problem: Problem, theta: list[Node], data: list[Node], result: Node) -> None:
        super().__init__(problem)
        self._theta, self._data, self._result = theta, data, result
        used = {a for node in ancestors([result]) if node.has_theta for a in node.arguments}
        statistics = sorted(node for node in used if node.source and not node.has_theta)
        self._moving = [node for node in statistics if Source.SMOOTHLY_Y in node.source]
        self._fixed = [node for node in statistics if Source.SMOOTHLY_Y not in node.source]
        self.sums = sum(not node.shape for node in self._moving)
        self.scalar_count = sum(not node.shape and Source.Y in node.source for node in statistics)
        self.is_summed = not any(node.shape for node in statistics)
        size = problem.layout.size
        self.is_exponential = self.sums == len(self._moving) == size
        second = [node for node in ancestors([result], statistics) if node.has_theta]
        largest = max(int(np.prod(node.shape)) for node in (*statistics, *second))
        self.work = min(problem.work, (max(largest, len(statistics)) + size) * size)

    def summarise(self, data: Data) -> Summary:
        leaves = jax.tree.leaves(data)
        values = evaluate(self._moving + self._fixed, zip(self._data, leaves, strict=True))
        return Summary(values[: len(self._moving)], values[len(self._moving) :])

    def summands(self, x: Any, summary: Summary) -> Any:
        values = jax.tree.leaves((self.problem.layout.theta(x), summary))
        inputs = zip(self._theta + self._moving + self._fixed, values, strict=True)
        return evaluate([self._result], inputs)[0]

    def scalars(self, summary: Summary) -> list[Array]:
        pairs = zip(self._moving + self._fixed, jax.tree.leaves(summary), strict=True)
        return [value for node, value in pairs if not node.shape and Source.Y in node.source]

    def _moved(self, data: Data, y: Array) -> Array:
        return ravel(self.summarise(data.at(y)).moving)

    def carried(self, data: Data, directions: Array) -> Array:
        def along(direction: Array) -> Array:
            return jax.jvp(lambda y: self._moved(data, y), (ravel(data.y),), (direction,))[1]

        return jax.vmap(along)(directions)

    def pulled(self, data: Data, slopes: Array) -> Array:
        return jax.vmap(jax.vjp(lambda y: self._moved(data, y), ravel(data.y))[1])(slopes)[0]


class Replication(NamedTuple):
    """One data set, summarised, and its interest. It lives inside traced code only."""

    form: Form
    route: Route
    data: Data
    summary: Summary
    interest: Callable[[Any], Array]  # ψ as a vector
    is_angle: Any = False
    is_hot: bool = True  # whether to compile for longer, and take short cuts, to run faster

    @property
    def problem(self) -> Problem:
        """The model."""
        return self.form.problem

    def summands(self, x: Any) -> Any:
        """Arrays whose total is the log-likelihood."""
        return self.form.summands(x, self.summary)

    def loglik(self, x: Any) -> Array:
        """That total."""
        return total(self.summands(x))

    def slopes(self, x: Array) -> Array:
        """Its gradient in the moving part of the summary, as one vector."""
        moving, fixed = self.summary

        def loglik(moving: Any) -> Array:
            return total(self.form.summands(x, Summary(moving, fixed)))

        return ravel(jax.grad(loglik)(moving))

    def psi(self, x: Array) -> Array:
        """The interest. Of a vector a fit needs one number, and any mixture will do."""
        values = self.interest(x)
        return values[0] if values.size == 1 else jnp.sum(values * np.cos(np.arange(values.size)))

    def precision(self, x: Array, loglik: Array) -> tuple[Array, Array]:
        """The size of the numbers whose rounding limits the loglik, and whether that will do."""
        plain = magnitude_of(jnp, loglik, self.problem.size)
        if not self.form.rewritten:
            return plain, jnp.array(True)
        terms = jnp.sum(jnp.abs(self.slopes(x) * ravel(self.summary.moving)))
        return jnp.maximum(plain, terms), terms <= _MOST_CANCELLATION * plain


def _separated(problem: Problem) -> Form:
    theta = problem.layout.shapes
    data = problem.shapes
    closed = jax.make_jaxpr(lambda t, d: total(problem.summands_at(t, d)))(theta, data)
    if (
        holds_tracers(closed)
        or problem.model._evaluations() > 1
        or problem.operations & ONE_WAY
        or sum(1 for _ in equations_of(closed)) > _MOST_OPERATIONS
    ):
        return problem.cached(Form)

    def inputs(tree: Any, source: Source) -> list[Node]:
        return [Node(None, (), leaf.shape, source, leaf.dtype) for leaf in jax.tree.leaves(tree)]

    parameters = inputs(theta, Source.THETA)
    observed = inputs(data.y, Source.DATA | Source.Y | Source.SMOOTHLY_Y) + inputs(
        data[1:], Source.DATA
    )
    (result,) = Expander().run(closed, list(map(Value, parameters + observed)))
    if not result.node.has_theta:
        return problem.cached(Form)
    rewritten = _Separated(problem, parameters, observed, result.node)
    return rewritten if rewritten.sums else problem.cached(Form)


def form_of(problem: Problem, *, plain: bool = False) -> Form:
    """The quickest form of a problem's log-likelihood, or the ``plain`` one."""
    try:
        return problem.cached(Form if plain else _separated)
    except Exception:  # a rewrite that meets something it does not know is left out
        return problem.cached(Form)
