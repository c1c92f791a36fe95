"""What every analysis of one data set does to get its fit, and once it has one."""

import hashlib
from collections.abc import Hashable, Sequence
from typing import Any

import jax
import numpy as np

from .._base.cautions import Caution
from .._base.status import OK, Status
from .._method.routes import GROUPS, NONE
from .._model.data import Data, alone, shape_key
from .._model.estimand import Estimand
from .._model.model import Model
from .._model.params import Theta
from .._model.problem import bind
from .._model.programs import programs_of
from .._stepwise.batch import Batch
from .._stepwise.diagnose import failure_of
from .._stepwise.differences import require_true_derivatives
from .._stepwise.likelihood import Likelihood
from .._stepwise.maxima import Maxima
from .._stepwise.nodes import SLIGHT_ERROR, rough_integrals, with_enough_nodes
from .cautions import cautions_of


def _maxima(model: Model, data: Data, prior: Estimand | None) -> Maxima:
    model, data = model._sorted(data)
    # Draws for φ wait until the integrals have their nodes.
    route = NONE if prior is not None or model._route == GROUPS.name else None

    def fit(model: Model) -> Maxima:
        return Maxima(Likelihood(bind(model, data), alone(data), route, prior)).with_open_route()

    maxima = with_enough_nodes(model, fit)
    if SLIGHT_ERROR < maxima.roughness[0] < np.inf:
        raise rough_integrals(maxima.roughness[0])
    return maxima.with_enough_draws() if route and prior is None else maxima


def _digest(data: Data) -> Hashable:
    contents = b"".join(hashlib.sha256(leaf.tobytes()).digest() for leaf in jax.tree.leaves(data))
    return shape_key(data), contents


def maximise(model: Model, data: Data, prior: Estimand | None = None) -> Maxima:
    """The fit of one admitted data set; with a ``prior``, the posterior mode.

    A model keeps its last fit, so a second question about the same data does not search again.
    """
    if prior is not None:
        return _maxima(model, data, prior)
    used, key = programs_of(model), _digest(data)
    if (last := used.last_fit) is None or last[0] != key:
        last = used.last_fit = key, _maxima(model, data, None)
    return last[1]


def fit_cautions(batch: Batch, names: Sequence[str] = ()) -> list[Caution]:
    """The cautions about one fit, or an error that names why there is none.

    One that concerns only some of a family's members says which, by their ``names``.
    """
    for row in np.flatnonzero((batch.fit.status != OK) | batch.maxima.lacks_directions[0])[:1]:
        if len(batch.rows) == 1 or batch.fit.status[row] != Status.FLAT_INTEREST:
            raise failure_of(batch, int(row))
    require_true_derivatives(batch)
    by_row, cautions = cautions_of(batch), list[Caution]()
    for caution in dict.fromkeys(caution for own in by_row for caution in own):
        concerned = [name for name, own in zip(names, by_row, strict=False) if caution in own]
        if 0 < len(concerned) < len(by_row):
            caution = Caution(f"For {', '.join(concerned)}: {caution}", caution.kind)
        cautions.append(caution)
    return cautions


def _plain(part: Any) -> Any:
    if isinstance(part, dict):
        return {name: _plain(own) for name, own in part.items()}
    return np.array(part[0]) if part.ndim > 1 else float(part[0])


def theta_of(batch: Batch, x: np.ndarray | None = None) -> Theta:
    """Named parameters as users get them: in their own order, with Python floats for scalars. By
    default they are the estimates."""
    theta = batch.maxima.theta([0]) if x is None else batch.problem.layout.theta(x[None], np)
    return dict(_plain(theta))


def name_of(estimand: Estimand) -> str:
    """What to call the interest in tables and plots."""
    if estimand.is_named:
        return estimand.layout.entries[estimand.member[0]]
    name = getattr(estimand.function, "__name__", "")
    return "interest" if name in ("", "<lambda>") else name
