"""Devices, clusters and checkpoints."""

import gzip
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import pytest

import tangent as tg

from ..examples import LOCATION_SCALE, REFERENCE, normal, normal_sample, sharpe, standardised

STUDY = {"truth": {"mu": 1.0, "sigma": 1.0}, "n": 12, "replications": 300_000, "seed": 7}
SHORT = {"replications": 5_000}
SCRIPT = f"""
import sys, tangent as tg
from tests.examples import normal, sharpe
options = {STUDY} | dict(replications=int(sys.argv[1]), checkpoint=sys.argv[2])
study = tg.simulate(normal, interest=sharpe, **options)
print(study.coverage().to_json())
"""


def run(model=normal, interest=sharpe, **options):
    return tg.simulate(model, interest=interest, **STUDY | options)


def start(replications, path, **environment):
    command = [sys.executable, "-c", SCRIPT, str(replications), str(path)]
    return subprocess.Popen(
        command,
        cwd=REFERENCE.parents[1],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
    )


@pytest.mark.slow
def test_several_devices_give_the_same_table(tmp_path):
    with start(STUDY["replications"], tmp_path / "study.json", JAX_NUM_CPU_DEVICES="3") as process:
        output, _ = process.communicate(timeout=200)
    assert output.strip() == run().coverage().to_json()


@pytest.mark.slow
def test_standard_executors():
    expected = run().coverage()
    spawn = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, mp_context=spawn)):
        with executor:
            assert (
                run(interest=lambda t: t["mu"] / t["sigma"], executor=executor)
                .coverage()
                .equals(expected)
            )


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
def test_a_forking_pool_is_refused():
    pool = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork"))
    with pool, pytest.raises(tg.ArgumentError, match="spawn"):
        run(executor=pool)


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_dask_cluster_survives_a_killed_worker(tmp_path):
    from distributed import Client, LocalCluster

    model = tg.Model(
        lambda y, t: jax.scipy.stats.norm.logpdf(y, t["mu"], t["sigma"]),
        lambda y, t: (y - t["mu"]) / t["sigma"],
        params=LOCATION_SCALE,
        sample=lambda key, t, n: t["mu"] + t["sigma"] * jax.random.normal(key, (n,)),
    )
    path, total, progress_at_kill = tmp_path / "study.json", 1_500_000, []
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def kill_once_under_way():
            progress_at_kill.append(_wait_for(path))
            os.kill(victim, signal.SIGKILL)

        killer = threading.Thread(target=kill_once_under_way)
        killer.start()
        study = run(model, executor=client, replications=total, checkpoint=path)
        killer.join()
    assert 0 < progress_at_kill[0] < total
    expected = run(replications=total)
    assert study.coverage().equals(expected.coverage())
    assert study.estimates().equals(expected.estimates())


def _wait_for(path):
    deadline = time.monotonic() + 200
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    return json.loads(path.read_text())["body"]["replications"]


@pytest.mark.slow
def test_a_killed_run_resumes(tmp_path):
    path, total = tmp_path / "study.json", 1_500_000
    with start(total, path) as process:
        try:
            assert 0 < _wait_for(path) < total
        finally:
            process.kill()
    resumed = run(replications=total, checkpoint=path)
    assert resumed.coverage().equals(run(replications=total).coverage())
    assert run(replications=total, checkpoint=path).coverage().equals(resumed.coverage())


@pytest.fixture
def stored(tmp_path):
    path = tmp_path / "study.json"
    path.write_bytes(gzip.decompress((REFERENCE / "checkpoint-v1.json.gz").read_bytes()))
    return path


def test_format_one_still_opens(stored):
    assert 0 < _wait_for(stored) < STUDY["replications"]
    assert run(checkpoint=stored).coverage().equals(run().coverage().drop("auto"))


heavier = tg.Model(
    lambda y, t: jax.scipy.stats.t.logpdf(y, 9, t["mu"], t["sigma"]),
    standardised,
    params=LOCATION_SCALE,
    sample=normal_sample,
)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 8}, "seed"),
        ({"n": 4}, "n,"),
        ({"truth": {"mu": 2.0, "sigma": 2.0}}, "truth"),
        ({"interest": "mu"}, "interest"),
        ({"model": heavier}, "log-density"),
        ({"replications": 10}, "replications"),
    ],
)
def test_another_study_is_refused(stored, change, cause):
    before = stored.read_bytes()
    with pytest.raises(tg.CheckpointError, match=f"different study.*{cause}"):
        run(checkpoint=stored, **change)
    assert stored.read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:1000], "damaged"),
        (lambda text: b"", "damaged"),
        (lambda text: b"[1, 2]", "damaged"),
        (lambda text: b"\xff\x00\x80", "damaged"),
        (lambda text: text.replace(b",3,", b",4,", 1), "damaged"),
        (lambda text: text.replace(b'"version":1', b'"version":99'), "newer"),
    ],
)
def test_a_damaged_file_is_refused(stored, damage, cause):
    stored.write_bytes(broken := damage(stored.read_bytes()))
    with pytest.raises(tg.CheckpointError, match=cause):
        run(checkpoint=stored)
    assert stored.read_bytes() == broken
