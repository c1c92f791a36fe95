"""Progress of a long call: a bar where a person is watching, and plain lines in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BEFORE_BAR = 5.0
_SECONDS_BETWEEN_LINES = 60.0
_SECONDS_BETWEEN_TICKS = 1.0


class _Call(threading.local):
    """The outermost call of this thread. Its clock stops showing once ``ended`` is set."""

    ended: threading.Event | None = None


_call = _Call()


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


def _tick(ended: threading.Event) -> None:
    began, text = time.monotonic(), ""
    while not ended.wait(_SECONDS_BETWEEN_TICKS if text else _SECONDS_BEFORE_BAR):
        text = f"tangent is working: {time.monotonic() - began:.0f} s"
        print("\r" + text, end="", file=sys.stderr, flush=True)
    if text:
        print("\r" + " " * len(text), end="\r", file=sys.stderr, flush=True)


@contextmanager
def clock() -> Iterator[None]:
    """Show a watcher how long a call has run, since most cannot count their steps."""
    is_outermost = _call.ended is None and threading.current_thread() is threading.main_thread()
    if not (is_outermost and _is_watched()):
        yield
        return
    _call.ended = ended = threading.Event()
    ticker = threading.Thread(target=_tick, args=(ended,), daemon=True)
    ticker.start()
    try:
        yield
    finally:
        _call.ended = None
        ended.set()
        ticker.join()


def stop_clock() -> None:
    """For a call that has a bar of its own, or was asked to be quiet."""
    if _call.ended is not None:
        _call.ended.set()


@contextmanager
def progress_of(done: int, total: int, shown: bool) -> Iterator[Callable[[int], object]]:
    """A function to call with each further number of samples."""
    if shown and _is_watched():
        from tqdm import tqdm

        stop_clock()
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
