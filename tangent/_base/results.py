"""Small result types."""

from typing import Any, NamedTuple, Self

import numpy as np

Values = float | np.ndarray  # a number for a number, and an array for an array


class Statistics(NamedTuple):
    """The statistics at a tested value; each has the sign of ``estimate - value``.

    Attributes
    ----------
    wald, r, q, rstar
        Wald's statistic, the likelihood root, the standardised departure in φ, and r* = r + log(q /
        r) / r.
    status
        `Status` codes. Where it is not ``OK``, what could not be computed is NaN.
    """

    wald: Any
    r: Any
    q: Any
    rstar: Any
    status: Any


class Adjustments(NamedTuple):
    """The two parts of r* - r (Pierce and Peters, 1992).

    Attributes
    ----------
    nuisance
        The part due to the nuisance parameters.
    information
        The part due to the likelihood's departure from a normal shape.
    """

    nuisance: Any
    information: Any


class _Limits(NamedTuple):
    low: float
    high: float


class ConfidenceInterval(_Limits):
    """A ``(low, high)`` named tuple.

    Attributes
    ----------
    low, high
        The limits.
    low_at_edge, high_at_edge
        True for a limit that is not a root: the data exclude nothing on that side, and the limit is
        the edge of the interest's range, or infinite.
    fell_back
        True if the default method used r at a limit, because it has nothing better there.
    method
        The name of the one that was used.
    """

    low_at_edge = False
    high_at_edge = False
    fell_back = False
    method = ""

    def __new__(
        cls,
        low: float,
        high: float,
        low_at_edge: bool = False,
        high_at_edge: bool = False,
        fell_back: bool = False,
        method: str = "",
    ) -> Self:
        interval = super().__new__(cls, float(low), float(high))
        interval.low_at_edge, interval.high_at_edge = bool(low_at_edge), bool(high_at_edge)
        interval.fell_back, interval.method = bool(fell_back), str(method)
        return interval

    def __repr__(self) -> str:
        marks = [f", {end}_at_edge=True" for end in self._fields if getattr(self, f"{end}_at_edge")]
        marks += [", fell_back=True"] * self.fell_back
        return f"ConfidenceInterval(low={self.low!r}, high={self.high!r}{''.join(marks)})"


def shaped(flat: Any, like: Any) -> Any:
    """Results in the shape of the values they are for: a Python number for a scalar."""
    return flat.reshape(like.shape) if like.ndim else flat.item()
