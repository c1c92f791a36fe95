from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special as theirs
from jax.scipy import stats as densities
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import tangent as tg
from tangent._fused.sums.graph import Node, Source, evaluate
from tangent._fused.sums.rules import Expander, Value
from tangent._tracing.enclosure import enclosure
from tangent._tracing.jaxprs import primitives_of
from tangent._tracing.special import log_beta, log_gamma, positive_log_gamma, special_of
from tangent._tracing.substitution import with_substitutes
from tangent_models import gamma

POSITIVE = np.array([1e-9, 0.03, 1.0, 1.4616, 7.99, 8.0, 250.0, 1e12])
NEGATIVE = np.array([-0.3, -2.6, -41.25])


@pytest.fixture(autouse=True)
def _double_precision():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("function", [log_gamma, positive_log_gamma])
def test_derivatives_of_log_gamma(function):
    for order in range(3):
        function = jax.grad(function)
        found = jax.jit(jax.vmap(function))(POSITIVE)
        assert_allclose(
            found, special.polygamma(order, POSITIVE), rtol=1e-12, atol=2e-15 * (not order)
        )


def test_log_gamma_of_negative_numbers():
    slope, bend = jax.jit(jax.vmap(jax.value_and_grad(jax.grad(log_gamma))))(NEGATIVE)
    assert_allclose(slope, special.digamma(NEGATIVE), rtol=1e-12)
    reflected = (np.pi / np.sin(np.pi * NEGATIVE)) ** 2 - special.polygamma(1, 1 - NEGATIVE)
    assert_allclose(bend, reflected, rtol=1e-12)


@pytest.mark.medium
def test_derivatives_far_in_the_normal_tail():
    x = np.array([-1e6, -1e3, -50.0, -20.01, -19.99, -6.0])
    excess = 0.0  # of φ / Φ over -x, by Laplace's continued fraction
    for k in range(200, 0, -1):
        excess = k / (excess - x)
    slopes = jax.value_and_grad(jax.grad(lambda x: with_substitutes(densities.norm.logcdf, x)))
    assert_allclose(jax.vmap(slopes)(x), [excess - x, (x - excess) * excess], rtol=1e-9)


def test_log_beta():
    values = np.append(POSITIVE[:-1], [*NEGATIVE, 0.0])
    a, b = values[:, None], values[:-1] * 1.1
    assert_allclose(log_beta(a, b), special.betaln(a, b), rtol=1e-12, atol=1e-13)
    # B(x, 2) = 1 / (x (x + 1)), where three log-gammas would cancel.
    slopes = jax.jit(jax.value_and_grad(jax.grad(log_beta)))
    for x in (0.5, 1e6, 1e14):
        assert_allclose(log_beta(x, 2.0), -np.log(x * (x + 1)), rtol=1e-14)
        assert_allclose(slopes(x, 2.0), [-1 / x - 1 / (x + 1), x**-2 + (x + 1) ** -2], rtol=1e-12)


def test_the_curvature_of_betaln_is_right_at_equal_arguments():
    def function(x):
        return with_substitutes(lambda x: theirs.betaln(x[0], x[1]), x)

    expected = special.polygamma(1, 3.0) * np.eye(2) - special.polygamma(1, 6.0)
    assert_allclose(jax.jit(jax.hessian(function))(jnp.full(2, 3.0)), expected, rtol=1e-12)


def test_betaln_is_found_inside_a_mass_function():
    def function(a):
        return with_substitutes(lambda a: densities.betabinom.logpmf(counts, 15, a, 20.0), a)

    counts = np.arange(18.0)
    assert "lgamma" not in primitives_of(jax.make_jaxpr(function)(0.7).jaxpr)
    assert_allclose(jax.jit(function)(0.7), stats.betabinom.logpmf(counts, 15, 0.7, 20), rtol=1e-12)


X = np.array([0.7, 2.0, 3.5])


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (
            lambda x: jax.jit(jax.grad(theirs.betaln))(x[0], x[1]),
            special.digamma(0.7) - special.digamma(2.7),
        ),
        (
            lambda x: jax.jit(jax.vmap(theirs.betaln, (0, None)))(x, X),
            special.betaln(X[:, None], X),
        ),
        (
            lambda x: jax.vmap(lambda a: densities.beta.logpdf(X / 4, a, 2.0))(x),
            stats.beta.logpdf(X / 4, X[:, None], 2.0),
        ),
        (
            lambda x: jax.jit(jax.grad(theirs.log_ndtr))(x[0]),
            stats.norm.pdf(0.7) / special.ndtr(0.7),
        ),
        (
            lambda x: jax.vmap(theirs.log_ndtr, 0, 1)(jnp.outer(x, -X[:2])),
            special.log_ndtr(np.outer(-X[:2], X)),
        ),
    ],
)
def test_a_transformed_function_is_not_taken_for_the_function(function, expected):
    assert_allclose(jax.jit(partial(with_substitutes, function))(X), expected, rtol=1e-10)


def test_a_users_own_rule_for_a_known_function_is_kept():
    def log_ndtr(x):
        return theirs.log_ndtr(x)

    own = jax.custom_jvp(log_ndtr)
    own.defjvps(lambda tangent, _, x: 2 * tangent)
    assert jax.grad(partial(with_substitutes, own))(0.3) == 2


def test_a_mapped_function_is_still_recognised():
    def slope(x):
        return with_substitutes(jax.vmap(lambda a: theirs.betaln(a, 3.0)), x).sum()

    expected = special.polygamma(1, 3.0) - special.polygamma(1, 6.0)
    found = jax.jit(jax.hessian(slope))(jnp.full(2, 3.0))
    assert_allclose(found, expected * np.eye(2), rtol=1e-12)


@pytest.mark.parametrize("function", [theirs.ndtr, densities.norm.cdf])
def test_the_slope_of_the_normal_cdf_is_not_bounded_as_the_cdf_is(function):
    low, high = enclosure(jax.make_jaxpr(jax.jit(jax.grad(function)))(1.0), [(1.0, 2.0)])
    assert low <= stats.norm.pdf(2) < stats.norm.pdf(1) <= high


def test_sums_take_no_nonlinear_operation_for_a_linear_one():
    def function(theta, y):
        return (theta * y).at[np.array([0, 2])].apply(jnp.sin).sum()

    inputs = [Node(None, (), (), Source.THETA), Node(None, (), (3,), Source.DATA)]
    (result,) = Expander().run(jax.make_jaxpr(function)(0.4, X), list(map(Value, inputs)))
    (found,) = evaluate([result.node], zip(inputs, (0.4, X), strict=True))
    assert found == pytest.approx(np.sin(0.28) + 0.8 + np.sin(1.4))


def test_only_our_own_functions_are_recognised():
    def recognised(function, *arguments):
        (equation,) = jax.make_jaxpr(function)(*arguments).eqns
        return special_of(equation)

    assert (recognised(log_gamma, 1.0), recognised(log_beta, 1.0, 2.0)) == (log_gamma, log_beta)

    def namesake(x):
        return x + 1

    namesake.__name__ = namesake.__qualname__ = "log_gamma"
    assert recognised(jax.jit(namesake), 1.0) is None
    assert recognised(jax.jit(jax.grad(log_gamma)), 1.0) is None


@pytest.mark.medium
@pytest.mark.parametrize(("a", "x"), [(0.3, 1e-3), (2.5, 1.0), (2.5, 40.0), (300.0, 320.0)])
def test_the_curvature_of_a_gamma_tail_is_an_integral(a, x):
    def weighted(t):
        score = np.log(t) - special.digamma(a)
        return stats.gamma.pdf(t, a) * (score**2 - special.polygamma(1, a))

    in_shape = integrate.quad(weighted, x, x + 40 * a**0.5 + 40, epsabs=0, epsrel=1e-11, limit=200)[
        0
    ]
    density = stats.gamma.pdf(x, a)
    mixed, in_x = -density * (np.log(x) - special.digamma(a)), density * (1 - (a - 1) / x)
    assert_allclose(_tail_curvature(a, x), [[in_shape, mixed], [mixed, in_x]], rtol=1e-8)


@jax.jit
def _tail_curvature(a, x):
    return jax.hessian(lambda both: with_substitutes(theirs.gammaincc, *both))(jnp.array([a, x]))


def test_a_gamma_survival_probability_against_its_profile():
    y = np.array([1.2, 3.4, 0.7, 2.9, 5.1, 1.8, 2.2, 4.0])

    def survival(t):
        return densities.gamma.sf(4.0, t["shape"], scale=t["mean"] / t["shape"])

    fit, shapes = tg.infer(gamma.model, y, survival), np.linspace(0.5, 12, 20_001)[:, None]
    for limit in fit.confidence_interval(method="r"):
        logliks = stats.gamma.logpdf(y, shapes, scale=4 / special.gammainccinv(shapes, limit))
        deviance = 2 * (fit.log_likelihood - logliks.sum(axis=1).max())
        assert deviance == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-6)


def test_the_beta_function_in_a_loop_at_equal_arguments():
    y = np.array([0.2, 0.35, 0.45, 0.55, 0.65, 0.8])
    model = tg.Model(
        lambda y, t: jax.lax.map(lambda v: densities.beta.logpdf(v, t["a"], t["b"]), y),
        params={"a": tg.positive(), "b": tg.positive()},
        support=tg.between(0, 1),
    )
    fit = tg.infer(model, y, "a")
    own, both = special.polygamma(1, [fit.estimate, 2 * fit.estimate])
    variance = np.linalg.inv(len(y) * (own * np.eye(2) - both))[0, 0]
    assert fit.standard_error == pytest.approx(np.sqrt(variance), rel=1e-8)


@pytest.mark.medium
def test_a_gamma_quantile_has_the_limits_that_its_probability_implies():
    def quantile(t):
        def newton(state):
            count, log = state
            density = jnp.exp(t["shape"] * log - jnp.exp(log) - theirs.gammaln(t["shape"]))
            step = (theirs.gammainc(t["shape"], jnp.exp(log)) - 0.9) / density
            return count + 1, log - jnp.clip(step, -0.5, 0.5)

        start = 0, jnp.log(t["shape"] + 1.3 * jnp.sqrt(t["shape"]))
        log = jax.lax.while_loop(lambda state: state[0] < 30, newton, start)[1]
        return jnp.exp(log) * t["mean"] / t["shape"]

    y = np.random.default_rng(0).gamma(3, size=12)
    limits = tg.infer(gamma.model, y, quantile).confidence_interval()
    for limit, tail in zip(limits, (0.025, 0.975), strict=True):

        def below(t, limit=limit):
            return theirs.gammainc(t["shape"], limit * t["shape"] / t["mean"])

        assert tg.infer(gamma.model, y, below).significance(0.9) == pytest.approx(tail, abs=1e-7)
