"""A study for every pair of a sample size and a truth, in one table."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import ArgumentError
from .._base.options import probability
from .._model.model import Interest, Model
from .._model.params import Theta, flatten
from .simulate import simulate

if TYPE_CHECKING:
    import pandas as pd


def simulate_grid(
    model: Model,
    truths: Theta | Sequence[Theta],
    interest: Interest,
    *,
    sizes: Sequence[Any],
    replications: int,
    seed: int,
    confidence_level: float | Sequence[float] = 0.95,
    checkpoint: str | os.PathLike[str] | None = None,
    covariates: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Run `simulate` for each size and truth, and return the coverage tables as one.

    Parameters
    ----------
    model, interest, replications, seed, **options
        As in `simulate`. Every design uses the same seed.
    truths, sizes
        The parameters and the sample sizes to cross.
    confidence_level
        One level, or several.
    checkpoint
        A folder, with a file for each design.
    covariates
        As in `simulate`, or a function of the size that gives them.

    Returns
    -------
    pandas.DataFrame
        A row for each size, truth, level and method, with the truth in columns named like
        ``true_mu``.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import exponential
    >>> options = {"sizes": [3, 6], "replications": 500, "seed": 0, "methods": ["rstar"]}
    >>> tg.simulate_grid(exponential.model, {"rate": 1.0}, "rate", **options)["n"].tolist()
    [3, 6]
    """
    import pandas as pd

    truths = [truths] if isinstance(truths, Mapping) else list(truths)
    levels = [probability(level) for level in np.ravel(confidence_level).tolist()]
    if not (truths and len(sizes) and levels):
        raise ArgumentError("A grid needs at least one truth, one size and one level.")
    rows = []
    for number, (n, truth) in enumerate(product(sizes, truths)):
        study = simulate(
            model,
            truth,
            interest,
            n=n,
            replications=replications,
            seed=seed,
            covariates=covariates(n) if callable(covariates) else covariates,
            checkpoint=None if checkpoint is None else Path(checkpoint, f"design-{number}.json"),
            **options,
        )
        design = {"n": study.n, **{"true_" + ".".join(path): v for path, v in flatten(truth)}}
        design |= {"value": study.value, "replications": study.replications}
        for level in levels:
            table = study.coverage(level)
            if level in np.ravel(options.get("lengths", ())):
                table = table.join(
                    study.length(level).rename(columns={"failures": "length_failures"})
                )
            records = table.reset_index().to_dict("records")
            rows += [{**design, "confidence_level": level, **record} for record in records]
    return pd.DataFrame(rows)
