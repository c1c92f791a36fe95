"""The full fit, and the tangent exponential model at it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.status import Status
from .._model.data import is_constant, ravel
from . import routes
from .likelihood import Sample
from .linalg import MOST_UNROLLED, dot, solve
from .newton import Objective, Peak, code
from .search import Rival, maximise
from .start import rough_start

# A standard error this large on a log or logit scale may be rounding noise on a plateau.
PLATEAU = 30.0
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
    directions: Array  # of the summary of the data, along V
    phi: Array
    phi_slope: Array  # of φ along the heading
    phi_determinant: Array  # NaN if there is no usable φ
    magnitude: Array  # of the numbers that were added to give the height
    faithful: Array  # whether the likelihood's form gave the height to enough digits
    rival: Array
    status: Array


def objective_of(sample: Sample, *, quick: bool = False) -> Objective:
    """The log-likelihood of one data set; ``quick`` compiles for longer to run faster."""
    problem = sample.problem
    unrolled = quick and problem.layout.size <= MOST_UNROLLED and not problem.operations & _UNSHARED
    return Objective(sample.summands, problem.layout.bounded, None, unrolled)


def rough_point(sample: Sample) -> Array:
    """Where the search for the maximum begins."""
    problem, data = sample.problem, sample.data
    return rough_start(sample.height, problem.start(data), problem.layout.bounded, ravel(data.y))


def global_peak(sample: Sample, hint: Array | None = None) -> tuple[Peak, Array]:
    """The highest maximum that can be found, and its `Rival`. A finite ``hint`` is tried too."""
    given, y = sample.problem.start(sample.data), sample.data.y
    given = given if hint is None else jnp.where(jnp.isfinite(hint), hint, given)
    peak, rival = maximise(objective_of(sample), rough_point(sample), given)
    constant = ravel([is_constant(leaf) for leaf in jax.tree.leaves(y)])
    unusable = ~jnp.all(jnp.isfinite(ravel(y))) | ((peak.status != Status.OK) & jnp.any(constant))
    return peak._replace(status=code(unusable, Status.BAD_DATA, peak.status)), rival


def complete(
    sample: Sample,
    peak: Peak,
    rival: Array | Rival,
    careful: bool = False,
    exponential: Array | None = None,
) -> Fit:
    """Add the interest, V and φ to a maximum."""
    estimate, gradient = jax.value_and_grad(sample.psi)(peak.x)
    slope = dot(peak.basis.T, gradient)
    # Scaling first keeps the squares of a huge or tiny interest finite.
    largest = jnp.max(jnp.abs(slope))
    standard_error = largest * jnp.sqrt(dot(slope / largest, slope / largest))
    heading = slope / standard_error
    directions = routes.directions(sample, peak.x, peak.basis, careful, exponential)
    phi, jacobian = routes.canonical(sample, peak.x, peak.basis, directions, peak.x)
    # In this basis the Jacobian is close to the identity, unless V has lost a dimension.
    inverse_column, determinant = solve(
        jacobian, np.cos(np.arange(peak.x.size)), pivoting=exponential is None
    )
    regular = jnp.max(jnp.abs(inverse_column)) * jnp.max(jnp.abs(jacobian)) < 1e8
    flat = (peak.status == Status.OK) & ~jnp.isfinite(estimate + standard_error)
    magnitude, faithful = sample.precision(peak.x, peak.height)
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
        magnitude=magnitude,
        faithful=faithful,
        rival=jnp.asarray(rival, jnp.int32),
        status=code(flat, Status.FLAT_INTEREST, peak.status),
    )


def fit(sample: Sample, hint: Array | None = None, *, careful: bool = False) -> Fit:
    """The fit of one data set. ``careful`` finds V by the slowest, most general means."""
    found = complete(sample, *global_peak(sample, hint), careful)
    if not sample.likelihood.rewritten:
        return found
    plain = sample.problem.log_likelihood(found.x, sample.data)
    agrees = found.faithful & (jnp.abs(plain - found.height) <= 1e-8 * found.magnitude)
    # Data with no finite likelihood in either form need no second opinion.
    hopeless = (found.status == Status.BAD_DATA) | ~(
        jnp.isfinite(plain) | jnp.isfinite(found.height)
    )
    return found._replace(faithful=agrees | hopeless)
