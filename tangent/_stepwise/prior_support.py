"""Where a prior ends inside the declared ranges, as a uniform one may."""

import numpy as np

from .batch import Batch
from .interest import expand_interest

_REACH = 25.0  # of a bounded coordinate, or of the inverse sinh of another
_TRIED = np.sinh(np.linspace(-_REACH, _REACH, 401))
_OVERFLOWING = -1e10  # a log-density that is this low beside its end has only overflowed
_NO_DIGITS = 1e-12  # an end this near to zero is zero


def _narrower_supports(batch: Batch) -> dict[str, tuple[float, float]]:
    """The ends of the prior along each parameter whose declared range goes beyond them."""
    prior, layout, centre = batch.likelihood.prior, batch.problem.layout, batch.fit.x[0]
    assert prior is not None

    def along(j: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = np.where(np.arange(layout.size) == j, values[:, None], centre)
        rows, load = np.zeros(len(x), int), batch.likelihood.datasets.load
        return x, expand_interest(prior, rows, x, load)[0][:, 0]

    found = {}
    for j, name in enumerate(layout.names):
        grid = np.union1d(np.arcsinh(_TRIED) if layout.bounded[j] else _TRIED, centre[j])
        (places,) = np.isfinite(along(j, grid)[1]).nonzero()
        if not 0 < len(places) < len(grid):
            continue
        outermost = places[[0, -1]]
        beyond = np.clip(outermost + np.array([-1, 1]), 0, len(grid) - 1)
        inner, outer = grid[outermost], grid[beyond]
        for _ in range(60):
            holds = np.isfinite(along(j, middle := (inner + outer) / 2)[1])
            inner, outer = np.where(holds, middle, inner), np.where(holds, outer, middle)
        x, heights = along(j, inner)
        if (is_end := (beyond != outermost) & (heights > _OVERFLOWING)).any():
            ends = np.array([layout.natural(point, np)[j] for point in x])
            ends = np.where(np.abs(ends) < _NO_DIGITS, 0.0, ends)
            found[name] = tuple(np.where(is_end, ends, layout.entry_ends[layout.free_entries[j]]))
    return found


def support_advice(batch: Batch) -> str:
    """How to declare those ends; empty if there are none."""
    declared = " and ".join(
        f"{name} as `tg.between({low:.6g}, {high:.6g})`"
        for name, (low, high) in _narrower_supports(batch).items()
    )
    return declared and f"The prior is zero on part of the range: declare {declared} in `params`."
