"""Finding out why a fit failed, so that the error can name the cause."""

from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.compiler import quickly
from .._base.errors import ConvergenceError, DataError, ModelError, TangentError
from .._base.status import Status
from .._base.tolerances import SAME_VALUES, is_higher
from .._method.routes import CENSORED, best_route, censoring, what_rstar_needs
from .._method.rstar import PLATEAU, FullFit
from .._model.data import Data, alone, first_position, flat_rows, is_constant, ravel, take, unravel
from .batch import Batch
from .likelihood import Likelihood
from .maxima import rough_point
from .mistakes import false_slope, kink, wrong_sign

_HUGE_VARIANCE = (
    " Or a variance may be too large to integrate over, or infinite, as when every group has only "
    "failures or only successes."
)
_TRIAL_POINTS = 20
_NUDGE = 1e-3  # relative
# A relative singular value that is zero, and the least share of a parameter in its vector.
_SINGULAR, _INVOLVED = 1e-11, 1e-5
_LAST_DIGITS = 1e-11  # of the data, as a share of the largest value
_FURTHEST = 150.0  # the logarithm of a scale whose square is still far from overflowing


def _at(likelihood: Likelihood, points: np.ndarray) -> np.ndarray:
    return likelihood.values(np.atleast_2d(points)[None], np.zeros(1, int))[0]


def _nudged(x: np.ndarray) -> np.ndarray:
    return x + _NUDGE * np.vstack([np.eye(x.size), -np.eye(x.size)]) * np.maximum(np.abs(x), _NUDGE)


def _outside_support(likelihood: Likelihood, x: np.ndarray) -> TangentError | None:
    problem, data, y = likelihood.problem, likelihood.datasets.one(), likelihood.y[0]
    outside = (y < problem.support.low) | (y > problem.support.high)
    if not outside.any():
        if np.isfinite(_at(likelihood, x)[0]):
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


def nan_derivative(likelihood: Likelihood, x: np.ndarray) -> str | None:
    """Which of the log-density's first and second derivatives is not finite."""
    problem, data = likelihood.problem, likelihood.datasets.one()
    _, gradient, hessian = likelihood.derivatives(np.zeros(1, int), x[None], np.eye(x.size)[None])
    if np.isfinite(gradient + hessian).all():
        return None
    # That product with the basis has spread any NaN along its row.
    hessian = quickly(jax.hessian(partial(problem.log_likelihood, data=data)))(x)
    for whole, word in ((gradient, "first"), (hessian, "second")):
        bad = ~np.isfinite(np.asarray(whole)).reshape(x.size, -1)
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
            if a.size == b.size and abs(np.corrcoef(a, b)[0, 1]) > 1 - SAME_VALUES:
                return DataError(
                    f"{other} and {name} are identical or perfectly correlated, so their joint "
                    "density does not exist. Supply more data, or two different series."
                )
    return None


def _unidentified(likelihood: Likelihood, x: np.ndarray) -> TangentError | None:
    """Look for a direction along which the score is zero for other data too."""
    problem, data, rng = likelihood.problem, likelihood.datasets.one(), np.random.default_rng(0)
    count = 2 * x.size + 10

    def resampled(leaf: np.ndarray) -> np.ndarray:
        picks = rng.integers(0, len(leaf), (count, len(leaf))) if leaf.ndim else None
        return np.repeat(leaf, count) if picks is None else leaf[picks]

    others = flat_rows(jax.tree.map(resampled, data.y), count)
    points, axes = np.tile(x, (count, 1)), np.tile(np.eye(x.size), (count, 1, 1))
    scores = likelihood.derivatives(np.zeros(count, int), points, axes, others)[1]
    scores = scores[np.isfinite(scores).all(axis=1)]
    if len(np.unique(scores, axis=0)) < x.size:
        return None
    sizes = np.abs(scores).max(axis=0)
    _, singular, axes = np.linalg.svd(scores / np.where(sizes > 0, sizes, 1.0))
    flags = (np.abs(axes[singular <= _SINGULAR * singular[0]]) > _INVOLVED).any(axis=0)
    if not flags.any():
        return None
    return ModelError(
        f"These parameters are not identified: {problem.layout.listed(flags)}. The log-density "
        "ignores them, or depends only on a combination of them. Remove or fix one."
    )


def _exact_fit(likelihood: Likelihood, x: Any) -> TangentError | None:
    """Whether the density has become so narrow that the data's last digits spoil the fit."""
    layout, y = likelihood.layout, likelihood.y[0]
    bounded, size = np.flatnonzero(layout.bounded), np.abs(y[np.isfinite(y)]).max(initial=0.0)
    x = np.where(layout.bounded, np.clip(x, -_FURTHEST, _FURTHEST), x)
    steps = np.eye(x.size)[bounded]
    points = x + np.vstack([0 * x, steps, -steps])
    sets, axes = np.zeros(len(points), int), np.tile(np.eye(x.size), (len(points), 1, 1))
    ranks = np.unique(y, return_inverse=True)[1]  # equal limits of an exact value must stay equal
    others = np.tile(y + _LAST_DIGITS * size * np.cos(ranks), (len(points), 1))
    blurred = likelihood.derivatives(sets, points, axes, others)[0]
    # A step away from the end that a parameter has run to makes room for the change.
    sides, places = np.nonzero(blurred[1:].reshape(2, -1) > blurred[0] + 1)
    if not (places.size and -np.inf < blurred[0] < _at(likelihood, x)[0] - 1):
        return None
    moves = " and ".join(
        f"{layout.names[j]} tends to {layout.ends[side, j]:g}"
        for side, j in zip(sides, bounded[places], strict=True)
    )
    return DataError(
        f"The model fits some or all of the data exactly, so the likelihood rises without limit as "
        f"{moves}. Check that the response was not computed from the predictors; or use more "
        "data, or hold that parameter with `model.fix`."
    )


def _runaway(likelihood: Likelihood, fit: FullFit, rough: np.ndarray) -> TangentError | None:
    problem, x, bounded = likelihood.problem, fit.x, likelihood.layout.bounded
    theta = problem.layout.natural(x, np)
    errors = np.linalg.norm(fit.basis, axis=1)
    flat = fit.status == Status.NO_INTERIOR_MAXIMUM
    # Far out on a plateau, rounding noise can trap the rough start as well as the fit.
    absurd = np.abs(x) > 20 + 2 * abs(
        np.log(np.abs(np.nan_to_num(likelihood.y, posinf=1.0, neginf=1.0)).max() or 1.0)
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
    if not np.isfinite(_at(likelihood, _nudged(x))).all():
        where = ", ".join(
            f"{n} = {v:.4g}" for n, v in zip(problem.layout.names, theta, strict=True)
        )
        return ConvergenceError(
            f"The estimate lies on the boundary of the region where the data are possible (near "
            f"{where}). Likelihood approximations do not hold there; use more data or "
            "another model."
        )
    further = _at(likelihood, np.where(bounded, x, 2 * x))[0]
    if flat or not (np.isnan(further) or is_higher(fit.loglik, further)):
        growing = ~bounded & (errors > 10 * np.abs(x)) & (x != 0)
        names = f" in {problem.layout.listed(growing)}" if growing.any() else ""
        return ConvergenceError(
            f"The estimate is infinite, or the information is singular: the likelihood levels off"
            f"{names} without a peak, as when a covariate separates the responses. "
            "Use more data or fewer parameters."
        )
    return None


def _no_directions(likelihood: Likelihood, fit: FullFit) -> TangentError:
    problem, data = likelihood.problem, likelihood.datasets.one()
    if likelihood.route.is_derived:
        return ModelError(f"No pivot can be derived. {what_rstar_needs(problem.model)}")
    if not likelihood.route.uses_pivot:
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


def failure_of(batch: Batch, row: int = 0) -> TangentError:
    """The error for a row of a batch's first data set, which has failed or has no φ."""
    problem, data, fit = batch.problem, batch.likelihood.datasets.one(), take(batch.fit, row)
    likelihood, status = Likelihood(problem, alone(data), batch.route), Status(int(fit.status))
    likelihood.prior = batch.likelihood.prior
    if status == Status.OK:
        return _no_directions(likelihood, fit)
    if status == Status.FLAT_INTEREST:
        return ModelError(f"Inference is impossible: {status.explanation}.")
    (rough,) = rough_point(likelihood, np.zeros(1, int))
    is_exact = problem.model._complete() is problem.model
    if error := _outside_support(likelihood, rough) or (is_exact and _degenerate(data)):
        return error
    (loglik,) = _at(likelihood, rough)
    if best_route(problem) is CENSORED and np.isfinite(fit.loglik):
        at = (
            np.zeros(1, int),
            fit.x[None],
            np.diag(np.where(problem.layout.bounded, 1.0, 0.1))[None],
        )
        refused = np.isnan(_at(likelihood, _nudged(fit.x))).any()
        if refused or not likelihood.run(censoring.is_normalised, *at)[0]:
            return ConvergenceError(
                "The integral for a censored probability failed to reach its accuracy. "
                "The density may have a distant second mode, or the wrong "
                "`support`; write the censored terms yourself, with its distribution function."
            )
    if error := wrong_sign(problem, data, np.fmax(loglik, fit.loglik)):
        return error
    if not np.isfinite(loglik):
        return ModelError(
            "`log_density` is not finite at any parameter value tried. Check the data against "
            "its support and the ranges in `params`, or give the model a `start`."
        )
    if not problem.model.discrete and (error := _exact_fit(likelihood, fit.x)):
        return error
    if text := nan_derivative(likelihood, rough):
        return ModelError(text)
    jittered = rough + _NUDGE * np.cos(np.arange(rough.size)) * np.where(rough == 0, 1.0, rough)
    error = false_slope(likelihood, jittered) or _unidentified(likelihood, jittered)
    error = error or kink(likelihood, fit.x) or _runaway(likelihood, fit, rough)
    hint = _HUGE_VARIANCE * (problem.model._grouping() is not None)
    return error or ConvergenceError(f"The fit failed: {status.explanation}.{hint}")
