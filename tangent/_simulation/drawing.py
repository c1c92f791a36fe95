"""Drawing a data set from any model: by its sampler, or by one derived from its log-density."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.errors import ModelError
from .._base.repeated import Repeated
from .._model.combine import parts_to_draw, shares_of
from .._model.data import as_arrays, require_finite
from .._model.model import Model
from .._model.programs import programs_of
from .._model.ranges import real
from .._model.sampler import Size, key_shape
from .._model.snapshot import snapshot
from .._tracing.traced import Traced, trailing
from .counts import count_table, draw_counts
from .inversion import draw_from_table, quantile_table


def state_at(model: Model, x: np.ndarray, n: Size, covariates: Any, observed: Any = None) -> Any:
    """The arrays that `draw` needs: for complete data, and for observing them. Censoring with no
    scheme imitates the ``observed`` data."""
    plan, complete = model._observation(observed), model._complete()
    if parts := parts_to_draw(complete):
        theta = programs_of(complete).layout.theta(x, np)
        return [
            state_at(own, programs_of(own).layout.vector(theta[name], "`truth`", np), size, given)
            for name, own, size, given in shares_of(parts, n, covariates)
        ], plan
    if complete.sample is None:
        return (count_table if complete.discrete else quantile_table)(
            complete, x, n, covariates
        ), plan
    return jax.tree.map(np.asarray, programs_of(complete).layout.theta(x, np)), plan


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


def _complete_draw(model: Model, state: Any, n: Size, covariates: Any, key: jax.Array) -> Any:
    if model.sample is not None:
        return programs_of(model).sample(key, state, n, *trailing(covariates))
    if parts := parts_to_draw(model):
        keys, shares = jax.random.split(key, len(parts)), shares_of(parts, n, covariates)
        each = zip(keys, state, shares, strict=True)
        return tuple(draw(own, k, at, size, given) for k, at, (_, own, size, given) in each)
    if model.discrete:
        return draw_counts(key, *state)
    return draw_from_table(key, state, n, model.support or real())


def draw(source: Model | Traced, key: jax.Array, state: Any, n: Size, covariates: Any) -> Any:
    """One data set."""
    if isinstance(source, Traced):
        return source(key, state, n, *trailing(covariates))
    complete = partial(_complete_draw, source._complete(), state[0], n, covariates)
    return source._observed(complete, key, state[1], covariates)
