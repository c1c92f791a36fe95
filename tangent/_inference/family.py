"""Intervals for many interests of one fit, found together."""

from typing import Any

from .._base.methods import AUTO, LIKELIHOOD_METHODS, unknown_method
from .._model.data import put, take
from .._stepwise.batch import Batch
from .._stepwise.curves import Curve, Limits
from .._stepwise.likelihood_curve import LikelihoodCurve
from .._stepwise.limits import find_intervals
from .._stepwise.pieces import may_have_pieces, sets_of


def family_intervals(
    batch: Batch, level: float, method: Any = None, lattice: float = 0.0
) -> tuple[Curve, Limits, Limits, list[int]]:
    """The curve; the limits around each estimate; and the rows whose sets have other pieces."""
    if method not in (*LIKELIHOOD_METHODS, AUTO, None):
        raise unknown_method(method, LIKELIHOOD_METHODS)
    curve, broken = LikelihoodCurve(batch, method or AUTO, lattice), []
    interval = find_intervals(curve, level)
    for row in batch.rows[may_have_pieces(batch, interval) & (not curve.linear)].tolist():
        first, *others = sets_of(curve, level, take(interval, [row]), row)
        put(interval, [row], first)
        broken += [row] * bool(others)
    return curve, *interval, broken
