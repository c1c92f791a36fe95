"""From a job to its `Study`: the options, the pilot, the checkpoint and the tasks."""

import math
import time
from collections.abc import Generator
from contextlib import closing, nullcontext
from typing import Any, NamedTuple

import numpy as np

from .._base.cautions import warn
from .._base.errors import ArgumentError
from .._base.limits import MOST_KEPT_DRAWS, MOST_REPLICATIONS
from .._base.methods import AUTO, RSTAR_OR_R, STUDIED
from .._base.options import probability, whole_number
from .._runtime.progress import progress_of, stop_clock
from . import dispatch, pilot
from .checkpoint import OLD_AUTO, Checkpoint
from .design import Job
from .fused import what_runs
from .identity import describe
from .joint_study import JointStudy
from .question import checked_methods
from .replicate import capacity
from .study import Study
from .tally import Tally, add, empty_tally

_SEARCHES = ("auto", "local", "global")
_KERNELS = ("auto", "stepwise", "fused")
_SECONDS_BETWEEN_SAVES, _SHARE_SAVING = 2.0, 0.05
# A study that did not ask for "auto" spends a minute or two on its integrals. It stretches that
# if the row would have too few samples.
_MOST_INTEGRALS, _STRETCH, _ENOUGH_WITH_AUTO = 10_000, 4, 1000


class Options(NamedTuple):
    """Those of `simulate` that say how to study a design."""

    replications: int
    seed: int = 0
    methods: Any = STUDIED
    executor: Any = None
    checkpoint: Any = None
    lengths: Any = ()
    search: str = "auto"
    progress: bool = True
    kernel: str = "auto"
    keep: bool = False

    def checked(self) -> "Options":
        """All but the methods, which depend on the interest."""
        if not self.progress:
            stop_clock()
        total = whole_number(self.replications, "replications", most=MOST_REPLICATIONS)
        seed = whole_number(self.seed, "seed", least=0)
        if self.search not in _SEARCHES:
            raise ArgumentError(f"`search` must be one of {_SEARCHES}, not {self.search!r}.")
        if self.kernel not in _KERNELS:
            raise ArgumentError(f"`kernel` must be one of {_KERNELS}, not {self.kernel!r}.")
        dispatch.require_executor(self.executor)
        levels = tuple(probability(level, "lengths") for level in np.ravel(self.lengths).tolist())
        return self._replace(replications=total, seed=seed, lengths=levels)


def _auto_until(job: Job, total: int) -> int | None:
    """A round number, so that it hardly depends on the pilot's luck."""
    affordable = _MOST_INTEGRALS / max(job.integrals, 1e-9)
    if total <= (affordable := max(affordable, min(_STRETCH * affordable, _ENOUGH_WITH_AUTO), 1)):
        return None
    unit = 10 ** math.floor(math.log10(affordable))
    return int(max(digit * unit for digit in (1, 2, 5) if digit * unit <= affordable))


def _tasks(job: Job, tally: Tally, total: int, executor: Any) -> Generator[Tally, None, None]:
    begin = tally.replications
    if begin < (middle := tally.auto_until or total):
        yield from dispatch.tallies(job, begin, middle, capacity(job), executor)
    if middle < total:
        plan = job.plan and job.plan._replace(probes=np.array(False))
        job = job._replace(plan=plan, has_auto=False, integrals=0.0)
        yield from dispatch.tallies(job, max(begin, middle), total, capacity(job), executor)


def _run(job: Job, tally: Tally, options: Options, store: Checkpoint | None) -> Tally:
    """Add the remaining replications of a planned job to its tally."""
    total, due = options.replications, -np.inf
    tasks = _tasks(job, tally, total, options.executor)
    with progress_of(tally.replications, total, options.progress) as advance, closing(tasks):
        try:
            for part in tasks:
                tally = add(tally, part)
                advance(part.replications)
                if store and (began := time.monotonic()) > due:
                    store.save(tally)
                    spent = time.monotonic() - began
                    due = began + max(_SECONDS_BETWEEN_SAVES, spent / _SHARE_SAVING)
        finally:
            if store and tally.replications:
                store.save(tally)
    return tally


def _finished(
    job: Job, start: np.ndarray, options: Options, tally: Tally | None, store: Any
) -> Study:
    """Plan a job, and run what is left of it."""
    design, total = job.design, options.replications
    tally = tally or empty_tally(len(design.methods), len(job.levels))
    if OLD_AUTO in tally.cautions:
        methods = tuple(RSTAR_OR_R if own == AUTO else own for own in design.methods)
        job = job._replace(design=design._replace(methods=methods))
    if tally.replications < total:
        if design.uses_likelihood:
            job = pilot.planned(job, start, total, options.search, options.kernel)
        if options.kernel == "fused" and job.plan is None:
            reason = job.declined or "no method needs the likelihood"
            warn(f"The stepwise kernel runs this study in place of the fused one: {reason}.")
        if options.methods is STUDIED and not tally.replications:
            tally = tally._replace(auto_until=_auto_until(job, total))
        ran, rewrites = what_runs(job)
        tally = _run(job, tally._replace(kernel=ran, rewrites=rewrites), options, store)
    return (JointStudy if job.inputs.value.ndim else Study)(tally, job._replace(design=design))


def studied(job: Job, truth: Any, x: np.ndarray, options: Options) -> Study:
    """A user's study of a job that has no methods yet. ``x`` is near its estimates."""
    if (is_joint := job.inputs.value.ndim > 0) and options.lengths:
        raise ArgumentError("`lengths` is for a scalar interest.")
    methods, start = checked_methods(options.methods, is_joint), np.where(np.isinf(x), 0.0, x)
    if options.keep and options.replications > (most := MOST_KEPT_DRAWS // (len(methods) + 3)):
        raise ArgumentError(f"With these methods, `keep` is for up to {most:,} replications.")
    store = None if options.checkpoint is None else Checkpoint(options.checkpoint)
    with store.locked() if store else nullcontext():
        if store and options.methods is STUDIED and store.is_old_with(methods[:-1]):
            methods = methods[:-1]  # the default before "auto" joined it
        design = job.design._replace(methods=methods)
        job, tally = job._replace(design=design, levels=options.lengths, keep=options.keep), None
        if store:
            total = options.replications
            tally = store.load(describe(job, truth, start, options.seed, total, options.search))
        if tally:  # it goes on as it began
            if options.keep and tally.rows is None:
                warn("The checkpoint was begun without `keep`, so no replications are kept.")
            job = job._replace(keep=tally.rows is not None)
        return _finished(job, start, options, tally, store)
