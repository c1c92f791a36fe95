import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import tangent as tg

from ..examples import (
    FUND,
    LOCATION_SCALE,
    ar1,
    normal,
    normal_density,
    normal_sample,
    sharpe,
    standardised,
    student_rstar,
)

TRUTH = {"mu": 1.0, "sigma": 1.0}


def run(model=normal, truth=TRUTH, interest="mu", **options):
    return tg.simulate(
        model, truth, interest, **{"n": 12, "replications": 100_000, "seed": 0} | options
    )


def assert_rate(found, exact, replications):
    assert abs(found - exact) <= 4 * np.sqrt(exact * (1 - exact) / replications)


# The lower and upper errors of Wald, r and r* in the thesis's Tables 3.1 and 3.2, each
# recomputed from 200,000 replications.
TABLES = {
    (4, -20): [0.00982, 0.05474, 0.00643, 0.11755, 0.02289, 0.02892],
    (4, 1): [0.05575, 0.0249, 0.09091, 0.0249, 0.02925, 0.02534],
    (12, -20): [0.01495, 0.0402, 0.01156, 0.05802, 0.02448, 0.02542],
    (12, 1): [0.03957, 0.02043, 0.04693, 0.02029, 0.02586, 0.02519],
}


@pytest.mark.medium
@pytest.mark.parametrize(("n", "ratio"), TABLES)
def test_thesis_tail_errors_in_a_million_replications(n, ratio):
    study = run(truth={"mu": ratio / 20, "sigma": 0.05}, interest=sharpe, n=n, replications=10**6)
    found = study.coverage(0.95).loc[["wald", "r", "rstar"], ["lower_error", "upper_error"]]
    for ours, theirs in zip(found.values.ravel(), TABLES[n, ratio], strict=True):
        assert_rate(ours, theirs, 1 / (1e-6 + 1 / 200_000))
    assert study.replications == 10**6
    assert study.failures <= 10


@pytest.mark.medium
def test_every_level_against_the_t_distribution():
    study, pattern = run(), np.resize([1.0, -1.0], 12)
    for level in (0.1, 0.6827, 0.9, 0.999):
        z = stats.norm.isf((1 - level) / 2)
        t = optimize.brentq(lambda t, z=z: student_rstar(pattern, -t) - z, 1e-3, 10) * 11**0.5
        table = study.coverage(level)
        assert_rate(table.loc["rstar", "lower_error"], stats.t.sf(t, 11), 100_000)
        assert_rate(table.loc["wald", "upper_error"], stats.t.sf(z * (11 / 12) ** 0.5, 11), 100_000)
    assert_allclose(table[["coverage", "lower_error", "upper_error"]].sum(axis=1), 1)
    assert "rstar" in table.to_latex()


@pytest.mark.medium
def test_quick_path_agrees_with_the_full_search():
    quick, full = (run(replications=5000, search=search) for search in ("local", "global"))
    points = np.linspace(-3, 3, 25)
    assert_allclose(quick.distribution(points), full.distribution(points), atol=1e-4)


@pytest.mark.slow
def test_power_and_length():
    study = run(value=0.5, replications=4000, lengths=0.95)
    critical = stats.norm.ppf(0.95) * (11 / 12) ** 0.5
    power = study.rejection_rate(0.05, "greater").loc["wald", "rejection_rate"]
    assert_rate(power, stats.nct.sf(critical, 11, 0.5 * 12**0.5), 4000)
    length = study.length(0.95)
    exact = 2 * stats.norm.ppf(0.975) * stats.chi.mean(11) / 12
    assert abs(length.loc["wald", "length"] - exact) < 4 * length.loc["wald", "length_se"]
    assert length.loc["rstar", "length"] > length.loc["r", "length"] > length.loc["wald", "length"]


def test_plug_in_methods_see_the_same_draws():
    twin = tg.Method("twin", lambda y: tg.Approximation(y.mean(1), y.std(1) / 12**0.5))
    table = run(methods=["wald", twin], replications=5000).coverage()
    assert table.loc["twin"].equals(table.loc["wald"].rename("twin"))


@pytest.mark.medium
def test_failures_are_counted():
    def sometimes_constant(key, truth, n):
        y = normal_sample(key, truth, n)
        return jnp.where(y[0] > truth["mu"] + 1.5, 1.0, y)

    study = run(generator=sometimes_constant, value=1.0, replications=3000)
    assert_rate(study.failures / 3000, stats.norm.sf(1.5), 3000)
    assert study.failure_causes == {"bad data": study.failures}
    assert (study.coverage()["failures"] == study.failures).all()
    assert "bad data" in repr(study)


@pytest.mark.slow
def test_derived_sampler_at_any_location_and_scale():
    model = tg.Model(normal_density, standardised, params=LOCATION_SCALE)
    for truth in (TRUTH, {"mu": 1e6, "sigma": 0.5}, {"mu": -3e-9, "sigma": 1e-9}):
        study = run(model, truth, "sigma")
        z = stats.norm.ppf(0.975) / 24**0.5
        assert_rate(
            study.coverage().loc["wald", "upper_error"],
            stats.chi2.cdf(12 / (1 + z) ** 2, 11),
            100_000,
        )


@pytest.mark.medium
def test_derived_sampler_with_covariates():
    model = tg.Model(
        lambda y, t, x: jnp.log(t["rate"] * x) - t["rate"] * x * y,
        lambda y, t, x: t["rate"] * x * y,
        params={"rate": tg.positive()},
        support=tg.positive(),
    )
    study = run(model, {"rate": 1e4}, "rate", n=4, covariates=10.0 ** np.arange(4))
    exact = stats.gamma.sf(4 * (1 + stats.norm.ppf(0.975) / 2), 4)
    assert_rate(study.coverage().loc["wald", "upper_error"], exact, 100_000)


def test_sampler_that_cannot_be_derived():
    with pytest.raises(tg.ModelError, match="Supply `sample"):
        run(ar1, {**TRUTH, "rho": 0.5})


def test_new_numbers_compile_nothing():
    compiled = []

    def listen(event, duration, **_):
        compiled.extend([event] * ("to_mlir" in event or "backend_compile" in event))

    def work(k):
        run(truth={"mu": k, "sigma": 1 + k}, seed=k, value=k + 0.1, replications=3000 * k).coverage(
            1 - 0.1 / k
        )
        fit = tg.infer(normal, FUND * k, ["mu", "sigma"][k % 2])
        return fit.confidence_interval(1 - 0.1 / k), fit.pvalue(np.full(k, 0.01 * k))

    work(1)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        work(2)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not compiled


@pytest.mark.medium
def test_grid_is_one_tidy_table():
    truths = [TRUTH, {"mu": 0.0, "sigma": 2.0}]
    table = tg.simulate_grid(normal, truths, sharpe, sizes=[4, 12], replications=3000, seed=0)
    assert len(table) == 2 * 2 * 5
    cell = table.query("n == 12 and true_mu == 1 and method == 'rstar'")
    assert (
        cell["coverage"].item()
        == run(interest=sharpe, replications=3000).coverage().loc["rstar", "coverage"]
    )


def test_calibrate_simulates_at_the_fit():
    study = tg.infer(normal, FUND, "mu").calibrate(20_000)
    assert (study.n, study.value) == (12, pytest.approx(FUND.mean()))
    assert_rate(
        study.coverage().loc["wald", "lower_error"],
        stats.t.sf(1.959964 * (11 / 12) ** 0.5, 11),
        20_000,
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"replications": 0}, "replications"),
        ({"n": 1}, "Too few"),
        ({"seed": None}, "seed"),
        ({"truth": {"mu": 1.0}}, "parameters are"),
        ({"truth": {"mu": 1.0, "sigma": -1.0}}, "outside its range"),
        ({"methods": ["exact"]}, "Unknown method"),
        ({"generator": normal_sample}, "give `value`"),
    ],
)
def test_bad_studies(options, cause):
    with pytest.raises(tg.TangentError, match=cause):
        run(**options)
