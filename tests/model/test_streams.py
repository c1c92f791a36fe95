"""Our quicker route to random numbers must give JAX's own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import random
from numpy.testing import assert_allclose

from tangent._base.compiler import quickly
from tangent._fused.lanes import in_lanes
from tangent._fused.streams import drawn_quickly

SAMPLERS = {
    "normal": lambda key: random.normal(key, (7, 2)),
    "single precision": lambda key: random.uniform(key, (7,), jnp.float32),
    "split": lambda key: jax.vmap(random.gumbel)(random.split(random.fold_in(key, 3), 5)),
    "gamma": lambda key: random.gamma(key, jnp.array([0.2, 1.0, 2.5, 40.0]), (30, 4)),
    "beta": lambda key: random.beta(key, 0.5, 3.0, (30,)),
    "student": lambda key: random.t(key, 5.0, (30,)),
    "poisson": lambda key: random.poisson(key, jnp.array([0.5, 30.0]), (9, 2)),
    "small poisson": lambda key: random.poisson(key, jnp.array([0.0, 9.9]), (9, 2)),
    "permutation": lambda key: random.permutation(key, 9),
}


@pytest.mark.medium
@pytest.mark.parametrize(
    "name",
    [pytest.param(k, marks=[pytest.mark.slow] * (k in ("beta", "student"))) for k in SAMPLERS],
)
def test_same_draws(name):
    def sample(index):
        return SAMPLERS[name](random.fold_in(random.key(11), index))

    with jax.enable_x64(True):
        indices = np.arange(16, dtype=np.uint32)
        ours = quickly(lambda rows: in_lanes(lambda _, i: drawn_quickly(sample, i), None, rows))(
            indices
        )
        assert_allclose(ours, jax.jit(jax.vmap(sample, out_axes=-1))(indices), rtol=1e-12)
