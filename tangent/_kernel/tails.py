"""From r and its adjustment to tail probabilities, for NumPy and JAX arrays alike."""

import math
from typing import Any

from .._results import Statistics
from .root import Root

LIKELIHOOD_METHODS = ("wald", "r", "rstar", "lugannani-rice")


def normal_statistic(root: Root, method: str) -> Any:
    """The statistic of a method that refers one to the standard normal."""
    return root.r + root.adjustment if method == "rstar" else getattr(root, method)


def as_statistics(root: Root, xp: Any) -> Statistics:
    """The public form, with q from r* = r + log(q / r) / r."""
    q = root.r * xp.exp(root.adjustment * root.r)
    return Statistics(root.wald, root.r, q, root.r + root.adjustment, root.status)


def lugannani_rice_shift(root: Root, xp: Any) -> Any:
    """Φ′(r)(1/r - 1/q), which is finite at r = 0 in this form."""
    r = xp.where(root.r == 0, 1e-100, root.r)
    # Far out, Φ′(r) is zero and must not meet an infinite r / q.
    excess = xp.expm1(xp.minimum(-root.adjustment * r, 700.0))
    return -xp.exp(-0.5 * r * r) * excess / (r * math.sqrt(2 * math.pi))
