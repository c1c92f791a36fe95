import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import tangent as tg
from tangent import saddlepoint

from ..examples import reference

GAMMA = {0.5: lambda t: -0.5 * jnp.log1p(-t), 2.0: lambda t: -2 * jnp.log1p(-t)}
METHODS = {
    "Signed log-likelihood": "r",
    "Lugannani and Rice": "lugannani-rice",
    "Barndorff-Nielsen": "rstar",
}


@pytest.mark.medium
def test_thesis_tables_of_gamma_tails():
    figures = reference("papers/qi2016_gamma_tail")["figures"]
    assert len(figures) == 112
    for figure in figures:
        shape, left = float(figure["series"].split()[1]), figure["tail"] == "left"
        exact = found = (special.gammainc if left else special.gammaincc)(shape, figure["y"])
        if figure["method"] != "Exact":
            tail = saddlepoint.cdf if left else saddlepoint.sf
            found = tail(GAMMA[shape], figure["y"], method=METHODS[figure["method"]])
        if figure["quantity"] != "tail probability":
            found = 100 * (exact - found) / exact
        assert found == pytest.approx(figure["recomputed"], rel=1e-6)


def test_gamma_density_is_exact_but_for_stirlings_constant():
    x, a = np.array([0.5, 2.0, 6.0]), 6
    stirling = np.sqrt(2 * np.pi / a) * (a / np.e) ** a / special.gamma(a)
    assert_allclose(
        saddlepoint.density(GAMMA[2.0], x, n=3) * stirling, stats.gamma.pdf(x, a, scale=1 / 3)
    )


def test_outside_the_support():
    with pytest.raises(tg.ConvergenceError, match="no saddlepoint"):
        saddlepoint.cdf(GAMMA[2.0], -1.0)


def test_conditional_tail_is_a_beta_tail():
    def cgf(t):  # of (X, X + Y) for gamma X and Y
        return -4 * jnp.log1p(-t[0] - t[1]) - 6 * jnp.log1p(-t[1])

    x = np.array([1.0, 3.2, 6.0])
    assert_allclose(saddlepoint.cdf(cgf, x, given=8.0), stats.beta.cdf(x / 8, 4, 6), rtol=0.015)


def test_edgeworth_error_falls_as_n_to_the_three_halves():
    def errors(n):
        exact, x = stats.gamma(2 * n, scale=1 / n), 2 + np.array([-1.5, 1.0, 2.0]) * (2 / n) ** 0.5
        cdf = saddlepoint.edgeworth_cdf(GAMMA[2.0], x, n=n) - exact.cdf(x)
        return np.abs(
            [cdf, saddlepoint.edgeworth_density(GAMMA[2.0], x, n=n) / exact.pdf(x) - 1]
        ).max(axis=1)

    assert_allclose(errors(400) / errors(40_000), 100**1.5, rtol=0.1)
