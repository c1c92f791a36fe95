import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tangent_models import datasets
from tangent_models.sharpe._command import main

RUN = "import sys; from tangent_models.sharpe._command import main; sys.exit(main())"


@pytest.fixture
def funds(tmp_path):
    table = datasets.qi2016_log_returns().set_axis(
        pd.date_range("2014-01-31", periods=12, freq="ME")
    )
    table.assign(**{"=cmd()": table["fund"], "flat": 0.01}).to_csv(tmp_path / "funds.csv")
    return [str(tmp_path / "funds.csv"), "--risk-free", "0.0242%"]


def as_json(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_example_gives_the_papers_intervals(capsys):
    fund, market = as_json(capsys, "--example")
    assert (fund["series"], fund["n"], fund["annualised"]) == ("fund", 12, False)
    assert_allclose(fund["intervals"]["rstar"], [-0.2318538552, 0.9382690046], atol=1e-8)
    assert_allclose(market["intervals"]["rstar"], [-0.11212, 1.09239], atol=5e-6)
    assert fund["pvalue"] == pytest.approx(2 * (1 - 0.8813470753))


def test_the_manual_shows_what_the_command_prints(capsys):
    page = (Path(__file__).parents[3] / "docs" / "command.md").read_text("utf-8")
    flags, shown = re.search(r"tangent-sharpe (.*)\n```\n\n```text\n([^`]*)", page).groups()
    assert main(flags.split()) == 0
    assert capsys.readouterr().out == shown


@pytest.mark.parametrize(
    ("flags", "interval"),
    [([], [-0.5223337797, 0.3296800577]), (["--independent"], [-0.7709849887, 0.5869839235])],
)
def test_comparisons(capsys, funds, flags, interval):
    (found,) = as_json(
        capsys,
        *funds,
        "--column",
        "FUND",
        "--versus",
        "Market",
        "--confidence-level",
        "90%",
        *flags,
    )
    assert found["series"] == "fund - market"
    assert_allclose(found["intervals"]["rstar"], interval, atol=1e-8)


def test_text_says_how_the_file_was_read(capsys, funds, tmp_path):
    assert (
        main([*funds, "--column", "fund", "--annualise", "--plot", str(tmp_path / "plot.png")]) == 0
    )
    text = " ".join(capsys.readouterr().out.split())
    for phrase in (
        "monthly returns, not in percent",
        "annualised, with 12",
        "2014-01-31 to 2014-12-31, n = 12",
        "robust",
    ):
        assert phrase in text
    assert f"{-0.4214632281 * 12**0.5:.4f} to {0.7169785457 * 12**0.5:.4f}" in text
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_one_bad_series_spoils_no_other(capsys, funds):
    assert main([*funds, "--csv"]) == 1
    output = capsys.readouterr()
    table = pd.read_csv(io.StringIO(output.out), index_col="series")
    assert list(table.index) == ["fund", "market", "'=cmd()", "flat"]
    assert table.loc["fund", "rstar_low"] == pytest.approx(-0.4214632281, abs=1e-8)
    assert "constant" in table.loc["flat", "error"]
    assert "column 'flat'" in output.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--column", "bond"], "The columns are 'fund', 'market'"),
        (["--column", "=cmd()", "--versus", "fund"], "identical"),
        (["--risk-free", "3"], "300% a period"),
        (["--prices"], "leave out --prices"),
    ],
)
def test_errors_are_one_plain_line(capsys, funds, flags, message):
    assert main([*funds, *flags]) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert not output.out


def test_help_does_not_load_jax():
    code = "import sys, atexit; atexit.register(lambda: print('jax' in sys.modules));" + RUN
    run = subprocess.run(
        [sys.executable, "-c", code, "--help"],
        capture_output=True,
        text=True,
        timeout=60,
        check=True,
    )
    assert "--versus" in run.stdout
    assert run.stdout.endswith("False\n")


@pytest.mark.slow
def test_standard_input_and_the_compilation_cache(tmp_path):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")} | {
        "XDG_CACHE_HOME": str(tmp_path)
    }
    contents = []
    for seed in range(2):
        # A few series compile nothing.
        table = pd.DataFrame(np.random.default_rng(seed).normal(0, 0.03, (200, 150)))
        run = subprocess.run(
            [sys.executable, "-c", RUN, "-", "--json"],
            input=table.add_prefix("fund ").to_csv(index=False),
            env=environment,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert (json.loads(run.stdout)[0]["n"], run.stderr) == (200, "")
        contents.append(sorted(path.name for path in (tmp_path / "tangent").glob("*-cache")))
    assert contents[0] == contents[1] != []


def test_student_with_very_many_degrees_of_freedom_is_normal(capsys):
    (fund,) = as_json(capsys, "--example", "--column", "fund", "--model", "student", "--df", "1e9")
    assert_allclose(fund["intervals"]["rstar"], [-0.23185, 0.93827], atol=5e-6)


@pytest.mark.slow
def test_the_brief_table_names_a_caution(capsys, tmp_path):
    flat = [0.01 * (k % 7 - 2.5) for k in range(28)]  # lighter tails than any Student t
    table = pd.DataFrame({name: flat[k:] + flat[:k] for k, name in enumerate("abcdefgh")})
    table.to_csv(tmp_path / "flat.csv", index=False)
    assert main([str(tmp_path / "flat.csv"), "--model", "student"]) == 0
    text = capsys.readouterr().out
    assert "boundary" in text
    assert "see details" not in text
