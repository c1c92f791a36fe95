"""A formula for any model. The peers' values are in reference/regress.json, from regress.R."""

import json
import pickle
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy import stats as jstats
from numpy.testing import assert_allclose
from scipy import stats

import tangent as tg
from tangent_models import ar1, families, glm, meta_analysis, mixed, regress, regression
from tangent_models.families import hurdle, zero_inflated

from ..examples import cautioned

FOLDER = Path(__file__).parents[1] / "reference"
TABLE = pd.read_csv(FOLDER / "regress.csv")
PEERS = json.loads((FOLDER / "regress.json").read_text())
NEW = {"x": [-1, 0.5], "a": ["p", "q"], "b": ["v", "u"]}
LIMITS = ["estimate", "low", "high"]
ZERO = {"formulas": {"zero": "~ x"}}
CASES = {
    "normal": (families.normal, "real", {"formulas": {"sigma": "~ b"}}),
    "student": (families.student.fix(df=4), "real", {}),
    "lognormal": (families.lognormal, "time", {}),
    "log_logistic": (families.log_logistic, "time", {}),
    "weibull": (families.weibull, "time", {}),
    "gamma": (families.gamma, "time", {}),
    "inverse_gaussian": (families.inverse_gaussian, "time", {}),
    "beta": (families.beta, "share", {"formulas": {"precision": "~ b"}}),
    "poisson": (families.poisson, "count", {}),
    "negative_binomial": (families.negative_binomial, "count", {}),
    "binomial": (families.binomial, "wins", {"trials": "n", "links": {"mean": "cloglog"}}),
    "beta_binomial": (families.beta_binomial, "cbind(wins, n - wins)", {}),
    "zero_inflated": (zero_inflated(families.negative_binomial), "count", ZERO),
    "hurdle": (hurdle(families.poisson), "count", ZERO),
    "right": (families.lognormal, "Surv(seen, event)", {}),
    "right_weibull": (families.weibull, "Surv(seen, event + 1)", {}),
    "left": (families.normal, "Surv(pmax(real, 0), real > 0, type = 'left')", {}),
    "interval": (families.log_logistic, 'Surv(low, high, type="interval2")', {}),
}


def _medium(*case):
    return pytest.param(*case, marks=pytest.mark.medium)


def _fit(name, table=TABLE, **more):
    model, response, options = CASES[name]
    offset = " + offset(log(n))" * (name == "poisson")
    return regress(model, f"{response} ~ x + a{offset}", table, **options, **more)


def agrees(fit, name, tolerance=1e-4):
    """With the peer's estimates and log-likelihood."""
    found = np.concatenate([np.ravel(value) for value in fit.params.values()])
    assert_allclose(found, PEERS[name]["estimates"], tolerance, tolerance)
    assert fit.log_likelihood == pytest.approx(PEERS[name]["log_likelihood"], abs=tolerance / 10)


QUICK = ("normal", "lognormal", "beta", "poisson", "binomial", "hurdle", "right_weibull")


@pytest.mark.parametrize("name", [name if name in QUICK else _medium(name) for name in CASES])
def test_a_family_has_its_peers_fit(name):
    agrees(fit := _fit(name), name)
    is_exact = not (fit.model.discrete or CASES[name][1].startswith("Surv"))
    assert (fit.order, fit.cautions) == (2 + is_exact, ())
    if "means" in PEERS[name]:
        assert_allclose(fit.predict(NEW)["estimate"], PEERS[name]["means"], 1e-4)


def _inverse_gaussian(mean, shape):
    return stats.invgauss(mean / shape, scale=shape)


@pytest.mark.medium
@pytest.mark.parametrize(
    ("family", "theta", "law"),
    [
        (families.normal, (1.0, 2.0), stats.norm(1, 2)),
        (families.student, (1.0, 2.0, 1.5), stats.t(1.5, 1, 2)),
        (families.student, (1.0, 2.0, 1e7), stats.t(1e7, 1, 2)),
        (families.lognormal, (1.0, 0.5), stats.lognorm(0.5, scale=np.e)),
        (families.log_logistic, (2.0, 3.0), stats.fisk(3, scale=2)),
        (families.weibull, (2.0, 3.0), stats.weibull_min(3, scale=2)),
        (families.gamma, (2.0, 4.0), stats.gamma(4, scale=0.5)),
        (families.inverse_gaussian, (2.0, 5.0), _inverse_gaussian(2, 5)),
    ],
)
def test_tails_and_means(family, theta, law):
    theta, y = dict(zip(family.params, theta, strict=True)), law.ppf([1e-9, 0.3, 1 - 1e-9])
    with jax.enable_x64(True):
        assert_allclose(family.log_tails(y, theta), [law.logcdf(y), law.logsf(y)], 1e-6, 1e-12)
        if family.mean:
            mean = family.mean(theta) if callable(family.mean) else theta[family.mean]
            assert float(mean) == pytest.approx(law.mean())


def _hurdled(k):
    return 0.3 + 0.7 * (stats.poisson.cdf(k, 0.8) - np.exp(-0.8)) / -np.expm1(-0.8)


@pytest.mark.medium
@pytest.mark.parametrize(
    ("family", "theta", "x", "cdf"),
    [
        (families.log_logistic, (2.0, 3.0), (), stats.fisk(3, scale=2).cdf),
        (families.inverse_gaussian, (2.0, 5.0), (), _inverse_gaussian(2, 5).cdf),
        (families.beta_binomial, (0.25, 8.0), (9.0,), stats.betabinom(9, 2, 6).cdf),
        (hurdle(families.poisson), (0.8, 0.3), (), _hurdled),
        (
            zero_inflated(families.negative_binomial),
            (6.0, 0.5, 0.3),
            (),
            lambda k: 0.3 + 0.7 * stats.nbinom.cdf(k, 2, 0.25),
        ),
    ],
)
def test_samplers(family, theta, x, cdf):
    theta = dict(zip(family.params, theta, strict=True))
    with jax.enable_x64(True):
        y = np.sort(jax.jit(lambda key: family.sample(key, theta, 20_000, *x))(jax.random.key(0)))
    assert np.abs(np.searchsorted(y, y, "right") / len(y) - cdf(y)).max() < 0.012


def _gumbel(y, theta):  # for scalar parameters only, and as a total
    z = jnp.dot(jnp.stack([y, jnp.ones_like(y)], 1), jnp.array([1, -theta["place"]])) / theta["s"]
    return jnp.sum(z - jnp.exp(z)) - len(y) * jnp.log(theta["s"])


GUMBEL = tg.Model(_gumbel, params={"place": tg.real(), "s": tg.positive()})


@pytest.mark.medium
def test_a_users_density_has_the_answers_of_the_librarys():
    own = regress(GUMBEL, "log(time) ~ x + a", TABLE[:30])
    known = regress(families.weibull, "time ~ x + a", TABLE[:30])
    assert (own.route, known.route) == ("quadrature", "pivot")
    pd.testing.assert_frame_equal(own.contrasts("a"), known.contrasts("a"), rtol=1e-5)
    assert_allclose(own.residuals(), known.residuals(), atol=1e-6)
    assert "those of `place`" in repr(own)


@pytest.mark.medium
def test_a_users_density_is_censored_by_integration():
    table = TABLE[:20].assign(f=[1, 2] * 10)
    own = regress(GUMBEL, "Surv(log(seen), event) ~ x", table, frequencies="f")
    known = regress(families.weibull, "Surv(seen, event) ~ x", table, frequencies="f")
    assert own.observations == known.observations == 30
    assert_allclose(*(fit.infer("x").confidence_interval() for fit in (own, known)), 1e-5)


def test_a_users_counts_keep_their_covariate_and_sampler():
    model = tg.Model(
        lambda y, t, n: jstats.binom.logpmf(y, n, t["p"]),
        lambda y, t, n: y - n * t["p"],
        params={"p": tg.between(0, 1)},
        sample=lambda key, t, size, n: jax.random.binomial(key, n, t["p"], (size,)),
        discrete=True,
    )
    own = regress(model, "wins ~ x", TABLE, covariates="n")
    expected = glm.logistic("wins ~ x", TABLE, "x", trials="n").confidence_interval()
    assert_allclose(own.infer("x").confidence_interval(), expected, 1e-6)
    assert (own.route, own.model.sample is not None) == ("discrete", True)


def test_normal_rows_stay_exact():
    fit = regress(families.normal, "real ~ x", TABLE, weights="w")
    expected = regression.linear("real ~ x", TABLE, weights="w").summary()
    pd.testing.assert_frame_equal(fit.summary(), expected)
    assert set(expected["method"]) == {"exact"}


def test_a_second_formula_has_its_own_terms_and_contrasts():
    """Two normal samples with their own means and variances: the ratio has the F law."""
    table = TABLE[:24]
    fit = regress(families.normal, "real ~ b", table, formulas={"sigma": "~ b"})
    fit = pickle.loads(pickle.dumps(fit))
    assert list(fit.params) == ["Intercept", "b[T.v]", "sigma:Intercept", "sigma:b[T.v]"]
    u, v = (own for _, own in table.groupby("b")["real"])
    exact = np.log(u.var() / v.var() / stats.f.ppf([0.975, 0.025], len(u) - 1, len(v) - 1)) / 2
    found = fit.part("sigma").contrasts("b").loc["u - v"]
    assert_allclose(found[["low", "high"]].astype(float), exact, atol=0.01)
    assert_allclose(fit.part("sigma").means("b")["estimate"], [u.std(ddof=0), v.std(ddof=0)])
    tests = fit.anova("w")
    assert list(tests.index) == ["b", "sigma:b"]
    pooled = (len(u) * u.var(ddof=0) + len(v) * v.var(ddof=0)) / 24
    w = sum(len(own) * np.log(pooled / own.var(ddof=0)) for own in (u, v))
    assert tests.loc["sigma:b", "statistic"] == pytest.approx(w)
    assert fit.infer("sigma:b").statistic("w") == pytest.approx(w)


@pytest.mark.slow
def test_one_more_observation_follows_both_formulas():
    table = TABLE[:24]
    fit = regress(families.normal, "real ~ b", table, formulas={"sigma": "~ b"})
    v = table["real"][table["b"] == "v"]
    exact = stats.t.interval(0.8, len(v) - 1, v.mean(), v.std() * np.sqrt(1 + 1 / len(v)))
    found = fit.predict({"b": "v"}, "observation", 0.8, replications=5000)
    assert_allclose(found.loc[0, ["low", "high"]].astype(float), exact, atol=0.1 * v.std())


def test_means_and_contrasts_within_another_factor():
    fit = regression.linear("real ~ a * b + x", TABLE)
    means, peer = fit.means("a", by="b"), pd.DataFrame(PEERS["means_by"]).set_index(["b", "a"])
    assert list(means.index) == list(peer.index)
    assert_allclose(means[LIMITS], peer[["emmean", "lower.CL", "upper.CL"]], 1e-6)
    found = fit.contrasts("a", by="b")
    peer = pd.DataFrame(PEERS["contrasts_by"]).set_index(["b", "contrast"])
    pd.testing.assert_index_equal(found.index, peer.index, exact=False)
    assert_allclose(found[["estimate", "adjusted_pvalue"]], peer[["estimate", "p.value"]], 1e-6)
    with pytest.raises(tg.ArgumentError, match="other factors"):
        fit.means("a", by="a")


@pytest.mark.parametrize(
    ("name", "terms"),
    [("weighted", "(1 | site)"), _medium("weighted_crossed", "(1 + x | site) + (1 | rater)")],
)
def test_weights_in_a_linear_mixed_model(name, terms):
    agrees(fit := mixed.linear(f"level ~ x + {terms}", TABLE, weights="w"), name)
    assert_allclose(fit.group_effects("site")["Intercept"], PEERS[name]["effects"], atol=1e-5)


def test_moderators():
    agrees(meta_analysis.regression("real ~ x + a", TABLE[:25], variances="w"), "moderators")
    plain = meta_analysis.regression("real ~ 1", TABLE[:25], "Intercept", variances="w")
    pooled = meta_analysis.pool(TABLE["real"][:25], TABLE["w"][:25])
    assert_allclose(plain.confidence_interval(), pooled.confidence_interval(), 1e-6)


@pytest.mark.medium
@pytest.mark.parametrize("name", ["right", "zero_inflated"])
def test_frequencies_and_missing_rows(name):
    table = TABLE[:50].assign(f=np.arange(50) % 3, x=TABLE["x"].where(TABLE.index != 4))
    found = _fit(name, table, frequencies="f", missing="drop")
    written = _fit(name, table.loc[table.index.repeat(table["f"])].dropna(subset="x"))
    assert found.log_likelihood == pytest.approx(written.log_likelihood)
    assert_allclose(*(fit.infer("x").confidence_interval() for fit in (found, written)), 1e-5)


@pytest.mark.medium
@pytest.mark.parametrize("formulas", [{}, {"zero": "~ 1"}])
def test_a_needless_zero_part_is_a_boundary(formulas):
    table = {"y": [1, 2, 1, 3, 2, 1, 4, 3, 5, 2, 6, 4], "x": np.arange(12) / 6}
    fit = cautioned(
        "boundary", regress, zero_inflated(families.poisson), "y ~ x", table, formulas=formulas
    )
    plain = glm.poisson("y ~ x", table)
    assert list(fit.params.values())[-1] == (-np.inf if formulas else 0.0)
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-6)
    with warnings.catch_warnings(action="ignore"):
        found = fit.summary()
    assert_allclose(found[LIMITS][:2], plain.summary()[LIMITS], atol=0.03)
    assert np.isfinite(found["high"]).all()


def test_an_offset_named_exposure_counts_once():
    table = TABLE.assign(exposure=TABLE["n"])
    found = glm.poisson("count ~ 1 + offset(log(exposure))", table).predict({"exposure": 10})
    assert found["estimate"][0] == pytest.approx(10 * table["count"].sum() / table["n"].sum())


def _with(column, value):
    return TABLE.assign(**{column: TABLE[column].where(TABLE.index != 7, value)})


@pytest.mark.parametrize(
    ("model", "response", "table", "options", "cause"),
    [
        (families.beta, "share", _with("share", 1), {}, "Row 7 .*strictly between 0 and 1"),
        (families.beta, "share", _with("share", 0), {}, "Row 7 .*strictly between 0 and 1"),
        (families.gamma, "time", _with("time", 0), {}, "Row 7 .*must be positive"),
        (families.weibull, "Surv(seen, 0 * x)", _with("seen", -1), {}, "Row 7 .*time must be pos"),
        (families.weibull, "Surv(seen, event)", _with("event", 2), {}, "Row 7 .*0 and 1"),
        (families.weibull, "Surv(seen, event)", _with("event", None), {}, "'event' .* row 7"),
        (families.weibull, "Surv(time, seen, type='interval2')", TABLE, {}, "Row .*lower limit"),
        (families.weibull, "Surv(x, seen, event)", TABLE, {}, "Late entry"),
        (families.poisson, "Surv(seen, event)", TABLE, {}, "continuous"),
        (families.poisson, "count", _with("count", -1), {}, "Row 7 .*whole number from 0"),
        (families.binomial, "wins", TABLE, {}, "Row 0 .*`trials`"),
        (families.poisson, "count", TABLE, {"trials": 3}, "does not take `trials`"),
        (families.beta, "share", TABLE, {"formulas": {"phi": "~ a"}}, "'phi', which is no param"),
        (families.beta, "share", TABLE, {"formulas": {"mean": "~ a"}}, "main formula"),
        (families.beta, "share", TABLE, {"formulas": {"precision": "a"}}, 'like "~ x"'),
        (families.beta, "share", TABLE, {"links": {"mean": "tan"}}, "must be one of"),
        (families.beta, "share", TABLE, {"links": {"precision": "log"}}, "needs a formula"),
        (families.normal.fix(mu=0), "real", TABLE, {}, "free scalar"),
        (ar1.model, "real", TABLE[:9], {}, "independent rows"),
        (ar1.model.fix(rho=0.5), "real", TABLE[:9], {}, "independent rows"),
    ],
)
def test_refusals(model, response, table, options, cause):
    with pytest.raises(tg.TangentError, match=cause):
        regress(model, f"{response} ~ x", table, **options)


def test_a_zero_part_needs_counts():
    with pytest.raises(tg.ModelError, match="counts"):
        hurdle(families.gamma)


@pytest.mark.slow
def test_a_censored_fit_with_frequencies_is_simulated_as_its_rows():
    table = TABLE[:12].assign(f=[1, 3] * 6)
    formula, options = "Surv(seen, event) ~ x", {"replications": 40, "seed": 0, "methods": ["r"]}
    found = regress(families.weibull, formula, table, frequencies="f")
    written = regress(families.weibull, formula, table.loc[table.index.repeat(table["f"])])
    studies = [fit.simulate("x", **options).coverage(0.5) for fit in (found, written)]
    pd.testing.assert_frame_equal(*studies)
    assert_allclose(found.residuals(), written.residuals(), atol=1e-5)


@pytest.mark.parametrize(
    ("fit", "name", "random"),
    [
        (regression.linear, "sigma", ""),
        (glm.ordinal, "cutpoints", ""),
        (mixed.linear, "tau2", " + (1 | g)"),
        (mixed.poisson, "tau2", " + (1 | g)"),
    ],
)
def test_a_column_cannot_have_a_parameters_name(fit, name, random):
    data = {"y": [1, 3, 2, 2, 3, 1], name: [0.1, 0.5, 0.2, 0.9, 0.4, 0.7], "g": list("aabbcc")}
    with pytest.raises(tg.ModelError, match=f"Rename the column '{name}'"):
        fit(f"y ~ {name}{random}", data)
