"""Saving a study's progress. docs/simulation.md describes the format."""

import hashlib
import json
import os
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._data import take
from .._errors import CheckpointError
from .._params import flatten
from .design import Job, runner_for
from .tally import BINS, Tally, empty_tally

_FORMAT, _VERSION = "tangent-checkpoint", 1


def _digest(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _signature(tree: Any) -> list[float]:
    """Two sums that change with any value or its place, but hardly with rounding."""
    values = np.concatenate([[0.0], *(np.ravel(leaf) for leaf in jax.tree.leaves(tree))])
    values = np.abs(values) * np.where(values < 0, 1.5, 1.0)
    weights = 2 + np.cos(np.arange(values.size))
    return [
        float(np.isfinite(values).sum()),
        float(values @ weights) if np.isfinite(values).all() else 0.0,
    ]


def describe(job: Job, truth: Any, seed: int, replications: int, search: str) -> dict[str, Any]:
    """What makes a study the same study.

    Functions cannot be compared between processes or releases, so their values are.
    """
    runner, design = runner_for(job), job.design
    problem = runner.problem
    data = take(runner.data(job.inputs, np.arange(1)), 0)
    wobble = 0.01 * np.cos(np.arange(problem.layout.size))
    x = job.inputs.start + wobble * np.where(
        problem.layout.bounded | (job.inputs.start == 0), 1.0, job.inputs.start
    )
    model = design.model
    pivot = problem.pivot(x, data) if model.pivot else None
    return {
        "settings": {
            "n": np.ravel(design.n).tolist(),
            "seed": seed,
            "replications": replications,
            "methods": design.names,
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
            "log-density": _signature(problem.log_likelihood(x, data)),
            "pivot": _signature(pivot),
            "interest": _signature(problem.psi(x, data)),
        },
    }


def _differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    settings = [k for k, v in wanted["settings"].items() if stored["settings"][k] != v]
    return settings + [
        name
        for name, values in wanted["values"].items()
        if not np.allclose(stored["values"][name], values, rtol=1e-10, atol=0)
    ]


class Checkpoint:
    """A file that holds the tally of a study's first replications."""

    def __init__(self, path: str | os.PathLike[str], study: dict[str, Any]) -> None:
        self._path, self._study = Path(path), study

    def _refusal(self, reason: str) -> CheckpointError:
        return CheckpointError(
            f"The checkpoint {self._path} {reason}. It has been left as it is: "
            "give another path, or delete it to start again."
        )

    def _body(self) -> dict[str, Any]:
        try:
            stored = json.loads(self._path.read_bytes())
            kind, version = stored["format"], stored["version"]
            if kind == _FORMAT and version > _VERSION:
                raise self._refusal(f"has format version {version}, and needs a newer tangent")
            if (kind, version, stored["sha256"]) == (_FORMAT, _VERSION, _digest(stored["body"])):
                return stored["body"]
        except OSError as error:
            raise self._refusal(f"cannot be read ({error.strerror})") from error
        except (ValueError, KeyError, TypeError, RecursionError):
            pass
        raise self._refusal("is damaged, or is not a tangent checkpoint")

    def load(self) -> Tally | None:
        """The stored tally, or ``None`` if there is no file yet."""
        if not self._path.exists():
            return None
        body = self._body()
        if differences := _differences(body["study"], self._study):
            raise self._refusal(
                f"is from a different study (they differ in: {', '.join(differences)})"
            )
        tally = empty_tally(len(body["counts"]), len(self._study["settings"]["lengths"]))
        tally.counts[:] = body["counts"]
        # A later release may know more statuses than the file does.
        tally.failures[:, : len(body["causes"])] = body["failures"]
        tally.causes[: len(body["causes"])] = body["causes"]
        tally.lengths[:] = np.reshape(body["lengths"], tally.lengths.shape)
        return tally._replace(replications=body["replications"], cautions=Counter(body["cautions"]))

    def save(self, tally: Tally) -> None:
        """Replace the file in one step, so that a kill leaves the old one or the new."""
        fields = {
            k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in tally._asdict().items()
        }
        body = {"study": self._study, "bins": BINS, **fields}
        stored = {"format": _FORMAT, "version": _VERSION, "sha256": _digest(body), "body": body}
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            handle, name = tempfile.mkstemp(".tmp", f".{self._path.name}.", self._path.parent)
            try:
                with os.fdopen(handle, "w") as file:
                    file.write(json.dumps(stored, separators=(",", ":")))
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(name, self._path)
            finally:
                Path(name).unlink(missing_ok=True)
        except OSError as error:
            raise CheckpointError(f"Cannot write the checkpoint {self._path}: {error}") from error
