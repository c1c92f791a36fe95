"""Saving a study's progress. docs/clusters.md describes the format."""

import base64
import hashlib
import json
import os
import shutil
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import CheckpointError
from .._base.methods import AUTO
from .estimates import Estimates
from .identity import differences
from .tally import BINS, Tally, empty_tally

_FORMAT, _VERSION = "tangent-checkpoint", 3
# The migration of a file from before version 3. Its study goes on as it began.
OLD_AUTO = "auto: an earlier release began this study, so it is r* where defined, and otherwise r."


def _digest(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _text(column: np.ndarray) -> str:
    return base64.b64encode(column.astype("<f8").tobytes()).decode()


def _column(text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<f8")


def _sums(stored: Any) -> np.ndarray:
    """From fractions as text, or from an earlier version's floats."""
    found = [
        np.inf if own in ("inf", np.inf) else Fraction(own) for own in np.ravel(stored).tolist()
    ]
    return np.array(found, object)


def _plain(part: Any) -> Any:
    """What JSON can hold."""
    if isinstance(part, np.ndarray):
        return (part.astype(str) if part.dtype == object else part).tolist()
    if isinstance(part, Estimates):
        return _plain(vars(part))
    return {name: _plain(own) for name, own in part.items()} if isinstance(part, dict) else part


def _estimates(stored: dict[str, Any]) -> Estimates:
    keys, counts = np.array(stored["keys"], np.int32), np.array(stored["counts"], np.int64)
    return Estimates(_sums(stored["powers"]), _sums(stored["standard_errors"]), keys, counts)


class Checkpoint:
    """A file that holds the tally of a study's first replications."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path, self._study = Path(path), dict[str, Any]()
        self._target = Path(os.path.realpath(path))  # a link stays a link

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system releases the lock if this process dies."""
        import filelock

        with ExitStack() as held:
            # Where no lock can be made nothing can be saved, but a finished study still opens.
            with suppress(OSError, NotImplementedError):
                lock = filelock.FileLock(self._target.with_name(f".{self._target.name}.lock"))
                try:
                    held.enter_context(lock.acquire(timeout=0))
                except filelock.Timeout:
                    raise CheckpointError(
                        f"The checkpoint {self._path} is in use by another run. Wait for that "
                        "to end, or give another path."
                    ) from None
            yield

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
            if version >= 1 and (kind, stored["sha256"]) == (_FORMAT, _digest(stored["body"])):
                body = stored["body"]
                if version < 3 and AUTO in body["study"]["settings"]["methods"]:
                    body["cautions"][OLD_AUTO] = body["study"]["settings"]["replications"]
                return body
        except OSError as error:
            raise self._refusal(f"cannot be read ({error.strerror})") from error
        except (ValueError, KeyError, TypeError, RecursionError):
            pass
        raise self._refusal("is damaged, or is not a tangent checkpoint")

    def is_old_with(self, methods: Any) -> bool:
        """Whether an earlier release began it, with these methods."""
        if not self._path.exists():
            return False
        body = self._body()
        return body.get("estimates") is None and body["study"]["settings"]["methods"] == [*methods]

    def load(self, study: dict[str, Any]) -> Tally | None:
        """The stored tally of this study, or ``None`` if there is no file yet."""
        self._study = study
        if not self._path.exists():
            return None
        body = self._body()
        if found := differences(body["study"], self._study):
            reason = f"is from a different study (they differ in: {', '.join(found)})"
            then, now = body["study"].get("jax"), self._study["jax"]
            if "sampler" in found and then not in (None, now):
                reason += f". It was written with JAX {then}, whose draws may not be those of {now}"
            raise self._refusal(reason)
        tally = empty_tally(len(body["counts"]), len(self._study["settings"]["lengths"]))
        tally.counts[:] = body["counts"]
        # A later release may know more statuses than the file does.
        tally.failures[:, : len(body["causes"])] = body["failures"]
        tally.causes[: len(body["causes"])] = body["causes"]
        tally.lengths[:] = _sums(body["lengths"]).reshape(tally.lengths.shape)
        estimates, rows = body.get("estimates"), body.get("rows")
        return tally._replace(
            replications=body["replications"],
            cautions=Counter(body["cautions"]),
            messages=Counter(body.get("messages", {})),
            estimates=estimates and {name: _estimates(own) for name, own in estimates.items()},
            rows=rows and {name: [_column(own)] for name, own in rows.items()},
            auto_until=body.get("auto_until"),
            kernel=body.get("kernel"),
            rewrites=tuple(body.get("rewrites", ())),
        )

    def save(self, tally: Tally) -> None:
        """Replace the file in one step, so that a kill leaves the old one or the new."""
        rows = {name: _text(np.concatenate(own)) for name, own in (tally.rows or {}).items()}
        body = {
            "study": self._study,
            "bins": BINS,
            **_plain(tally._asdict() | {"rows": rows or None}),
        }
        stored = {"format": _FORMAT, "version": _VERSION, "sha256": _digest(body), "body": body}
        draft = self._target.with_name(f".{self._target.name}.{uuid.uuid4().hex}.tmp")
        try:
            self._target.parent.mkdir(parents=True, exist_ok=True)
            try:
                with draft.open("x") as file:
                    file.write(json.dumps(stored, separators=(",", ":")))
                    file.flush()
                    os.fsync(file.fileno())
                if self._target.exists():
                    shutil.copymode(self._target, draft)
                os.replace(draft, self._target)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            raise CheckpointError(f"Cannot write the checkpoint {self._path}: {error}") from error
