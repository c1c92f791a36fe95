"""One program for every device."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy import optimize, stats

from tangent._fused.chunks import lane_count
from tangent._fused.likelihood import form_of
from tangent._method.routes import PIVOT
from tangent._model.data import Data
from tangent._model.estimand import Estimand
from tangent._model.problem import bind, require_model
from tangent._runtime.program import Program
from tangent._simulation.design import Design, Inputs, Job
from tangent._simulation.fused import fused_kernel

from ..examples import (
    REFERENCE,
    ar1,
    normal,
    sharpe,
)

PLACEMENT = """
from concurrent.futures import ThreadPoolExecutor
import jax, tangent as tg
from tangent._runtime.program import Program
from tests.examples import FUND, normal, sharpe

used, start = set(), Program.start
def recorded(self, *arguments):
    results = start(self, *arguments)
    used.update(device.id for device in jax.tree.leaves(results)[0].devices())
    return results
Program.start = recorded
study = dict(truth={"mu": 1.0, "sigma": 1.0}, interest=sharpe, n=12, seed=0, replications=400_000)
with jax.default_device(jax.devices()[1]):
    tg.infer(normal, FUND, sharpe)
    alone = tg.simulate(normal, **study).coverage()
print(sorted(used))
with ThreadPoolExecutor(2) as executor:
    shared = tg.simulate(normal, **study, executor=executor).coverage()
print(sorted(used))
print(alone.equals(shared))
print(shared.loc["wald", "lower_error"])
"""


@pytest.mark.parametrize("model", [normal, ar1], ids=["normal", "ar1"])
def test_the_first_pass_lowers_for_cuda(model):
    truth = {"mu": np.array(1.0), "sigma": np.array(1.0)}
    inputs = Inputs(np.zeros(2, np.uint32), (truth, None), None, np.array(1.0))
    with jax.enable_x64(True):
        design = Design(model, Estimand(require_model(model), sharpe), normal, 12, ("rstar",))
        kernel = fused_kernel(job := Job(design, inputs, ()))
        shared = kernel.shared(job, kernel.plain_plan(np.zeros(len(model.params))))
        flat, structure = jax.tree.flatten((shared, kernel.drawn, np.int32(1)))
        jitted = jax.jit(lambda *flat: kernel.first_pass.function(*structure.unflatten(flat))[:2])
        text = jax.export.export(jitted, platforms=["cuda"])(*flat).mlir_module()
    assert "stablehlo.while" in text
    assert not any(word in text for word in ("callback", "lapack", "solver", "xla_cpu"))


@pytest.mark.slow
def test_the_default_device_is_honoured_and_threads_share_the_devices():
    found = subprocess.run(
        [sys.executable, "-c", PLACEMENT],
        cwd=REFERENCE.parents[1],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"},
        capture_output=True,
        text=True,
        timeout=250,
    )
    *lines, error = found.stdout.splitlines() or [""]
    assert lines == ["[1]", "[0, 1]", "True"], found.stderr
    # Wald's lower limit passes 1 when the estimate passes this, and √11 times that is noncentral t.
    z = stats.norm.ppf(0.975)
    critical = optimize.brentq(lambda h: h - z * np.sqrt((1 + h * h / 2) / 12) - 1, 1, 5)
    exact = stats.nct.sf(np.sqrt(11) * critical, 11, np.sqrt(12))
    assert float(error) == pytest.approx(exact, abs=4 * np.sqrt(exact / 400_000))


ACCELERATOR = """
import jax, jax.numpy as jnp, numpy as np, tangent as tg
from benchmarks import gpu_check
from tangent._runtime import host, program
from tests.examples import FUND, LOCATION_SCALE, normal, sharpe

cpu, card = jax.devices()
host.is_accelerator = lambda device: device == card
used, start, for_cpu = set(), program.Program.start, program.compiled_for_cpu
def recorded(self, *arguments):
    results = start(self, *arguments)
    used.update((self._hot, own.id) for own in jax.tree.leaves(results)[0].devices())
    return results
def compiled(lowered, hot):
    found = for_cpu(lowered, hot=hot)
    assert jax.tree.leaves(found.output_shardings)[0].device_set == {cpu}
    return found
program.Program.start, program.compiled_for_cpu = recorded, compiled

def sample(key, t, n):
    z = jax.random.normal(key, (n,))
    return t["mu"] + t["sigma"] * jax.pure_callback(np.flip, jax.ShapeDtypeStruct((n,), z.dtype), z)
def eager(y):
    assert jnp.zeros(1).devices() == {cpu}
    return tg.Approximation(y.mean(axis=1), y.std(axis=1))
calling = tg.Model(normal.log_density, normal.pivot, params=LOCATION_SCALE, sample=sample)
options = dict(n=12, seed=0, replications=300, search="local")
options.update(methods=["rstar", tg.Method("eager", eager)])
with jax.default_device(card):
    for model, kernel in ((normal, "stepwise"), (calling, "fused"), (normal, "fused")):
        used.clear()
        study = tg.simulate(model, {"mu": 1.0, "sigma": 1.0}, sharpe, kernel=kernel, **options)
        print(study.kernel, sorted(used), study.coverage().loc["rstar", "coverage"])
gpu_check._COMPARED = 2000
print(gpu_check.check(card, cpu, ["normal"], 0.0))
gpu_check.gap = lambda *_: 0.01
print(gpu_check.check(card, cpu, ["normal"], 0.0))
"""
WORKERS = """
import os, tangent as tg
from distributed import Client, LocalCluster, get_worker
from tangent._runtime.devices import current_device
from tangent._simulation import dispatch
from tests.examples import normal

used, replicate = set(), dispatch.replicate
def recorded(*task):
    used.add((get_worker().name, current_device().id))
    return replicate(*task)
dispatch.replicate = recorded
local = dict(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0")
with LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster, Client(cluster) as client:
    tg.simulate(normal, dict(mu=1, sigma=1), "mu", n=9, replications=1500, seed=0, executor=client)
print(sorted(used), os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"])
"""


def printed(*arguments):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    environment.pop("XLA_PYTHON_CLIENT_PREALLOCATE", None)
    options = {"cwd": REFERENCE.parents[1], "capture_output": True, "text": True, "timeout": 280}
    found = subprocess.run([sys.executable, *arguments], env=environment, **options)
    assert not found.returncode, found.stderr
    return found.stdout.splitlines()


@pytest.mark.slow
def test_an_accelerator_gets_only_the_fused_kernel_and_no_callback():
    lines = printed("-c", ACCELERATOR)
    places, coverages = zip(*(line.rsplit(" ", 1) for line in lines[:3]), strict=True)
    assert places == (
        "stepwise [(False, 0)]",
        "fused [(False, 0), (True, 0)]",
        "fused [(False, 0), (True, 1)]",
    )
    assert len(set(coverages)) == 1
    verdicts = [line for line in lines if line.startswith("[")]
    assert verdicts == ["[]", """["normal: the tables differ from the CPU's"]"""]


@pytest.mark.slow
def test_each_dask_worker_keeps_to_its_own_device():
    assert printed("-c", WORKERS) == ["[(0, 0), (1, 1)] false"]


@pytest.mark.medium
def test_the_check_says_when_there_is_no_accelerator():
    assert printed("-m", "benchmarks.gpu_check")[0].startswith("No accelerator")


def test_an_accelerators_lanes_follow_its_memory():
    with jax.enable_x64(True):
        form = form_of(bind(normal, Data(np.zeros(100))), plain=True)

    def lanes(gigabytes):
        card = SimpleNamespace(
            platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes << 30}
        )
        return lane_count(form, PIVOT, card)

    assert 512 < lanes(8) == lanes(64) / 8
    assert lanes(8) * form.work * 8 * 500 < 8 << 30


def test_a_callback_keeps_float64_on_any_thread():
    def third(x, k, flag):
        return np.asarray(x) / 3 * flag, np.asarray(k) + 2**40

    def function(x):
        shapes = jax.ShapeDtypeStruct((3,), x.dtype), jax.ShapeDtypeStruct((), np.int64)
        return jax.lax.map(lambda row: jax.pure_callback(third, shapes, row, 1, True), x)

    x = np.cos(np.arange(6.0)).reshape(2, 3)
    with jax.enable_x64(True):
        compiled, placed = Program(function).compiled(x), jax.device_put(x)
    thirds, wholes = compiled(placed)  # outside the scope, as XLA's own threads are
    assert (np.asarray(thirds) == x / 3).all()
    assert np.asarray(wholes).tolist() == [2**40 + 1] * 2
