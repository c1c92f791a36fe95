"""A call sees the values that its functions read at that call, and its result keeps them."""

import importlib
import pickle
import sys
import threading
from collections import deque
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import scipy
from jax.scipy import stats

import tangent as tg

from ..examples import LOCATION_SCALE, normal, student_rstar

REAL = {"m": tg.real()}
Y = np.array([1.1, 1.9, 1.4, 1.6, 0.9, 2.1, 1.3, 1.7])


def holders():
    """For each, how to read a number and how to change it."""

    class Settings:
        value = 1.0

        def read(self):
            return self.value

    class Slotted:
        __slots__ = ("lock", "value")

    slotted, instance, space = Slotted(), Settings(), SimpleNamespace(value=1.0)
    slotted.value, slotted.lock = 1.0, threading.Lock()
    entry, items, frame = {"a": 1.0}, deque([1.0]), pd.DataFrame({"a": [1.0]})
    inner = SimpleNamespace(value=1.0)
    jitted = jax.jit(lambda: inner.value)
    window = {"days": pd.Timedelta(days=1), "part": slice(1, 2)}
    return {
        "class": (lambda: Settings.value, lambda v: setattr(Settings, "value", v)),
        "method": (instance.read, lambda v: setattr(Settings, "value", v)),
        "slots": (lambda: slotted.value, lambda v: setattr(slotted, "value", v)),
        "namespace": (lambda: space.value, lambda v: setattr(space, "value", v)),
        "dict": (lambda: entry["a"], lambda v: entry.update(a=v)),
        "deque": (lambda: items[0], items.appendleft),
        "frame": (lambda: frame["a"].iloc[0], lambda v: frame.iloc.__setitem__((0, 0), v)),
        "jit": (lambda: jitted(), lambda v: setattr(inner, "value", v)),
        "timedelta": (
            lambda: window["days"].days,
            lambda v: window.update(days=pd.Timedelta(days=v)),
        ),
        "slice": (
            lambda: np.arange(9)[window["part"]][0],
            lambda v: window.update(part=slice(int(v), 9)),
        ),
    }


@pytest.mark.parametrize("holder", holders())
def test_an_interest_sees_the_values_at_its_call(holder):
    read, write = holders()[holder]

    def interest(t):
        return t["mu"] * read()

    first = tg.infer(normal, Y, interest)
    write(3.0)
    second = tg.infer(normal, Y, interest)
    assert (first.estimate, second.estimate) == (pytest.approx(1.5), pytest.approx(4.5))
    late = first if holder == "slots" else pickle.loads(pickle.dumps(first))
    assert 3 * late.confidence_interval().low == pytest.approx(second.confidence_interval().low)


@pytest.mark.parametrize("holder", holders())
def test_a_model_sees_the_values_at_its_call(holder):
    read, write = holders()[holder]
    model = tg.Model(
        lambda y, t: stats.norm.logpdf(y - read(), t["mu"], t["sigma"]),
        lambda y, t: (y - read() - t["mu"]) / t["sigma"],
        params=LOCATION_SCALE,
    )
    first = tg.infer(model, Y, "mu")
    write(3.0)
    second = tg.infer(model, Y, "mu")
    assert (first.estimate, second.estimate) == (pytest.approx(0.5), pytest.approx(-1.5))
    assert first.statistics(0.2).rstar == pytest.approx(student_rstar(Y, 1.2))


PACKAGE = """
import jax
import numpy as np
from jax.scipy.stats import norm

x = np.linspace(1, 2, 8)

def pivot(y, theta):
    return (y - theta["mu"] * x) / theta["sigma"]

def log_density(y, theta):
    return norm.logpdf(y, theta["mu"] * x, theta["sigma"])

def sample(key, theta, n):
    return theta["mu"] * x + theta["sigma"] * jax.random.normal(key, (n,))
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (folder := tmp_path / "site-packages").mkdir()
    (folder / "installed_line.py").write_text(PACKAGE)
    monkeypatch.syspath_prepend(folder)
    yield importlib.import_module("installed_line")
    del sys.modules["installed_line"]


def through_the_origin(x):
    """The slope of Y, and Student's p-value for a slope of 0.8."""
    (slope,), (squares,), *_ = np.linalg.lstsq(x[:, None], Y)
    return slope, 2 * scipy.stats.t.sf(abs(slope - 0.8) / np.sqrt(squares / 7 / (x @ x)), 7)


@pytest.mark.medium
def test_a_model_from_an_installed_package(installed):
    functions = installed.log_density, installed.pivot
    model = tg.Model(*functions, params=LOCATION_SCALE, sample=installed.sample)
    first, (slope, pvalue) = tg.infer(model, Y, "mu"), through_the_origin(installed.x)
    installed.x *= 10
    assert tg.infer(model, Y, "mu").estimate == pytest.approx(slope / 10)
    for result in (first, pickle.loads(pickle.dumps(first))):
        assert result.pvalue(0.8) == pytest.approx(pvalue, abs=0.003)
    assert first.pvalue(0.8, method=tg.Bootstrap(4000)) == pytest.approx(pvalue, abs=0.03)


def test_values_that_cannot_be_copied_are_seen_by_their_trace(installed):
    model = tg.Model(
        lambda y, t: installed.log_density(y, t),
        lambda y, t: installed.pivot(y, t),
        params=LOCATION_SCALE,
    )
    first, (slope, pvalue) = tg.infer(model, Y, "mu"), through_the_origin(installed.x)
    installed.x *= 10
    assert tg.infer(model, Y, "mu").estimate == pytest.approx(slope / 10)
    assert first.pvalue(0.8) == pytest.approx(pvalue, abs=0.003)
    with pytest.raises(tg.ModelError, match="has changed since"):
        first.calibrate(100)


def test_a_model_that_traces_to_the_same_shares_its_programs():
    settings = {"shift": np.zeros(8), "unused": 0}
    model = tg.Model(lambda y, t: stats.norm.logpdf(y - settings["shift"], t["m"]), params=REAL)
    first = tg.fit(model, Y)
    settings.update(shift=np.zeros(8), unused=1)
    assert tg.fit(model, 2 * Y).model is first.model
    settings["shift"][0] = 8.0
    assert tg.fit(model, Y).params["m"] == pytest.approx(0.5)


@pytest.mark.medium
@pytest.mark.parametrize("kind", ["censored", "grouped", "joined", "distribution", "many"])
def test_each_kind_of_model_sees_the_values_at_its_call(kind):
    settings = {"shift": 0.0}
    plain = tg.Model(
        lambda y, t: stats.norm.logpdf(y - settings["shift"], t["m"], 0.2), params=REAL
    )
    model, y, name = {
        "censored": (tg.censored(plain), (Y, Y), "m"),
        "grouped": (tg.random_effects(plain, "m", [0, 1, 2, 1, 0, 3, 2, 3]), Y, "m"),
        "joined": (tg.independent(a=plain, b=plain), (Y, Y), "a.m"),
        "distribution": (
            tg.from_distribution(lambda t: dist.Normal(t["m"] + settings["shift"]), params=REAL),
            Y,
            "m",
        ),
        "many": (plain, [Y], "m"),
    }[kind]
    ask = tg.infer_many if kind == "many" else tg.infer
    for settings["shift"] in (0.0, 1.0):
        assert ask(model, y, name).estimate == pytest.approx(1.5 - settings["shift"], abs=1e-6)


def test_a_study_sees_a_sampler_that_has_changed():
    settings = {"shift": 0.0}

    def sample(key, t, n):
        return settings["shift"] + normal.sample(key, t, n)

    model = tg.Model(normal.log_density, normal.pivot, params=LOCATION_SCALE, sample=sample)
    options = {"n": 8, "replications": 400, "seed": 0, "methods": ["rstar"]}
    for settings["shift"], coverage in ((0.0, 0.95), (5.0, 0.0)):
        study = tg.simulate(model, {"mu": 0.0, "sigma": 1.0}, "mu", **options)
        assert study.coverage().loc["rstar", "coverage"] == pytest.approx(coverage, abs=0.04)


def test_a_corrected_derivative_is_seen():
    @jax.custom_jvp
    def cubed(x):
        return x**3

    model = tg.Model(lambda y, t: stats.norm.logpdf(y, cubed(t["m"])), params=REAL)
    cubed.defjvps(lambda tangent, _, x: 2 * x**2 * tangent)
    with pytest.raises(tg.ModelError, match="slope"):
        tg.infer(model, Y, "m")
    cubed.defjvps(lambda tangent, _, x: 3 * x**2 * tangent)
    assert tg.infer(model, Y, "m").standard_error == pytest.approx(8**-0.5 / 3 / 1.5 ** (2 / 3))


def test_a_result_keeps_its_plug_in_methods_and_its_data():
    settings, y = {"error": 1.0}, Y.copy()
    own = tg.Method("own", lambda y: tg.Approximation(y.mean(1), settings["error"] + 0 * y[:, 0]))
    one, many = tg.infer(normal, y, "mu", methods=[own]), tg.infer_many(normal, [y], "mu")
    settings["error"], y[:] = 5.0, 2 * y
    assert one.confidence_interval(method="own").low == pytest.approx(1.5 - 1.959964)
    assert many[0].estimate == pytest.approx(1.5)


def test_all_of_a_models_functions_see_one_set_of_values():
    settings = {"shift": 0.0}
    model = tg.Model(
        lambda y, t: stats.norm.logpdf(y - settings["shift"], t["mu"], t["sigma"]),
        lambda y, t: (y - settings["shift"] - t["mu"]) / t["sigma"],
        params=LOCATION_SCALE,
        sample=lambda key, t, n: (
            settings["shift"] + t["mu"] + t["sigma"] * jax.random.normal(key, (n,))
        ),
    )
    fit = tg.infer(model, Y, "mu")
    settings["shift"] = 1.0
    study = tg.simulate(model, fit.params, "mu", n=8, replications=2000, seed=0)
    assert study.coverage().loc["rstar", "coverage"] == pytest.approx(0.95, abs=0.02)


def test_a_rebound_prior_and_link():
    def log_prior(t):
        return prior.log_prob(t["mu"]) - jnp.log(t["sigma"])

    def interest(t):
        return link(t["mu"])

    for scale, link, chance, estimate in [  # noqa: B007
        (0.1, jnp.exp, 0, 4.4817),
        (100, jax.nn.sigmoid, 0.995, 0.8176),
    ]:
        prior = dist.Normal(0.0, scale)
        assert tg.posterior(normal, Y, "mu", log_prior=log_prior).sf(1) == pytest.approx(
            chance, abs=1e-3
        )
        assert tg.infer(normal, Y, interest).estimate == pytest.approx(estimate, abs=1e-4)
