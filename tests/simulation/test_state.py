"""A study depends on its arguments alone, wherever and however often it runs."""

import gzip
import json
import multiprocessing
import os
import sys
from concurrent.futures import Future, ProcessPoolExecutor

import cloudpickle
import filelock
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats
from numpy.testing import assert_allclose

import tangent as tg

from ..examples import LOCATION_SCALE, REFERENCE, normal, normal_sample, sharpe

STUDY = {"truth": {"mu": 1.0, "sigma": 1.0}, "n": 12, "replications": 5000, "seed": 7}


def run(model=normal, interest=sharpe, **options):
    return tg.simulate(model, interest=interest, **STUDY | options)


class Recorder:
    """An executor that works at once, and notes each task's size and replications."""

    _max_workers = 1

    def __init__(self):
        self.sizes, self.ranges = [], []

    def submit(self, function, *arguments):
        self.sizes.append(len(cloudpickle.dumps(arguments)))
        self.ranges.append(arguments[-2:])
        future = Future()
        future.set_result(function(*arguments))
        return future


def plain(factor):
    def function(y):
        return tg.Approximation(y.mean(axis=1) / y.std(axis=1), np.full(len(y), factor * 0.35))

    return tg.Method("plain", function)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_study_resumes_where_it_stopped(version, tmp_path):
    path, executor = tmp_path / "study.json", Recorder()
    path.write_bytes(gzip.decompress((REFERENCE / f"checkpoint-v{version}.json.gz").read_bytes()))
    stored = json.loads(path.read_text())
    assert stored["version"] == version
    options = {"replications": 300_000} | (
        {"methods": ["rstar", plain(1.0)]} if version > 2 else {}
    )
    resumed = run(checkpoint=path, executor=executor, **options)
    assert executor.ranges[0][0] == stored["body"]["replications"] > 0
    expected = run(**options)
    if version > 2:
        assert resumed.coverage().equals(expected.coverage())
        assert_allclose(resumed.estimates(), expected.estimates(), rtol=1e-7)
        return
    for study in (resumed, run(checkpoint=path, **options)):
        assert study.coverage().equals(expected.coverage().drop("auto"))
        with pytest.raises(tg.ArgumentError, match="estimates are absent"):
            study.estimates()
    with pytest.warns(tg.TangentWarning, match="begun without `keep`"):
        run(checkpoint=path, keep=True, **options)


@pytest.mark.medium
@pytest.mark.parametrize("name", ["derived", "derived-groups"])
def test_draws_from_a_density_alone_are_those_that_a_release_stored(name, tmp_path):
    path, truth = tmp_path / "study.json", {"m": 0.0, "s": 1.0}
    path.write_bytes(gzip.decompress((REFERENCE / f"checkpoint-{name}.json.gz").read_bytes()))
    params = {"m": tg.real(), "s": tg.positive()}
    model = tg.Model(lambda y, t: stats.logistic.logpdf(y, t["m"], t["s"]), params=params)
    if name == "derived-groups":
        model, truth = tg.random_effects(model, "m", np.arange(12) // 3), truth | {"tau2": 0.5}
    method = tg.Method("m", lambda y: tg.Approximation(y.mean(1), y.std(1) + 1))
    options = {"n": 12, "replications": 64, "seed": 0, "methods": [method], "checkpoint": path}
    study = tg.simulate(model, truth, "s", executor=(executor := Recorder()), **options)
    assert (study.replications, executor.ranges) == (64, [])


def test_a_method_is_known_by_its_values(tmp_path):
    options = {"checkpoint": tmp_path / "study.json", "replications": 500}
    first = run(methods=[plain(1.0)], **options)
    with pytest.raises(tg.CheckpointError, match="the method 'plain'"):
        run(methods=[plain(1.01)], **options)
    again = run(methods=[plain(1.0)], executor=(executor := Recorder()), **options)
    assert (executor.ranges, again.kernel) == ([], "stepwise")
    assert again.coverage().equals(first.coverage())


def test_a_method_that_draws_its_own_numbers_is_known_by_its_source(tmp_path):
    def noisy(y):
        return tg.Approximation(np.random.default_rng().normal(size=len(y)), y.std(axis=1))

    def edited(y):
        return tg.Approximation(np.random.default_rng().normal(size=len(y)), y.var(axis=1))

    options = {"checkpoint": tmp_path / "study.json", "replications": 500}
    first, again = (run(methods=[tg.Method("own", noisy)], **options) for _ in range(2))
    assert again.coverage().equals(first.coverage())
    with pytest.raises(tg.CheckpointError, match="the method 'own'"):
        run(methods=[tg.Method("own", edited)], **options)


def contaminated(share):
    def generator(key, truth, n):
        is_wild = jax.random.bernoulli(jax.random.fold_in(key, 1), share)
        return normal_sample(key, truth, n) + 5 * is_wild

    return generator


def test_a_generator_that_differs_in_rare_draws_is_another_study(tmp_path):
    options = {"checkpoint": tmp_path / "study.json", "value": 1.0}
    run(generator=contaminated(0.0), **options)
    with pytest.raises(tg.CheckpointError, match="different study"):
        run(generator=contaminated(0.03), **options)


@pytest.mark.skipif(sys.platform == "win32", reason="links and modes are POSIX's")
def test_links_the_umask_and_a_second_run(tmp_path):
    link, target, umask = tmp_path / "link.json", tmp_path / "study.json", os.umask(0o027)
    link.symlink_to(target)
    try:
        run(checkpoint=link)
    finally:
        os.umask(umask)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o640
    lock = filelock.FileLock(tmp_path / ".study.json.lock")
    with lock, pytest.raises(tg.CheckpointError, match="another run"):
        run(checkpoint=link)


def test_jaxs_flags_do_not_change_the_draws():
    model = tg.Model(normal.log_density, normal.pivot, params=LOCATION_SCALE, sample=normal_sample)
    with jax.threefry_partitionable(False), jax.default_prng_impl("rbg"):
        found = run(model).coverage()
    assert found.equals(run().coverage())


def test_a_worker_on_another_jax_is_refused(monkeypatch):
    class Elsewhere(Recorder):
        def submit(self, function, *arguments):
            monkeypatch.setattr(jax, "__version__", "0.0.1")
            return super().submit(function, *arguments)

    with pytest.raises(tg.ArgumentError, match=r"worker has JAX 0\.0\.1"):
        run(executor=Elsewhere())


def test_a_large_constant_travels_once():
    table, executor = np.zeros(200_000), Recorder()
    run(interest=lambda t: sharpe(t) + table[0], executor=executor)
    assert len(executor.sizes) > 1
    assert [size > table.nbytes for size in executor.sizes].count(True) == 1


@pytest.mark.slow
def test_a_double_precision_constant_reaches_a_worker_whole():
    with jax.enable_x64(True):
        offset = jnp.array(1e8 + 3)

    def generator(key, truth, n):
        return normal_sample(key, truth, n) + (offset - 1e8 - 3)

    options = {"generator": generator, "value": 1.0}
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        found = run(executor=pool, **options).coverage()
    assert found.equals(run().coverage())


def test_a_log_gets_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr("tangent._runtime.progress._SECONDS_BETWEEN_LINES", 0.0)
    run()
    written = capsys.readouterr().err
    assert written.endswith("5,000 of 5,000 samples\n")
    assert "\r" not in written


@pytest.mark.slow
def test_a_tobit_model_with_no_pivot():
    def log_density(y, t):
        censored = stats.norm.logcdf(0.0, t["mu"], t["sigma"])
        return jnp.where(y > 0, stats.norm.logpdf(y, t["mu"], t["sigma"]), censored)

    def sample(key, t, n):
        return jnp.maximum(normal_sample(key, t, n), 0.0)

    model = tg.Model(log_density, params=LOCATION_SCALE, sample=sample, skovgaard_draws=500)
    table = run(model, "mu", n=20, replications=1000).coverage(0.8)
    assert table.loc["rstar", "coverage"] == pytest.approx(0.8, abs=0.04)
    fit = tg.infer(model, np.maximum(np.random.default_rng(0).normal(0.5, 1, 20), 0), "mu")
    pvalue = fit.pvalue(0.2, method=tg.Bootstrap(replications=2000))
    assert pvalue == pytest.approx(fit.pvalue(0.2), abs=0.05)


def test_the_default_of_an_earlier_release_goes_on_as_it_began(tmp_path):
    path = tmp_path / "study.json"
    path.write_bytes(gzip.decompress((REFERENCE / "checkpoint-v2-auto.json.gz").read_bytes()))
    assert 0 < json.loads(path.read_text())["body"]["replications"] < 2000
    options = {"n": 2, "replications": 2000, "seed": 0, "methods": ["rstar", "auto"]}
    for _ in range(2):
        study = tg.simulate(normal, {"mu": 0.0, "sigma": 1.0}, "mu", checkpoint=path, **options)
        rstar, default = study.coverage().to_numpy()
        assert (default == rstar).all()
        assert ["earlier release" in text for text in study.cautions] == [True]
