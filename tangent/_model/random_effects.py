"""Letting a model's parameters vary between groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import ArgumentError, DataError, ModelError
from .crossed import Crossing, crossed
from .grouped import NODES, Grouped, Grouping, grouped
from .labels import is_labelled
from .model import Model
from .params import flatten, thaw
from .ranges import Range, positive
from .structured import Held, covariance


def _codes(groups: Any) -> tuple[np.ndarray, list[Any]]:
    """Groups are numbered as they first appear, whatever their labels."""
    import pandas as pd

    if np.ndim(groups) != 1 or isinstance(groups, str):
        raise ArgumentError("`groups` must be a sequence with a label for each row.")
    codes, labels = pd.factorize(pd.Series(groups))
    if (codes < 0).any():
        raise DataError(f"Row {np.argmax(codes < 0)} (counting from 0) has no group.")
    if codes.max(initial=0) < 1:
        raise DataError("There must be two or more groups.")
    return np.asarray(codes), list(labels)


def random_effects(
    model: Model,
    varying: str | Sequence[str],
    groups: Any,
    *,
    correlated: bool = True,
    name: str | None = None,
) -> Model:
    """The model whose named parameters vary between groups, normally on their unconstrained scale.

    A group's likelihood is ∫ Πᵢ f(yᵢ; θ + b) N(b; 0, Σ) db, by adaptive Gauss-Hermite quadrature.
    r* is second order, from Skovgaard's (1996) covariances, summed group by group. Apply it again
    for a nested or a crossed factor. That, or more than three effects, takes Laplace's
    approximation.

    Parameters
    ----------
    model
        Of independent rows, with one log-density term for each; it may be `censored`, or from
        this function. A covariate with a row for each observation goes with its row.
    varying
        The names of scalar parameters. A positive one becomes lognormal.
    groups
        A label for each row. Nested groups need labels of their own.
    correlated
        Whether several effects have a full covariance, or only variances.
    name
        Of the further parameter, which must be given for a second factor.

    Returns
    -------
    Model
        With the further parameter ``"tau2"``, or for several correlated effects ``"covariance"``.

    References
    ----------
    Liu and Pierce (1994), *Biometrika* 81.
    Skovgaard (1996), *Bernoulli* 2.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import exponential
    >>> frailty = tg.random_effects(exponential.model, "rate", ["a", "a", "b", "b", "c"])
    >>> list(frailty.params)
    ['rate', 'tau2']
    """
    if not isinstance(model, Model):
        raise ModelError("random_effects() takes a tangent.Model of independent rows.")
    rows, old = (model.rows, model.grouping) if isinstance(model, Grouped) else (model, None)
    names = [varying] if isinstance(varying, str) else list(varying)
    if not 0 < len(set(names)) == len(names):
        raise ModelError(f"`varying` must name one or more parameters, each once, not {names}.")
    known = {".".join(path): (path, within) for path, within in flatten(rows.params)}
    scalars = [k for k, (_, own) in known.items() if type(own) in (Range, Held) and not own.shape]
    for unknown in (own for own in names if own not in scalars):
        raise ModelError(f"No scalar parameter is named {unknown!r}; choose from {scalars}.")
    size, is_full = len(names), correlated and len(names) > 1
    if (name := name or ("covariance" if is_full else "tau2")) in model.params:
        raise ModelError(f"The model already has a parameter named {name!r}; give another `name`.")
    spread = covariance(size) if is_full else positive(shape=size if size > 1 else ())
    index = groups.index if is_labelled(groups) else None
    new = Grouping(tuple(known[own] for own in names), *_codes(groups), name, index=index)
    params = thaw(model.params) | {name: spread}
    if old is None and size in NODES:
        return grouped(rows, new, params)
    crossing = Crossing((*getattr(old, "terms", filter(None, [old])), new))
    if len(new.codes) != len(crossing.codes) or not (index is None or index.equals(crossing.index)):
        raise DataError("The `groups` of every factor must label the same rows, in one order.")
    return crossed(rows, crossing, params)
