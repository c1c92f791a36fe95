"""Sentences that a reader of a result should see."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from .errors import TangentWarning


class Caution(str):
    """A sentence, with a ``kind`` for programs to test, such as ``"boundary"``.

    Examples
    --------
    >>> import tangent as tg
    >>> tg.Caution("The sample is short.", "short").kind
    'short'
    """

    kind: str

    def __new__(cls, text: str, kind: str = "note") -> Self:
        caution = super().__new__(cls, text)
        caution.kind = kind
        return caution

    def __reduce__(self) -> tuple[Any, ...]:
        return Caution, (str(self), self.kind)


def as_caution(text: str) -> Caution:
    """A plain string becomes a caution of the kind ``"note"``."""
    return text if isinstance(text, Caution) else Caution(text)


def warn(*texts: str) -> None:
    """Issue each as a `TangentWarning`, at the first caller outside the engine."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "tangent":
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(as_caution(text), TangentWarning, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[Any]]:
    """The warnings of a block, which a report prints in its notes."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", TangentWarning)
        yield raised
