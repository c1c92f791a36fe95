"""What makes a study the same study, in numbers that can be stored.

Functions cannot be compared between processes or releases, so their values are.
"""

import hashlib
import inspect
from contextlib import suppress
from typing import Any

import jax
import numpy as np
import scipy

from .._base.compiler import quickly
from .._base.methods import IntervalMethod, Method
from .._base.tolerances import SAME_VALUES
from .._model.data import Data, Datasets, take
from .._model.params import flatten
from .._model.snapshot import snapshot
from .._stepwise.curves import PlugInCurve, significance
from .._tracing.digests import digests_of
from .design import Job
from .replications import sampler_of
from .rivals import intervals_of

# The first replications are compared: about this many values, in at least so many data sets.
_PROBED_VALUES, _FEWEST_PROBED = 2**18, 256
_PROBED_IN_PYTHON = 16
_SAME_ANSWERS = 1e-7  # relative; a plug-in method may have an iteration of its own
_WOBBLE = 0.01  # of the point where the functions are compared; part of the stored format


def _signature(tree: Any) -> list[float]:
    """Two sums that change with any value or its place, but hardly with rounding."""
    values = np.concatenate([[0.0], *(np.ravel(leaf) for leaf in jax.tree.leaves(tree))])
    values = np.abs(values) * np.where(values < 0, 1.5, 1.0)
    weights = 2 + np.cos(np.arange(values.size))
    return [
        float(np.isfinite(values).sum()),
        float(values @ weights) if np.isfinite(values).all() else 0.0,
    ]


def _spread_signature(tree: Any) -> list[float]:
    """The same for many values, none of which may drown the others."""
    values = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])
    values = np.nan_to_num(values, nan=0.25, posinf=1e300, neginf=-1e300)
    typical = np.median(np.abs(values)) or 1.0
    return _signature(np.arcsinh(np.clip(values, -1e100, 1e100) / typical))


def _answers(method: Method, data: Data, value: Any) -> list[float]:
    """A plug-in method's significances at the tested value and near its own limits."""
    if isinstance(method, IntervalMethod):
        few = data._replace(y=take(data.y, slice(_PROBED_IN_PYTHON)))
        limits = np.nan_to_num(intervals_of(method, few)[0], nan=2.0, posinf=3.0, neginf=5.0)
        return _signature(limits)
    data, count = Datasets(data, shared=True).stacked(), len(jax.tree.leaves(data.y)[0])
    curve, rows = PlugInCurve(method, data, count), np.arange(count)
    places = np.full(count, value), curve.estimate + 2 * np.cos(rows) * curve.standard_error
    found = [scipy.special.ndtr(significance(curve, rows, own).statistic) for own in places]
    parts = (*found, curve.estimate, curve.standard_error)
    return [own for part in parts for own in _signature(np.nan_to_num(part, nan=2.0, posinf=3.0))]


def _method_identity(method: Method, data: Data, value: Any) -> list[float] | str:
    """Its values; or if it draws random numbers of its own, a digest of its source."""
    copy = snapshot(method)  # so that its own generator is left as it was
    first, again = (_answers(copy, data, value) for _ in range(2))
    if np.allclose(first, again, rtol=_SAME_ANSWERS, atol=0):
        return first
    with suppress(OSError, TypeError):  # there may be no source
        return hashlib.sha256(inspect.getsource(method.function).encode()).hexdigest()
    return ""


def _is_same_method(stored: Any, wanted: Any) -> bool:
    if isinstance(stored, str) or isinstance(wanted, str):
        return bool(stored == wanted)
    return np.allclose(stored, wanted, rtol=_SAME_ANSWERS, atol=0)


def describe(
    job: Job, truth: Any, start: np.ndarray, seed: int, replications: int, search: str
) -> dict[str, Any]:
    """The settings of a study, and the values and formulas of its functions."""
    sampler, design = sampler_of(job), job.design
    problem, model = sampler.problem, design.model
    count = min(replications, max(_PROBED_VALUES // problem.size, _FEWEST_PROBED))
    drawn = sampler(job.inputs, np.arange(count))
    data = Data(take(drawn, 0), job.inputs.covariates)
    wobble = _WOBBLE * np.cos(np.arange(problem.layout.size))
    x = start + wobble * np.where(problem.layout.bounded | (start == 0), 1.0, start)

    def values(data: Any) -> tuple[Any, ...]:
        pivot = problem.pivot(x, data) if model.pivot else None
        interest = design.estimand(x) @ np.cos(np.arange(design.estimand.dimension))
        return problem.log_likelihood(x, data), pivot, interest

    loglik, pivot, interest = quickly(values)(data)
    first = Data(take(drawn, slice(_FEWEST_PROBED)), data.covariates)
    plug_ins = [method for method in design.methods if isinstance(method, Method)]
    return {
        "settings": {
            "n": np.ravel(design.n).tolist(),
            "seed": seed,
            "replications": replications,
            "methods": design.names + [f"corrected by {job.lattice}"] * bool(job.lattice),
            "bootstraps": [
                [own.replications, own.seed, own.statistic] for own in design.bootstraps
            ],
            "confidence levels": list(design.own_levels.values()),
            "lengths": list(job.levels),
            "search": search,
            "parameters": problem.layout.names,
            "route": [model.discrete, model.skovgaard, model.skovgaard_draws, model.skovgaard_seed],
        },
        "values": {
            "truth": _signature([value for _, value in sorted(flatten(truth), key=lambda e: e[0])]),
            "tested value": _signature(job.inputs.value),
            "covariates": _signature(job.inputs.covariates),
            "sampler": _signature(data.y),
            "log-density": _signature(loglik),
            "pivot": _signature(pivot),
            "interest": _signature(interest),
            "draws": _spread_signature(drawn),
        },
        "formulas": {
            "sampler": digests_of(sampler.sample, job.inputs, np.uint32(0)),
            "log-density": digests_of(problem.log_likelihood, x, data),
        },
        "jax": jax.__version__,
        "methods": {m.name: _method_identity(m, first, job.inputs.value) for m in plug_ins},
    }


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """The parts in which two studies differ. An older file is compared on what it has."""
    found = [k for k, v in wanted["settings"].items() if stored["settings"].get(k, v) != v]
    for name, values in wanted["values"].items():
        if not np.allclose(stored["values"].get(name, values), values, rtol=SAME_VALUES, atol=0):
            found.append("sampler" if name == "draws" else name)
    for name, answers in wanted["methods"].items():
        # Other draws or another tested value would change any method's answers.
        if not found and not _is_same_method(stored.get("methods", {}).get(name, answers), answers):
            found.append(f"the method {name!r}")
    if stored.get("jax") == wanted["jax"]:
        for name, formula in wanted["formulas"].items():
            other = stored["formulas"][name]
            if other["operations"] == formula["operations"] and other != formula:
                found.append(name)
    return list(dict.fromkeys(found))
