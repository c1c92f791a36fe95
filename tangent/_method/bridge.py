"""Interpolation across the estimate, where r* − r is 0/0."""

import numpy as np

from .._base.status import Status
from .arrays import Array, Namespace, code, select, smooth_step
from .linalg import dot
from .rstar import Deviates, FullFit, has_r

NODES = np.array([-2.0, -1.0, 1.0, 2.0])  # in windows
_CORE = 0.02  # the share of the window within which r itself is mostly rounding
_ACCURACY = 1e-8  # wanted of r* at the window's edge
_NARROWEST, _WIDEST = 0.02, 0.25


def magnitude_of(xp: Namespace, loglik: Array, size: int) -> Array:
    """Of the numbers that were added to give this log-likelihood, for data of this size."""
    return xp.abs(loglik) + size


def window(xp: Namespace, fit: FullFit) -> Array:
    """The |r| within which rounding, divided by r cubed, would spoil r*."""
    rounding = np.finfo(np.float64).eps * fit.magnitude
    return xp.clip(xp.exp(xp.log(rounding / _ACCURACY) / 3), _NARROWEST, _WIDEST)


def node_points(xp: Namespace, fit: FullFit) -> Array:
    """Parameters at about the nodes in r. Their interests are values that it is known to take."""
    step = window(xp, fit)[..., None] * dot(fit.basis, fit.heading)
    return fit.x[..., None, :] - NODES[:, None] * step[..., None, :]


def interpolate(xp: Namespace, nodes: Array, values: Array, at: Array) -> Array:
    """Lagrange's polynomial through the nodes, which run along the last axis."""
    own, others = np.eye(nodes.shape[-1], dtype=bool), nodes[..., None, :]
    factors = xp.where(own, 1.0, (at[..., None, None] - others) / (nodes[..., None] - others + own))
    return (values * factors.prod(axis=-1)).sum(axis=-1)


def _blend(xp: Namespace, inner: Array, outer: Array, distance: Array) -> Array:
    """``inner`` up to a distance of one half, ``outer`` from one, and a smooth step between."""
    share = smooth_step(xp, 2 * distance - 1)
    return xp.where(share > 0, inner + share * (outer - inner), inner)


def is_near(xp: Namespace, direct: Deviates, fit: FullFit) -> Array:
    """Whether these statistics need the bridge."""
    return (xp.abs(direct.r) < window(xp, fit)) & has_r(direct.status)


def bridged(xp: Namespace, direct: Deviates, nodes: Deviates, fit: FullFit) -> Deviates:
    """The statistics inside the window, from those at the nodes."""
    width = window(xp, fit)
    # r itself is the root of a rounding error at the very centre; r / wald is smooth there.
    r = direct.wald * interpolate(xp, nodes.wald, nodes.r / nodes.wald, direct.wald)
    r = _blend(xp, r, direct.r, xp.abs(direct.r) / (_CORE * width))

    def across(node_values: Array, own: Array) -> Array:
        return _blend(xp, interpolate(xp, nodes.r, node_values, r), own, xp.abs(r) / width)

    failed = ~has_r(nodes.status).all(axis=-1)
    smooth = direct._replace(
        r=r,
        adjustment=across(nodes.adjustment, direct.adjustment),
        nuisance=across(nodes.nuisance, direct.nuisance),
        status=code(xp, failed, Status.CONSTRAINED_FIT_FAILED, nodes.status.max(axis=-1)),
    )
    # Another branch of the constraint may pass as high as the estimate, yet far from it.
    return select(xp, xp.abs(direct.wald) <= xp.abs(nodes.wald).max(axis=-1), smooth, direct)
