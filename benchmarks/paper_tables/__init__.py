"""Rerun the coverage, length and level tables of the five Sharpe ratio papers.

    python -m benchmarks.paper_tables [TABLE_PREFIX ...] [--output FILE.csv]

Each line of designs.jsonl is one design. Its ``cells`` are [method, quantity, level, reference].
A reference is not the printed figure, but an independent simulation of the paper's stated design
with the correct formula; docs/errata.md says where the two differ.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tangent_models import sharpe

Design = dict[str, Any]

_GENERATORS = {
    "asymmetric-power-pair": sharpe.generators.AsymmetricPower(0.7, 1.35).sample_pair,
    **{f"garch-{law}": sharpe.generators.garch(law) for law in ("gaussian", "laplace", "student")},
}


def designs() -> list[Design]:
    """All of them, each with a seed of its own."""
    lines = Path(__file__).with_name("designs.jsonl").read_text().splitlines()
    return [json.loads(line) | {"seed": seed} for seed, line in enumerate(lines)]


def compare(design: Design, replications: int | None = None) -> pd.DataFrame:
    """Our figure for each cell, and its gap in standard errors of the two simulations."""
    ours, theirs = replications or design["replications"], design["reference_replications"]
    cells = design["cells"]
    study = sharpe.analysis(design["kind"], design.get("model", "normal")).simulate(
        design["truth"],
        n=design["n"],
        replications=ours,
        seed=design["seed"],
        methods=list(dict.fromkeys(method for method, *_ in cells)),
        generator=_GENERATORS.get(design.get("generator", "")),
        value=design.get("value"),
        lengths=[level for _, quantity, level, _ in cells if quantity == "length"],
        progress=False,
    )
    rows = []
    for method, quantity, level, reference in cells:
        if quantity == "length":
            found = study.length(level).loc[method]
            figure = np.inf if found["infinite"] else found["length"]
            error = found["length_se"] * np.sqrt(1 + ours / theirs)
        else:
            table = (
                study.rejection_rate(1 - level)
                if quantity == "rejection_rate"
                else study.coverage(level)
            )
            figure = table.loc[method, quantity]
            pooled = np.clip(
                (figure * ours + reference * theirs) / (ours + theirs), 1 / ours, 1 - 1 / ours
            )
            error = np.sqrt(pooled * (1 - pooled) * (1 / ours + 1 / theirs))
        rows.append((method, quantity, level, figure, reference, (figure - reference) / error))
    table = pd.DataFrame(rows, columns=["method", "quantity", "level", "ours", "reference", "gap"])
    about = {"table": design["table"], "design": design["seed"], "n": str(design["n"])}
    return pd.DataFrame(about, table.index).join(table).assign(failure_rate=study.failures / ours)
