"""The code in the README, the manual and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import inspect
import re
import sys
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import pytest
from distributed import LocalCluster

import tangent as tg
from tangent_models import glm, mixed, regression, sharpe, weibull

ROOT = Path(__file__).parents[1]
DECIMAL = re.compile(r"\d+\.\d+(?:e[-+]\d+)?")
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text("utf-8")
]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).replace("models", "tangent_models", 1)
    for folder in ("tangent", "models")
    for path in sorted((ROOT / folder).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


class _LocalStandIn(LocalCluster):
    """Takes the arguments of a SLURM cluster, and runs one worker in this process."""

    def __init__(self, **_):
        super().__init__(
            n_workers=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        )

    def scale(self, n=0, jobs=0):
        # Dask closes a cluster with scale(0), and can hang if a worker outlives that.
        return super().scale(min(n + jobs, 1))


def _assert_shown(printed, shown):
    """The last digits of a number may differ between machines."""
    assert DECIMAL.sub("#", printed).split() == DECIMAL.sub("#", shown).split()
    for found, expected in zip(DECIMAL.findall(printed), DECIMAL.findall(shown), strict=True):
        unit = 10.0 ** Decimal(expected).as_tuple().exponent
        assert float(found) == pytest.approx(float(expected), rel=1e-5, abs=1.01 * unit)


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=_LocalStandIn))
    namespace = {}
    for code, shown in re.findall(
        r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text("utf-8"), re.S
    ):
        exec(code, namespace)
        printed = capsys.readouterr().out
        assert not re.search(r"\bnan\b", printed, re.I)
        _assert_shown(printed, shown)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    results = doctest.testmod(importlib.import_module(name))
    assert results.attempted
    assert not results.failed


def _public_functions():
    for module in (tg, tg.plots, tg.saddlepoint, sharpe, glm, mixed):
        yield from filter(inspect.isfunction, (getattr(module, name) for name in module.__all__))
    yield from (regression.linear, weibull.censored)


def test_public_functions_say_what_they_take_and_return():
    for function in _public_functions():
        text, signature = inspect.getdoc(function), inspect.signature(function)
        assert "Any" not in str(signature.return_annotation), function
        if function is not mixed.icc:  # an interest, which users pass and do not call
            assert "Parameters\n" in text, function
            assert "Returns\n" in text, function


def test_every_status_is_explained():
    page = (ROOT / "docs/statuses.md").read_text("utf-8")
    assert [status for status in tg.Status if f"`{status.label}`" not in page] == []
