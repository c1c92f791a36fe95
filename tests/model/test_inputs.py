"""Covariates of any integer type are numbers, pandas objects go by label, and sizes have limits."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models import bivariate_normal, exponential, meta_analysis

from ..examples import normal

AGE = np.array([23, 35, 41, 52, 60, 67, 29, 48])
INCOME = np.array([21.0, 38, 45, 50, 47, 39, 30, 49])
GROUP = np.array([0, 1, 0, 1, 1, 0, 1, 0])
LARGE = AGE * 400_000


def regression(mean):
    return tg.Model(
        lambda y, t, x: norm.logpdf(y, mean(t["b"], x), t["sigma"]),
        lambda y, t, x: (y - mean(t["b"], x)) / t["sigma"],
        params={"b": tg.real(shape=3), "sigma": tg.positive()},
    )


def in_a_loop(x):
    return jax.lax.scan(lambda state, own: (state, own**3 / 1e21), 0.0, x)[1]


BY_GROUP = [1 - GROUP, GROUP]
INTEGERS = {
    "int8": (
        lambda b, x: b[0] + b[1] * x + b[2] * x**2,
        AGE.astype(np.int8),
        [AGE**0, AGE, AGE**2],
    ),
    "unsigned": (
        lambda b, x: b[0] + b[1] * (x - 50) + b[2] * x**-1,
        AGE.astype(np.uint8),
        [AGE**0, AGE - 50, 1 / AGE],
    ),
    "in a loop": (
        lambda b, x: b[0] + b[1] * AGE + b[2] * in_a_loop(x),
        LARGE,
        [AGE**0, AGE, (LARGE / 1e7) ** 3],
    ),
    "beside an index": (
        lambda b, x: b[x[0]] + b[2] * (x[1] ** 3 / 1e21),
        (GROUP.astype(np.int8), LARGE),
        [*BY_GROUP, (LARGE / 1e7) ** 3],
    ),
    "in one table with an index": (
        lambda b, x: b[x[:, 0]] + b[2] * jnp.where(x[:, 1] ** 3 > 0, x[:, 1] ** 3, 0) / 1e21,
        np.column_stack([GROUP, LARGE]),
        [*BY_GROUP, (LARGE / 1e7) ** 3],
    ),
    "one hot": (
        lambda b, x: jax.nn.one_hot(x[0], 3) @ b + b[2] * x[1] * x[1],
        (GROUP, AGE.astype(np.int8)),
        [*BY_GROUP, AGE**2],
    ),
}


@pytest.mark.parametrize("case", INTEGERS)
def test_integer_covariates_do_not_wrap_around(case):
    mean, covariates, columns = INTEGERS[case]
    fit = tg.fit(regression(mean), INCOME, covariates)
    assert_allclose(fit.params["b"], np.linalg.lstsq(np.transpose(columns), INCOME)[0], rtol=1e-6)


ESTIMATES = pd.Series([0.1, 0.9, -0.6, 1.4, 0.3, 2.0], index=list("abcdef"))
VARIANCES = pd.Series(np.linspace(0.02, 0.4, 6), index=ESTIMATES.index)


def pooled(y, covariates):
    return tg.infer(meta_analysis.model.fix(tau2=0.1), y, "mu", covariates=covariates).estimate


def test_covariates_are_aligned_by_label():
    expected = np.average(ESTIMATES, weights=1 / (VARIANCES + 0.1))
    assert pooled(ESTIMATES, VARIANCES[::-1]) == pytest.approx(expected)
    model = meta_analysis.model.fix(tau2=0.1)
    batch = tg.infer_many(model, [ESTIMATES[::-1]], "mu", covariates=[VARIANCES])
    assert batch.estimate == pytest.approx([expected])


@pytest.mark.parametrize("labels", ["abcdeg", "aabbcc", range(6)], ids=str)
def test_other_labels_are_refused(labels):
    with pytest.raises(tg.DataError, match=r"labels of y \(a, b, c, d, \.\.\.\) and of covariates"):
        pooled(ESTIMATES, VARIANCES.set_axis(list(labels)))


def test_a_bare_y_cannot_choose_between_two_orders():
    model, covariates = regression(lambda b, x: b[0] + b[1] * x[0] + b[2] * x[1]), pd.Series(AGE)
    with pytest.raises(tg.DataError, match="y has none"):
        tg.fit(model, INCOME, (covariates, covariates[::-1] ** 2))


def test_paired_samples_are_aligned_and_separate_ones_need_not_be():
    found = tg.fit(bivariate_normal.model, (ESTIMATES, VARIANCES[::-1])).params["rho"]
    assert found == pytest.approx(np.corrcoef(ESTIMATES, VARIANCES)[0, 1])
    others = VARIANCES.reset_index(drop=True)
    with pytest.raises(tg.DataError, match="labels"):
        tg.fit(bivariate_normal.model, (ESTIMATES, others))
    fit = tg.fit(tg.independent(a=normal, b=normal), (ESTIMATES, others))
    assert fit.params["b"]["mu"] == pytest.approx(0.21)


@pytest.mark.medium
def test_groups_are_aligned_by_label():
    days, litters = pd.Series([1.2, 0.4, 6.1, 9.5, 0.2, 0.1]), pd.Series(list("aabbcc"))
    plain = tg.fit(tg.random_effects(exponential.model, "rate", list(litters)), list(days))
    shuffled = tg.random_effects(exponential.model, "rate", litters.iloc[[0, 2, 4, 1, 3, 5]])
    assert tg.fit(shuffled, days).log_likelihood == pytest.approx(plain.log_likelihood)


def test_tested_values_are_aligned_with_their_data_sets():
    batch = tg.infer_many(normal, {"a": INCOME, "b": AGE}, "mu")
    assert_allclose(batch.pvalue(pd.Series({"b": AGE.mean(), "a": INCOME.mean()}), method="r"), 1)


UNDER_A_CAP = """
import resource
import numpy as np
import tangent as tg
from tangent_models import normal

model, truth, y = normal.model, {"mu": 0.0, "sigma": 1.0}, [0.3, -1.2, 0.8, 2.1]
fit, huge = tg.infer(model, y, "mu"), np.broadcast_to(1.0, 10**10)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, used + 2**29))
for call in (
    lambda: tg.simulate(model, truth, "mu", n=10**10, replications=10, seed=0),
    lambda: tg.simulate(model, truth, "mu", n=(10**6, 10**6), replications=10, seed=0),
    lambda: tg.simulate(model, truth, "mu", n=5, replications=10**12, seed=0),
    lambda: tg.check(model, truth, n=10**10),
    lambda: tg.infer(model, huge, "mu"),
    lambda: tg.infer(model, range(10**10), "mu"),
    lambda: tg.infer(model, y, "mu", covariates=huge),
    lambda: tg.maximum_likelihood(model, huge.reshape(-1, 10)),
    lambda: tg.Model(model.log_density, params={"beta": tg.real(shape=10**9)}),
    lambda: tg.Model(model.log_density, params={"c": tg.covariance(10**5)}),
    lambda: tg.Model(model.log_density, params=model.params, skovgaard_draws=10**12),
    lambda: tg.Bootstrap(10**12),
    lambda: fit.calibrate(10**12),
    lambda: fit.prediction_interval(replications=10**9),
):
    try:
        call()
    except tg.TangentError as error:
        print(error)
"""


@pytest.mark.medium
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_what_is_too_large_is_refused_with_its_limit_and_without_allocating():
    run = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, timeout=120)
    messages = run.stdout.decode().splitlines()
    assert len(messages) == UNDER_A_CAP.count("lambda:"), run.stderr.decode()
    assert all(",000" in text or "4,294,967,296" in text for text in messages)
