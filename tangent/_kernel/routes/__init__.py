"""The sources of the canonical parameter φ. Nothing else differs between kinds of model."""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from ..._model.data import Data
from ..._model.problem import Problem
from ..derivatives import along
from ..likelihood import Sample
from ..linalg import dot, inner
from . import censoring, pivot, quadrature, skovgaard, summation

ORDER = {
    "pivot": 3,
    "quadrature": 3,
    "discrete": 2,
    "summation": 2,
    "censored": 2,
    "skovgaard": 2,
    "none": 1,
}
WITH_V = ("pivot", "quadrature", "discrete")
DERIVED = ("quadrature", "summation", "censored")  # routes that the data may show to be closed


def data_directions(problem: Problem, data: Data, x: Array, basis: Array, careful: bool) -> Array:
    """V transposed: how the data move as the parameters move along ``basis``. NaN on failure."""
    source = quadrature if problem.route == "quadrature" else pivot
    return source.directions(problem, data, x, basis, careful)


def directions(
    sample: Sample, x: Array, basis: Array, careful: bool, exponential: Array | None
) -> tuple[Array, Array | None]:
    """How the summary of the data moves along V, and V transposed if it was found.

    In a full exponential family every V of full rank gives the same r*. If ``exponential`` is
    given, and this is one, the mixed derivative of the log-likelihood serves at less cost.
    """
    likelihood, data, _ = sample
    if sample.problem.route == "summation":
        return summation.extent(sample.problem, data, x), None
    if sample.problem.route == "censored":
        return censoring.weights(sample.problem, data, x, basis, careful), None
    if sample.problem.route not in WITH_V:
        return jnp.zeros((x.size, 0)), None
    derive = partial(data_directions, sample.problem, data, x, basis, careful)
    if exponential is None:
        return likelihood.carried(data, in_y := derive()), in_y

    def mixed() -> Array:
        return along(sample.slopes, x, basis)[1]

    if likelihood.is_exponential and sample.problem.route != "quadrature":
        # Equal weights for the sums, whatever their units, keep φ well conditioned.
        slopes = mixed()
        return slopes / jnp.sum(slopes * slopes, axis=0), None
    in_y = lax.cond(exponential, lambda: likelihood.pulled(data, mixed()), derive)
    return likelihood.carried(data, in_y), None


def imbalance(sample: Sample, x: Array, basis: Array, in_y: Array | None, phi: Array) -> Array:
    """How far the pivot's density is from constant along V at the estimate, where that is cheap.

    That density is f / |det z_y|, and at the estimate log f changes by φ. NaN means not tested.
    """
    problem = sample.problem
    if problem.route != "pivot" or sample.data.lengths is not None or in_y is None:
        return jnp.zeros(())
    return jnp.max(jnp.abs(phi - pivot.stretch(problem, sample.data, x, basis, in_y)))


def canonical(
    sample: Sample, fitted: Array, basis: Array, directions: Array, x: Array
) -> tuple[Array, Array]:
    """φ at ``x``, and a row of derivatives for each column of ``basis``."""
    if sample.problem.route == "none":
        return jnp.full(x.size, jnp.nan), jnp.eye(x.size)
    if sample.problem.route == "skovgaard":
        return skovgaard.canonical(sample.problem, sample.data, fitted, basis, x)
    if sample.problem.route == "summation":
        return summation.canonical(sample.problem, sample.data, fitted, basis, directions, x)
    censored = sample.problem.route == "censored"
    features = (
        partial(censoring.features, sample.problem, sample.data) if censored else sample.slopes
    )
    gradient, mixed = along(features, x, basis)
    return dot(directions, gradient), inner(mixed, directions)
