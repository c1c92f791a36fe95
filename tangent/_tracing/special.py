"""Special functions with short or exact derivatives, which take the place of JAX's.

XLA's trigamma costs ten Newton steps to run, and seconds to compile. JAX's incomplete gamma
function has no second derivative in its shape. In JAX 0.10 the derivatives of `log_ndtr` cancel to
noise in the lower tail.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import log_ndtr

from .._base.tolerances import TINY
from .recognition import is_call_of

_SHIFT = 8  # from here on, the asymptotic series is exact to rounding
_SMALL_TURN = 1e-9  # whose sine and tangent need no series
# Central differences of the sixth order, and their step as a share of a function's own scale.
_OFFSETS, _STEP = np.array([1.0, 2.0, 3.0, -1.0, -2.0, -3.0]), 0.015
_WEIGHTS = np.array([45.0, -9.0, 1.0, -45.0, 9.0, -1.0]) / 60
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
# Below this, φ(x) / Φ(x) is -x times a series in 1 / x², which has these coefficients.
_FAR_TAIL, _MILLS = -20.0, (1.0, 1.0, -2.0, 10.0, -74.0, 706.0, -8162.0)


def _series(order: int, inverse: Array) -> Array:
    """The Bernoulli terms of Stirling's series for log Γ's derivative of that order, unsigned."""
    square, series = inverse * inverse, jnp.zeros_like(inverse)
    for k in range(len(_BERNOULLI), 0, -1):
        weight = math.factorial(2 * k + order - 2) / math.factorial(2 * k)
        series = series * square + weight * _BERNOULLI[k - 1]
    return series * inverse ** (order + 1)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
@partial(jax.jit, static_argnums=0)
def _excess(order: int, x: Array) -> Array:
    """That derivative of digamma(x) - log x, for x > 0: by the recurrence and then the series."""
    inverse, reciprocals = 1 / (x + _SHIFT), [1 / (x + k) for k in range(_SHIFT)]
    first, *others = (reciprocal ** (order + 1) for reciprocal in reciprocals)
    value = math.factorial(order) * (sum(others, first) + inverse ** (order + 1) / 2)
    value += _series(order + 1, inverse)
    if not order:
        return jnp.log1p(_SHIFT * reciprocals[0]) - value
    # The difference of x⁻ᵐ and (x + 8)⁻ᵐ, in a form that does not cancel.
    first, *others = (reciprocals[0] ** (order - k) * inverse ** (k + 1) for k in range(order))
    return (-1) ** order * (math.factorial(order - 1) * _SHIFT * sum(others, first) - value)


@_excess.defjvp
def _next_order(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _excess(order, *primals), tangents[0] * _excess(order + 1, *primals)


def _turn(x: Array) -> Array:
    """πx for the reflection formulas, less whole turns; where x is positive, a harmless angle."""
    return np.pi * jnp.where(x > 0, _SMALL_TURN, x - jnp.round(x))


def _signed_excess(x: Array) -> Array:
    """digamma(x) - log |x|, for any x."""
    return _excess(0, jnp.abs(x)) - jnp.where(x > 0, 0.0, 1 / x + np.pi / jnp.tan(_turn(x)))


@jax.custom_jvp
def log_gamma(x: Array) -> Array:
    """log |Γ(x)|."""
    return lax.lgamma(x)


log_gamma.defjvps(lambda tangent, _, x: tangent * (jnp.log(jnp.abs(x)) + _signed_excess(x)))


@jax.custom_jvp
def positive_log_gamma(x: Array) -> Array:
    """The same at less cost, but its derivatives are NaN unless x is positive."""
    return lax.lgamma(x)


positive_log_gamma.defjvps(
    lambda tangent, _, x: tangent * (jnp.log(x) + _excess(0, x)) * jnp.where(x > 0, 1.0, jnp.nan)
)


def _stirling_error(x: Array) -> Array:
    """log |Γ(x)| - (x - ½) log |x| + x - log √(2π), in terms that stay small as x grows."""
    size = jnp.abs(x)
    inverse = 1 / (size + _SHIFT)
    rising = math.prod(1 - k * inverse for k in range(1, _SHIFT))
    error = (size + 0.5) * jnp.log1p(_SHIFT / size) - _SHIFT + _series(0, inverse) - jnp.log(rising)
    return jnp.where(x > 0, error, -error - jnp.log(jnp.abs(2 * jnp.sin(_turn(x)))))


def _log_growth(a: Array, b: Array) -> Array:
    """log |(a + b) / a|."""
    return jnp.log1p(jnp.where(b / a < -1, -2 - b / a, b / a))


@jax.custom_jvp
@jax.jit
def log_beta(a: Array, b: Array) -> Array:
    """log |B(a, b)|, with no cancellation however large either argument is."""
    errors = _stirling_error(jnp.stack(jnp.broadcast_arrays(a, b, a + b)))
    value = (0.5 - a) * _log_growth(a, b) + (0.5 - b) * _log_growth(b, a)
    value += jnp.log(2 * np.pi / jnp.abs(a + b)) / 2 + errors[0] + errors[1] - errors[2]
    return jnp.where((a == 0) | (b == 0), jnp.inf, value)


@log_beta.defjvp
def _beta_slopes(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (a, b), (da, db) = primals, tangents
    first, second, both = _signed_excess(jnp.stack(jnp.broadcast_arrays(a, b, a + b)))
    change = da * (first - both - _log_growth(a, b)) + db * (second - both - _log_growth(b, a))
    return log_beta(a, b), change


def moderate_log_beta(a: Array, b: Array) -> Array:
    """The same at less cost; NaN for arguments so large that its terms would cancel."""
    value = positive_log_gamma(a) + positive_log_gamma(b) - positive_log_gamma(a + b)
    return jnp.where(a + b < 1e5, value, jnp.nan)


def slope_in_shape(xp: Any, function: Callable[[Any, Any], Any], a: Any, x: Any) -> Any:
    """Of a function that varies as a tail of the gamma law does, to about twelve digits."""
    distance = xp.abs(xp.log(xp.clip(x / a, TINY, 1 / TINY)))
    step = _STEP / (distance + 1 / xp.minimum(a, xp.sqrt(a)))
    shapes = a[..., None] + step[..., None] * _OFFSETS
    return function(*xp.broadcast_arrays(shapes, x[..., None])) @ _WEIGHTS / step


def _gamma_density(a: Array, x: Array) -> tuple[Array, Array]:
    """With log x. At an end of the support both have derivatives of zero."""
    inside = (x != 0) & (x != jnp.inf)
    log = jnp.log(x := jnp.where(inside, x, 1.0))
    return jnp.where(inside, jnp.exp((a - 1) * log - x - log_gamma(a)), 0.0), log


@jax.custom_jvp
def _shape_slope(a: Array, x: Array) -> Array:
    return jnp.where(x == jnp.inf, 0.0, lax.igamma_grad_a(a, jnp.where(x == jnp.inf, 0.0, x)))


def _mixed_slope(tangent: Array, _: Array, a: Array, x: Array) -> Array:
    density, log = _gamma_density(a, x)
    return tangent * (density * (log - jnp.log(a) - _excess(0, a)))


_shape_slope.defjvps(
    lambda tangent, _, a, x: tangent * slope_in_shape(jnp, _shape_slope, a, x), _mixed_slope
)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def incomplete_gamma(is_upper: bool, a: Array, x: Array) -> Array:
    """The regularised function, of two arrays of one shape."""
    return (lax.igammac if is_upper else lax.igamma)(a, x)


@partial(incomplete_gamma.defjvp, symbolic_zeros=True)
def _tail_slopes(is_upper: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    slopes: Any = _shape_slope, lambda a, x: _gamma_density(a, x)[0]
    pairs = zip(tangents, slopes, strict=True)
    change: Any = sum(t * slope(*primals) for t, slope in pairs if not isinstance(t, SymbolicZero))
    return incomplete_gamma(is_upper, *primals), -change if is_upper else change


@jax.custom_jvp
def log_normal_cdf(x: Array) -> Array:
    """log Φ(x)."""
    return log_ndtr(x)


def _mills_slope(tangent: Array, value: Array, x: Array) -> Array:
    is_far = x < _FAR_TAIL
    far = jnp.where(is_far, x, _FAR_TAIL)
    series = sum(term * far ** (-2 * k) for k, term in enumerate(_MILLS))
    near = jnp.exp(jnp.where(is_far, 0.0, -x * x / 2 - value)) / math.sqrt(2 * np.pi)
    return tangent * jnp.where(is_far, -far * series, near)


log_normal_cdf.defjvps(_mills_slope)


def special_of(equation: Any) -> Callable[..., Array] | None:
    """`log_gamma` or `log_beta`, if this operation is a call of one of them."""
    if is_call_of(equation, log_gamma, 1):
        return log_gamma
    return log_beta if is_call_of(equation, log_beta, 2) else None
