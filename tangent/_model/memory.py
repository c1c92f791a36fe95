"""What is derived from a model once, kept with it, and freed with it."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.errors import ModelError
from .._base.recent import Recent
from .data import shape_key
from .model import Interest, Model
from .params import Layout
from .snapshot import snapshot
from .tracing import Traced, Watched

_MOST_KEPT = 64  # shapes of data, interests and studies, each with its compiled code
_lock = threading.RLock()


class Memory:
    """A model's layout, its functions as they stood at its first use, and its compiled code."""

    def __init__(self, model: Model) -> None:
        self.layout = Layout(model.params)
        self.log_density = Traced(model.log_density, "log_density")
        self.pivot = model.pivot and Traced(model.pivot, "pivot")
        self.sample = model.sample and Traced(model.sample, "sample")
        self.start = snapshot(model.start)
        self.kept = Recent(_MOST_KEPT).get
        self._watched = Recent(_MOST_KEPT).get

    def current(self, function: Callable[..., Any], role: str) -> Traced:
        """An interest or a generator, as it stands now."""
        if isinstance(function, Traced):
            return function
        watched = self._watched(_itself, Watched(function, role))
        return watched.current(self._trace_interest) if role != "sample" else watched.current()

    def settled(self, model: Model, covariates: Any) -> Model:
        """`Model._settled`, once for each form of the covariates."""
        holder = self.kept(_holder, shape_key(covariates))
        if not holder:
            holder.append(model._settled(covariates))
        return holder[0]

    def _trace_interest(self, interest: Traced) -> None:
        interest.trace(jax.eval_shape(self.layout.theta, np.zeros(self.layout.size)))


def _holder(_: Any) -> list[Model]:
    return []


def _itself(watched: Watched) -> Watched:
    return watched


def memory_of(model: Any) -> Memory:
    """That of a model, after checking that it is one."""
    if not isinstance(model, Model):
        raise ModelError(f"The first argument must be a tangent.Model, not {model!r}.")
    if "_memory" not in vars(model):
        with _lock:
            vars(model).setdefault("_memory", Memory(model))
    return vars(model)["_memory"]


def as_first_used(model: Model) -> Model:
    """A model of the functions that this one computes with, to send to another process."""
    memory = memory_of(model)
    functions = {role: getattr(memory, role) for role in ("log_density", "pivot", "sample")}
    return replace(model, start=memory.start, **{k: f and f.function for k, f in functions.items()})


def interest_of(model: Model, interest: Interest) -> tuple[Traced | None, np.ndarray | None]:
    """The interest's function, or its place if it is named. A place is data, so all names share
    compiled code."""
    memory = memory_of(model)
    if isinstance(interest, str):
        return None, np.array(memory.layout.position(interest), np.int32)
    if not callable(interest):
        raise ModelError(f"`interest` must be a name or a function of theta, not {interest!r}.")
    return memory.current(interest, "interest"), None


def _picked(layout: Layout, places: tuple[int, ...], theta: Any) -> Any:
    return layout.flat(theta)[np.array(places)]


def _named(layout: Layout, places: tuple[int, ...]) -> Traced:
    return Traced(partial(_picked, layout, places), "joint")


def joint_interest_of(model: Model, interest: Any) -> tuple[Traced, list[str], np.ndarray | None]:
    """A vector interest's function, a name for each entry, and which of the named entries it
    keeps: the last of a simplex, for one, follows from the others."""
    memory, names = memory_of(model), [interest] if isinstance(interest, str) else interest
    layout = memory.layout
    if callable(interest):
        function = memory.current(interest, "joint")
        shapes = function.trace(jax.eval_shape(layout.theta, np.zeros(layout.size))).out_avals
        return function, [f"entry {k}" for k in range(sum(shape.size for shape in shapes))], None
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise ModelError(f"`interest` must be names or a function of theta, not {interest!r}.")
    groups = [layout.group(name) for name in names]
    kept = np.array([len(g) == 1 or place in layout.free_entries for g in groups for place in g])
    places = tuple(np.concatenate(groups)[kept].tolist())
    return memory.kept(_named, layout, places), [layout.entries[place] for place in places], kept
