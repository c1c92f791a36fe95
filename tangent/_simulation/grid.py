"""A study for every pair of a sample size and a truth, in one table."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import ArgumentError
from .._base.methods import MLE
from .._base.options import probability
from .._model.model import Interest, Model
from .._model.params import Theta, flatten
from .simulate import simulate
from .study import Study

if TYPE_CHECKING:
    import pandas as pd


def _with_estimates(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Each method's row gets those of its estimator, if it has one."""
    if not study._tally.estimates:
        return table
    names = {"infinite": "infinite_estimates", "failures": "estimate_failures"}
    estimates = study.estimates().rename(columns=names)
    estimators = [
        name if name in estimates.index else None if name in study._own_levels else MLE
        for name in study.methods
    ]
    return table.assign(estimator=estimators).join(estimates, on="estimator")


def tidy_rows(
    design: dict[str, Any], study: Study, levels: Sequence[float]
) -> list[dict[str, Any]]:
    """Those of one study."""
    rows, tally = [], study._tally
    tried = tally.counts.sum(axis=1) + tally.failures.sum(axis=1)
    for level in levels:
        table = study.coverage(level)
        if level in study._levels:
            table = table.join(study.length(level).rename(columns={"failures": "length_failures"}))
        table = table.join(study.rejection_rate(1 - level).drop(columns="failures"))
        records = _with_estimates(table, study).reset_index().to_dict("records")
        rows += [
            design | {"value": study.value, "replications": count, "confidence_level": level} | own
            for count, own in zip(tried.tolist(), records, strict=True)
        ]
    return [row | {"interest": study.true_value} for row in rows]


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
    """Run `simulate` for each size and truth, and return their tables as one.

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
        ``true_mu``, and its ``interest``. It has the columns of `Study.coverage`,
        `Study.rejection_rate` at one less the level, any `Study.length`, and `Study.estimates` for
        the method's ``estimator``. `wide_table` and `tangent.plots` read it.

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
        rows += tidy_rows(design, study, levels)
    return pd.DataFrame(rows)
