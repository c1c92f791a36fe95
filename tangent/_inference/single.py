"""What every analysis of one data set does to get its fit, and once it has one."""

from typing import Any

import jax
import numpy as np

from .._base.cautions import Caution
from .._base.status import OK
from .._model.data import Data, alone, index_mismatch
from .._model.estimand import Estimand
from .._model.model import Interest, Model
from .._model.params import Theta
from .._model.problem import bind
from .._stepwise.batch import Batch
from .._stepwise.diagnose import failure_of
from .._stepwise.likelihood import Likelihood
from .._stepwise.maxima import Maxima
from .cautions import cautions_of


def maximise(model: Model, data: Data) -> Maxima:
    """The fit of one admitted data set."""
    return Maxima(Likelihood(bind(model, data), alone(data))).with_open_route()


def require_fit(batch: Batch, y: Any, covariates: Any) -> list[Caution]:
    """The cautions about a fit, or an error that names why there is none."""
    if batch.fit.status[0] != OK or batch.maxima.lacks_directions[0]:
        raise failure_of(batch)
    (cautions,) = cautions_of(batch)
    if mismatch := index_mismatch(y, covariates):
        cautions.append(Caution(mismatch, "index mismatch"))
    return cautions


def theta_of(batch: Batch, x: np.ndarray) -> Theta:
    """Named parameters as users get them, with Python floats for scalars."""
    theta = batch.problem.layout.theta(x, np)
    return jax.tree.map(lambda a: np.array(a) if a.ndim else float(a), theta)


def name_of(interest: Interest | Estimand) -> str:
    """What to call the interest in tables and plots."""
    if isinstance(interest, Estimand):
        return name_of(interest.function or interest.layout.entries[interest.member[0]])
    name = interest if isinstance(interest, str) else getattr(interest, "__name__", "")
    return "interest" if name in ("", "<lambda>") else name
