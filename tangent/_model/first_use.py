"""What is derived from a model once, kept with it, and freed with it."""

import threading
from collections.abc import Callable, Hashable
from typing import Any

from .._base.errors import ModelError
from .._base.recent import Recent
from .._tracing.traced import Traced
from .data import shape_key, shapes_from
from .model import Model
from .params import Layout
from .snapshot import snapshot

_MOST_CACHED = 64  # shapes of data and studies, each with its compiled code
_lock = threading.RLock()


class FirstUse:
    """A model's layout, its functions as they stood at its first use, and its compiled code."""

    def __init__(self, model: Model) -> None:
        self.layout = Layout(model.params)
        self.model: Any = model
        # The rows of a grouped model are adapted singly.
        self.log_density = Traced(model.log_density, "log_density", model._grouping() is None)
        self.pivot = model.pivot and Traced(model.pivot, "pivot")
        self.sample = model.sample and Traced(model.sample, "sample")
        self.cached, self.variants = Recent(_MOST_CACHED).get, Recent(_MOST_CACHED)
        self.last_fit: Any = None  # a digest of its data, and its maxima

    def variant(self, key: Hashable, build: Callable[[Any], Model]) -> Model:
        """``build(model)``, once for each key. It is made of this snapshot's own parts, and so
        shares their traces."""

        def built() -> Model:
            model = build(self.model)
            vars(model)["_first_use"] = FirstUse(model)
            return model

        return self.variants.under(key, built)

    def settled(self, covariates: Any) -> Model:
        """`Model._settled`, once for each form of the covariates."""
        return self.cached(_settled, self.model, shape_key(covariates))


def _settled(model: Model, key: Any) -> Model:
    return model._settled(shapes_from(key))


def first_use(model: Any) -> FirstUse:
    """That of a model, after checking that it is one."""
    if not isinstance(model, Model):
        raise ModelError(f"The first argument must be a tangent.Model, not {model!r}.")
    if "_first_use" not in vars(model):
        with _lock:
            vars(model).setdefault("_first_use", FirstUse(snapshot(model)))
    return vars(model)["_first_use"]
