"""Compilation is most of the suite's time, so its processes share one temporary cache."""

import logging
import os
import shutil
import tempfile

import pytest


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        return  # an xdist worker inherits the environment
    folder, environment = tempfile.mkdtemp(prefix="tangent-tests-"), pytest.MonkeyPatch()
    environment.setenv(
        "JAX_COMPILATION_CACHE_DIR", os.environ.get("JAX_COMPILATION_CACHE_DIR", folder)
    )
    environment.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.3")
    environment.setenv("MPLBACKEND", "agg")
    config.add_cleanup(environment.undo)
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(autouse=True)
def _no_fault_of_the_interpreter(caplog, request):
    """It steps aside when it fails, which would hide a fault from every test of a number."""
    caplog.set_level(logging.INFO, "tangent.interpreter")
    yield
    if "steps_aside" not in request.node.name:
        records = caplog.get_records("call")
        assert [own.getMessage() for own in records if own.name == "tangent.interpreter"] == []
