"""Finding out why a fit failed, so that the error can name the cause."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.compiler import quickly
from .._base.errors import ConvergenceError, DataError, ModelError, TangentError
from .._base.status import Status
from .._kernel.fit import PLATEAU, Fit, rough_point
from .._kernel.likelihood import likelihood_of
from .._kernel.routes import DERIVED
from .._model.censored import Censored
from .._model.data import Data, first_position, is_constant, ravel, unravel
from .._model.problem import Problem, what_rstar_needs
from .mistakes import kink, wrong_sign

_TRIAL_POINTS = 20


def _outside_support(problem: Problem, data: Data, x: np.ndarray) -> TangentError | None:
    y = np.asarray(ravel(data.y))
    outside = (y < problem.support.low) | (y > problem.support.high)
    if not outside.any():
        if np.isfinite(problem.log_likelihood(jnp.asarray(x), data)):
            return None
        points = x + np.random.default_rng(0).normal(size=(_TRIAL_POINTS, x.size))
        try:
            terms = quickly(jax.vmap(lambda p: ravel(problem.terms(p, data))))(
                np.vstack([x, points])
            )
        except ModelError:
            return None
        outside = ~np.isfinite(terms).any(axis=0)
    first = jax.tree.leaves(data.y)[0]
    if not outside.any() or (outside.all() and outside.size > 1 and y.min() > 0):
        return None
    if outside.size == y.size:
        place = first_position(data.y, unravel(outside, data.y), "y")
    elif outside.size == len(first):
        row = outside.argmax()
        place = f"Observation {row} is {jax.tree.map(lambda a: a[row].tolist(), data.y)}"
    else:
        return None
    return DataError(
        f"{place}, outside the model's support: its log-density is not finite at any parameter "
        "value tried. Correct the value, or choose a model that allows it."
    )


def nan_derivative(problem: Problem, data: Data, x: np.ndarray) -> str | None:
    """Which of the log-density's first and second derivatives is not finite."""
    height = partial(problem.log_likelihood, data=data)
    for order, word in ((1, "first"), (2, "second")):
        whole = jax.grad(height) if order == 1 else jax.hessian(height)
        bad = ~np.isfinite(np.asarray(quickly(whole)(x))).reshape(x.size, -1)
        if bad.any():
            flags = bad.all(axis=1) if bad.all(axis=1).any() else bad.any(axis=1)
            return (
                f"The {word} derivative of `log_density` in {problem.layout.listed(flags)} is NaN "
                "or infinite where its value is finite. Usual causes are a power with base 0, a "
                "square root at 0, and the unused branch of a `where`: make that branch's input "
                "safe with a second `where`."
            )
    return None


def _degenerate(data: Data) -> TangentError | None:
    series: dict[str, np.ndarray] = {}
    for path, leaf in jax.tree_util.tree_leaves_with_path(data.y):
        name = "y" + jax.tree_util.keystr(path)
        if leaf.ndim == 2 and leaf.shape[1] <= 20:
            series |= {f"{name}[:, {j}]": column for j, column in enumerate(leaf.T)}
        else:
            series[name] = leaf.ravel()
    for name, values in series.items():
        if is_constant(values, np):
            what = "has one observation" if values.size == 1 else f"is constant at {values[0]:g}"
            return DataError(
                f"{name} {what}: with no variation in the data, the estimate is infinite or on "
                "the boundary. Supply data that vary."
            )
    for i, (name, a) in enumerate(series.items()):
        for other, b in list(series.items())[:i]:
            if a.size == b.size and abs(np.corrcoef(a, b)[0, 1]) > 1 - 1e-10:
                return DataError(
                    f"{other} and {name} are identical or perfectly correlated, so their joint "
                    "density does not exist. Supply more data, or two different series."
                )
    return None


def _unidentified(problem: Problem, data: Data, x: np.ndarray) -> TangentError | None:
    """Look for a direction along which the score is zero for other data too."""
    rng = np.random.default_rng(0)
    count = 2 * x.size + 10

    def resampled(leaf: np.ndarray) -> np.ndarray:
        picks = rng.integers(0, len(leaf), (count, len(leaf))) if leaf.ndim else None
        return np.repeat(leaf, count) if picks is None else leaf[picks]

    score = quickly(lambda y: jax.grad(problem.log_likelihood)(x, data._replace(y=y)))
    others = jax.tree.map(resampled, data.y)
    scores = np.array([score(jax.tree.map(lambda a, i=i: a[i], others)) for i in range(count)])
    scores = scores[np.isfinite(scores).all(axis=1)]
    if len(np.unique(scores, axis=0)) < x.size:
        return None
    sizes = np.abs(scores).max(axis=0)
    _, singular, axes = np.linalg.svd(scores / np.where(sizes > 0, sizes, 1.0))
    flags = (np.abs(axes[singular <= 1e-11 * singular[0]]) > 1e-5).any(axis=0)
    if not flags.any():
        return None
    return ModelError(
        f"These parameters are not identified: {problem.layout.listed(flags)}. The log-density "
        "ignores them, or depends only on a combination of them. Remove or fix one."
    )


def _runaway(problem: Problem, data: Data, fit: Fit, rough: np.ndarray) -> TangentError | None:
    x, bounded = fit.x, problem.layout.bounded
    theta = problem.layout.natural(x, np)
    errors = np.linalg.norm(fit.basis, axis=1)
    flat = fit.status == Status.NO_INTERIOR_MAXIMUM
    # Far out on a plateau, rounding noise can trap the rough start as well as the fit.
    absurd = np.abs(x) > 20 + 2 * abs(
        np.log(np.abs(np.nan_to_num(ravel(data.y), posinf=1.0, neginf=1.0)).max() or 1.0)
    )
    escaped = bounded & ((np.abs(x - rough) > 10) | (flat & (errors > PLATEAU)) | absurd)
    low, high = problem.layout.ends
    # The rough start may already lie on the plateau; then x itself shows which one.
    limit = np.where(np.where(np.abs(x - rough) > 5, x - rough, x) > 0, high, low)
    if escaped.any():
        moves = ", ".join(
            f"{problem.layout.names[j]} tends to {limit[j]:g}" for j in np.flatnonzero(escaped)
        )
        infinite = "is infinite, and " if np.isinf(limit[escaped]).any() else ""
        return ConvergenceError(
            f"The estimate {infinite}lies on the boundary of the parameter space: {moves}. "
            "The likelihood has no regular limit there; use more data, or hold that parameter "
            "with `model.fix`."
        )
    nudges = x + 1e-3 * np.vstack([np.eye(x.size), -np.eye(x.size)]) * np.maximum(np.abs(x), 1e-3)
    heights = quickly(jax.vmap(problem.log_likelihood, (0, None)))(nudges, data)
    if not np.isfinite(heights).all():
        where = ", ".join(
            f"{n} = {v:.4g}" for n, v in zip(problem.layout.names, theta, strict=True)
        )
        return ConvergenceError(
            f"The estimate lies on the boundary of the region where the data are possible (near "
            f"{where}). Likelihood approximations do not hold there; use more data or "
            "another model."
        )
    further = problem.log_likelihood(jnp.asarray(np.where(bounded, x, 2 * x)), data)
    if flat or further >= fit.height - 1e-6:
        growing = ~bounded & (errors > 10 * np.abs(x)) & (x != 0)
        names = f" in {problem.layout.listed(growing)}" if growing.any() else ""
        return ConvergenceError(
            f"The estimate is infinite, or the information is singular: the likelihood levels off"
            f"{names} without a peak, as when a covariate separates the responses. "
            "Use more data or fewer parameters."
        )
    return None


def _no_directions(problem: Problem, data: Data, fit: Fit) -> TangentError:
    if problem.route in DERIVED:
        return ModelError(f"No pivot can be derived. {what_rstar_needs(problem.model)}")
    if problem.route == "skovgaard":
        return ModelError(
            "Skovgaard's covariances are singular or not finite: `log_density` or its derivative "
            "is NaN for some draws of `sample`. Run `tangent.check`."
        )

    def pivot(y: Any, x: Any) -> jax.Array:
        return problem.pivot(x, data._replace(y=y))

    wiggle = unravel(np.random.default_rng(0).uniform(1, 2, problem.size), data.y)
    in_y = np.asarray(jax.jvp(partial(pivot, x=fit.x), (data.y,), (wiggle,))[1])
    in_theta = np.asarray(jax.jacfwd(partial(pivot, data.y))(fit.x))
    mixed = jax.jacfwd(
        lambda x: ravel(jax.grad(lambda y: problem.log_likelihood(x, data._replace(y=y)))(data.y))
    )
    if not (np.isfinite(in_y).all() and np.isfinite(in_theta).all()):
        flags = ~np.isfinite(in_theta).all(axis=0)
        cause = (
            f"The derivative of `pivot` in {problem.layout.listed(flags) or 'y'} is NaN or infinite"
        )
    elif not in_y.all():
        cause = (
            f"Value {np.argmin(np.abs(in_y))} of `pivot` does not involve y, or has rounded "
            "to a constant"
        )
    elif not in_theta.any(axis=0).all():
        cause = f"`pivot` does not involve {problem.layout.listed(~in_theta.any(axis=0))}"
    elif not np.isfinite(np.asarray(mixed(fit.x))).all():
        cause = "The derivative of `log_density` in y is NaN or infinite"
    else:
        cause = "`pivot` does not determine y, or does not match the log-density"
    return ModelError(f"{cause}, so the directions V cannot be found. Run `tangent.check`.")


@np.errstate(all="ignore")
def failure_of(problem: Problem, data: Data, fit: Fit) -> TangentError:
    """The error for one fit that failed or has no φ."""
    status = Status(int(fit.status))
    if status == Status.OK:
        return _no_directions(problem, data, fit)
    if status == Status.FLAT_INTEREST:
        return ModelError(f"Inference is impossible: {status.explanation}.")
    plain = likelihood_of(problem, plain=True)
    rough = np.asarray(quickly(lambda data: rough_point(plain.of(data)))(data))
    censored = isinstance(problem.model, Censored)
    if error := _outside_support(problem, data, rough) or (not censored and _degenerate(data)):
        return error
    height = problem.log_likelihood(jnp.asarray(rough), data)
    if error := wrong_sign(problem, data, np.fmax(height, fit.height)):
        return error
    if not np.isfinite(height):
        return ModelError(
            "`log_density` is not finite at any parameter value tried. Check the data against "
            "its support and the ranges in `params`, or give the model a `start`."
        )
    if text := nan_derivative(problem, data, rough):
        return ModelError(text)
    jittered = rough + 1e-3 * np.cos(np.arange(rough.size)) * np.where(rough == 0, 1.0, rough)
    error = _unidentified(problem, data, jittered) or kink(problem, data, fit.x)
    error = error or _runaway(problem, data, fit, rough)
    return error or ConvergenceError(f"The fit failed: {status.explanation}.")
