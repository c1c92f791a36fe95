"""`infer_many`: intervals and p-values for many data sets, in batches."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.errors import ArgumentError, DataError, ModelError, TangentWarning
from .._base.methods import Method, by_name
from .._base.status import Status
from .._model.admission import admit, settled
from .._model.data import Data, Datasets, Load, call_with, stack, take
from .._model.estimand import Estimand, scalar_estimand
from .._model.frozen import frozen
from .._model.model import Interest, Model
from .._model.problem import bind, require_model
from .._model.snapshot import snapshot
from .._runtime.scope import in_float64
from .._stepwise.batch import Batch
from .._stepwise.diagnose import failure_of
from .._stepwise.differences import require_true_derivatives
from .._stepwise.likelihood import Likelihood
from .._stepwise.maxima import Maxima
from .._stepwise.nodes import SLIGHT_ERROR, with_enough_nodes
from .._stepwise.padding import can_be_padded, group_by_shape, pad, padding_is_harmless
from .batch_result import InferenceBatch, Parts
from .infer import infer
from .single import name_of

_MOST_SHAPES_UNPADDED = 2
_MANY_COMPILATIONS = 8


def _length(data: Data) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(data.y))


def _maxima(datasets: Datasets, model: Model) -> Maxima:
    return Maxima(Likelihood(bind(model, datasets.one()), datasets))


def _fit_groups(model: Model, interest: Estimand, groups: list[dict[int, Data]]) -> Parts:
    parts = []
    for group in groups:
        datasets = list(group.values())
        try:
            bind(model, datasets[0])
        except DataError:  # arrays that cannot be paired
            continue
        stacked = Datasets(stack(datasets), False, Load(len(datasets)))
        maxima = with_enough_nodes(model, partial(_maxima, stacked))
        maxima.status[maxima.roughness > SLIGHT_ERROR] = Status.NOT_CONVERGED
        parts.append((np.array(list(group)), Batch(maxima.with_open_route(), interest)))
    return parts


def _fit_padded(model: Model, interest: Estimand, valid: dict[int, Data]) -> Parts | None:
    """Fits of padded data, or ``None`` if padding would change this model's answers."""
    by_length = sorted(valid.values(), key=_length)
    uneven = [d for d in by_length if len({a.shape[:1] for a in jax.tree.leaves(d.y)}) > 1]
    try:
        sample = uneven[-1] if uneven else by_length[-1]
        if not can_be_padded(bind(model, sample), sample):
            return None
    except DataError:  # the arrays must be equally long, so the uneven data sets are bad
        bad = set(map(id, uneven))
        even = {number: data for number, data in valid.items() if id(data) not in bad}
        return _fit_padded(model, interest, even) if even and bad else []
    groups = group_by_shape((i, pad(data)) for i, data in valid.items())
    parts = _fit_groups(model, interest, groups)
    for members, batch in parts:
        fitted = np.flatnonzero((batch.fit.status == Status.OK) & ~batch.on_boundary)
        if not batch.route.has_v:
            return None
        own = [valid[number] for number in members.tolist()]
        row = min(fitted.tolist(), key=lambda row: _length(own[row]), default=0)
        data, fit = own[row], take(batch.fit, row)
        x, step = (fit.x, fit.basis.mean(axis=1)) if fitted.size else (0 * fit.x + 0.3, 0.1)
        plain = bind(model, data)
        if not padding_is_harmless(plain, batch.problem, data, np.array([x, x + 0.1 * step])):
            return None
    return parts


@in_float64
def infer_many(
    model: Model,
    datasets: Any,
    interest: Interest,
    *,
    covariates: Sequence[Any] | None = None,
    methods: Sequence[Method] = (),
) -> InferenceBatch:
    """Fit one model to many data sets, which may differ in length.

    Series are padded to a few standard lengths and the padding is masked, provided that each
    log-density term and pivot value depends only on its own and earlier observations. This is
    checked; any other model is compiled once for each length.

    Parameters
    ----------
    model, interest
        As in `infer`.
    datasets
        A sequence of data sets (the rows of an array), or a mapping from names to data sets
        (the columns of a DataFrame).
    covariates
        A sequence with the covariates of each data set.
    methods
        As in `infer`.

    Returns
    -------
    InferenceBatch
        Its ``summary()`` has a row for each data set. One that fails gets a status, and raises
        nothing.

    References
    ----------
    Fraser, Reid and Wu (1999), *Biometrika* 86.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import normal
    >>> y = [0.3, -1.2, 0.8, 2.1, 0.4, 1.1, -0.2, 0.9]
    >>> batch = tg.infer_many(normal.model, {"all": y, "first": y[:5]}, "mu")
    >>> batch.summary()["estimate"].round(3).to_dict()
    {'all': 0.525, 'first': 0.48}
    """
    named = list(datasets.items() if hasattr(datasets, "items") else enumerate(datasets))
    if not named:
        raise DataError("There are no data sets.")
    if covariates is not None and (
        isinstance(covariates, Mapping) or len(covariates) != len(named)
    ):
        raise ArgumentError("`covariates` must be a sequence with an entry for each data set.")
    model = settled(model, None if covariates is None else covariates[0])
    valid, given = {}, []
    for number, (_, y) in enumerate(named):
        own = None if covariates is None else covariates[number]
        try:
            valid[number] = admit(model, y, own)
        except DataError:  # it is left out of every batch, which gives it the status BAD_DATA
            given.append(snapshot((y, own)))
        else:
            given.append(valid[number])
    if valid:
        model = frozen(model, call_with(max(valid.values(), key=_length)))
    estimand, plug_ins = scalar_estimand(require_model(model), interest), snapshot(by_name(methods))
    analyse = partial(infer, model, interest=estimand, methods=list(plug_ins.values()))
    alone = [partial(analyse, own[0], covariates=own[1]) for own in given]
    groups = group_by_shape(valid.items())
    parts = _fit_padded(model, estimand, valid) if len(groups) > _MOST_SHAPES_UNPADDED else None
    if parts is None:
        if len(groups) > _MANY_COMPILATIONS:
            text = (
                "This model cannot be padded, so it is compiled for each of "
                f"{len(groups)} lengths. "
                "To avoid that, return one log-density term per observation, without using len(y)."
            )
            warnings.warn(text, TangentWarning, stacklevel=3)
        parts = _fit_groups(model, estimand, groups)
    _refuse_broken_model(parts)
    for _, batch in parts:
        require_true_derivatives(batch)
    fitted = {number for members, _ in parts for number in members.tolist()}
    groups = [group for group in groups if next(iter(group)) in fitted]
    names = [name for name, _ in named]
    return InferenceBatch(names, name_of(estimand), parts, groups, plug_ins, alone)


def _refuse_broken_model(parts: Parts) -> None:
    """If nothing could be fitted and the model is to blame, say so instead of listing failures."""
    if parts and all(
        (b.maxima.lacks_directions | (b.fit.status != Status.OK)).all() for _, b in parts
    ):
        error = failure_of(parts[0][1])
        if isinstance(error, ModelError):
            raise error
