import io
import sys
import time

import jax.numpy as jnp
import pytest

import tangent as tg
from tangent_models import normal

from ..examples import FUND


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "is_shown"), [(Terminal, True), (io.StringIO, False)])
def test_a_long_call_shows_a_watcher_that_it_is_working(stream, is_shown, monkeypatch):
    def slow_to_trace(theta):
        time.sleep(0.2)
        return jnp.exp(theta["mu"])

    monkeypatch.setattr("tangent._runtime.progress._SECONDS_BEFORE_BAR", 0.01)
    monkeypatch.setattr(sys, "stderr", stream())
    tg.infer(normal.model, FUND, slow_to_trace)
    written = sys.stderr.getvalue()
    assert ("working" in written) == is_shown
    assert not written.rstrip("\r").rpartition("\r")[2].strip()  # the line is left blank
