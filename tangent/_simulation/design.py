"""What a study draws and analyses."""

from typing import Any, NamedTuple

import numpy as np

from .._base.methods import Method
from .._kernel.first_pass import Plan
from .._model.model import Model, Route
from .._model.sampler import Size
from .._model.tracing import Traced


class Design(NamedTuple):
    """The parts of a study that are code. Changing one means compiling again."""

    model: Model
    interest: Traced | None
    generator: Model | Traced
    n: Size
    methods: tuple[str | Method, ...]

    @property
    def names(self) -> list[str]:
        """Of the methods."""
        return [m if isinstance(m, str) else m.name for m in self.methods]

    @property
    def uses_likelihood(self) -> bool:
        """Whether any method needs the model to be fitted."""
        return any(isinstance(method, str) for method in self.methods)

    @property
    def uses_phi(self) -> bool:
        """Whether any needs more than the likelihood."""
        return any(isinstance(m, str) and m not in ("wald", "r", "w") for m in self.methods)


class Inputs(NamedTuple):
    """The parts that are numbers."""

    key: Any
    truth: Any  # theta for the sampler, or the quantile table of a derived one
    covariates: Any
    position: np.ndarray | None
    value: Any


class Job(NamedTuple):
    """All that a worker needs."""

    design: Design
    inputs: Inputs
    levels: tuple[float, ...]  # at which to find intervals, for their lengths
    plan: Plan | None = (
        None  # for the first pass; with none, every replication gets the full search
    )
    quick_limits: bool = False  # whether the first pass finds the limits too
    rarely_hard: bool = False  # too few need the full search to repay compiling it for lanes
    plain: bool = False  # leave the log-density as it was written
    route: Route | None = None  # if not the model's best
