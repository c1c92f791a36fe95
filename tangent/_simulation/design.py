"""What a study draws and analyses."""

from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np

from .._base.methods import Bootstrap, IntervalMethod, Method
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
    methods: tuple[str | Method | Bootstrap, ...]

    @property
    def names(self) -> list[str]:
        """Of the methods. A second bootstrap is ``"bootstrap 2"``."""
        bootstraps = chain(["bootstrap"], (f"bootstrap {number}" for number in count(2)))
        return [
            next(bootstraps) if isinstance(own, Bootstrap) else getattr(own, "name", str(own))
            for own in self.methods
        ]

    @property
    def bootstraps(self) -> list[Bootstrap]:
        """Those among the methods."""
        return [method for method in self.methods if isinstance(method, Bootstrap)]

    @property
    def own_levels(self) -> dict[str, float]:
        """Of the methods that have only one."""
        return {m.name: m.confidence_level for m in self.methods if isinstance(m, IntervalMethod)}

    @property
    def uses_likelihood(self) -> bool:
        """Whether any method needs the model to be fitted."""
        return not all(isinstance(method, Method) for method in self.methods)

    @property
    def uses_phi(self) -> bool:
        """Whether any needs more than the likelihood."""
        used = [getattr(method, "statistic", method) for method in self.methods]
        return any(isinstance(m, str) and m not in ("wald", "r", "w") for m in used)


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
    lattice: float = 0.0  # the step of a continuity correction
    route: Route | None = None  # if not the model's best
    start: np.ndarray | None = (
        None  # of one ascent; with none, each replication gets the full search
    )
    plan: Plan | None = None  # of the fused kernel, if that makes the first pass
    rewrites: Rewrites = Rewrites()
    leaps: np.ndarray | None = None  # further starts for the first pass, to flag other maxima
    quick_limits: bool = False  # whether the first pass finds the limits too
    load: Load = MANY_FITS
    declined: str = ""  # why the fused kernel does not run
    integrals: float = 0.0  # the mean cost of going beyond r*, in plain integrals
    settles: bool = True  # whether the fused kernel can tell where the default is r*
    has_auto: bool = True  # if it is among the methods; a long study may leave it out after a while
    true_value: float | None = None  # of the interest; with none, no estimates are tallied
    keep: bool = False  # whether each replication's results are
