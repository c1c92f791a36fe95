"""`simulate`: from a model and a truth to a `Study`."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, nullcontext
from typing import Any

import jax
import numpy as np

from .._base.errors import ArgumentError, ModelError
from .._base.methods import AUTO, LIKELIHOOD_METHODS, Method, unknown_method
from .._base.options import finite_values, probability, sample_size, whole_number
from .._display.progress import progress_of
from .._model.data import Data, as_arrays, clean_covariates, require_finite, take
from .._model.memory import interest_of, memory_of
from .._model.model import Interest, Model
from .._model.params import Layout, Theta
from .._model.problem import Problem, require_model
from .._model.sampler import size_argument
from .._model.streams import seed_words
from .._model.tracing import trailing
from .._runtime.scope import in_float64
from . import dispatch, pilot
from .checkpoint import Checkpoint
from .design import Design, Inputs, Job
from .identity import describe
from .inversion import quantile_table
from .runner import runner_for
from .study import Study
from .tally import Tally, add, empty_tally

_SEARCHES = ("auto", "local", "global")
_SECONDS_BETWEEN_SAVES = 2.0


def _checked_methods(methods: Sequence[str | Method]) -> tuple[str | Method, ...]:
    methods = (methods,) if isinstance(methods, str | Method) else tuple(methods)
    for method in methods:
        if not isinstance(method, Method) and method not in (*LIKELIHOOD_METHODS, AUTO):
            raise unknown_method(method, (*LIKELIHOOD_METHODS, AUTO, "a tangent.Method"))
    if not methods or len({getattr(m, "name", m) for m in methods}) < len(methods):
        raise ArgumentError("`methods` must list one or more methods, each once.")
    return methods


def _state_at(model: Model, x: np.ndarray, n: Any, covariates: Any) -> Any:
    if model.sample is None:
        return quantile_table(model, x, n, covariates)
    return jax.tree.map(np.asarray, require_model(model).theta(x, np))


def sampler_state(generator: Any, truth: Any, n: Any, covariates: Any) -> Any:
    """The checked parameters for a sampler, or the table of a derived one."""
    if isinstance(generator, Model):
        x = require_model(generator).checked_vector(truth, "`truth`", closed=True)
        return _state_at(generator, x, n, covariates)
    if not callable(generator) or not isinstance(truth, Mapping):
        raise ModelError("`generator` must be a Model or a sampler, and `truth` a dict for it.")
    state = as_arrays(truth, "truth")
    require_finite(state, "truth")
    return state


def _tested_value(layout: Layout, function: Any, position: Any, x: Any, value: Any) -> np.ndarray:
    if value is None:
        if x is None:
            raise ArgumentError("With a `generator`, give `value`: the interest's true value.")
        value = (
            layout.natural(x, np)[position] if function is None else function(layout.theta(x, np))
        )
        if np.size(value) != 1 or not np.isfinite(value).all():
            raise ModelError(f"`interest` must give one finite number at the truth, not {value}.")
    if np.size(value) != 1:
        raise ArgumentError("`value` must be one number.")
    return finite_values(value).reshape(())


def run(
    job: Job, tally: Tally, total: int, executor: Any = None, store: Any = None, shown: bool = False
) -> Tally:
    """Add the remaining replications of a planned job to its tally."""
    tasks = dispatch.tallies(job, tally.replications, total, runner_for(job).capacity, executor)
    saved = -np.inf
    with progress_of(tally.replications, total, shown) as advance, closing(tasks):
        try:
            for part in tasks:
                tally = add(tally, part)
                advance(part.replications)
                if store and time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
                    store.save(tally)
                    saved = time.monotonic()
        finally:
            if store and tally.replications:
                store.save(tally)
    return tally


def job_at(problem: Problem, data: Data, x: np.ndarray, value: Any, seed: int, methods: Any) -> Job:
    """A study of data sets like one that has been fitted, drawn at ``x``."""
    model, n = problem.model, problem.kept(size_argument)
    state = _state_at(model, x, n, data.covariates)
    words = seed_words(whole_number(seed, "seed", least=0))
    inputs = Inputs(words, state, data.covariates, data.position, np.array(value, float))
    inputs = jax.tree.map(np.asarray, inputs)
    design = Design(model, problem.interest, model, n, _checked_methods(methods))
    return Job(design, inputs, (), route=problem.given_route)


def study_of(
    job: Job, start: np.ndarray, total: int, search: str = "auto", **options: Any
) -> Study:
    """Plan a job, and run what is left of it."""
    store = options.get("store")
    tally = (store and store.load()) or empty_tally(len(job.design.methods), len(job.levels))
    if tally.replications < total:
        job = pilot.planned(job, start, total, search) if job.design.uses_likelihood else job
        tally = run(job, tally, total, **options)
    return Study(tally, job.design.names, job.levels, job.design.n, float(job.inputs.value))


@in_float64
def simulate(
    model: Model,
    truth: Theta,
    interest: Interest,
    *,
    n: int | Sequence[int],
    replications: int,
    seed: int,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    covariates: Any = None,
    methods: Sequence[str | Method] = LIKELIHOOD_METHODS,
    generator: Model | Callable[..., Any] | None = None,
    value: float | None = None,
    lengths: float | Sequence[float] = (),
    search: str = "auto",
    progress: bool = True,
) -> Study:
    """Draw many data sets, analyse each, and tally how the methods behave.

    A replication's draws depend only on ``seed`` and its index, so the tallies are the same on
    any number of cores, devices or machines. Memory does not grow with ``replications``.

    Parameters
    ----------
    model, interest, covariates
        As in `infer`.
    truth
        The parameters to draw at.
    n
        The sample size, passed to the sampler; a tuple for several samples.
    replications, seed
        How many data sets, and which.
    executor
        A Dask ``Client`` or a ``concurrent.futures.Executor``. By default all local cores or
        devices are used.
    checkpoint
        A file to save progress in. The same call resumes from it.
    methods
        Names of likelihood methods, and `Method` objects. All see the same draws. ``"auto"`` is
        the default of `infer`: r* where it is defined, and otherwise r.
    generator
        Another `Model`, or a function ``sample(key, truth, n)``, to draw from instead.
    value
        The value to test: by default the interest at ``truth``. At a false value,
        `Study.rejection_rate` is the power. It is required with a ``generator``.
    lengths
        Confidence levels at which to find every interval, for `Study.length`. This is some
        ten times slower than coverage alone.
    search
        ``"global"`` searches every replication for the highest maximum, as `infer` does.
        ``"local"`` makes one ascent, and searches only if that fails. ``"auto"`` is global if
        the two differ in more than 1 in 1,000 of a pilot run.
    progress
        Show a progress bar once a run has taken five seconds; in a log, a line each minute.
    """
    layout, size = require_model(model), sample_size(n)
    total = whole_number(replications, "replications", most=2**32)
    seed = whole_number(seed, "seed", least=0)
    if search not in _SEARCHES:
        raise ArgumentError(f"`search` must be one of {_SEARCHES}, not {search!r}.")
    dispatch.require_executor(executor)
    covariates = clean_covariates(covariates)
    source = model if generator is None else generator
    x = layout.checked_vector(truth, "`truth`", closed=True) if source is model else None
    function, position = interest_of(model, interest)
    state = sampler_state(source, truth, size, covariates)
    inputs = Inputs(
        seed_words(seed),
        state,
        covariates,
        position,
        _tested_value(layout, function, position, x, value),
    )
    if not isinstance(source, Model):
        source = memory_of(model).current(source, "sample")
    levels = tuple(probability(level, "lengths") for level in np.ravel(lengths).tolist())
    job = Job(Design(model, function, source, size, _checked_methods(methods)), inputs, levels)
    start = np.zeros(layout.size) if x is None else np.where(np.isinf(x), 0.0, x)
    if model.validate is not None:
        model.validate(take(runner_for(job).data(inputs, np.arange(1)).y, 0), *trailing(covariates))
    store = None
    if checkpoint is not None:
        store = Checkpoint(checkpoint, describe(job, truth, start, seed, total, search))
    with store.locked() if store else nullcontext():
        return study_of(job, start, total, search, executor=executor, store=store, shown=progress)
