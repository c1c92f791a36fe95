"""Joining models of independent samples."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from .._base.errors import ArgumentError, DataError, ModelError
from .._tracing.traced import trailing
from .censored import Censored
from .data import Call
from .model import Model
from .params import Theta
from .programs import programs_of


def _split(parts: dict[str, Model], values: Any, role: str) -> Any:
    if not isinstance(values, tuple | list) or len(values) != len(parts):
        raise DataError(f"{role} must be a tuple with an entry for each of {list(parts)}.")
    return values


def _covariates(parts: dict[str, Model], covariates: Any = None) -> Any:
    return [None] * len(parts) if covariates is None else _split(parts, covariates, "covariates")


def shares_of(parts: dict[str, Model], n: Any, covariates: Any = None) -> list[tuple[Any, ...]]:
    """The name, the model, the size and the covariates of each sample."""
    sizes = n if isinstance(n, tuple) else (n,) * len(parts)
    if len(sizes) != len(parts):
        raise ArgumentError(f"`n` must be one size, or one for each of {list(parts)}.")
    return list(zip(parts, parts.values(), sizes, _covariates(parts, covariates), strict=True))


def _sample(parts: dict[str, Model], key: jax.Array, theta: Theta, n: Any, *covariates: Any) -> Any:
    """Zeros stand in for a part that has no sampler."""
    each = zip(jax.random.split(key, len(parts)), shares_of(parts, n, *covariates), strict=True)
    return tuple(
        model.sample(own, theta[name], size, *trailing(x)) if model.sample else jnp.zeros(size)
        for own, (name, model, size, x) in each
    )


def _with_stand_ins(model: "_Tabulated") -> Model:
    sample = partial(_sample, model.parts)
    return Model(
        model.log_density, model.pivot, params=model.params, start=model.start, sample=sample
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Tabulated(Model):
    """Independent samples, of which some have to be drawn by a derived sampler."""

    parts: dict[str, Model]

    def _elementary(self, call: Call) -> tuple[Model, Call]:
        return programs_of(self).cached(_with_stand_ins, self), call


def parts_to_draw(model: Model) -> dict[str, Model]:
    """Of independent samples with no sampler of their own; for any other model, none."""
    return model.parts if isinstance(model, _Tabulated) and model.sample is None else {}


def independent(**parts: Model) -> Model:
    """One model for independent samples, each with its own model and parameters.

    Parameters
    ----------
    **parts
        A `Model` for each sample. The data, any covariates, and optionally ``n`` are tuples in the
        order of these keywords.

    Returns
    -------
    Model
        Its ``theta`` has a dict for each keyword, and a parameter is named like ``"a.mu"``. It can
        be simulated if each part can.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import exponential
    >>> both = tg.independent(a=exponential.model, b=exponential.model)
    >>> def rate_ratio(theta):
    ...     return theta["a"]["rate"] / theta["b"]["rate"]
    >>> round(tg.infer(both, ([1.0, 2.0, 3.0], [3.0, 5.0]), rate_ratio).estimate, 6)
    2.0
    """
    if len(parts) < 2:
        raise ModelError("independent() needs two or more models, as in independent(a=m, b=m).")
    if any(isinstance(model, Censored) for model in parts.values()):
        raise ModelError(
            "Censored models cannot be joined; censor one model with a covariate for the group."
        )
    models: list[Any] = list(parts.values())
    for model in models:
        if not isinstance(model, Model):
            raise ModelError(f"independent() takes tangent.Model objects, not {model!r}.")

    split = partial(_split, parts)

    def extras(covariates: tuple[Any, ...]) -> list[tuple[Any, ...]]:
        return [trailing(own) for own in _covariates(parts, *covariates)]

    def joined(role: str) -> Any:
        def function(y: Any, theta: Theta, *covariates: Any) -> tuple[Any, ...]:
            each = zip(parts.items(), split(y, "y"), extras(covariates), strict=True)
            return tuple(getattr(m, role)(own, theta[name], *x) for (name, m), own, x in each)

        return function if all(getattr(model, role) for model in models) else None

    def start(y: Any, *covariates: Any) -> Theta:
        each = zip(parts.items(), split(y, "y"), extras(covariates), strict=True)
        return {
            name: m.start(own, *x) if callable(m.start) else m.start or {}
            for (name, m), own, x in each
        }

    def validate(y: Any, *covariates: Any) -> None:
        for model, own, x in zip(models, split(y, "y"), extras(covariates), strict=True):
            if model.validate:
                model.validate(own, *x)

    pivot, supports = joined("pivot"), {model.support for model in models}
    from_data = any(callable(model.start) for model in models)
    has_sampler = all(model.sample for model in models)
    return (Model if has_sampler else partial(_Tabulated, parts=parts))(
        joined("log_density"),
        pivot,
        params={name: model.params for name, model in parts.items()},
        start=start if from_data else {name: m.start or {} for name, m in parts.items()},
        sample=partial(_sample, parts) if has_sampler else None,
        support=supports.pop() if len(supports) == 1 else None,
        discrete=any(model.discrete for model in models),
        skovgaard=any(model.skovgaard for model in models),
        skovgaard_draws=max(model.skovgaard_draws for model in models),
        skovgaard_seed=models[0].skovgaard_seed,
        validate=validate if any(model.validate for model in models) else None,
    )
