"""Random effects for any model. Expected values are from lme4, and from integration in SciPy."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from jax.scipy import stats as jstats
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from statsmodels.tools.numdiff import approx_hess

import tangent as tg
from tangent_models import exponential, glm, mixed, normal

from ..examples import cautioned

COUNTS = pd.DataFrame({"y": [2, 4, 3, 9, 12, 7, 0, 1, 1, 5, 3, 6, 6, 8, 5, 20, 15, 17]})
COUNTS["g"] = np.repeat(range(6), 3)
COUNTS["x"] = COUNTS.g % 2
CROSSED = pd.DataFrame({"a": np.tile(range(4), 5), "b": np.repeat(range(5), 4)})
CROSSED["y"] = np.ravel(
    [
        [5.1, 7, 4.2, 8.3],
        [6.4, 8.9, 5, 9.1],
        [3.9, 6.1, 3.6, 6.8],
        [7.2, 8.6, 6.5, 10.4],
        [5.5, 6.9, 4.1, 8.8],
    ]
)


def _integrated(terms, groups, variance):
    """The log-likelihood, from each row's term as a function of a normal effect."""

    def group(rows):
        def density(u):
            return np.exp(terms(u * variance**0.5)[rows].sum()) * stats.norm.pdf(u)

        return np.log(integrate.quad(density, -9, 9, points=range(-4, 5), epsabs=0)[0])

    return sum(group(np.asarray(groups) == label) for label in set(groups))


def _scrambled(table, *factors):
    labels = {name: table[name].map(lambda k: f"z{9 - k}") for name in factors}
    return table.assign(**labels).sample(frac=1, random_state=1)


@pytest.mark.medium
def test_poisson_groups():
    fit = mixed.poisson("y ~ x + (1 | g)", COUNTS)
    found = [fit.params["x"], fit.params["tau2"], fit.log_likelihood]
    assert_allclose(found, [1.22145, 0.36679, -42.26415], atol=2e-5)
    slope = fit.infer("x")
    assert_allclose(slope.confidence_interval(method="r"), [-0.0303, 2.6212], atol=1e-4)
    assert (fit.order, fit.cautions) == (2, ())
    other = mixed.poisson("y ~ x + (1 | g)", _scrambled(COUNTS, "g"), "x")
    assert other.confidence_interval() == slope.confidence_interval()

    def mode(rows):
        eta = fit.params["Intercept"] + fit.params["x"] * rows.x
        return optimize.brentq(lambda b: (rows.y - np.exp(eta + b)).sum() - b / found[1], -5, 5)

    modes = [mode(rows) for _, rows in COUNTS.groupby("g")]
    assert_allclose(fit.group_effects()["Intercept"], modes, atol=1e-4)
    assert fit.predict({"x": 0})["estimate"][0] == pytest.approx(np.exp(fit.params["Intercept"]))


@pytest.mark.slow
def test_binomial_groups_of_any_size():
    table = COUNTS.assign(n=22).drop([1, 2, 7])
    fit = mixed.logistic("y ~ x + (1 | g)", table, trials="n")
    a, b, variance = fit.params.values()

    def terms(effect):
        return stats.binom.logpmf(table.y, 22, stats.logistic.cdf(a + b * table.x + effect))

    assert fit.log_likelihood == pytest.approx(_integrated(terms, table.g, variance), abs=1e-5)
    assert "second order" in repr(fit)
    assert "typical group" in repr(fit)


def _far_apart(spread):
    """Binomial rows in 12 groups, and their log-likelihood by a fine grid."""
    rng, groups = np.random.default_rng(3), np.repeat(np.arange(12), 5)
    y = rng.binomial(10, stats.logistic.cdf(spread * rng.normal(size=12)[groups]))

    def loglik(a, variance):
        effects = np.linspace(-8, 8, 4001)
        terms = stats.binom.logpmf(y[:, None], 10, stats.logistic.cdf(a + variance**0.5 * effects))
        masses = np.exp(terms.reshape(12, 5, -1).sum(axis=1)) @ stats.norm.pdf(effects) * 4e-3
        return np.log(masses).sum()

    return y, groups, loglik


@pytest.mark.slow
def test_a_huge_variance_gets_more_nodes():
    y, groups, loglik = _far_apart(14)
    fit = mixed.logistic("y ~ 1 + (1 | g)", {"y": y, "g": groups}, trials=10)
    assert fit.params["tau2"] > 50
    assert fit.log_likelihood == pytest.approx(loglik(*fit.params.values()), abs=1e-4)


@pytest.mark.slow
def test_a_variance_too_large_for_the_most_nodes_is_refused():
    y, groups, _ = _far_apart(14)
    table = {"y": np.where(groups, 10 * (y > 5), 5), "g": groups}  # all or none, but for one group
    with pytest.raises(tg.ConvergenceError, match="rough even with the most nodes"):
        mixed.logistic("y ~ 1 + (1 | g)", table, trials=10)


def test_a_variance_held_at_zero_leaves_the_plain_model():
    model = tg.random_effects(glm.poisson_model("a"), "a", COUNTS.g).fix(tau2=0.0)
    fit = tg.fit(model, COUNTS.y, covariates=(np.ones((18, 1)), np.ones(18)))
    assert fit.params["a"] == pytest.approx(np.log(COUNTS.y.mean()))
    assert fit.log_likelihood == pytest.approx(
        stats.poisson.logpmf(COUNTS.y, COUNTS.y.mean()).sum()
    )


def test_a_design_matrix_with_too_many_columns():
    with pytest.raises(tg.ModelError, match="3 columns, for 1 coefficients"):
        tg.fit(glm.poisson_model("a"), COUNTS.y, covariates=(np.ones((18, 3)), np.ones(18)))


def test_a_rough_sum_has_its_own_gradient():
    model = tg.random_effects(glm.poisson_model("a"), "a", [0, 0, 1, 1])
    y, x = np.array([0.0, 0, 0, 3]), (np.ones((4, 1)), np.ones(4))
    with jax.enable_x64(True):
        loglik = jax.jit(
            jax.value_and_grad(lambda t: model.log_density(y, {"a": t[0], "tau2": t[1]}, x).sum())
        )
        point, steps = np.array([-1.0, 60.0]), np.diag([1e-3, 1e-2])
        slopes = [(loglik(point + h)[0] - loglik(point - h)[0]) / (2 * h.sum()) for h in steps]
        assert_allclose(loglik(point)[1], slopes, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Binary rows")
def test_limits_at_a_far_larger_variance_than_the_estimate():
    successes, treated = np.array([4, 0, 3, 0, 0, 2, 0, 1]), np.arange(8) % 2
    table = {"y": 1 * (np.arange(4) < successes[:, None]).ravel(), "g": np.repeat(range(8), 4)}
    table["x"], effects = table["g"] % 2, np.linspace(-8, 8, 4001)[:, None]

    def loss(a, b, log_variance):
        eta = a + b * treated + np.exp(log_variance / 2) * effects
        masses = np.exp(successes * eta - 4 * np.logaddexp(0, eta)) * stats.norm.pdf(effects)
        return -np.log(masses.sum(axis=0)).sum()

    least = optimize.minimize(lambda t: loss(*t), [0, 0, 2]).fun
    fit = mixed.logistic("y ~ x + (1 | g)", table)
    low, _ = fit.infer("x").confidence_interval(method="r")
    _, high = fit.infer("tau2").confidence_interval(method="r")
    profiles = [
        optimize.minimize(lambda t: loss(t[0], low, t[1]), [0, 3]).fun,
        optimize.minimize(lambda t: loss(*t, np.log(high)), [0, 0]).fun,
    ]
    assert_allclose(2 * (np.array(profiles) - least), stats.chi2.ppf(0.95, 1), atol=2e-4)


@pytest.mark.slow
def test_batches_and_studies_get_more_nodes_too():
    y, groups, loglik = _far_apart(6)
    top = optimize.minimize(lambda x: -loglik(x[0], np.exp(x[1])), [0, 3])
    estimate = np.array([top.x[0], np.exp(top.x[1])])
    model = tg.random_effects(glm.logistic_model("a"), "a", groups)
    x = np.ones((60, 1)), np.full(60, 10.0)

    def excess(a):
        inner = optimize.minimize_scalar(lambda v: -loglik(a, np.exp(v)), (3, 4))
        return 2 * (inner.fun - top.fun) - stats.chi2.ppf(0.95, 1)

    limits = [optimize.brentq(excess, top.x[0], top.x[0] + k, xtol=1e-5) for k in (-6, 6)]
    table = tg.infer_many(model, [y], "a", covariates=[x]).summary(method="r")
    assert_allclose(table.loc[0, ["low", "high"]].astype(float), limits, atol=5e-4)

    error = np.sqrt(np.linalg.inv(-approx_hess(estimate, lambda t: loglik(*t)))[1, 1])
    options = {"value": 9.0, "replications": 2, "seed": 0, "methods": "wald", "lengths": 0.95}
    same = lambda *_: jnp.asarray(y, float)  # noqa: E731
    study = tg.simulate(model, {}, "tau2", n=60, covariates=x, generator=same, **options)
    assert study.length().iloc[0, 0] == pytest.approx(2 * 1.96 * error, rel=3e-3)


@pytest.mark.slow
def test_the_monte_carlo_error_is_slight():
    def interval(seed):
        rows = tg.Model(
            lambda y, t, x: jstats.poisson.logpmf(y, jnp.exp(t["a"] + t["b"] * x)),
            params={"a": tg.real(), "b": tg.real()},
            discrete=True,
            skovgaard_seed=seed,
        )
        model = tg.random_effects(rows, "a", COUNTS.g)
        return tg.infer(model, COUNTS.y, "b", covariates=COUNTS.x).confidence_interval()

    limits = np.array([interval(seed) for seed in range(3)])
    assert np.ptp(limits, axis=0).max() < 0.01 * np.diff(limits).mean()


@pytest.mark.slow
def test_a_variance_from_tiny_counts_gets_more_draws():
    y = np.ravel(
        [[0, 1, 0, 0], [2, 2, 1, 2], [1, 0, 1, 2], [0, 0, 0, 1], [2, 1, 2, 2], [1, 1, 0, 1]]
    )

    def interval(seed):
        rows = dataclasses.replace(glm.logistic_model("a"), skovgaard_seed=seed)
        model, x = tg.random_effects(rows, "a", np.repeat(range(6), 4)), np.ones((24, 1))
        return tg.infer(model, y, "tau2", covariates=(x, np.full(24, 2.0))).confidence_interval()

    limits = np.array([interval(seed) for seed in range(4)])
    assert np.ptp(limits, axis=0).max() < 0.01 * np.diff(limits).mean()


def _large_counts(level, spread, seed):
    rng, groups = np.random.default_rng(seed), np.repeat(np.arange(6), 4)
    table = pd.DataFrame({"g": groups, "between": groups % 2, "within": rng.normal(size=24)})
    means = level + table.between + 0.3 * table.within + spread * rng.normal(size=6)[groups]
    return table.assign(y=rng.poisson(np.exp(means)))


@pytest.mark.slow
@pytest.mark.parametrize(("level", "spread", "seed"), [(6, 3, 3), (13, 2, 0)])
def test_large_counts_show_their_groups_effects(level, spread, seed):
    """So the analysis is nearly that with a fixed effect for each group."""
    table = _large_counts(level, spread, seed)
    fit = mixed.poisson("y ~ between + within + (1 | g)", table)
    fixed = sm.GLM.from_formula("y ~ 0 + C(g) + within", table, family=sm.families.Poisson()).fit()
    effects, within = fixed.params.to_numpy()[:6], fixed.conf_int().loc["within"]
    between = stats.ttest_ind(effects[1::2], effects[::2]).confidence_interval()
    # With 6 groups, r* is itself 2% short of the t interval.
    for name, limits, share in (("within", within, 0.01), ("between", between, 0.03)):
        found = fit.infer(name).confidence_interval(method="rstar")
        assert_allclose(found, limits, atol=share * np.ptp(limits))


@pytest.mark.slow
def test_a_group_of_zeros_beside_large_counts():
    """The first rule's error is near zero at the estimate, though its slope is not."""
    table, formula = _large_counts(6, 4, 1), "y ~ between + within + (1 | g)"
    result = cautioned("untypical groups", mixed.poisson, formula, table, "between")
    *_, variance = estimates = list(result.params.values())
    effects = np.linspace(-8, 8, 100_001)

    def loglik(shift):
        eta = estimates[0] + (estimates[1] + shift) * table.between + estimates[2] * table.within
        means = np.exp(eta.to_numpy()[:, None] + variance**0.5 * effects)
        terms = stats.poisson.logpmf(table.y.to_numpy()[:, None], means).reshape(6, 4, -1)
        return np.log(np.exp(terms.sum(axis=1)) @ stats.norm.pdf(effects)).sum()

    assert abs(loglik(0.01) - loglik(-0.01)) / 0.02 < 1e-4
    near = result.estimate + result.standard_error * np.linspace(-0.3, 0.3, 13)
    assert (np.diff(result.statistics(near).rstar) < 0).all()


@pytest.mark.slow
def test_counts_that_cannot_be_inverted_are_sampled():
    def interval(constant):
        rows = tg.Model(
            lambda y, t, x: jstats.poisson.logpmf(y, jnp.exp(t["a"] + t["b"] * x)) + constant,
            params={"a": tg.real(), "b": tg.real()},
            sample=lambda key, t, n, x: jax.random.poisson(key, jnp.exp(t["a"] + t["b"] * x), (n,)),
            discrete=True,
        )
        model = tg.random_effects(rows, "a", COUNTS.g)
        return tg.infer(model, COUNTS.y, "b", covariates=COUNTS.x).confidence_interval(
            method="rstar"
        )

    normalised = interval(0.0)
    for constant in (-0.5, 0.5):
        assert_allclose(interval(constant), normalised, atol=0.01 * np.ptp(normalised))


@pytest.mark.slow
def test_normal_rows_agree_with_the_linear_model():
    model = tg.random_effects(normal.model, "mu", CROSSED.a)
    exact = mixed.linear("y ~ 1 + (1 | a)", CROSSED)
    fit = tg.fit(model, CROSSED.y)
    columns = ["estimate", "low", "high"]
    assert_allclose(fit.summary()[columns], exact.summary()[columns], rtol=1e-4)
    assert_allclose(fit.group_effects(), exact.group_effects(), atol=1e-4)
    test = fit.joint_test(["mu", "sigma"], [5.0, 1.0])
    assert test.statistic("w") == pytest.approx(
        exact.joint_test(["Intercept", "sigma"], [5, 1]).statistic("w")
    )


@pytest.mark.slow
def test_a_posterior_and_a_bootstrap_have_the_t_tails_of_the_group_means():
    model, means = tg.random_effects(normal.model, "mu", CROSSED.a), CROSSED.groupby("a").y.mean()
    value = stats.t.ppf(0.1, 3, means.mean(), stats.sem(means))

    def log_prior(theta):  # flat in the logarithm of a group mean's variance
        return -jnp.log(theta["sigma"] * (theta["tau2"] + theta["sigma"] ** 2 / 5))

    posterior = tg.posterior(model, CROSSED.y, "mu", log_prior=log_prior)
    assert posterior.cdf(value) == pytest.approx(0.1, abs=0.005)
    found = tg.infer(model, CROSSED.y, "mu").significance(value, tg.Bootstrap(1000))
    assert found == pytest.approx(0.9, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("bar", ["|", "||"])
def test_random_slopes_agree_with_the_linear_model(bar):
    rng, g, x = np.random.default_rng(2), np.repeat(range(7), 4), np.tile([-1.5, -0.5, 0.5, 1.5], 7)
    y = rng.normal(size=7)[g] + rng.normal(size=7)[g] * x + 0.4 * rng.normal(size=28)
    rows = tg.Model(
        lambda y, t, x: jstats.norm.logpdf(y, t["a"] + t["b"] * x, t["sigma"]),
        params={"a": tg.real(), "b": tg.real(), "sigma": tg.positive()},
    )
    model = tg.random_effects(rows, ["a", "b"], g, correlated=bar == "|")
    found = tg.infer(model, y, "b", covariates=x)
    exact = mixed.linear(f"y ~ x + (1 + x {bar} g)", {"y": y, "x": x, "g": g}, "x")
    for method, share in (("r", 1e-5), ("rstar", 0.01)):
        limits = exact.confidence_interval(method=method)
        assert_allclose(found.confidence_interval(method=method), limits, 0, share * np.ptp(limits))


@pytest.mark.slow
def test_perfectly_correlated_effects_on_counts_are_a_boundary():
    rng, groups, x = (
        np.random.default_rng(1),
        np.repeat(range(10), 6),
        np.tile(np.linspace(-1, 1, 6), 10),
    )
    a, b = rng.normal(size=(2, 10))[:, groups]
    y = rng.poisson(np.exp(1.3 + 0.7 * a + x * (0.3 + 0.6 * b)))
    fit = cautioned("boundary", mixed.poisson, "y ~ x + (1 + x | g)", {"y": y, "x": x, "g": groups})

    def loss(t):  # one effect moves the intercept and the slope together
        u = np.linspace(-8, 8, 401)[:, None]
        terms = stats.poisson.logpmf(y, np.exp(t[0] + t[1] * x + u * (t[2] + t[3] * x)))
        masses = np.exp(terms.reshape(-1, 10, 6).sum(axis=2)) * stats.norm.pdf(u) * 0.04
        return -np.log(masses.sum(axis=0)).sum()

    best = optimize.minimize(loss, [1.3, 0, 0.4, 0.1])
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert_allclose(fit.params["covariance"], np.outer(best.x[2:], best.x[2:]), atol=1e-4)


@pytest.mark.slow
def test_frailty():
    rng, groups = np.random.default_rng(3), np.repeat(range(5), 4)
    times = np.minimum(rng.exponential(np.exp(1.3 * rng.normal(size=5))[groups]), 3.0)
    model = tg.random_effects(tg.censored(exponential.model), "rate", groups)
    fit = tg.infer(model, (times, np.where(times < 3, times, np.inf)), "rate")

    def terms(effect):
        return (times < 3) * (np.log(fit.estimate) + effect) - fit.estimate * np.exp(effect) * times

    assert fit.log_likelihood == pytest.approx(
        _integrated(terms, groups, fit.params["tau2"]), abs=1e-4
    )
    assert fit.order == 2


def test_crossed_factors():
    fit = mixed.linear("y ~ 1 + (1 | a) + (1 | b)", CROSSED)
    assert list(fit.params) == ["Intercept", "sigma", "tau2_a", "tau2_b"]
    assert fit.log_likelihood == pytest.approx(-25.56689, abs=1e-5)
    mean = fit.infer("Intercept")
    assert_allclose(mean.confidence_interval(method="r"), [4.388, 8.852], atol=6e-4)
    gaps = [
        np.abs(np.subtract(mean.confidence_interval(method=m), [3.924, 9.316]))
        for m in ("rstar", "r")
    ]
    assert (gaps[0] < gaps[1] / 2).all()  # from Kenward and Roger's
    other = mixed.linear("y ~ (1 | a) + (1 | b)", _scrambled(CROSSED, "a", "b"), "Intercept")
    assert_allclose(other.confidence_interval(), mean.confidence_interval(), atol=1e-7)
    # In a balanced design each group's mean is shrunk toward the whole mean.
    share = 1 / (1 + fit.params["sigma"] ** 2 / 5 / fit.params["tau2_a"])
    means = CROSSED.groupby("a")["y"].mean()
    assert_allclose(fit.group_effects("a")["Intercept"], share * (means - means.mean()))


@pytest.mark.slow
def test_nested_factors_have_the_t_interval_of_the_outer_means():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": np.repeat(range(6), 6), "b": np.tile(np.repeat(range(3), 2), 6)})
    table["y"] = 4 * np.cos(2.0 * table.a) + 2 * rng.normal(size=18).repeat(2) + rng.normal(size=36)
    means = table.groupby("a")["y"].mean()
    fit = mixed.linear("y ~ 1 + (1 | a/b)", table, "Intercept")
    assert list(fit.params)[2:] == ["tau2_a", "tau2_a:b"]
    exact = stats.t.interval(0.95, 5, means.mean(), means.sem())
    assert_allclose(fit.confidence_interval(), exact, atol=0.07 * means.sem())


def test_a_singular_covariance_is_a_boundary():
    y = [2, 3.4, 3.6, 6.2, -1.4, -1.2, -0.7, -0.4, 0.9, 1.7, 2.7, 2.8]
    y += [0.9, 0.8, 1.4, 2.7, 0.8, 0.8, 1.5, 2.3, 1.8, 1.1, 1.7, 2.8]
    table = {"y": y, "x": np.tile(range(4), 6), "g": np.repeat(range(6), 4)}
    fit = cautioned("boundary", mixed.linear, "y ~ x + (1 + x | g)", table, "x")
    assert [caution.kind for caution in fit.cautions] == ["boundary"]
    assert_allclose([fit.log_likelihood, fit.estimate], [-25.99814, 0.63], atol=1e-5)
    apart = mixed.linear("y ~ x + (x || g)", table, "x")
    both = mixed.linear("y ~ x + (1 | g) + (0 + x | g)", table, "x")
    assert apart.params["tau2"].shape == (2,)
    assert apart.log_likelihood == both.log_likelihood < fit.log_likelihood


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mixed.linear("y ~ x", COUNTS), "Give the groups once"),
        (lambda: tg.random_effects(normal.model, ["mu", "mu"], [0, 1]), "each once"),
        (lambda: tg.random_effects(normal.model, "m", [0, 1]), "choose from"),
        (lambda: tg.fit(tg.random_effects(normal.model, "mu", [0, 1]), [1, 2, 4]), "has 2 labels"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(tg.TangentError, match=cause):
        call()


def test_rotated_rows_are_not_passed_off_as_residuals():
    table = {"g": list("abc") * 3, "y": [1.0, 5.2, 9.1, 1.3, 4.8, 8.7, 0.8, 7.5, 9.3]}
    fit = mixed.linear("y ~ 1 + (1 | g)", table)
    for question in (fit.residuals, fit.plot):
        with pytest.raises(tg.ModelError, match="no quantile residuals"):
            question()
