"""What one would write without tangent: a loop over scipy.optimize, and a closed form.

Each loop model is rewritten by hand in (ψ, λ), with φ derived by hand, as R's hoa::tem asks.
Fits use BFGS from moment estimates, and information matrices use central differences.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, signal, special

Vector = np.ndarray

_STEP = 1e-4


class HandModel(NamedTuple):
    """Functions of x = (ψ, λ). ``phi(y, fitted)`` returns the canonical parameter's function."""

    draw: Callable[[np.random.Generator], Any]
    start: Callable[[Any], Vector]
    loss: Callable[[Vector, Any], float]
    phi: Callable[[Any, Vector], Callable[[Vector], Vector]]


def _normal_loss(x: Vector, y: Vector) -> float:
    z = y * np.exp(-x[1]) - x[0]
    return len(y) * x[1] + z @ z / 2


def _gamma_loss(x: Vector, y: Vector) -> float:
    shape = np.exp(x[1])
    constant = special.gammaln(shape) - shape * np.log(shape / x[0])
    return len(y) * constant - (shape - 1) * np.log(y).sum() + shape * y.sum() / x[0]


def _pair_start(y: Vector) -> Vector:
    ratios = y.mean(1) / y.std(1)
    return np.array(
        [ratios[0] - ratios[1], ratios[1], *np.log(y.std(1)), np.arctanh(np.corrcoef(y)[0, 1])]
    )


def _pair_loss(x: Vector, y: Vector) -> float:
    a, b, rho = y[0] * np.exp(-x[2]) - x[0] - x[1], y[1] * np.exp(-x[3]) - x[1], np.tanh(x[4])
    squares = (a @ a - 2 * rho * (a @ b) + b @ b) / (1 - rho**2)
    return len(a) * (x[2] + x[3] + np.log(1 - rho**2) / 2) + squares / 2


def _pair_phi(x: Vector) -> Vector:
    rho, (u, v) = np.tanh(x[4]), np.exp(-x[2:4])
    a, b = x[0] + x[1], x[1]
    return np.array([u * (a - rho * b), v * (b - rho * a), u * u, v * v, rho * u * v]) / (
        1 - rho**2
    )


def _ar1_parts(x: Vector) -> tuple[float, float, float, float]:
    """μ, σ, ρ and √(1 - ρ²)."""
    sigma, root = np.exp(x[1]), 1 / np.cosh(x[2])
    return x[0] * sigma / root, sigma, np.tanh(x[2]), root


def _whiten(e: Vector, rho: float, root: float) -> Vector:
    return np.concatenate([root * e[:1], e[1:] - rho * e[:-1]])


def _ar1_draw(rng: np.random.Generator) -> Vector:
    noise = rng.normal(size=26)
    noise[0] /= 0.75**0.5
    return 0.5 + signal.lfilter([1], [1, -0.5], noise)


def _ar1_start(y: Vector) -> Vector:
    e = y - y.mean()
    rho = e[1:] @ e[:-1] / (e @ e)
    return np.array([y.mean() / y.std(), np.log(y.std() * np.sqrt(1 - rho**2)), np.arctanh(rho)])


def _ar1_loss(x: Vector, y: Vector) -> float:
    mu, sigma, rho, root = _ar1_parts(x)
    z = _whiten(y - mu, rho, root) / sigma
    return len(y) * x[1] - np.log(root) + z @ z / 2


def _ar1_phi(y: Vector, fitted: Vector) -> Callable[[Vector], Vector]:
    mu, _, rho, root = _ar1_parts(fitted)
    e = y - mu
    by_rho = signal.lfilter([1], [1, -rho], np.append(rho * e[0] / root**2, e[:-1]))
    directions = np.column_stack([np.ones_like(y), e, by_rho])

    def phi(x: Vector) -> Vector:
        mu, sigma, rho, root = _ar1_parts(x)
        return _whiten(y - mu, rho, root) @ _whiten(directions, rho, root) / sigma**2

    return phi


_MIXING = np.array([[1, 0], [0.5, 0.75**0.5]])

HAND_MODELS = {
    "normal": HandModel(
        lambda rng: rng.normal(1, 1, 12),
        lambda y: np.array([y.mean() / y.std(ddof=1), np.log(y.std(ddof=1))]),
        _normal_loss,
        lambda y, fitted: lambda x: np.array([x[0] * np.exp(-x[1]), np.exp(-2 * x[1])]),
    ),
    "gamma": HandModel(
        lambda rng: rng.gamma(2, 1.5, 10),
        lambda y: np.array([y.mean(), np.log(y.mean() ** 2 / y.var())]),
        _gamma_loss,
        lambda y, fitted: lambda x: np.exp(x[1]) * np.array([1, 1 / x[0]]),
    ),
    "paired": HandModel(
        lambda rng: np.array([[1], [0.5]]) + _MIXING @ rng.normal(size=(2, 12)),
        _pair_start,
        _pair_loss,
        lambda y, fitted: _pair_phi,
    ),
    "ar1": HandModel(_ar1_draw, _ar1_start, _ar1_loss, _ar1_phi),
}


def _jacobian(function: Callable[[Vector], Vector], x: Vector) -> Vector:
    return np.column_stack([function(x + h) - function(x - h) for h in _STEP * np.eye(len(x))]) / (
        2 * _STEP
    )


def _hessian(f: Callable[[Vector], float], x: Vector) -> Vector:
    steps, matrix = _STEP * np.eye(len(x)), np.empty((len(x), len(x)))
    for i, g in enumerate(steps):
        for j, h in enumerate(steps[: i + 1]):
            matrix[i, j] = matrix[j, i] = f(x + g + h) - f(x + g - h) - f(x - g + h) + f(x - g - h)
    return matrix / (2 * _STEP) ** 2


def loop_fit(model: HandModel, y: Any) -> tuple[float, float, Callable[[float], float]]:
    """The estimate, its standard error, and r* as a function of the tested value."""
    full = optimize.minimize(model.loss, model.start(y), (y,))
    information, phi = _hessian(lambda x: model.loss(x, y), full.x), model.phi(y, full.x)
    scale = np.sqrt(np.linalg.det(information)) / np.linalg.det(_jacobian(phi, full.x))

    def rstar(value: float) -> float:
        def loss(nuisance: Vector) -> float:
            return model.loss(np.concatenate([[value], nuisance]), y)

        held = optimize.minimize(loss, full.x[1:])
        at = np.append(value, held.x)
        slopes = _jacobian(lambda nuisance: phi(np.append(value, nuisance)), held.x)
        q = np.linalg.det(np.column_stack([phi(full.x) - phi(at), slopes])) * scale
        q /= np.sqrt(np.linalg.det(_hessian(loss, held.x)))
        r = np.sign(full.x[0] - value) * np.sqrt(2 * (held.fun - full.fun))
        return r + np.log(q / r) / r

    return full.x[0], np.sqrt(np.linalg.inv(information)[0, 0]), rstar


def loop_interval(model: HandModel, y: Any) -> list[float]:
    """The 95% r* interval, by Brent's method in a bracket around each Wald limit."""
    estimate, error, rstar = loop_fit(model, y)
    return [
        optimize.brentq(
            lambda v, z=z: rstar(v) - z,
            estimate - z * error / 2,
            estimate - 2 * z * error,
            xtol=1e-6 * error,
        )
        for z in special.ndtri([0.975, 0.025])
    ]


def closed_form(y: np.ndarray, value: float) -> tuple[np.ndarray, ...]:
    """Wald, r and r* for the normal Sharpe ratio of each row, derived by hand."""
    n = y.shape[1]
    mean = y.sum(1) / n
    ratio = mean / np.sqrt(np.einsum("ij,ij->i", y, y) / n - mean**2)
    # In units of the fitted σ, the constrained 1/σ solves a quadratic.
    second = 1 + ratio**2
    w = (value * ratio + np.sqrt((value * ratio) ** 2 + 4 * second)) / (2 * second)
    r = np.sign(ratio - value) * np.sqrt(n * (w * w + (w * ratio - value) ** 2 - 1 - 2 * np.log(w)))
    q = np.sqrt(n / 2) * w * (2 * w * ratio - value * (1 + w * w)) / np.sqrt(1 + second * w * w)
    return (ratio - value) * np.sqrt(n / (1 + ratio**2 / 2)), r, r + np.log(q / r) / r


def closed_form_study(replications: int) -> np.ndarray:
    """Both 95% tail counts of the three methods, in chunks that fit the processor's cache."""
    rng, counts, chunk = np.random.default_rng(0), np.zeros((3, 2), int), 10_000
    for _ in range(replications // chunk):
        with np.errstate(all="ignore"):  # r* is 0/0 at the estimate, which no tail contains
            found = np.array(closed_form(1 + rng.standard_normal((chunk, 12)), 1.0))
        counts += np.column_stack([(found > 1.959964).sum(1), (found < -1.959964).sum(1)])
    return counts
