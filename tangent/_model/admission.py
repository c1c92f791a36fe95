"""Taking in a user's model and data. Nothing further down checks them again."""

from typing import Any

import jax
import numpy as np

from .._base.errors import DataError
from .._base.repeated import Repeated
from .._tracing.traced import trailing
from .censored import Censored
from .data import Data, call_with, clean, clean_covariates, first_position, shape_key, shapes_from
from .frequencies import require_frequencies
from .frozen import frozen, traces_of
from .labels import aligned, unpaired
from .model import Model
from .problem import require_model
from .programs import programs_of
from .snapshot import snapshot
from .structured import Angle, wrap

_LARGEST_ANGLE = np.pi * (1 - 1e-12)  # the ends themselves have no image on the real line


def _settled(model: Model, key: Any) -> Model:
    return model._settled(shapes_from(key))


def settled(model: Model, covariates: Any) -> Model:
    """The model for covariates like these. Only one from another library's objects changes."""
    programs = programs_of(model)
    if type(model) is Model:
        return model
    return programs.cached(_settled, model, shape_key(clean_covariates(covariates)))


def _pairs_rows(model: Model, data: Data) -> bool:
    """Whether each term of the log-density stands for a row of every array of y."""
    if isinstance(model, Censored) or model._grouping() is not None:
        return True
    terms = traces_of(snapshot(model), call_with(data))[0]
    return terms is not None and [leaf.shape[:1] for leaf in jax.tree.leaves(terms.shapes)] == list(
        {leaf.shape[:1] for leaf in jax.tree.leaves(data.y)}
    )


def admit(model: Model, y: Any, covariates: Any, *, determined: bool = True) -> Data:
    """One data set, aligned, converted, checked and packed.

    With ``determined``, there must be as many values as parameters.
    """
    y, covariates = aligned(y, covariates, getattr(model._grouping(), "index", None))
    size, is_censored = require_model(model).size, isinstance(model, Censored)
    is_repeated = isinstance(covariates, Repeated)
    data = clean(y, covariates, size * (determined and not is_repeated), finite=not is_censored)
    if is_repeated:
        require_frequencies(data)
    if (mismatch := unpaired(y)) and _pairs_rows(model, data):
        raise mismatch
    if isinstance(model.support, Angle):
        data = data._replace(
            y=jax.tree.map(lambda a: np.clip(wrap(a, np), -_LARGEST_ANGLE, _LARGEST_ANGLE), data.y)
        )
    summed = model.discrete and model.pivot is None and model.sample is None
    if summed and (
        place := first_position(data.y, jax.tree.map(lambda a: a % 1 != 0, data.y), "y")
    ):
        raise DataError(f"{place}, but a count must be a whole number.")
    if model.validate is not None:
        model.validate(data.y, *trailing(data.covariates))
    return data


def admitted(
    model: Model, y: Any, covariates: Any, *, determined: bool = True
) -> tuple[Model, Data]:
    """The model as it stands, and its one data set."""
    model = settled(model, covariates)
    data = admit(model, y, covariates, determined=determined)
    return frozen(model, call_with(data)), data
