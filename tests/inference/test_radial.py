"""The integral for a vector interest, against F tests."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from scipy import stats

import tangent as tg
from tangent_models import mixed, regression

pytestmark = pytest.mark.filterwarnings("ignore::tangent.TangentWarning")


@pytest.mark.parametrize("slope", [0.0, 1.0, 10.0])
def test_a_regression_with_two_residual_degrees_of_freedom_has_the_f_test(slope):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(6), rng.normal(size=(6, 3))])
    y = slope * x[:, 1] + rng.normal(size=6)
    rest = np.linalg.lstsq(x, y)[1][0]
    expected = stats.f.sf((6 * y.var() - rest) / 3 / (rest / 2), 3, 2)
    test = tg.joint_test(regression.model("abcd"), y, list("bcd"), covariates=x)
    assert test.method == "integrated"
    assert test.pvalue() == pytest.approx(expected, rel=0.01)


@pytest.mark.medium
@pytest.mark.parametrize(("plots", "seed"), [(2, 1), (4, 2), (8, 3)])
def test_a_balanced_split_plot_has_its_f_tests(plots, seed):
    rng, shape = np.random.default_rng(seed), (3, plots, 3)
    a, plot, b = np.indices(shape)
    y = 2 * rng.normal(size=(3, plots, 1)) + rng.normal(size=shape) + a + 0.4 * b
    table = {"a": a.astype(str), "plot": a * plots + plot, "b": b.astype(str), "y": y}
    fit = mixed.linear("y ~ a * b + (1 | plot)", pd.DataFrame({k: table[k].ravel() for k in table}))

    def mean(*kept):
        return y.mean(axis=tuple({0, 1, 2} - set(kept)), keepdims=True) + 0 * y

    between = mean(0, 1) - mean(0), 3 * (plots - 1)
    within = y - mean(0, 1) - mean(0, 2) + mean(0), 6 * (plots - 1)
    terms = [
        (mean(0) - mean(), 2, *between),
        (mean(2) - mean(), 2, *within),
        (mean(0, 2) - mean(0) - mean(2) + mean(), 4, *within),
    ]
    expected = [
        stats.f.sf(np.sum(effect**2) / df / (np.sum(error**2) / rest), df, rest)
        for effect, df, error, rest in terms
    ]
    assert fit.anova()["pvalue"].tolist() == pytest.approx(expected, rel=0.03)


SAMPLES = tg.Model(
    lambda y, t: norm.logpdf(y, t["m"], t["s"]),
    lambda y, t: (y - t["m"]) / t["s"],
    params={"m": tg.real(shape=4), "s": tg.positive(shape=4)},
)


@pytest.mark.medium
def test_the_integral_does_not_depend_on_how_the_hypothesis_is_written():
    y = np.random.default_rng(1).normal(size=(4, 4)) * [1, 1, 2, 4]
    for interest in (lambda t: jnp.diff(t["s"] ** 2), lambda t: t["s"][1:] / t["s"][0] - 1):
        test = tg.joint_test(SAMPLES, y, interest)
        assert test.pvalue("integrated") == pytest.approx(test.pvalue("directional"), rel=0.05)


def test_wstar_stays_the_default_where_it_is_as_good():
    y = np.random.default_rng(0).normal(size=(20, 4))
    test = tg.joint_test(SAMPLES, y, lambda t: jnp.diff(t["m"]))
    assert (test.method, test.pvalue()) == ("wstar", pytest.approx(test.pvalue("wstar")))
