"""Progress of a long run: a bar where a person is watching, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BEFORE_BAR = 5.0
_SECONDS_BETWEEN_LINES = 60.0


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def progress_of(done: int, total: int, shown: bool) -> Iterator[Callable[[int], object]]:
    """A function to call with each further number of samples."""
    if shown and _is_watched():
        from tqdm import tqdm

        options = {"unit": " samples", "unit_scale": True, "leave": False}
        with tqdm(total=total, initial=done, delay=_SECONDS_BEFORE_BAR, **options) as bar:
            yield bar.update
        return
    written = time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, written
        done += count
        if shown and time.monotonic() - written > _SECONDS_BETWEEN_LINES:
            print(f"{done:,} of {total:,} samples", file=sys.stderr, flush=True)
            written = time.monotonic()

    yield advance
