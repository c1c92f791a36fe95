"""Third-order likelihood inference from a log-density and a pivot."""

from . import plots, saddlepoint
from ._base.cautions import Caution
from ._base.errors import (
    ArgumentError,
    CheckpointError,
    ConvergenceError,
    DataError,
    ModelError,
    TangentError,
    TangentWarning,
)
from ._base.methods import Approximation, Bootstrap, Method
from ._base.results import Adjustments, ConfidenceInterval, Statistics
from ._base.status import Status
from ._inference.batch_result import InferenceBatch
from ._inference.check import CheckReport, check
from ._inference.infer import infer
from ._inference.infer_many import infer_many
from ._inference.maximum import Maximum, maximum_likelihood
from ._inference.result import Inference
from ._inference.statistics import statistics
from ._inference.tangent_model import TangentModel
from ._model.combine import independent
from ._model.model import Model
from ._model.params import Range, between, positive, real
from ._simulation.grid import simulate_grid
from ._simulation.simulate import simulate
from ._simulation.study import Study

__version__ = "0.1.0"

__all__ = [
    "Adjustments",
    "Approximation",
    "ArgumentError",
    "Bootstrap",
    "Caution",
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
