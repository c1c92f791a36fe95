"""The full fit, and the tangent exponential model at it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.status import Status
from .._model.censored import Censored
from .._model.data import is_constant, ravel
from . import routes
from .likelihood import Sample
from .linalg import MOST_UNROLLED, dot, solve
from .newton import Objective, Peak, code
from .search import Rival, Summit, maximise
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
    rival_x: Array
    imbalance: Array  # zero if the pivot belongs to the log-density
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


def global_peak(sample: Sample, hint: Array | None = None) -> Summit:
    """The highest maximum that can be found, and its `Rival`. A finite ``hint`` is tried too."""
    problem, y = sample.problem, sample.data.y
    given = problem.start(sample.data)
    given = given if hint is None else jnp.where(jnp.isfinite(hint), hint, given)
    starts = (problem.layout.wrapped(rough_point(sample)), given)
    found = maximise(objective_of(sample), starts, sample.psi, problem.layout.wrapped)
    peak, constant = found.peak, ravel([is_constant(leaf) for leaf in jax.tree.leaves(y)])
    missing = (
        jnp.isnan(ravel(y)) if isinstance(problem.model, Censored) else ~jnp.isfinite(ravel(y))
    )
    unusable = jnp.any(missing) | ((peak.status != Status.OK) & jnp.any(constant))
    status = code(unusable, Status.BAD_DATA, peak.status)
    return found._replace(peak=peak._replace(x=problem.layout.wrapped(peak.x), status=status))


def complete(
    sample: Sample,
    peak: Peak,
    careful: bool = False,
    exponential: Array | None = None,
    *,
    check: bool = False,
) -> Fit:
    """Add the interest, V and φ to a maximum; with ``check``, test the pivot too."""
    estimate, gradient = jax.value_and_grad(sample.psi)(peak.x)
    slope = dot(peak.basis.T, gradient)
    # Scaling first keeps the squares of a huge or tiny interest finite.
    largest = jnp.max(jnp.abs(slope))
    standard_error = largest * jnp.sqrt(dot(slope / largest, slope / largest))
    heading = slope / standard_error
    directions, in_y = routes.directions(sample, peak.x, peak.basis, careful, exponential)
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
        rival=jnp.int32(Rival.NONE),
        rival_x=peak.x,
        imbalance=routes.imbalance(sample, peak.x, peak.basis, in_y, phi)
        if check and not careful
        else jnp.zeros(()),
        status=code(flat, Status.FLAT_INTEREST, peak.status),
    )


def fit(sample: Sample, hint: Array | None = None, *, careful: bool = False) -> Fit:
    """The fit of one data set. ``careful`` finds V by the slowest, most general means."""
    summit = global_peak(sample, hint)
    found = complete(sample, summit.peak, careful, check=True)
    found = found._replace(rival=summit.rival.astype(np.int32), rival_x=summit.rival_x)
    if not sample.likelihood.rewritten:
        return found
    plain = sample.problem.log_likelihood(found.x, sample.data)
    agrees = found.faithful & (jnp.abs(plain - found.height) <= 1e-8 * found.magnitude)
    # Data with no finite likelihood in either form need no second opinion.
    hopeless = (found.status == Status.BAD_DATA) | ~(
        jnp.isfinite(plain) | jnp.isfinite(found.height)
    )
    return found._replace(faithful=agrees | hopeless)
