import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from numpy.testing import assert_allclose

from tangent._tracing.substitution import with_substitutes
from tangent._tracing.uniform import at_equal_values


def _terms(y):
    return stats.poisson.logpmf(y, jnp.arange(1.0, 4.0)), jnp.cumsum(y) * y[0], 2 * y + len(y)


def test_one_value_stands_for_the_whole_array():
    def shortened(y):
        return with_substitutes(_terms, y)

    with jax.enable_x64(True):
        found = jax.jit(lambda value: at_equal_values(shortened, np.zeros(3), value))(2.0)
    means = np.arange(1, 4)
    assert_allclose(found, [2 * np.log(means) - means - np.log(2), 4 * means, [7, 7, 7]])
