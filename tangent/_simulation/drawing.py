"""Drawing a data set from any model: by its sampler, or by one derived from its log-density."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._base.errors import ModelError
from .._base.repeated import Repeated
from .._model.censored import Censored
from .._model.data import as_arrays, require_finite
from .._model.first_use import first_use
from .._model.model import Model
from .._model.ranges import real
from .._model.sampler import Size, call_sampler, key_from, seed_words
from .._model.snapshot import snapshot
from .._tracing.formula import key_of
from .._tracing.traced import Traced, trace, trailing
from .censoring import imitate, imitation_of
from .counts import count_table, draw_counts
from .inversion import draw_from_table, quantile_table


def _parts(model: Censored) -> tuple[Model, Traced | None]:
    frozen = first_use(model).model
    assert isinstance(frozen, Censored)
    return frozen.uncensored(), frozen.scheme and Traced(frozen.scheme, "scheme")


def state_at(model: Model, x: np.ndarray, n: Size, covariates: Any, observed: Any = None) -> Any:
    """The arrays that `draw` needs. Censoring imitates any ``observed`` data."""
    if isinstance(model, Censored):
        base, scheme = first_use(model).cached(_parts, model)
        imitated = observed is not None and scheme is None
        plan = imitation_of(observed[0], observed[1], base.support or real()) if imitated else None
        return state_at(base, x, n, covariates), plan
    if model.sample is None:
        return (count_table if model.discrete else quantile_table)(model, x, n, covariates)
    return jax.tree.map(np.asarray, first_use(model).layout.theta(x, np))


def state_of(generator: Any, truth: Any, n: Size, covariates: Any) -> Any:
    """The same from a user's truth, after checking it, for a model or a bare sampler."""
    if isinstance(covariates, Repeated):
        raise ModelError("A simulation draws every observation, so it cannot take `Repeated`.")
    if isinstance(generator, Model):
        x = first_use(generator).layout.checked_vector(truth, "`truth`", closed=True)
        return state_at(generator, x, n, covariates)
    if not callable(generator) or not isinstance(truth, Mapping):
        raise ModelError("`generator` must be a Model or a sampler, and `truth` a dict for it.")
    state = as_arrays(truth, "truth")
    require_finite(state, "truth")
    return state


def as_it_stands(generator: Any, model: Model, truth: Any, n: Size, covariates: Any) -> Traced:
    """A bare sampler. It shares compiled code with any earlier one that traced to the same."""
    frozen, key = snapshot(generator), key_from(seed_words(0))
    closed = trace(
        lambda k, t, *x: frozen(k, t, n, *x), "sample", key, truth, *trailing(covariates)
    )
    return first_use(model).variants.under((key_of(closed), n), lambda: Traced(frozen, "sample"))


def draw(source: Model | Traced, key: jax.Array, state: Any, n: Size, covariates: Any) -> Any:
    """One data set."""
    if isinstance(source, Censored):
        (base, scheme), (first, second) = (
            first_use(source).cached(_parts, source),
            jax.random.split(key),
        )
        y = draw(base, first, state[0], n, covariates)
        if scheme is None:
            return (y, y) if state[1] is None else imitate(second, y, state[1])
        return tuple(scheme(second, y, *trailing(covariates)))
    if not isinstance(source, Model):
        return call_sampler(source, key, state, n, covariates)
    if source.sample is not None:
        return call_sampler(first_use(source).sample, key, state, n, covariates)
    if source.discrete:
        return draw_counts(key, *state)
    return draw_from_table(key, state, n, source.support or real())
