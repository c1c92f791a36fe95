import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import tangent as tg
from tangent_models import ar1 as library_ar1

from ..examples import FUND, LOCATION_SCALE, normal, normal_density, standardised, student_rstar

RNG = np.random.default_rng(5)
SERIES = [RNG.normal(0.01, 0.04, n) for n in range(12, 241, 6)]


@pytest.mark.medium
@pytest.mark.parametrize("reduce", [lambda terms: terms, jnp.sum])
def test_many_lengths_share_compiled_code(reduce):
    traced = []

    def density(y, theta):
        traced.append(len(y))
        return reduce(normal_density(y, theta))

    model = tg.Model(density, standardised, params=LOCATION_SCALE)
    table = tg.infer_many(model, SERIES[3:], "mu").summary(0.9)
    found = [
        student_rstar(y, np.array(limits))
        for y, limits in zip(SERIES[3:], table[["low", "high"]].values, strict=True)
    ]
    assert_allclose(found, np.tile(norm.ppf([0.95, 0.05]), (len(found), 1)), atol=1e-8)
    assert len(set(traced)) <= 6


@pytest.mark.slow
def test_padding_a_time_series():
    series = [SERIES[0], SERIES[1], SERIES[2]]
    table = tg.infer_many(library_ar1.model, series, "rho").summary()
    assert_allclose(
        table.loc[0, ["low", "high"]].astype(float),
        tg.infer(library_ar1.model, series[0], "rho").confidence_interval(),
    )


@pytest.mark.slow
def test_a_model_that_padding_would_change_is_not_padded():
    def density(y, theta):  # the spread depends on the sample size
        return normal_density(y, {**theta, "sigma": 1 / len(y)})

    model = tg.Model(density, lambda y, t: y - t["mu"], params={"mu": tg.real()})
    batch = tg.infer_many(model, SERIES[:3], "mu")
    assert_allclose(batch.standard_error, [len(y) ** -1.5 for y in SERIES[:3]])


@pytest.mark.medium
def test_a_bad_series_spoils_no_other():
    funds = {"good": FUND, "flat": np.full(12, 0.01), "gap": [0.1, np.nan], "none": [], "<b>": FUND}
    batch = tg.infer_many(normal, funds, "mu")
    table = batch.summary(0.95)
    assert list(table["status"]) == ["ok", "bad data", "bad data", "bad data", "ok"]
    assert table.loc[["flat", "gap", "none"], ["estimate", "low", "high"]].isna().all(axis=None)
    assert_allclose(
        table.loc["good", ["low", "high"]].astype(float), batch[0].confidence_interval()
    )
    assert_allclose(batch.params["sigma"][[0, 1]], [FUND.std(), np.nan])
    assert "&lt;b&gt;" in batch._repr_html_()
    with pytest.raises(tg.DataError, match="constant"):
        batch[1]
    with pytest.warns(tg.TangentWarning, match="3 of 5"):
        batch.pvalue(0.0)
