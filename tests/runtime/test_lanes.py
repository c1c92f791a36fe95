"""The batch on the last axis must give what `jax.vmap` does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

from tangent._fused.lanes import in_lanes

FUNCTIONS = {
    "arithmetic": lambda w, x: jnp.exp(x) * w + x.sum() - x.max(),
    "indexing": lambda w, x: x[jnp.argmax(x)] + x.at[1].set(w[0])[::-1] + jnp.roll(x, 1),
    "shapes": lambda w, x: jnp.concatenate([jnp.outer(x, w).T.reshape(-1), jnp.pad(w, 1)]),
    "matrices": lambda w, x: jnp.linalg.solve(jnp.outer(x, x) + jnp.eye(5), w) @ x,
    "sorting": lambda w, x: jnp.cumsum(jnp.sort(x)) * w,
    "branches": lambda w, x: lax.cond(x[0] > 0, lambda: x * w, lambda: w),
    "uneven loop": lambda w, x: lax.while_loop(lambda a: a.sum() < 90, lambda a: a + x * x, w),
    "recursion": lambda w, x: lax.scan(lambda h, e: (h / 2 + e, h), w[0], x)[1],
    "derivatives": lambda w, x: jax.hessian(lambda a: jax.nn.softplus(a @ w) ** 2)(x),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_like_vmap(name):
    shared, rows = np.arange(5.0), np.random.default_rng(0).normal(size=(5, 7))
    with jax.enable_x64(True):
        expected = jax.jit(jax.vmap(FUNCTIONS[name], (None, -1), -1))(shared, rows)
        found = jax.jit(lambda w, x: in_lanes(FUNCTIONS[name], w, x))(shared, rows)
    assert_allclose(found, expected, rtol=1e-12)
