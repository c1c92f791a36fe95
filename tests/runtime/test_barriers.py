"""Barriers change no value, and stand only where a costly one is broadcast."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

from tangent._runtime.program import Program
from tangent._tracing.barriers import run_with_barriers
from tangent._tracing.jaxprs import equations_of, rerun

Y = np.array([0.5, 1.0, 4.0])


def _function(a):
    def turn(total, k):
        term = lax.cond(k > 0, lambda: jnp.log(a + k) * Y, lambda: (a + 1) * Y)
        return total + term, term.sum()

    total, sums = lax.scan(turn, jnp.zeros(3), np.arange(3.0))
    return lax.while_loop(lambda t: t[0] < 4, lambda t: t + jnp.exp(a), total), sums


def test_values_inside_loops_and_branches():
    def stored(a):
        return rerun(_function, (a,), partial(run_with_barriers, rows=256))

    with jax.enable_x64(True):
        total, sums = jax.jit(stored)(1.0)
        names = [own.primitive.name for own in equations_of(jax.make_jaxpr(stored)(1.0).jaxpr)]
    assert_allclose(total, (2 + np.log(6)) * Y + np.e)
    assert_allclose(sums, 5.5 * np.array([2, np.log(2), np.log(3)]))
    assert names.count("optimization_barrier") == 2


@pytest.mark.parametrize("rows", [1, 256], ids=["with none", "by dropping them"])
def test_a_tiny_loop_compiles(rows):
    def function(a):
        return lax.scan(lambda total, k: (total + jnp.log(a + k) * Y, None), Y, np.arange(50.0))[0]

    stored = Program(lambda a: rerun(function, (a,), partial(run_with_barriers, rows=rows)))
    with jax.enable_x64(True):
        assert_allclose(stored(1.0), Y * (1 + math.lgamma(51)))
