"""The values that a function reads: an interest's are those at the call, a model's at first use."""

import pickle
import threading
from collections import deque
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from jax.scipy import stats

import tangent as tg

from ..examples import LOCATION_SCALE, normal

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
def test_a_model_keeps_the_values_of_its_first_use(holder):
    read, write = holders()[holder]
    model = tg.Model(
        lambda y, t: stats.norm.logpdf(y - read(), t["mu"], t["sigma"]),
        lambda y, t: (y - read() - t["mu"]) / t["sigma"],
        params=LOCATION_SCALE,
    )
    assert tg.infer(model, Y, "mu").estimate == pytest.approx(0.5)
    write(3.0)
    assert tg.infer(model, Y[:2], "mu").estimate == pytest.approx(0.5)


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
