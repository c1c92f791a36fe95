"""V for each structure of pivot, and large problems."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats
from numpy.testing import assert_allclose
from scipy.stats import t as student

import tangent as tg

from ..examples import LOCATION_SCALE, REFERENCE

PARAMS = {**LOCATION_SCALE, "rho": tg.between(-1, 1)}


def _seasonal(e, rho):
    return jnp.concatenate([e[4:] - rho * e[:-4], e[:4]])


def _moving_average(e, rho):
    return jax.lax.scan(lambda z, x: (x - rho * z,) * 2, 0.0, e)[1]


def _symmetric_pairs(e, rho):
    pairs = e.reshape(-1, 2)
    return (pairs - rho * pairs[:, ::-1]) / jnp.sqrt(1 - rho**2)


def _cholesky(e, rho):
    lags = np.abs(np.subtract.outer(np.arange(len(e)), np.arange(len(e))))
    factor = jnp.linalg.cholesky(jnp.eye(len(e)) + 0.45 * rho * (lags == 1))
    return jax.scipy.linalg.solve_triangular(factor / jnp.diag(factor), e, lower=True)


@pytest.mark.medium
@pytest.mark.parametrize("whiten", [_seasonal, _moving_average, _symmetric_pairs, _cholesky])
def test_directions_match_a_dense_solve(whiten):
    def pivot(y, t):
        return whiten(y - t["mu"], t["rho"]) / t["sigma"]

    model = tg.Model(
        lambda y, t: stats.norm.logpdf(pivot(y, t)) - jnp.log(t["sigma"]), pivot, params=PARAMS
    )
    y = np.random.default_rng(1).normal(size=60)
    fit = tg.infer(model, y, "rho")
    with jax.enable_x64(True):
        in_y, in_theta = jax.jit(jax.jacfwd(lambda *a: pivot(*a).ravel(), (0, 1)))(y, fit.params)
    expected = -np.linalg.solve(in_y, np.column_stack([in_theta[name] for name in PARAMS]))
    assert_allclose(fit.tangent_model().directions, expected, atol=1e-8)


def test_fifty_parameters():
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(150, 49)), rng.normal(size=150)
    model = tg.Model(
        lambda y, t, x: stats.norm.logpdf(y, x @ t["beta"], t["sigma"]),
        lambda y, t, x: (y - x @ t["beta"]) / t["sigma"],
        params={"beta": tg.real(shape=49), "sigma": tg.positive()},
    )
    fit = tg.infer(model, y, "beta[7]", covariates=x)
    beta, (squares,), *_ = np.linalg.lstsq(x, y)
    error = np.sqrt(squares / 101 * np.linalg.inv(x.T @ x)[7, 7])
    # By hand, q = w / (1 + w² / n)^((k + 1) / 2) for k coefficients and Wald statistic w.
    w = 2 * np.sqrt(150 / 101)
    assert fit.statistics(beta[7] - 2 * error).q == pytest.approx(w / (1 + w * w / 150) ** 25)
    assert_allclose(
        fit.confidence_interval(), student.interval(0.95, 101, beta[7], error), atol=0.06 * error
    )


LARGE = """
import numpy as np, scipy.signal, tangent as tg
from tests.examples import ar1, normal
noise = np.random.default_rng(0).normal(size=100_000)
series = scipy.signal.lfilter([1], [1, -0.95], noise)
for model, y, name in (ar1, series, "rho"), (normal, noise, "mu"):
    fit = tg.infer(model, y, name)
    print(*fit.confidence_interval(), *fit.confidence_interval(method="wald"), fit.standard_error)
# getrusage would report the parent's peak, if that were larger.
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
def test_long_series_need_no_dense_jacobian():
    run = subprocess.run(
        [sys.executable, "-c", LARGE],
        check=True,
        timeout=250,
        capture_output=True,
        text=True,
        cwd=REFERENCE.parents[1],
    )
    *lines, kilobytes = run.stdout.splitlines()
    for low, high, *wald, error in (map(float, line.split()) for line in lines):
        assert_allclose([low, high], wald, atol=0.05 * error)
    assert int(kilobytes) < 2 * 2**20
