"""Models with a solver inside, against the closed form of what they solve."""

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pytest
from jax import lax
from jax.experimental.ode import odeint
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg
from tangent._tracing.jaxprs import primitives_of
from tangent._tracing.tidy import tidied

from ..examples import normal

TIMES = np.linspace(0.5, 4.0, 8)
GROWTH = np.array([0.9, 1.3, 2.2, 2.9, 4.2, 5.1, 6.2, 6.6])
FORWARD = {"adjoint": diffrax.ForwardMode()}


def _closed_form(t):
    return t["most"] / (1 + (2 * t["most"] - 1) * jnp.exp(-t["rate"] * TIMES))


def _slope(u, t):
    return t["rate"] * u * (1 - u / t["most"])


def _by_diffrax(solver, tolerance=None, times=TIMES, **options):
    if tolerance:
        options["stepsize_controller"] = diffrax.PIDController(tolerance, tolerance)

    def mean(t):
        term, saveat = diffrax.ODETerm(lambda _, u, t: _slope(u, t)), diffrax.SaveAt(ts=times)
        return diffrax.diffeqsolve(term, solver, 0, 4, 0.1, 0.5, t, saveat=saveat, **options).ys

    return mean


def _by_odeint(t):
    return odeint(lambda u, _, t: _slope(u, t), 0.5, np.append(0.0, TIMES), t, mxstep=200)[1:]


def _by_root(t):
    def miss(u, t):
        return u * (1 + (2 * t["most"] - 1) * jnp.exp(-t["rate"] * TIMES)) - t["most"]

    return optimistix.root_find(miss, optimistix.Newton(1e-10, 1e-10), jnp.ones(8), t).value


def _by_bisection(t):
    """It checks its bracket on a flag, where a NaN cannot go."""

    def one(value):
        solver, bracket = optimistix.Bisection(1e-12, 1e-12), {"lower": -9.0, "upper": 9.0}
        return optimistix.root_find(
            lambda u, v: jnp.exp(u) - v, solver, 0.0, value, options=bracket
        )

    return jnp.exp(jax.vmap(one)(_closed_form(t)).value)


@jax.custom_vjp
def _square(a):
    return a * a


_square.defvjp(lambda a: (a * a, a), lambda a, weight: (2 * a * weight,))


def _checked(t):
    return eqx.error_if(_closed_form(t), t["rate"] > 20, "That rate is absurd.")


def _fit(mean, interest="rate"):
    model = tg.Model(
        lambda y, t: stats.norm.logpdf(y, mean(t), t["sigma"]),
        lambda y, t: (y - mean(t)) / t["sigma"],
        params={"most": tg.positive(), "rate": tg.positive(), "sigma": tg.positive()},
    )
    return tg.infer(model, GROWTH, interest).confidence_interval()


@pytest.mark.parametrize(
    "mean",
    [
        pytest.param(_checked, id="a check"),
        pytest.param(
            _by_diffrax(diffrax.Tsit5(), 1e-9, **FORWARD), id="adaptive", marks=pytest.mark.medium
        ),
        pytest.param(lambda t: _square(_closed_form(t) ** 0.5), id="a reverse rule"),
        pytest.param(_by_bisection, id="bisection", marks=pytest.mark.slow),
        pytest.param(_by_root, id="root", marks=pytest.mark.medium),
        pytest.param(_by_diffrax(diffrax.Tsit5()), id="default adjoint", marks=pytest.mark.slow),
        pytest.param(
            _by_diffrax(diffrax.Kvaerno3(), 1e-7, **FORWARD), id="implicit", marks=pytest.mark.slow
        ),
        pytest.param(_by_odeint, id="odeint", marks=pytest.mark.slow),
    ],
)
def test_a_solver_gives_the_closed_forms_answer(mean):
    assert_allclose(_fit(mean), _fit(_closed_form), atol=1e-5)


@pytest.mark.medium
def test_a_check_that_fails_for_any_parameters_gives_its_message():
    with pytest.raises(tg.ModelError, match="must be increasing"):
        _fit(_by_diffrax(diffrax.Tsit5(), times=TIMES[::-1], **FORWARD))


def _by_loop(t):
    """The same at the last time, by an iteration that converges to it."""
    goal = _closed_form(t)[-1]
    return lax.while_loop(
        lambda u: jnp.abs(u / goal - 1) > 1e-14, lambda u: (u + 9 * goal) / 10, 1.0
    )


@pytest.mark.parametrize(
    "interest",
    [
        pytest.param(_by_loop, id="loop"),
        pytest.param(lambda t: _by_root(t)[-1], id="root", marks=pytest.mark.medium),
        pytest.param(
            lambda t: _by_diffrax(diffrax.Tsit5())(t)[-1], id="diffrax", marks=pytest.mark.slow
        ),
    ],
)
def test_an_interest_with_a_solver_inside(interest):
    expected = _fit(_closed_form, lambda t: _closed_form(t)[-1])
    assert_allclose(_fit(_closed_form, interest), expected, atol=1e-5)


def test_a_bisection_in_the_interest_is_refused():
    """Its derivative comes from the bracket alone."""

    def half_time(t):
        def halve(_, ends):
            middle = (ends[0] + ends[1]) / 2
            late = (2 * t["most"] - 1) * jnp.exp(-t["rate"] * middle) < 1
            return jnp.where(late, ends[0], middle), jnp.where(late, middle, ends[1])

        return lax.fori_loop(0, 60, halve, (0.0, 20 / t["rate"]))[0]

    with pytest.raises(tg.ModelError, match="bisection"):
        _fit(_closed_form, half_time)


def test_tidying_keeps_loops_and_turns_a_check_into_nan():
    def function(x):
        def turn(total, k):
            total = lax.cond(k % 2 == 0, lambda: total + k * x, lambda: total * 2)
            return eqx.error_if(total, total > 100, "Too large."), total

        total, path = lax.scan(turn, x, np.arange(3), reverse=True)
        return lax.while_loop(lambda a: a < 20, lambda a: a * jnp.where(True, 3, x), total), path

    tidy = jax.jit(lambda x: tidied(function, x))
    assert "pure_callback" not in primitives_of(tidy.trace(1.0).jaxpr.jaxpr)
    assert_allclose(np.append(*tidy(1.0)), [54, 6, 6, 3])
    assert np.isnan(tidy(20.0)[0])


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["stepwise", "fused"])
def test_a_check_in_the_interest_fails_only_its_own_replications(kernel):
    def interest(t):
        return eqx.error_if(t["mu"], t["mu"] > 1.2, "Too large.")

    means = []
    spy = tg.Method("spy", lambda y: means.append(y.mean(1)) or tg.Approximation(*y[:, :2].T ** 2))
    options = {"n": 10, "replications": 100_000, "seed": 0, "methods": ["rstar", spy]}
    study = tg.simulate(normal, {"mu": 0.0, "sigma": 1.0}, interest, kernel=kernel, **options)
    assert study.failures == (np.concatenate(means) > 1.2).sum() > 0
