"""What a study draws and analyses."""

from typing import Any, NamedTuple

import numpy as np

from .._base.methods import PATH_METHODS, Method
from .._fused.first_pass import Plan
from .._method.routes import Route
from .._model.data import MANY_FITS, Load
from .._model.estimand import Estimand
from .._model.model import Model
from .._model.sampler import Size
from .._tracing.traced import Traced


class Design(NamedTuple):
    """The parts of a study that are code. Changing one may mean compiling again."""

    model: Model
    estimand: Estimand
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
    def path_methods(self) -> list[str]:
        """Those that only the stepwise kernel has."""
        return [method for method in PATH_METHODS if method in self.methods]

    @property
    def uses_phi(self) -> bool:
        """Whether any needs more than the likelihood."""
        return any(isinstance(m, str) and m not in ("wald", "r", "w") for m in self.methods)


class Inputs(NamedTuple):
    """The parts that are numbers."""

    key: Any
    truth: Any  # theta for the sampler, or the quantile table of a derived one
    covariates: Any
    value: Any


class Rewrites(NamedTuple):
    """What the fused kernel may do to the user's functions, for speed."""

    draws: bool = True
    sums: bool = True
    lanes: bool = True


class Job(NamedTuple):
    """All that a worker needs. The pilot settles the fields that have defaults."""

    design: Design
    inputs: Inputs
    levels: tuple[float, ...]  # at which to find intervals, for their lengths
    route: Route | None = None  # if not the model's best
    padded: bool = False  # whether the stepwise kernel pads the data, to share compiled code
    start: np.ndarray | None = (
        None  # of one ascent; with none, each replication gets the full search
    )
    plan: Plan | None = None  # of the fused kernel, if that makes the first pass
    rewrites: Rewrites = Rewrites()
    leaps: np.ndarray | None = None  # further starts for the first pass, to flag other maxima
    quick_limits: bool = False  # whether the first pass finds the limits too
    load: Load = MANY_FITS
    declined: str = ""  # why the fused kernel does not run
