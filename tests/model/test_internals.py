"""JAX's private names are used only for speed."""

import pytest
import scipy
from jax.scipy.special import betaln

import tangent as tg


@pytest.mark.slow
def test_a_beta_function_that_is_not_recognised(monkeypatch):
    monkeypatch.setattr("tangent._tracing.substitution.is_call_of", lambda *_: False)
    monkeypatch.setattr("tangent._tracing.substitution._inlined_betalns", lambda _: {})
    counts = [2, 9, 4, 0, 7, 3, 1, 5]
    model = tg.Model(
        lambda y, t: betaln(y + t["a"], 10 - y + t["b"]) - betaln(t["a"], t["b"]),
        params={"a": tg.positive(), "b": tg.positive()},
    )
    peer = scipy.optimize.minimize(
        lambda x: -scipy.stats.betabinom.logpmf(counts, 10, *x).sum(),
        [1.0, 1.5],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-12},
    )
    found = tg.maximum_likelihood(model, [counts]).params
    assert [found["a"][0], found["b"][0]] == pytest.approx(peer.x, rel=1e-5)
