"""A function run in NumPy gives what XLA gives, with its first and second derivatives."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import linalg, special, stats
from numpy.testing import assert_allclose

from tangent._tracing.interpreter.direct import Direct, UnknownOperation
from tangent._tracing.interpreter.operations import filled
from tangent._tracing.jaxprs import sealed

TABLE = np.cos(np.arange(24.0)).reshape(4, 6)


def _positive(x):
    return jnp.outer(x, x) + np.eye(len(x))


def _halved(x):
    count = lax.while_loop(
        lambda s: s[0] > 0.3, lambda s: (s[0] / 2, s[1] + 1), (lax.stop_gradient(x @ x), 0)
    )[1]
    return count * x


FUNCTIONS = {
    "sealed": lambda x: x * sealed(lambda a, b: _halved(a) @ b)(lax.stop_gradient(x), TABLE[0]),
    "arithmetic": lambda x: (
        jnp.tanh(x) ** 3 / jnp.sqrt(1 + x * x) + jnp.abs(x) ** 1.5 * jnp.sign(x)
    ),
    "choices": lambda x: (
        jnp.where(x > 0, jnp.maximum(x, 0.4), jnp.clip(x, -0.5, 0)) + jnp.round(3 * x)
    ),
    "whole numbers": lambda x: (
        x * ((7 * x).astype(int) // 2 + (7 * x).astype(int) % 3 + lax.div((7 * x).astype(int), 2))
    ),
    "special": lambda x: (
        special.log_ndtr(9 * x) + jax.nn.softplus(x) + special.expit(x) + special.erf(x)
    ),
    "densities": lambda x: (
        stats.t.logpdf(x, 4) + stats.logistic.logpdf(x) + special.xlogy(2.0, x * x)
    ),
    "shapes": lambda x: jnp.stack([x[::-1], jnp.roll(x, 2)], 1).reshape(3, 4).T[1:, ::2] ** 2,
    "joins": lambda x: (
        jnp.concatenate(
            [jnp.pad(x[:2], (1, 2), constant_values=x[5]), np.ones(2), jnp.split(x, 3)[1]]
        )
        ** 2
    ),
    "axes of length one": lambda x: (
        jnp.tile(jnp.broadcast_to(x[:, None], (6, 3)).T[:, None].sum(1), (2, 2))
        * jnp.stack([x[None].T]).reshape(6, 1)
    ),
    "bessel": lambda x: special.i0e(3 * x) * special.i1e(x),
    "sums": lambda x: (
        jnp.cumsum(x) * jnp.max(TABLE * x, 0) + special.logsumexp(TABLE * x, 1).prod()
    ),
    "products": lambda x: jnp.einsum("ij,kj,j->ki", TABLE, TABLE[:2] * x, x),
    "batched products": lambda x: (
        jnp.einsum(
            "aib,bja->jbia", (TABLE * x).reshape(2, 4, 3), jnp.cos(TABLE + x).reshape(3, 4, 2)
        )
        + jnp.einsum("a,b->ab", x[:4], x[4:]) * lax.dot(x[:4, None], x[None, 4:])
    ),
    "pieces": lambda x: (
        math.prod(jnp.unstack(jnp.outer(x, x), axis=1)) * jnp.split(TABLE * x, [1, 3])[0]
    ),
    "gather": lambda x: (
        (TABLE * x)[np.array([3, 0, 0]), np.array([1, 5, 5])] ** 2 + x[np.array([1, 1, 4])]
    ),
    "scatter": lambda x: (
        jnp.zeros(3).at[np.array([0, 2, 2, 0, 0, 2])].add(x * x) * x.at[1].set(x[0] ** 2)[:3]
    ),
    "scan": lambda x: lax.scan(lambda a, b: (jnp.sin(a * b), a + x), 0.3, x, reverse=True)[1],
    "while": _halved,
    "while with a constant": lambda x: (
        x
        * lax.while_loop(
            lambda s: s < 50, lambda s: s + jnp.exp(lax.stop_gradient(x)).max(), jnp.zeros(())
        )
    ),
    "while under vmap": lambda x: jax.vmap(_halved)(x.reshape(3, 2)),
    "cond": lambda x: lax.switch((x[:2] > 0).sum(), [jnp.sin, jnp.exp, lambda x: x[::-1] ** 2], x),
    "cholesky": lambda x: stats.multivariate_normal.logpdf(TABLE, x, _positive(x)),
    "solve": lambda x: linalg.solve_triangular(_positive(x), x, trans=1, unit_diagonal=True),
    "large solve": lambda x: lax.linalg.triangular_solve(
        _positive(jnp.append(x, 1.0)), np.ones((2, 7)), left_side=False, lower=True
    ),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_same_as_xla(name):
    function, rows = FUNCTIONS[name], np.random.default_rng(0).normal(size=(5, 6))

    def with_derivatives(x):
        return function(x), jax.hessian(lambda x: jnp.sum(jnp.sin(function(x))))(x)

    with jax.enable_x64(True), np.errstate(all="ignore"):
        direct = Direct(jax.make_jaxpr(with_derivatives)(rows[0]))
        expected = jax.jit(lambda rows: lax.map(with_derivatives, rows))(rows)
        for found, wanted in zip(direct(rows), expected, strict=True):
            assert_allclose(filled(wanted.shape[1:], found, (5,)), wanted, rtol=1e-9, atol=1e-11)


@pytest.mark.medium
def test_incomplete_gamma_and_beta_functions():
    def function(x):
        slope = jax.grad(special.gammainc)(*x[:2])
        return special.gammainc(*x[:2]), special.gammaincc(*x[:2]), special.betainc(*x), slope

    rows = np.random.default_rng(0).uniform(0, [9, 9, 1], size=(20, 3))
    with jax.enable_x64(True):
        found = Direct(jax.make_jaxpr(function)(rows[0]))(rows)
        assert_allclose(found, jax.vmap(function)(rows), rtol=1e-9)


@pytest.mark.parametrize(
    "function",
    [
        jnp.sort,
        lambda x: jnp.take(x, np.array([9, 0]), mode="fill", fill_value=1.0),
        lambda x: x[x.argmax()],
    ],
)
def test_anything_else_is_left_to_xla(function):
    with pytest.raises(UnknownOperation):
        Direct(jax.make_jaxpr(function)(np.ones(6)))


def test_a_sealed_function_maps_like_any_other():
    function, rows = sealed(lambda a, b: {"sum": a + b["x"]}), np.arange(6.0).reshape(2, 3)
    found = jax.vmap(function, (1, None))(rows, {"x": 1.0})
    assert_allclose(found["sum"], rows.T + 1)
    found = jax.vmap(lambda row: row * function(2.0, {"x": 1.0})["sum"])(rows)
    assert_allclose(found, 3 * rows)
