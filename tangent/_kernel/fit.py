"""The full fit, and the tangent exponential model at it."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .. import _routes
from .._data import Data, is_constant, ravel
from .._problem import Problem
from .._status import Status
from .linalg import dot, solve
from .newton import Budget, Objective, Peak, climb, code
from .search import Rival, maximise
from .start import rough_start

LOCAL_BUDGET = Budget(steps=40, tolerance=1e-6)
# Below this a fit in the raw parameters has too few digits, and needs the full search's basis.
_LEAST_LOCAL_PIVOT = 1e-6
# A standard error this large on a log or logit scale may be rounding noise on a plateau.
PLATEAU = 30.0
_MOST_UNROLLED = 6
# XLA would repeat these for each unrolled derivative, and forward mode cannot pass the last.
_UNSHARED = {"scan", "while", "cond", "cholesky", "lu", "custom_vjp_call"}


class Fit(NamedTuple):
    """The maximum likelihood fit. Derivatives are along ``basis``, where ĵ is the identity."""

    x: Array
    height: Array
    basis: Array
    estimate: Array
    standard_error: Array
    heading: Array  # the unit vector along which the interest grows fastest
    directions: Array  # V transposed
    phi: Array
    phi_slope: Array  # of φ along the heading
    phi_determinant: Array  # NaN if there is no usable φ
    rival: Array
    status: Array


def objective_of(problem: Problem, data: Data, *, quick: bool = False) -> Objective:
    """The log-likelihood of one data set; ``quick`` compiles for longer to run faster."""
    unrolled = (
        quick and problem.layout.size <= _MOST_UNROLLED and not problem.operations & _UNSHARED
    )
    return Objective(partial(problem.summands, data=data), problem.layout.bounded, None, unrolled)


def local_fit(problem: Problem, data: Data, start: Array, exponential: Array) -> Fit:
    """One ascent, from the model's own start if that depends on the data."""
    start = problem.start(data) if callable(problem.model.start) else start
    peak = climb(objective_of(problem, data, quick=True), start, None, LOCAL_BUDGET)
    variances = jnp.where(problem.layout.bounded, dot(peak.basis, peak.basis), 0.0)
    doubtful = (peak.least_pivot < _LEAST_LOCAL_PIVOT) | (jnp.max(variances) > PLATEAU**2)
    doubtful &= peak.status == Status.OK
    peak = peak._replace(status=code(doubtful, Status.NOT_CONVERGED, peak.status))
    return _complete(problem, data, peak, Rival.NONE, False, exponential)


def _rough(problem: Problem, data: Data, given: Array) -> Array:
    height = partial(problem.log_likelihood, data=data)
    return rough_start(height, given, problem.layout.bounded, ravel(data.y))


def global_peak(problem: Problem, data: Data, hint: Array | None = None) -> tuple[Peak, Array]:
    """The highest maximum that can be found, and its `Rival`. A finite ``hint`` is tried too."""
    given, y = problem.start(data), ravel(data.y)
    rough = _rough(problem, data, given)
    given = given if hint is None else jnp.where(jnp.isfinite(hint), hint, given)
    peak, rival = maximise(objective_of(problem, data), rough, given)
    constant = [is_constant(leaf) for leaf in jax.tree.leaves(data.y)]
    unusable = ~jnp.all(jnp.isfinite(y)) | ((peak.status != Status.OK) & jnp.any(ravel(constant)))
    return peak._replace(status=code(unusable, Status.BAD_DATA, peak.status)), rival


def _complete(
    problem: Problem,
    data: Data,
    peak: Peak,
    rival: Array | Rival,
    careful: bool,
    exponential: Array | None = None,
) -> Fit:
    """Add the interest, V and φ to a maximum."""
    estimate, gradient = jax.value_and_grad(problem.psi)(peak.x, data)
    slope = dot(peak.basis.T, gradient)
    # Scaling first keeps the squares of a huge or tiny interest finite.
    largest = jnp.max(jnp.abs(slope))
    standard_error = largest * jnp.sqrt(dot(slope / largest, slope / largest))
    heading = slope / standard_error
    directions = _routes.directions(problem, data, peak.x, peak.basis, careful, exponential)
    phi, jacobian = _routes.canonical(problem, data, peak.x, peak.basis, directions, peak.x)
    # In this basis the Jacobian is close to the identity, unless V has lost a dimension.
    inverse_column, determinant = solve(jacobian, jnp.cos(jnp.arange(peak.x.size)))
    regular = jnp.max(jnp.abs(inverse_column)) * jnp.max(jnp.abs(jacobian)) < 1e8
    flat = (peak.status == Status.OK) & ~jnp.isfinite(estimate + standard_error)
    return Fit(
        x=peak.x,
        height=peak.height,
        basis=peak.basis,
        estimate=estimate,
        standard_error=standard_error,
        heading=heading,
        directions=directions,
        phi=phi,
        phi_slope=dot(jacobian.T, heading),
        phi_determinant=jnp.where(regular, determinant, jnp.nan),
        rival=jnp.asarray(rival, jnp.int32),
        status=code(flat, Status.FLAT_INTEREST, peak.status),
    )


def fit(problem: Problem, data: Data, hint: Array | None = None, *, careful: bool = False) -> Fit:
    """The fit of one data set. ``careful`` finds V by the slowest, most general means."""
    return _complete(problem, data, *global_peak(problem, data, hint), careful)


def rough_point(problem: Problem, data: Data) -> Array:
    """Where the search for the maximum begins."""
    return _rough(problem, data, problem.start(data))
