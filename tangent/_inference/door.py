"""What every analysis of one data set does once it has a fit."""

from typing import Any

import jax
import numpy as np

from .._base.cautions import Caution
from .._base.status import OK
from .._fitting.batch import Batch
from .._fitting.diagnose import failure_of
from .._fitting.twins import mark_twins
from .._model.data import index_mismatch, take
from .._model.model import Interest
from .._model.params import Theta
from .cautions import cautions_of


def require_fit(batch: Batch, y: Any, covariates: Any) -> list[Caution]:
    """The cautions about a fit, or an error that names why there is none."""
    if batch.fit.status[0] != OK or batch.lacks_directions[0]:
        raise failure_of(batch.problem, take(batch.data, 0), take(batch.fit, 0))
    mark_twins(batch)
    (cautions,) = cautions_of(batch)
    if mismatch := index_mismatch(y, covariates):
        cautions.append(Caution(mismatch, "index mismatch"))
    return cautions


def theta_of(batch: Batch, x: np.ndarray) -> Theta:
    """Named parameters as users get them, with Python floats for scalars."""
    theta = batch.problem.layout.theta(x, np)
    return jax.tree.map(lambda a: np.array(a) if a.ndim else float(a), theta)


def name_of(interest: Interest) -> str:
    """What to call the interest in tables and plots."""
    name = interest if isinstance(interest, str) else getattr(interest, "__name__", "")
    return "interest" if name in ("", "<lambda>") else name
