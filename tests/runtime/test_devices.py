"""One program for every device."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import optimize, stats

from tangent._model.estimand import Estimand
from tangent._model.problem import require_model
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
