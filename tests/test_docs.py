"""The code in the README, the manual and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import tangent as tg

ROOT = Path(__file__).parents[1]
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


def _local_stand_in(**_):
    from distributed import LocalCluster

    cluster = LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    cluster.scale = lambda jobs: None
    return cluster


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=_local_stand_in))
    namespace = {}
    for code, shown in re.findall(
        r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text("utf-8"), re.S
    ):
        exec(code, namespace)
        printed = capsys.readouterr().out
        assert not re.search(r"\bnan\b", printed, re.I)
        assert not shown or printed == shown


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    results = doctest.testmod(importlib.import_module(name))
    assert results.attempted
    assert not results.failed


def test_every_status_is_explained():
    page = (ROOT / "docs/statuses.md").read_text("utf-8")
    assert [status for status in tg.Status if f"`{status.label}`" not in page] == []
