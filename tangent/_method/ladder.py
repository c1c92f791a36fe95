"""Where the default leaves r* for the integral. Each test gives the integral a share, from 0 to 1.

Both kernels ask here. The fused one settles a data set only if every share is zero.
"""

import numpy as np

from .arrays import Array, Namespace
from .linalg import dot, vecdot
from .rstar import Deviates, FullFit, strain_of

# Between each pair the default passes from r* to the integral, to be continuous in the data.
# At the second, a tail of a 95% r* interval is about 3% for Student's t and 3.5% for a variance.
_SHRINKAGE = (0.2, 0.24)  # the slope of r − r* in r
_SHIFT = (0.7, 0.9)  # |r* − r| near the estimate
_ERROR = (0.9, 1.2)  # a bounded nuisance parameter's standard error, on its log or logit scale
_STRAIN = (0.7, 1.0)  # at the tested value; there the default may also pass to r
_FEWEST_FOR_TWO = 5  # observations with which two parameters reach neither of the first two
_LONGEST_ASIDE = 3.0  # on a log or logit scale, where a standard error may be huge


def ramp(xp: Namespace, value: Array, ends: tuple[float, float]) -> Array:
    """From 0 to 1 between the ends; 1 for NaN."""
    return xp.fmax(xp.fmin((value - ends[0]) / (ends[1] - ends[0]), 1.0), 0.0)


def boundary_share(xp: Namespace, fit: FullFit, bounded: np.ndarray) -> Array:
    """For a nuisance parameter that may be near its boundary."""
    given_interest = (vecdot(fit.basis, fit.basis) - dot(fit.basis, fit.heading) ** 2) * bounded
    return ramp(xp, xp.sqrt(xp.maximum(given_interest.max(axis=-1), 0.0)), _ERROR)


def may_drift(parameters: int, is_discrete: bool, observations: Array) -> Array:
    """Whether `drift_share` can be above zero, and so needs its two constrained fits."""
    return (parameters > 1) & ((parameters > 2 or is_discrete) | (observations < _FEWEST_FOR_TWO))


def step_aside(xp: Namespace, fit: FullFit, bounded: np.ndarray) -> Array:
    """A standard error in the parameters, whatever the scale of the interest."""
    step = dot(fit.basis, fit.heading)
    return step / xp.maximum(xp.abs(step * bounded).max(axis=-1) / _LONGEST_ASIDE, 1.0)[..., None]


def drift_share(xp: Namespace, below: Deviates, above: Deviates) -> Array:
    """For many parameters, from the statistics a `step_aside` below and above the estimate."""
    shrinkage = (above.adjustment - below.adjustment) / xp.fmax(below.r - above.r, 1.0)
    shift = xp.abs(above.adjustment + below.adjustment) / 2
    return xp.maximum(ramp(xp, shrinkage, _SHRINKAGE), ramp(xp, shift, _SHIFT))


def strain_share(xp: Namespace, found: Deviates) -> Array:
    """For a tested value at which r* is missing, or too far from r."""
    return ramp(xp, strain_of(found, xp), _STRAIN)
