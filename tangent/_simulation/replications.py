"""The data sets of a study, and their analysis by the stepwise kernel."""

from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.options import whole_number
from .._method.routes import GROUPS, NONE, Route, best_route, groups
from .._method.rstar import Deviates
from .._model.data import MANY_FITS, Data, Datasets, require_enough, shape_key, shapes_from
from .._model.frequencies import to_simulate
from .._model.frozen import require_unchanged
from .._model.problem import Problem, bind
from .._model.programs import programs_of
from .._model.sampler import key_from, seed_words, size_argument
from .._runtime.rows import UNBATCHABLE, RowProgram
from .._stepwise.batch import Batch
from .._stepwise.joint import joint_deviates
from .._stepwise.likelihood import Likelihood
from .._stepwise.maxima import Maxima
from .._stepwise.padding import unpadded
from .._stepwise.path import path_of
from .._tracing.jaxprs import primitives_of
from .design import Design, Inputs, Job
from .drawing import draw, state_at

_VALUES_PER_TASK, _FEWEST, _MOST = 2**22, 128, 8192


class Sampler:
    """The data of a replication depend only on the seed and its index."""

    def __init__(self, model: Any, generator: Any, n: Any, key: Any) -> None:
        self._generator, self._n, shapes = generator, n, shapes_from(key)
        self._traced = jax.jit(self.sample)
        traced = self._traced.trace(shapes, np.uint32(0))
        y = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), traced.out_info)
        require_enough(y, programs_of(model).layout.size)
        self.problem: Problem = bind(model, Data(y, shapes.covariates))
        self.operations = primitives_of(traced.jaxpr)
        self.batchable = not self.operations & UNBATCHABLE
        self._program = RowProgram(self._traced, self.problem.size, use=None)

    def sample(self, inputs: Inputs, index: Any) -> Any:
        """One data set, in traced code."""
        key = jax.random.fold_in(key_from(inputs.key), index)
        return draw(self._generator, key, inputs.truth, self._n, inputs.covariates)

    def __call__(self, inputs: Inputs, indices: np.ndarray) -> Any:
        """The y of these replications, along a first axis."""
        return self._program(inputs._replace(value=None), indices.astype(np.uint32), load=MANY_FITS)


def sampler_for(model: Any, generator: Any, n: Any, inputs: Inputs) -> Sampler:
    """Shared by all who draw alike."""
    key = shape_key(inputs._replace(value=None))
    return programs_of(model).cached(Sampler, model, generator, n, key)


def sampler_of(job: Job) -> Sampler:
    """That of a job."""
    return sampler_for(job.design.model, job.design.generator, job.design.n, job.inputs)


def data_to_simulate(batch: Batch, row: int = 0) -> Data:
    """Those of a row, in the shape that its model draws them."""
    return to_simulate(unpadded(batch.likelihood.datasets.one(int(batch.sets[row]))))


def job_at(
    batch: Batch, x: np.ndarray, value: Any, seed: int, methods: Any = (), row: int = 0
) -> Job:
    """A study of data sets like one that has been fitted, drawn at ``x``."""
    model, data = batch.problem.model, data_to_simulate(batch, row)
    require_unchanged(model)
    n = bind(model, data).cached(size_argument)
    state = state_at(model, x, n, data.covariates, data.y)
    words = seed_words(whole_number(seed, "seed", least=0))
    inputs = jax.tree.map(np.asarray, Inputs(words, state, data.covariates, np.array(value, float)))
    design = Design(model, batch.estimand, model, n, tuple(methods))
    return Job(design, inputs, (), route=batch.route)


def route_of(job: Job) -> Route:
    """The source of φ."""
    # A pivot costs little, so studies of any likelihood methods share its code.
    if not job.design.uses_phi and not (job.design.uses_likelihood and job.design.model.pivot):
        return NONE
    return job.route or best_route(sampler_of(job).problem)


def capacity_of(job: Job) -> int:
    """How many replications the stepwise kernel takes at a time."""
    problem = sampler_of(job).problem
    stored = groups.table_size(problem) if route_of(job) is GROUPS else 0
    return int(np.clip(_VALUES_PER_TASK // (problem.work + stored), _FEWEST, _MOST))


def likelihood_of(job: Job, y: Any) -> Likelihood:
    """That of these data sets."""
    datasets = Datasets(Data(y, job.inputs.covariates), shared=True, load=job.load)
    return Likelihood(bind(job.design.model, datasets.one()), datasets, route_of(job))


def maxima_of(job: Job, y: Any, *, local: bool = False, near: np.ndarray | None = None) -> Maxima:
    """These data sets, each by the full search or, if ``local``, first by one ascent."""
    likelihood = likelihood_of(job, y)
    if not local or job.start is None:
        return Maxima(likelihood, near=near)
    if callable(job.design.model.start):
        starts = likelihood.starts(np.arange(likelihood.size))
    else:
        starts = np.tile(job.start, (likelihood.size, 1))
    return Maxima(likelihood, starts)


def fitted(job: Job, y: Any, *, local: bool = False) -> Batch:
    """The same, with the study's interest."""
    return Batch(maxima_of(job, y, local=local), job.design.estimand)


def tested(batch: Batch, job: Job) -> Deviates:
    """The statistics at the study's value."""
    values = np.broadcast_to(job.inputs.value, (len(batch.rows), *job.inputs.value.shape))
    find = partial(joint_deviates, batch) if batch.is_joint else path_of(batch).at
    return find(batch.rows, values)
