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
from ._base.repeated import Repeated
from ._base.results import Adjustments, ConfidenceInterval, Statistics
from ._base.status import Status
from ._display.journal import WideTable
from ._inference.batch_result import InferenceBatch
from ._inference.check import CheckReport, check
from ._inference.fit import Fit, fit
from ._inference.infer import infer, joint_test
from ._inference.infer_many import infer_many
from ._inference.joint import JointTest
from ._inference.maximum import Maximum, maximum_likelihood
from ._inference.posterior import Posterior, posterior
from ._inference.result import Inference
from ._inference.statistics import statistics
from ._inference.tangent_model import TangentModel
from ._model.censored import censored
from ._model.combine import independent
from ._model.distribution import from_distribution
from ._model.model import Model
from ._model.random_effects import random_effects
from ._model.ranges import Range, between, positive, real
from ._model.structured import angle, covariance, ordered, simplex
from ._simulation.grid import simulate_grid
from ._simulation.joint_study import JointStudy
from ._simulation.power import SampleSize, sample_size
from ._simulation.simulate import simulate
from ._simulation.study import Study
from ._simulation.wide import wide_table

__version__ = "0.2.0"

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
    "Fit",
    "Inference",
    "InferenceBatch",
    "JointStudy",
    "JointTest",
    "Maximum",
    "Method",
    "Model",
    "ModelError",
    "Posterior",
    "Range",
    "Repeated",
    "SampleSize",
    "Statistics",
    "Status",
    "Study",
    "TangentError",
    "TangentModel",
    "TangentWarning",
    "WideTable",
    "angle",
    "between",
    "censored",
    "check",
    "covariance",
    "fit",
    "from_distribution",
    "independent",
    "infer",
    "infer_many",
    "joint_test",
    "maximum_likelihood",
    "ordered",
    "plots",
    "positive",
    "posterior",
    "random_effects",
    "real",
    "saddlepoint",
    "sample_size",
    "simplex",
    "simulate",
    "simulate_grid",
    "statistics",
    "wide_table",
]
