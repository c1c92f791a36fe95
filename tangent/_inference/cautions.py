"""What a reader should be told about a fit."""

from collections.abc import Collection

import numpy as np

from .._base.cautions import Caution
from .._base.methods import BOOTSTRAP, INTEGRATED
from .._base.status import OK
from .._method.routes import GROUPS, NONE, groups, what_rstar_needs
from .._model.problem import Problem
from .._stepwise.batch import Batch
from .._stepwise.curves import Limits, Reading, are_roots

_SEVERAL_MAXIMA = Caution(
    "The likelihood has several local maxima. The highest found is used, but an interval "
    "around it may leave out plausible values; see `confidence_set`, or plot the profile.",
    "several maxima",
)
_HIGHER_EDGE = Caution(
    "The likelihood has several candidate maxima: it rises above this local one toward a "
    "boundary or an infinite value. The local maximum is used.",
    "several maxima",
)
_BINARY_GROUPS = Caution(
    "Binary rows in few groups say little about the random effects, and the tails of an interval "
    "may be far from their nominal size; `calibrate` shows how far.",
    "sparse counts",
)
_UNTYPICAL_GROUPS = Caution(
    "The information in these groups is far from its expectation. r* is then rough, and its Monte "
    "Carlo error may pass 1% of an interval's length.",
    "untypical groups",
)
FELL_BACK = Caution(
    "Neither r* nor the integral is sound at some of these values, so the bounded profile r is "
    "used there. It is only first order.",
    "fallback",
)
STRAINED = Caution(
    "r* is too far from r to be trusted at some of these values: the likelihood is far from "
    "regular there.",
    "large adjustment",
)
PIECES = Caution(
    "The confidence set has several pieces, and this interval is only the one around the "
    "estimate; `confidence_set` gives them all.",
    "pieces",
)
MAYBE_PIECES = Caution(
    "A limit is infinite, so the confidence set may have another piece; see `confidence_set` of "
    "this data set alone.",
    "pieces",
)
_FEWEST_BINARY_GROUPS = 20


def marks_of(*results: Limits | Reading) -> dict[Caution, np.ndarray]:
    """For which rows these limits and readings need each caution. An edge needs none."""
    counts = are_roots(results)
    return {
        FELL_BACK: np.any([own.fell_back for own in results], axis=0, where=counts),
        STRAINED: np.any([own.strained for own in results], axis=0, where=counts),
    }


def no_rstar(problem: Problem) -> Caution:
    """For a model that gives only its likelihood."""
    text = "Only Wald and r are available, and they are first order. For r*: "
    return Caution(text + what_rstar_needs(problem.model), "no pivot")


def accuracy_of(batch: Batch, methods: Collection[str]) -> list[str]:
    """Sentences on the methods that the default used for a single fit."""
    said = {
        "rstar": f"r* is {batch.route.description}.",
        INTEGRATED: "The default (auto) integrates along the profile where r* would not do.",
        BOOTSTRAP: "Where no formula holds, the default (auto) is a seeded bootstrap of r.",
        "r": "Where nothing better is defined, the default (auto) falls back to the profile r, "
        "which is only first order.",
        "exact": "The default (auto) is exact.",
    }
    return [text for method, text in said.items() if method in methods]


def _boundary(batch: Batch, row: int) -> Caution:
    ends = batch.maxima.at_ends(int(batch.sets[row]))
    places = ", ".join(f"{name} {how}" for name, how in ends.items())
    return Caution(
        f"The estimate lies on the boundary ({places}), where r* is not defined.", "boundary"
    )


def cautions_of(batch: Batch) -> list[list[Caution]]:
    """For each data set."""
    fit, problem = batch.fit, batch.problem
    found: list[list[Caution]] = [[] for _ in batch.rows]
    fitted = fit.status == OK
    for row in np.flatnonzero(fitted & batch.on_boundary):
        found[row].append(_boundary(batch, int(row)))
    for row in np.flatnonzero(fitted & batch.has_rival):
        higher = batch.maxima.has_higher_edge[batch.sets[row]]
        found[row].append(_HIGHER_EDGE if higher else _SEVERAL_MAXIMA)
    if batch.route is NONE and batch.likelihood.prior is None:
        for row in np.flatnonzero(fitted & ~batch.on_boundary):
            found[row].append(no_rstar(problem))
    if (
        batch.route is GROUPS
        and problem.model.discrete
        and problem.term_count < _FEWEST_BINARY_GROUPS
    ):
        for row in np.flatnonzero(fitted & (batch.likelihood.y[batch.sets].max(axis=1) <= 1)):
            found[row].append(_BINARY_GROUPS)
    rows = np.flatnonzero(fitted & ~np.isnan(fit.phi_determinant))
    if batch.route is GROUPS and rows.size:
        for row in rows[groups.are_untypical(batch.maxima.phi_slopes[batch.sets[rows]])]:
            found[row].append(_UNTYPICAL_GROUPS)
    return found
