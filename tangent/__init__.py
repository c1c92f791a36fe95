"""Third-order likelihood inference from a log-density and a pivot."""

from . import plots, saddlepoint
from ._check import CheckReport, check
from ._combine import independent
from ._errors import (
    ArgumentError,
    CheckpointError,
    ConvergenceError,
    DataError,
    ModelError,
    TangentError,
    TangentWarning,
)
from ._infer import infer
from ._infer_many import infer_many
from ._inference import Inference
from ._inference_batch import InferenceBatch
from ._maximum import Maximum, maximum_likelihood
from ._methods import Approximation, Bootstrap, Method
from ._model import Model
from ._params import Range, between, positive, real
from ._results import Adjustments, ConfidenceInterval, Statistics
from ._simulation.grid import simulate_grid
from ._simulation.simulate import simulate
from ._simulation.study import Study
from ._statistics import statistics
from ._status import Status
from ._tangent_model import TangentModel

__version__ = "0.1.0"

__all__ = [
    "Adjustments",
    "Approximation",
    "ArgumentError",
    "Bootstrap",
    "CheckReport",
    "CheckpointError",
    "ConfidenceInterval",
    "ConvergenceError",
    "DataError",
    "Inference",
    "InferenceBatch",
    "Maximum",
    "Method",
    "Model",
    "ModelError",
    "Range",
    "Statistics",
    "Status",
    "Study",
    "TangentError",
    "TangentModel",
    "TangentWarning",
    "between",
    "check",
    "independent",
    "infer",
    "infer_many",
    "maximum_likelihood",
    "plots",
    "positive",
    "real",
    "saddlepoint",
    "simulate",
    "simulate_grid",
    "statistics",
]
