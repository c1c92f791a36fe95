"""What a study draws and analyses, and the compiled code for it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._compile import Program, Style, over_rows, rows_per_call
from .._data import Data, require_enough, shape_key, shapes_from
from .._kernel.fit import local_fit
from .._kernel.root import Root, local_root
from .._methods import Method
from .._model import Model
from .._params import Layout, real
from .._problem import bind
from .._sampler import Size, call_sampler
from .inversion import draw_from_table

_VALUES_PER_TASK = 2**19


class Design(NamedTuple):
    """The parts of a study that are code. Changing one means compiling again."""

    model: Model
    interest: Callable[..., Any] | None
    generator: Model | Callable[..., Any]
    n: Size
    methods: tuple[str | Method, ...]

    @property
    def names(self) -> list[str]:
        """Of the methods."""
        return [m if isinstance(m, str) else m.name for m in self.methods]

    @property
    def uses_likelihood(self) -> bool:
        """Whether any method needs the model to be fitted."""
        return any(isinstance(method, str) for method in self.methods)


class Inputs(NamedTuple):
    """The parts that are numbers."""

    key: Any
    truth: Any  # theta for the sampler, or the quantile table of a derived one
    covariates: Any
    position: np.ndarray | None
    value: Any
    start: Any
    exponential: Any  # whether the model is a full exponential family


class Job(NamedTuple):
    """All that a worker needs."""

    design: Design
    inputs: Inputs
    levels: tuple[float, ...]  # at which to find intervals, for their lengths
    thorough: bool = False  # search for the highest maximum in every replication
    simulated: bool = False  # take Skovgaard's route


class Runner:
    """Compiled functions of the replication's index."""

    def __init__(self, design: Design, shapes: Inputs, simulated: bool) -> None:
        self._design = design
        y = jax.eval_shape(self._draw, shapes, np.uint32(0))
        require_enough(y, Layout(design.model.params).size)
        data = Data(y, shapes.covariates, shapes.position)
        self.problem = bind(design.model, design.interest, data, simulated=simulated)
        work = self.problem.work
        extra = {"skovgaard": design.model.skovgaard_draws // 10, "quadrature": 8}
        self.cost = work * (extra.get(self.problem.route, 1) if design.methods else 1)
        self.capacity = rows_per_call(max(self.cost, 16), _VALUES_PER_TASK)
        self._draws = Program(self._draw_all, self.problem.size)
        self._roots = Program(self.local_program, work, hot=True)

    def _draw(self, inputs: Inputs, index: Any) -> Any:
        key = jax.random.fold_in(jax.random.wrap_key_data(inputs.key, impl="threefry2x32"), index)
        source, n = self._design.generator, self._design.n
        if isinstance(source, Model) and source.sample is None:
            return draw_from_table(key, inputs.truth, n, source.support or real())
        sample = source.sample if isinstance(source, Model) else source
        return call_sampler(sample, key, inputs.truth, n, inputs.covariates)

    def _analyse(self, inputs: Inputs, y: Any) -> Root:
        data = Data(y, inputs.covariates, inputs.position)
        fit = local_fit(self.problem, data, inputs.start, inputs.exponential)
        return tallied(local_root(self.problem, data, fit, inputs.value))

    def _draw_all(self, style: Style, inputs: Inputs, indices: Any, count: Any) -> Any:
        return over_rows(self._draw, inputs, jnp.asarray(indices), count, style)

    def local_program(self, style: Style, inputs: Inputs, indices: Any, count: Any) -> Root:
        """Draw and analyse. In one loop, XLA would repeat a draw's last steps at each use."""
        drawn = self._draw_all(style, inputs, indices, count)
        return over_rows(self._analyse, inputs, drawn, count, style)

    def _run(self, program: Program, inputs: Inputs, indices: np.ndarray) -> Any:
        padded = np.zeros(self.capacity, np.uint32)
        padded[: len(indices)] = indices
        return program(inputs, padded, np.int32(len(indices)))

    def data(self, inputs: Inputs, indices: np.ndarray) -> Data:
        """The data sets of at most `capacity` replications."""
        y = jax.tree.map(lambda a: a[: len(indices)], self._run(self._draws, inputs, indices))
        fixed = jax.tree.map(
            lambda a: np.broadcast_to(a, (len(indices), *a.shape)),
            (inputs.covariates, inputs.position),
        )
        return Data(y, *fixed)

    def local_roots(self, inputs: Inputs, indices: np.ndarray) -> Root:
        """Their statistics by one ascent each, in arrays of length `capacity`."""
        return jax.tree.map(np.array, self._run(self._roots, inputs, indices))


def tallied(root: Root) -> Root:
    """Only what a tally needs."""
    return root._replace(nuisance=None, slope=None, x=None)


@lru_cache(maxsize=64)
def _runner(design: Design, key: Any, simulated: bool) -> Runner:
    return Runner(design, shapes_from(key), simulated)


def runner_for(job: Job) -> Runner:
    """The compiled code for a job, shared with every job of the same design and shapes."""
    # Plug-in methods alone need no φ, and Skovgaard's route is the one that asks nothing.
    methods = ("rstar",) if job.design.uses_likelihood else ()
    design = job.design._replace(methods=methods)
    return _runner(design, shape_key(job.inputs), job.simulated or not methods)
