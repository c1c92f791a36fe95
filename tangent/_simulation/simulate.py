"""`simulate`: from a model and a truth to a `Study`."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from .._data import as_arrays, clean_covariates, require_finite
from .._errors import ArgumentError, ModelError
from .._kernel.tails import LIKELIHOOD_METHODS
from .._methods import Method, unknown_method
from .._model import Interest, Model
from .._options import finite_values, probability, sample_size, whole_number
from .._params import Layout, Theta
from .._precision import in_float64
from .._problem import position_of, require_model
from .._tracing import explained
from . import dispatch, pilot
from .checkpoint import Checkpoint, describe
from .design import Design, Inputs, Job, runner_for
from .inversion import quantile_table
from .study import Study
from .tally import Tally, add, empty_tally

_SEARCHES = ("auto", "local", "global")
_SECONDS_BETWEEN_SAVES = 2.0
_SECONDS_BEFORE_PROGRESS = 5.0


def _checked_methods(methods: Sequence[str | Method]) -> tuple[str | Method, ...]:
    methods = (methods,) if isinstance(methods, str | Method) else tuple(methods)
    for method in methods:
        if not isinstance(method, Method) and method not in LIKELIHOOD_METHODS:
            raise unknown_method(method, (*LIKELIHOOD_METHODS, "a tangent.Method"))
    if not methods or len({getattr(m, "name", m) for m in methods}) < len(methods):
        raise ArgumentError("`methods` must list one or more methods, each once.")
    return methods


def sampler_state(generator: Any, truth: Any, n: Any, covariates: Any) -> Any:
    """The checked parameters for a sampler, or the table of a derived one."""
    if isinstance(generator, Model):
        layout = Layout(generator.params)
        x = layout.checked_vector(truth, "`truth`")
        if generator.sample is None:
            return quantile_table(generator, x, n, covariates)
        return jax.tree.map(np.asarray, layout.theta(x, np))
    if not callable(generator) or not isinstance(truth, Mapping):
        raise ModelError("`generator` must be a Model or a sampler, and `truth` a dict for it.")
    state = as_arrays(truth, "truth")
    require_finite(state, "truth")
    return state


def _tested_value(model: Model, interest: Interest, x: np.ndarray | None, value: Any) -> np.ndarray:
    if value is None:
        if x is None:
            raise ArgumentError("With a `generator`, give `value`: the interest's true value.")
        layout = Layout(model.params)
        if isinstance(interest, str):
            value = layout.natural(x, np)[layout.position(interest)]
        else:
            with explained("interest"):
                value = interest(layout.theta(x))
        if np.size(value) != 1 or not np.isfinite(value).all():
            raise ModelError(f"`interest` must give one finite number at the truth, not {value}.")
    if np.size(value) != 1:
        raise ArgumentError("`value` must be one number.")
    return finite_values(value).reshape(())


def _run(job: Job, tally: Tally, total: int, executor: Any, store: Any, progress: bool) -> Tally:
    bar = tqdm(
        total=total,
        initial=tally.replications,
        unit=" samples",
        unit_scale=True,
        delay=_SECONDS_BEFORE_PROGRESS,
        leave=False,
        disable=not progress,
    )
    tasks = dispatch.tallies(job, tally.replications, total, runner_for(job).capacity, executor)
    saved = -np.inf
    with bar, closing(tasks):
        try:
            for part in tasks:
                tally = add(tally, part)
                bar.update(part.replications)
                if store and time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
                    store.save(tally)
                    saved = time.monotonic()
        finally:
            if store and tally.replications:
                store.save(tally)
    return tally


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
        Names of likelihood methods, and `Method` objects. All see the same draws.
    generator
        Another `Model`, or a function ``sample(key, truth, n)``, to draw from instead.
    value
        The value to test: by default the interest at ``truth``. At a false value,
        `Study.rejection_rate` is the power. It is required with a ``generator``.
    lengths
        Confidence levels at which to find every interval, for `Study.length`. This is some
        hundred times slower than coverage alone.
    search
        ``"global"`` searches every replication for the highest maximum, as `infer` does.
        ``"local"`` makes one ascent, and searches only if that fails. ``"auto"`` is global if
        the two differ in more than 1 in 1,000 of a pilot run.
    progress
        Show a progress bar once a run has taken five seconds.
    """
    layout, size = require_model(model), sample_size(n)
    total = whole_number(replications, "replications", most=2**32)
    seed = whole_number(seed, "seed", least=0)
    if search not in _SEARCHES:
        raise ArgumentError(f"`search` must be one of {_SEARCHES}, not {search!r}.")
    dispatch.require_executor(executor)
    source = model if generator is None else generator
    covariates = clean_covariates(covariates)
    x = layout.checked_vector(truth, "`truth`") if source is model else None
    position = position_of(model, interest)
    function = None if isinstance(interest, str) else interest
    inputs = Inputs(
        key=np.array(divmod(seed, 2**32), np.uint32),
        truth=sampler_state(source, truth, size, covariates),
        covariates=covariates,
        position=position,
        value=_tested_value(model, interest, x, value),
        start=np.zeros(layout.size) if x is None else x,
        exponential=np.array(False),
    )
    levels = tuple(probability(level, "lengths") for level in np.ravel(lengths).tolist())
    job = Job(Design(model, function, source, size, _checked_methods(methods)), inputs, levels)
    store = None
    if checkpoint is not None:
        store = Checkpoint(checkpoint, describe(job, truth, seed, total, search))
    tally = (store and store.load()) or empty_tally(len(job.design.methods), len(levels))
    if tally.replications < total:
        job = pilot.plan(job, total, search) if job.design.uses_likelihood else job
        tally = _run(job, tally, total, executor, store, progress)
    return Study(tally, job.design.names, levels, size, float(inputs.value))
