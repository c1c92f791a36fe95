"""Joining models of independent samples."""

from typing import Any

import jax

from .._base.errors import ArgumentError, DataError, ModelError
from .censored import Censored
from .model import Model
from .params import Theta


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
        Its ``theta`` has a dict for each keyword, and a parameter is named like ``"a.mu"``.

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

    def split(values: Any, role: str) -> Any:
        if not isinstance(values, tuple | list) or len(values) != len(parts):
            raise DataError(f"{role} must be a tuple with an entry for each of {list(parts)}.")
        return values

    def extras(covariates: tuple[Any, ...]) -> list[tuple[Any, ...]]:
        own = split(covariates[0], "covariates") if covariates else [None] * len(parts)
        return [() if entry is None else (entry,) for entry in own]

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

    def sample(key: jax.Array, theta: Theta, n: Any, *covariates: Any) -> tuple[Any, ...]:
        sizes = n if isinstance(n, tuple) else (n,) * len(parts)
        if len(sizes) != len(parts):
            raise ArgumentError(f"`n` must be one size, or one for each of {list(parts)}.")
        each = zip(
            parts, models, jax.random.split(key, len(parts)), sizes, extras(covariates), strict=True
        )
        return tuple(m.sample(k, theta[name], size, *x) for name, m, k, size, x in each)

    def validate(y: Any, *covariates: Any) -> None:
        for model, own, x in zip(models, split(y, "y"), extras(covariates), strict=True):
            if model.validate:
                model.validate(own, *x)

    pivot, supports = joined("pivot"), {model.support for model in models}
    from_data = any(callable(model.start) for model in models)
    return Model(
        joined("log_density"),
        pivot,
        params={name: model.params for name, model in parts.items()},
        start=start if from_data else {name: m.start or {} for name, m in parts.items()},
        sample=sample if all(model.sample for model in models) else None,
        support=supports.pop() if len(supports) == 1 else None,
        discrete=any(model.discrete for model in models),
        skovgaard=any(model.skovgaard for model in models),
        skovgaard_draws=max(model.skovgaard_draws for model in models),
        skovgaard_seed=models[0].skovgaard_seed,
        validate=validate if any(model.validate for model in models) else None,
    )
