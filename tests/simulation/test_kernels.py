"""The two kernels give one table, whatever the model is made of."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg

from ..examples import LOCATION_SCALE, normal, sharpe

STUDY = {"truth": {"mu": 3.0, "sigma": 0.3}, "n": 12, "replications": 3000, "seed": 0}
POINTS = np.linspace(-2.5, 2.5, 12)
# Each leaves a vector of 12 as it was, or turns it by a rotation or a shear.
OPERATIONS = [
    lambda z: z[::-1],
    lambda z: jnp.roll(z, 3),
    lambda z: z.reshape(3, 4).T.ravel(),
    lambda z: z - 0.5 * jnp.take(z, np.r_[99, :11], mode="fill", fill_value=1.0),
    lambda z: z - 0.3 * jnp.pad(z[:-1], (1, 0), constant_values=0.5),
    lambda z: z.at[4].add(0.5 * z[2]),
    lambda z: jnp.diff(jnp.cumsum(z), prepend=0.0),
    lambda z: lax.scan(lambda a, b: (b - 0.2 * a,) * 2, 0.0, z)[1],
    lambda z: jnp.where(np.arange(12) % 2, z, -z),
    lambda z: np.linalg.qr(np.cos(np.arange(144.0).reshape(12, 12) ** 2))[0] @ z,
    lambda z: jax.vmap(lambda v, k: lax.fori_loop(0, k, lambda _, a: -a, v))(z, jnp.arange(12) % 3),
    lambda z: lax.dynamic_update_slice(z, z[3:5][::-1], (3,)),
]


def study(model, kernel, **options):
    return tg.simulate(model, interest="mu", kernel=kernel, **STUDY | options)


def new_normal():
    return tg.Model(normal.log_density, normal.pivot, params=LOCATION_SCALE, sample=normal.sample)


def assert_one_table(model):
    """Returns the rewrites of the fused kernel."""
    fused, stepwise = study(model, "fused"), study(model, "stepwise")
    assert (fused.kernel, stepwise.kernel) == ("fused", "stepwise")
    assert_allclose(fused.distribution(POINTS), stepwise.distribution(POINTS), atol=4e-4)
    return set(fused.rewrites)


@pytest.mark.medium
def test_a_normal_model_gets_every_rewrite():
    assert assert_one_table(normal) == {"exponential", "forecast", "lanes", "streams", "sums"}


def test_the_fused_kernel_never_gives_way_in_silence(monkeypatch):
    def broken(*_):
        raise IndexError("a slip")

    monkeypatch.setattr("tangent._fused.first_pass.local_fit", broken)
    own = tg.Method("own", lambda y: tg.Approximation(y.mean(axis=1), y.std(axis=1)))
    for options, reason in (
        ({}, "IndexError: a slip"),
        ({"search": "global"}, "full search"),
        ({"methods": [own]}, "no method needs"),
    ):
        with pytest.warns(tg.TangentWarning, match=f"in place of the fused one: .*{reason}"):
            found = study(new_normal(), "fused", replications=50, **options)
        assert (found.kernel, found.rewrites) == ("stepwise", ())


def model_of(places):
    def pivot(y, t):
        z = y - t["mu"]
        for place in places:
            z = OPERATIONS[place](z)
        return z / t["sigma"]

    def log_density(y, t):
        return stats.norm.logpdf(pivot(y, t)) - jnp.log(t["sigma"])

    return tg.Model(log_density, pivot, params=LOCATION_SCALE, sample=normal.sample)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_models_of_assorted_operations(seed):
    chosen = np.random.default_rng(0).permutation(len(OPERATIONS))[3 * seed :][:3]
    assert {"lanes", "streams"} <= assert_one_table(model_of(chosen))


@pytest.mark.slow
def test_a_sampler_with_vmap_over_a_loop():
    def sample(key, t, n):
        draws = jax.vmap(lambda k, p: jax.random.binomial(k, 40, p))
        counts = draws(jax.random.split(key, n), np.linspace(0.1, 0.9, n))
        return t["mu"] + t["sigma"] * (counts - 40 * np.linspace(0.1, 0.9, n)) / 3

    model = tg.Model(normal.log_density, normal.pivot, params=LOCATION_SCALE, sample=sample)
    assert {"lanes", "sums"} <= assert_one_table(model)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "broken", "lost"),
    [
        ("tangent._fused.sums.algebra._sum", lambda array: 1.1 * jnp.sum(array), "sums"),
        ("tangent._fused.streams._PARITY", np.uint32(1), "streams"),
        ("tangent._fused.lanes._Lanes.run", None, "lanes"),
        ("tangent._fused.lanes._scan_counts", None, "lanes"),
    ],
    ids=["sums", "draws", "lanes", "loops"],
)
def test_a_broken_rewrite_costs_only_time(name, broken, lost, monkeypatch):
    monkeypatch.setattr(name, broken)
    jax.clear_caches()
    try:
        assert lost not in assert_one_table(model_of([7]) if "scan" in name else new_normal())
    finally:
        jax.clear_caches()


@pytest.mark.medium
def test_a_checkpoint_resumes_in_either_kernel(tmp_path):
    class Stop(Exception):
        pass

    calls = []

    def interrupting(y):
        calls.append(len(y))
        if sum(calls) > 9000 and len(calls) < 50:
            calls.extend([0] * 50)
            raise Stop
        return tg.Approximation(y.mean(axis=1), y.std(axis=1))

    options = STUDY | {"replications": 12_000, "methods": ["rstar", tg.Method("own", interrupting)]}
    options["executor"] = executor = ThreadPoolExecutor(1)
    with pytest.raises(Stop):
        tg.simulate(
            normal, interest=sharpe, kernel="stepwise", checkpoint=tmp_path / "a", **options
        )
    resumed = tg.simulate(
        normal, interest=sharpe, kernel="fused", checkpoint=tmp_path / "a", **options
    )
    assert resumed.kernel == "fused"
    assert sum(calls) <= 12_000 + max(calls) + 4 * 256  # each run probes the method twice
    assert resumed.coverage().equals(tg.simulate(normal, interest=sharpe, **options).coverage())
    executor.shutdown()


def test_an_unknown_kernel():
    with pytest.raises(tg.ArgumentError, match="stepwise"):
        study(normal, "quick")
