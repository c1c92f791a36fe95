"""`simulate`: from a model and a truth to a `Study`."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.methods import STUDIED, Bootstrap, Method
from .._base.options import sample_size
from .._model.admission import settled
from .._model.data import Call, clean_covariates, take
from .._model.frozen import frozen
from .._model.labels import aligned
from .._model.model import Interest, Model
from .._model.params import Theta
from .._model.problem import require_model
from .._model.sampler import Size, key_shape, seed_words
from .._runtime.scope import in_float64
from .._tracing.traced import trailing
from .design import Design, Inputs, Job
from .drawing import as_it_stands, draw, state_of
from .question import question_of
from .replications import sampler_of
from .running import Options, studied
from .study import Study


def _as_source(model: Model, n: Size, covariates: Any) -> Model:
    return frozen(model, Call(None, covariates, (n,)))


def _other_source(generator: Any, model: Model, truth: Any, n: Size, covariates: Any) -> Any:
    """A generator as it stands, and its state."""
    if isinstance(generator, Model):
        source = _as_source(settled(generator, covariates), n, covariates)
        return source, state_of(source, truth, n, covariates)
    state = state_of(generator, truth, n, covariates)
    return as_it_stands(generator, model, state, n, covariates), state


@in_float64
def simulate(
    model: Model,
    truth: Theta,
    interest: Interest | Sequence[str],
    *,
    n: int | Sequence[int],
    replications: int,
    seed: int,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    covariates: Any = None,
    methods: Sequence[str | Method | Bootstrap] = STUDIED,
    generator: Model | Callable[..., Any] | None = None,
    value: Any = None,
    lengths: float | Sequence[float] = (),
    search: str = "auto",
    progress: bool = True,
    kernel: str = "auto",
    keep: bool = False,
) -> Study:
    """Draw many data sets, analyse each, and tally how the methods behave.

    A replication's draws depend only on ``seed`` and its index, so the tallies are the same on
    any number of cores, devices or machines. Memory does not grow with ``replications``, unless
    they are kept.

    Parameters
    ----------
    model, interest, covariates
        As in `infer`. A vector interest, as in `joint_test`, studies that test.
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
        Names of likelihood methods, `Method` objects and `Bootstrap` objects. All see the same
        draws. ``"auto"`` is the default of `infer`. Where that is slow, a long study gives it
        only the first replications, unless it is named here.
    generator
        Another `Model`, or a function ``sample(key, truth, n)``, to draw from instead.
    value
        The value to test: by default the interest at ``truth``. At a false value,
        `Study.rejection_rate` is the power. It is required with a ``generator``.
    lengths
        Confidence levels at which to find every interval, for `Study.length`. This takes
        some four times as long as coverage alone.
    search
        ``"global"`` searches every replication for the highest maximum, as `infer` does.
        ``"local"`` makes one ascent, and searches only if that fails. ``"auto"`` is global if
        the two differ in more than 1 in 1,000 of a pilot run.
    progress
        Show a progress bar once a run has taken five seconds; in a log, a line each minute.
    kernel
        ``"stepwise"`` compiles little, and suits a small study. ``"fused"`` compiles for some
        seconds, and then runs many times faster. By default the size of the study decides. Both
        see the same draws, and a checkpoint resumes in either. `Study.kernel` says which ran, and
        a warning says why if ``"fused"`` was asked for and could not.
    keep
        Keep each replication's results, for `Study.to_frame`.

    Returns
    -------
    Study
        Its methods give coverage, tail errors, power, lengths and bias. For a vector interest it
        is a `JointStudy`.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import exponential
    >>> truth = {"rate": 1.0}
    >>> study = tg.simulate(exponential.model, truth, "rate", n=3, replications=4000, seed=0)
    >>> round(study.coverage(0.9).loc["rstar", "coverage"].item(), 1)
    0.9
    """
    layout, size = require_model(model), sample_size(n)
    options = Options(
        replications, seed, methods, executor, checkpoint, lengths, search, progress, kernel, keep
    ).checked()
    covariates = clean_covariates(
        aligned(None, covariates, getattr(model._grouping(), "index", None))[1]
    )
    given = settled(model, covariates)
    if generator is None or generator is model:
        x = layout.checked_vector(truth, "`truth`", closed=True)
        model = source = _as_source(given, size, covariates)
        state = state_of(source, truth, size, covariates)
    else:
        x, (source, state) = None, _other_source(generator, given, truth, size, covariates)
        y = jax.eval_shape(partial(draw, source, n=size), key_shape(), state, covariates=covariates)
        model = frozen(given, Call(y, covariates, (size,)))
    estimand, value, true_value = question_of(require_model(model), interest, x, value)
    inputs = Inputs(seed_words(options.seed), state, covariates, value)
    job = Job(Design(model, estimand, source, size, ()), inputs, (), true_value=true_value)
    if given.validate is not None:
        given.validate(take(sampler_of(job)(inputs, np.arange(1)), 0), *trailing(covariates))
    return studied(job, truth, np.zeros(layout.size) if x is None else x, options)
