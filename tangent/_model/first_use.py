"""What is derived from a model once, kept with it, and freed with it."""

import threading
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
        self.model = snapshot(model)
        self.log_density = Traced(self.model.log_density, "log_density")
        self.pivot = self.model.pivot and Traced(self.model.pivot, "pivot")
        self.sample = self.model.sample and Traced(self.model.sample, "sample")
        self.cached, self.variants = Recent(_MOST_CACHED).get, Recent(_MOST_CACHED)
        self.last_fit: Any = None  # a digest of its data, and its maxima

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
            vars(model).setdefault("_first_use", FirstUse(model))
    return vars(model)["_first_use"]
