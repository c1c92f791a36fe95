"""What a reader should be told about a fit."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._base.cautions import Caution
from .._base.compiler import quickly
from .._base.status import OK
from .._fitting.batch import Batch
from .._fitting.roots import roots_from
from .._kernel.root import Root
from .._kernel.search import Rival
from .._model.data import Data, ravel, take, unravel
from .._model.problem import Problem, what_rstar_needs

_RIVALS = {
    Rival.MODE: Caution(
        "The likelihood has several local maxima. The highest found is used, but an interval "
        "around it may leave out plausible values; see `confidence_set`, or plot the profile.",
        "several maxima",
    ),
    Rival.HIGHER_EDGE: Caution(
        "The likelihood has several candidate maxima: it rises above this local one toward a "
        "boundary or an infinite value. The local maximum is used.",
        "several maxima",
    ),
}
_SPARSE = Caution(
    "The counts are too sparse to trust r*. Prefer an exact method, or the conservative "
    "`continuity_correction=True`.",
    "sparse counts",
)
_INVALID_PIVOT = Caution(
    "The pivot does not belong to the log-density, so r* is not third order and may be far out. "
    "Likely causes: the log-density is averaged instead of summed, multiplied, penalised or short "
    "of a Jacobian; or the data have a point mass or are counts. Run `tangent.check`.",
    "invalid pivot",
)
FELL_BACK = Caution(
    "r* is not defined at some of these values, so the bounded profile r is used there. It is "
    "only first order.",
    "fallback",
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
_LARGEST_SHIFT, _LARGEST_SHRINKAGE = 1.5, 0.3
_FEWEST_NUISANCE = 5
_LARGEST_IMBALANCE = 1e-3  # in the log-density of the pivot, for a move of one standard error
_LARGEST_DENSE = 500


def no_rstar(problem: Problem) -> Caution:
    """For a model that gives only its likelihood."""
    text = "Only Wald and r are available, and they are first order. For r*: "
    return Caution(text + what_rstar_needs(problem.model), "no pivot")


def _boundary(batch: Batch, row: int) -> Caution:
    layout, ends = batch.problem.layout, batch.ends[row]
    places = ", ".join(f"{name} {how}" for name, how in layout.at_ends(ends).items())
    where = f"on the boundary ({places})" if places else "very near a boundary, or in a flat region"
    return Caution(
        f"The estimate lies {where}. r* is not defined there, so the default "
        "is the bounded profile r, which is only first order and may be conservative or too "
        "short; `calibrate` and the bootstrap show how far.",
        "boundary",
    )


def _dense_jacobians(problem: Problem, data: Data, x: jax.Array, basis: jax.Array) -> tuple:
    def pivot(x: jax.Array, y: jax.Array) -> jax.Array:
        return problem.pivot(x, data._replace(y=unravel(y, data.y)))

    y = ravel(data.y)
    in_x, in_y = jax.jacfwd(pivot, (0, 1))(x, y)
    return in_x @ basis, in_y


def _dense_changes(problem: Problem, data: Data, x: jax.Array, *moves: jax.Array) -> jax.Array:
    def weighted(x: jax.Array, y: jax.Array) -> jax.Array:
        in_y = jax.jacfwd(lambda y: problem.pivot(x, data._replace(y=unravel(y, data.y))))(y)
        return jnp.sum(moves[2].T * in_y)

    return jax.jvp(weighted, (x, ravel(data.y)), moves[:2])[1]


def _dense_programs(problem: Problem) -> tuple:
    return quickly(partial(_dense_jacobians, problem)), quickly(partial(_dense_changes, problem))


def _has_invalid_pivot(batch: Batch, row: int, alone: bool) -> bool:
    """The kernel tests a triangular pivot. Another is tested here, along one mixed direction."""
    imbalance, problem = batch.fit.imbalance[row], batch.problem
    if not np.isnan(imbalance) or not alone or problem.size > _LARGEST_DENSE:
        return bool(imbalance > _LARGEST_IMBALANCE)
    data, fit = take(batch.data, row), take(batch.fit, row)
    weights = 1 + np.cos(np.arange(fit.x.size)) / 2
    jacobians, change = problem.kept(_dense_programs)
    try:
        in_x, in_y = map(np.asarray, jacobians(data, fit.x, fit.basis @ weights))
        inverse = np.linalg.inv(in_y)
        stretch = change(data, fit.x, fit.basis @ weights, -inverse @ in_x, inverse)
    except (NotImplementedError, np.linalg.LinAlgError):
        return False
    return bool(abs(fit.phi @ weights - stretch) > _LARGEST_IMBALANCE)


def _root_aside(batch: Batch, rows: np.ndarray, distance: float) -> Root:
    fit = take(batch.fit, rows)
    return roots_from(batch, rows, fit.estimate + distance * fit.standard_error, fit.x)


def _many_nuisance(batch: Batch, rows: np.ndarray) -> np.ndarray:
    """Whether the nuisance adjustment shifts r, or shrinks it, by too much."""
    if batch.problem.layout.size <= _FEWEST_NUISANCE:
        return np.zeros(len(rows), bool)
    below, above = (_root_aside(batch, rows, side) for side in (-1.0, 1.0))
    shifted = np.fmax(np.abs(below.nuisance), np.abs(above.nuisance)) > _LARGEST_SHIFT
    return shifted | (above.nuisance - below.nuisance > _LARGEST_SHRINKAGE * (below.r - above.r))


def cautions_of(batch: Batch) -> list[list[Caution]]:
    """For each data set."""
    fit, problem = batch.fit, batch.problem
    found: list[list[Caution]] = [[] for _ in batch.rows]
    fitted = fit.status == OK
    for row in np.flatnonzero(fitted & batch.on_boundary):
        found[row].append(_boundary(batch, int(row)))
    for row in np.flatnonzero(fitted & (fit.rival > 0)):
        found[row].append(_RIVALS[fit.rival[row]])
    rows = np.flatnonzero(fitted & ~np.isnan(fit.phi_determinant))
    for row in rows if problem.route == "none" and problem.prior is None else ():
        found[row].append(no_rstar(problem))
    if problem.route == "none" or problem.is_joint or not rows.size:
        return found
    for row in rows[~(fit.imbalance[rows] <= _LARGEST_IMBALANCE)]:
        found[row] += [_INVALID_PIVOT] * _has_invalid_pivot(batch, row, len(batch.rows) == 1)
    if problem.model.discrete:
        events = sum(
            np.abs(y[rows]).reshape(len(rows), -1).sum(1) for y in jax.tree.leaves(batch.data.y)
        )
        centre = _root_aside(batch, rows, 0.0)
        skewed = np.abs(centre.adjustment - centre.nuisance) > _LARGEST_DISCRETE_SKEW
        if problem.route == "summation":  # an overdispersed law is skewed at any count
            skewed &= events < 4 * _FEWEST_EVENTS
        for row in rows[skewed | (events < _FEWEST_EVENTS)]:
            found[row].append(_SPARSE)
    for row in rows[_many_nuisance(batch, rows)]:
        found[row].append(_MANY_NUISANCE)
    return found
