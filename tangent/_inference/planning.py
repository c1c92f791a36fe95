"""Studies of a fit's own design."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import ArgumentError, ConvergenceError, ModelError, TangentError, TangentWarning
from .._base.methods import AUTO, Bootstrap, Method
from .._model.params import Layout, flatten
from .._simulation.question import question_of
from .._simulation.replications import job_at
from .._simulation.running import Options, studied
from .._simulation.study import Study
from .._stepwise.batch import Batch
from .questions import Questions


def options_of(
    questions: Questions | None, replications: int, seed: int, methods: Any, others: dict[str, Any]
) -> Options:
    """With the plug-in methods of some ``questions`` by name, and their default as ``"auto"``."""
    for name in others.keys() - Options._fields:
        raise ArgumentError(
            f"A fit's study has no option {name!r}; it takes {Options._fields[3:]}."
        )
    known: dict[Any, Any] = dict(questions.plug_ins) if questions else {}
    if questions and questions.default != AUTO:
        known[AUTO] = replace(known[questions.default], name=AUTO)
    listed = [methods] if isinstance(methods, str | Method | Bootstrap) else methods
    if any(method in known for method in listed):
        methods = [known.get(method, method) for method in listed]
    return Options(replications, seed, methods, **others).checked()


def _with_truth(batch: Batch, x: np.ndarray, truth: Any) -> tuple[np.ndarray, np.ndarray]:
    """``x`` with some parameters or entries changed, and which coordinates those have."""
    layout, is_given = batch.problem.layout, np.zeros(x.size, bool)
    if not isinstance(truth, Mapping):
        raise ModelError(f"`truth` must be a dict of some of the parameters, not {truth!r}.")
    given = {".".join(path): own for path, own in flatten(truth)}
    fitted, neutral = (dict(flatten(layout.theta(at, np))) for at in (x, np.zeros(x.size)))
    theta, first = dict[str, Any](), 0
    for path, within in flatten(batch.problem.model.params):
        name, entries = ".".join(path), layout.entries[first : first + math.prod(within.shape)]
        is_changed = not given.keys().isdisjoint([name, *entries])
        # An estimate at an end may not survive the way there and back, so it keeps its place in x.
        own = given.pop(name, fitted[path] if is_changed else neutral[path])
        for entry in given.keys() & entries:
            own = np.array(np.broadcast_to(own, within.shape), float)
            own.flat[entries.index(entry)] = given.pop(entry)
        is_given[layout.source_of(first)[1]], first = is_changed, first + len(entries)
        group = theta
        for step in path[:-1]:
            group = group.setdefault(step, {})
        group[path[-1]] = own
    for name in given.keys() - map(".".join, fitted):
        choices = [layout.entries[place] for place in layout.estimated()]
        raise ModelError(f"`truth` names {name!r}, which is no parameter; choose from {choices}.")
    return np.where(is_given, layout.checked_vector(theta, "`truth`", closed=True), x), is_given


def _estimates(batch: Batch) -> np.ndarray:
    """One at a finite end is there exactly. For an infinite one, a large value stands in."""
    layout, x, ends = batch.problem.layout, batch.maxima.x[0], batch.maxima.parameters()[0]
    return np.where(np.isfinite(layout.natural(ends, np)) & layout.bounded, ends, x)


def _resolved(layout: Layout, infer: Callable[..., Any], name: str) -> tuple[Any, Questions | None]:
    """What the fit's own `infer` takes a name for, such as a formula's term; and its methods."""
    try:
        with warnings.catch_warnings(action="ignore", category=TangentWarning):
            found = infer(name)
    except TangentError:  # the study may still have a meaning, or says why not
        return name, None
    estimand = found._batch.estimand
    if not estimand.is_named:
        return estimand.function, None
    names = [layout.entries[place] for place in np.ravel(estimand.member)]
    return names if len(names) > 1 else names[0], getattr(found, "_questions", None)


def study_like(
    batch: Batch, infer: Callable[..., Any], interest: Any, truth: Any, value: Any, *arguments: Any
) -> Study:
    """`Fit.simulate`. The ``arguments`` are those of `options_of`."""
    layout, questions = batch.problem.layout, None
    if isinstance(interest, str):
        interest, questions = _resolved(layout, infer, interest)
    options = options_of(questions, *arguments)
    x, is_given = _with_truth(batch, _estimates(batch), {} if truth is None else truth)
    estimand, value, true_value = question_of(layout, interest, x, value)
    is_endless = (batch.maxima.ends[0] != 0) & np.isfinite(x)
    stands_in = is_endless.any() and not is_given[is_endless].any()
    if stands_in and Batch(batch.maxima, estimand).runs.any():
        raise ConvergenceError(
            "The estimate of the interest is infinite, so there is no truth to simulate at. "
            f"Give `truth` finite values of {layout.listed(is_endless)}."
        )
    job = job_at(batch, x, value, options.seed)
    job = job._replace(design=job.design._replace(estimand=estimand), true_value=true_value)
    return studied(job, layout.theta(x, np), x, options)
