"""What is derived from a model, kept with it, and freed with it."""

from collections import deque
from typing import Any

from .._base.errors import ModelError
from .._base.recent import Recent
from .._tracing.traced import Traced
from .model import Model
from .params import Layout

_MOST_CACHED = 64  # shapes of data and studies, each with its compiled code
_MOST_VERSIONS = 4


class Programs:
    """A model's layout, its traces and its compiled code. A user's own model is never traced: it
    keeps the `frozen` versions that are."""

    def __init__(self, model: Model) -> None:
        def traced(role: str) -> Any:
            function = getattr(model, role, None)
            # The rows of a grouped model are adapted singly.
            return Traced(function, role, model._grouping() is None) if callable(function) else None

        self.layout = Layout(model.params)
        self.log_density, self.pivot = traced("log_density"), traced("pivot")
        self.start, self.sample, self.scheme = traced("start"), traced("sample"), traced("scheme")
        self.cached, self.variants = Recent(_MOST_CACHED).get, Recent(_MOST_CACHED)
        self.last_fit: Any = None  # a digest of its data, and its maxima
        self.versions: deque[Model] = deque(maxlen=_MOST_VERSIONS)
        self.first_call: Any = None  # of a frozen model


def programs_of(model: Any) -> Programs:
    """Those of a model, after checking that it is one."""
    if not isinstance(model, Model):
        raise ModelError(f"The first argument must be a tangent.Model, not {model!r}.")
    return vars(model).get("_programs") or vars(model).setdefault("_programs", Programs(model))
