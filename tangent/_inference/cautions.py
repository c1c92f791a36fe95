"""What a reader should be told about a fit."""

import numpy as np

from .._base.cautions import Caution
from .._base.status import OK
from .._method.linalg import dot
from .._method.routes import DISCRETE, GROUPS, NONE, groups, what_rstar_needs
from .._method.rstar import Deviates
from .._model.data import take
from .._model.frequencies import weighted
from .._model.problem import Problem
from .._stepwise.batch import Batch
from .._stepwise.constrained import deviates_at
from .._stepwise.curves import Limits, Reading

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
_SPARSE = Caution(
    "The counts are too sparse to trust r*. Prefer an exact method, or the bootstrap.",
    "sparse counts",
)
_SPARSE_LATTICE = Caution(
    "The counts are too sparse to trust r*. Prefer an exact method, or the conservative "
    "`continuity_correction=True`.",
    "sparse counts",
)
_BINARY_GROUPS = Caution(
    "Binary rows in few groups say little about the random effects, and the tails of an interval "
    "may be far from their nominal size; `calibrate` and the bootstrap show how far.",
    "sparse counts",
)
_UNTYPICAL_GROUPS = Caution(
    "The information in these groups is far from its expectation. r* is then rough, and its Monte "
    "Carlo error may pass 1% of an interval's length; compare it with the bootstrap.",
    "untypical groups",
)
FELL_BACK = Caution(
    "r* is not defined at some of these values, so the bounded profile r is used there. It is "
    "only first order.",
    "fallback",
)
STRAINED = Caution(
    "r* is too far from r to be trusted at some of these values: the likelihood is far from "
    'regular there. Compare method="r" and the bootstrap, or plot the profile.',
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
_MANY_NUISANCE = Caution(
    "There are many nuisance parameters for these data, and r* drifts: a tail error may be twice "
    'its nominal size, or more. Use method=tangent.Bootstrap(statistic="rstar").',
    "many nuisance",
)
_FEWEST_EVENTS = 5
_LARGEST_DISCRETE_SKEW = 0.1  # the information adjustment of a Poisson count of about 3
# benchmarks/many_nuisance.py shows the tail errors on either side of these.
_LARGEST_SHIFT, _LARGEST_SHRINKAGE = 1.5, 1 / 3
_LONGEST_STEP = 3.0  # on a log or logit scale, where a standard error may be huge
_FEWEST_BINARY_GROUPS = 20


def marks_of(*results: Limits | Reading) -> dict[Caution, np.ndarray]:
    """For which rows these limits and readings need each caution. An edge needs none."""
    counts = [(own.status == OK) & ~getattr(own, "at_edge", np.False_) for own in results]
    return {
        FELL_BACK: np.any([own.fell_back for own in results], axis=0, where=np.array(counts)),
        STRAINED: np.any([own.strained for own in results], axis=0, where=np.array(counts)),
    }


def no_rstar(problem: Problem) -> Caution:
    """For a model that gives only its likelihood."""
    text = "Only Wald and r are available, and they are first order. For r*: "
    return Caution(text + what_rstar_needs(problem.model), "no pivot")


def accuracy_of(batch: Batch) -> str:
    """The order of accuracy of a single fit, as a sentence."""
    if batch.has_no_phi[0]:
        return "r* is not defined here, so the default (auto) falls back to the profile r."
    return f"r* is {batch.route.description}."


def _boundary(batch: Batch, row: int) -> Caution:
    ends = batch.maxima.at_ends(batch.sets[row])
    places = ", ".join(f"{name} {how}" for name, how in ends.items())
    return Caution(
        f"The estimate lies on the boundary ({places}). r* is not defined there, so the default "
        "is the bounded profile r, which is only first order and may be conservative or too "
        "short; `calibrate` and the bootstrap show how far.",
        "boundary",
    )


def _aside(batch: Batch, rows: np.ndarray) -> tuple[Deviates, Deviates]:
    """A standard error to each side in the parameters, whatever the scale of the interest."""
    fit, both = batch.fit, np.tile(rows, 2)
    step = dot(fit.basis[rows], fit.heading[rows])
    step /= np.abs(step * batch.problem.layout.bounded / _LONGEST_STEP).max(1, initial=1)[:, None]
    x = fit.x[both] + np.concatenate([-step, step])
    found = deviates_at(batch, both, batch.psi(both, x)[0], x, False)
    return take(found, slice(len(rows))), take(found, slice(len(rows), None))


def _is_skewed(below: Deviates, above: Deviates) -> np.ndarray:
    """By the mean of the information adjustments, or the one that there is."""
    both = (below.adjustment - below.nuisance, above.adjustment - above.nuisance)
    return np.abs(np.fmin(*both) + np.fmax(*both)) / 2 > _LARGEST_DISCRETE_SKEW


def _has_many_nuisance(below: Deviates, above: Deviates) -> np.ndarray:
    """Whether the nuisance adjustment shifts r, or shrinks it, by too much."""
    shifted = np.fmax(np.abs(below.nuisance), np.abs(above.nuisance)) > _LARGEST_SHIFT
    shrunk = (above.nuisance - below.nuisance) / 2 > _LARGEST_SHRINKAGE
    # An adjustment is divided by r, so on a flat profile it is large for another reason.
    return (shifted | shrunk) & (below.r - above.r > 1)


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
    if not rows.size:
        return found

    if batch.route is GROUPS:
        for row in rows[groups.are_untypical(batch.maxima.phi_slopes[batch.sets[rows]])]:
            found[row].append(_UNTYPICAL_GROUPS)
    has_nuisance = problem.layout.size > 2
    if batch.is_joint or not (problem.model.discrete or has_nuisance):
        return found
    sides = _aside(batch, rows)
    if problem.model.discrete:
        events = weighted(np.abs(batch.likelihood.y), batch.likelihood.datasets.data)
        events = events[batch.sets[rows]].sum(axis=1)
        skewed = _is_skewed(*sides)
        if batch.route is not DISCRETE:  # an overdispersed law is skewed at any count
            skewed &= events < 4 * _FEWEST_EVENTS
        for row in rows[skewed | (events < _FEWEST_EVENTS)]:
            # A continuity correction is for a canonical parameter, which a scale never is.
            is_free = batch.estimand.is_named and np.isinf(batch.bounds[:, row]).all()
            found[row].append(_SPARSE_LATTICE if is_free and batch.route is not GROUPS else _SPARSE)
    for row in rows[has_nuisance & _has_many_nuisance(*sides)]:
        found[row].append(_MANY_NUISANCE)
    return found
