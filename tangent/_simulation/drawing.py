"""Drawing a data set from any model: by its sampler, or by one derived from its log-density."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._base.errors import ModelError
from .._base.repeated import Repeated
from .._model.censored import Censored
from .._model.data import as_arrays, require_finite
from .._model.model import Model
from .._model.programs import programs_of
from .._model.ranges import real
from .._model.sampler import Size, key_shape
from .._model.snapshot import snapshot
from .._tracing.traced import Traced, trailing
from .censoring import imitate, imitation_of
from .counts import count_table, draw_counts
from .inversion import draw_from_table, quantile_table


def _complete(model: Censored) -> Model:
    return programs_of(model).cached(Censored.uncensored, model)


def state_at(model: Model, x: np.ndarray, n: Size, covariates: Any, observed: Any = None) -> Any:
    """The arrays that `draw` needs. Censoring with no scheme imitates the ``observed`` data."""
    if isinstance(model, Censored):
        base, imitated = _complete(model), model.scheme is None
        plan = imitation_of(observed[0], observed[1], base.support or real()) if imitated else None
        return state_at(base, x, n, covariates), plan
    if model.sample is None:
        return (count_table if model.discrete else quantile_table)(model, x, n, covariates)
    return jax.tree.map(np.asarray, programs_of(model).layout.theta(x, np))


def state_of(generator: Any, truth: Any, n: Size, covariates: Any) -> Any:
    """The same from a user's truth, after checking it, for a model or a bare sampler."""
    if isinstance(covariates, Repeated):
        raise ModelError("A simulation draws every observation, so it cannot take `Repeated`.")
    if isinstance(generator, Model):
        x = programs_of(generator).layout.checked_vector(truth, "`truth`", closed=True)
        return state_at(generator, x, n, covariates)
    if not callable(generator) or not isinstance(truth, Mapping):
        raise ModelError("`generator` must be a Model or a sampler, and `truth` a dict for it.")
    state = as_arrays(truth, "truth")
    require_finite(state, "truth")
    return state


def as_it_stands(generator: Any, model: Model, truth: Any, n: Size, covariates: Any) -> Traced:
    """A bare sampler. It shares compiled code with any earlier one that traced to the same."""
    traced = Traced(snapshot(generator), "sample")
    key = traced.recorded(key_shape(), truth, n, *trailing(covariates)).key
    return programs_of(model).variants.under((key, n), lambda: traced)


def draw(source: Model | Traced, key: jax.Array, state: Any, n: Size, covariates: Any) -> Any:
    """One data set."""
    if isinstance(source, Censored):
        (first, second), scheme = jax.random.split(key), programs_of(source).scheme
        y = draw(_complete(source), first, state[0], n, covariates)
        if scheme is None:
            return imitate(second, y, state[1])
        return tuple(scheme(second, y, *trailing(covariates)))
    if isinstance(source, Traced) or source.sample is not None:
        sample = source if isinstance(source, Traced) else programs_of(source).sample
        return sample(key, state, n, *trailing(covariates))
    if source.discrete:
        return draw_counts(key, *state)
    return draw_from_table(key, state, n, source.support or real())
