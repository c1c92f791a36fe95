"""A model from another library's distribution objects."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import ModelError
from .._tracing.integers import with_float_arithmetic
from .._tracing.traced import explained, trailing
from .data import shape_key, shapes_from
from .model import Model
from .programs import programs_of
from .ranges import Range
from .snapshot import snapshot

Maker = Callable[..., Any]


def _optional(distribution: Any, name: str) -> Any:
    try:
        return getattr(distribution, name, None)
    except NotImplementedError:
        return None


def _log_density(make: Maker, y: Any, theta: Any, *covariates: Any) -> Any:
    return make(theta, *covariates).log_prob(y)


def _log_mass(make: Maker, y: Any, theta: Any, *covariates: Any) -> Any:
    """A sum over the counts passes values at which the formula may not vanish by itself."""
    distribution = make(theta, *covariates)
    terms, support = distribution.log_prob(y), _optional(distribution, "support")
    return jnp.where(support(y), terms, -jnp.inf) if callable(support) else terms


def _cdf(make: Maker, y: Any, theta: Any, *covariates: Any) -> Any:
    return make(theta, *covariates).cdf(y)


def _has_rows(batch: tuple[int, ...], theta: Any, covariates: Any) -> bool:
    """Whether a batch's first axis can be the observations. A vector parameter's is not."""
    if any(np.shape(leaf)[:1] == batch[:1] for leaf in jax.tree.leaves(covariates)):
        return True
    return all(np.shape(leaf) != batch for leaf in jax.tree.leaves(theta))


def _sample(make: Maker, key: Any, theta: Any, n: Any, *covariates: Any) -> Any:
    distribution = make(theta, *covariates)
    batch = tuple(_optional(distribution, "batch_shape") or ())
    is_whole = n == () or (batch[:1] == (n,) and _has_rows(batch, theta, covariates))
    shape = () if is_whole else (n,)
    if "seed" in inspect.signature(distribution.sample).parameters:
        return distribution.sample(seed=key, sample_shape=shape)
    return distribution.sample(key, shape)


def _bound(support: Any, name: str, default: float) -> float:
    bound = getattr(support, name, default)
    return default if isinstance(bound, jax.core.Tracer) or np.ndim(bound) else float(bound)


def _works(function: Callable[..., Any], *arguments: Any) -> bool:
    try:
        jax.eval_shape(partial(with_float_arithmetic, function), *arguments)
    except Exception:  # whatever the other library raises for a method that it lacks
        return False
    return True


def _settle(model: "FromDistribution", key: Any) -> Model:
    layout = programs_of(model).layout
    facts: dict[str, Any] = {}
    make, extra = snapshot(model.make), trailing(shapes_from(key))
    theta = layout.shapes

    def look(theta: Any, *covariates: Any) -> None:
        distribution = make(theta, *covariates)
        if not hasattr(distribution, "log_prob"):
            raise ModelError(
                f"The distribution must have `log_prob`, and {distribution!r} has not."
            )
        support = _optional(distribution, "support")
        facts["discrete"] = model.discrete or bool(getattr(support, "is_discrete", False))
        low = _bound(support, "lower_bound", 0.0 if facts["discrete"] else -math.inf)
        facts["support"] = model.support or Range(low, _bound(support, "upper_bound", math.inf))
        facts["shape"] = tuple(_optional(distribution, "batch_shape") or ())
        facts["scalar"] = not _optional(distribution, "event_shape")

    with explained("distribution"):
        jax.eval_shape(partial(with_float_arithmetic, look), theta, *extra)
    y, cdf = jnp.ones(facts["shape"] or (2,)), partial(_cdf, make)
    has_pivot = facts["scalar"] and not facts["discrete"]
    has_pivot = has_pivot and _works(jax.jacfwd(cdf, (0, 1)), y, theta, *extra)
    sample = partial(_sample, make)
    has_sample = _works(
        lambda *given: sample(jax.random.key(0), given[0], len(y), *given[1:]), theta, *extra
    )
    return Model(
        partial(_log_mass if facts["discrete"] else _log_density, model.make),
        partial(_cdf, model.make) if has_pivot else None,
        params=model.params,
        start=model.start,
        sample=partial(_sample, model.make) if has_sample else None,
        support=facts["support"],
        discrete=facts["discrete"],
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class FromDistribution(Model):
    """A model whose distribution cannot be looked at until there are covariates."""

    make: Maker

    def _settled(self, covariates: Any) -> Model:
        with jax.enable_x64(True):
            return programs_of(self).cached(_settle, self, shape_key(covariates))


def from_distribution(
    distribution: Maker,
    *,
    params: Mapping[str, Any],
    start: Any = None,
    support: Range | None = None,
    discrete: bool = False,
) -> Model:
    """A model from a distribution object, such as one of NumPyro's.

    Parameters
    ----------
    distribution
        ``distribution(theta)``, or ``distribution(theta, covariates)``, returns any object with
        ``log_prob``. Its ``cdf`` is the pivot, if JAX can differentiate it; its ``sample`` and
        ``support`` are used if it has them.
    params, start
        As in `Model`.
    support, discrete
        As in `Model`, for an object that does not say.

    Returns
    -------
    Model
        For observations that are independent draws from it.

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> from jax.scipy.stats import norm
    >>> import tangent as tg
    >>> def shifted(theta):
    ...     return SimpleNamespace(log_prob=lambda y: norm.logpdf(y, theta["mu"]))
    >>> model = tg.from_distribution(shifted, params={"mu": tg.real()})
    >>> round(tg.infer(model, [1.0, 2.0, 6.0], "mu").estimate, 6)
    3.0
    """
    if not callable(distribution):
        raise ModelError(f"from_distribution() takes a function of theta, not {distribution!r}.")
    options: dict[str, Any] = {
        "params": params,
        "start": start,
        "support": support,
        "discrete": discrete,
    }
    model = FromDistribution(partial(_log_density, distribution), make=distribution, **options)
    try:
        inspect.signature(distribution).bind(None, None)
    except TypeError:  # it takes no covariates
        return model._settled(None)
    return model
