"""Compare with stored results of R packages: ``python -m benchmarks.peers [FOLDER]``."""

import argparse
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tangent as tg
import tangent_models as models

Case = dict[str, Any]

_STORED = Path(__file__).parents[1] / "tests/reference/peers"

# Each case is one call of the library, with nothing derived by hand.
ANALYSES: dict[str, Callable[..., tg.Inference]] = {
    "ar1": lambda d: tg.infer(models.ar1.model, d["y"], "rho"),
    "censored_weibull": lambda d: models.weibull.censored(
        "t ~ x", d, "x", event="event", limits=d["censor_time"]
    ),
    "gamma_mean": lambda d: tg.infer(models.gamma.model, d["y"], "mean"),
    "normal_sharpe": lambda d: tg.infer(
        models.normal.model, d["y"], lambda t: t["mu"] / t["sigma"]
    ),
    "two_by_two": lambda d, **options: models.glm.logistic("y ~ x", d, "x", trials="m", **options),
}


class Gap(NamedTuple):
    """The largest difference from one peer in one quantity."""

    case: str
    peer: str
    quantity: str
    gap: float
    tolerance: float


def _quietly(case: Case, **options: Any) -> tg.Inference:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The counts are too sparse")
        return ANALYSES[case["id"]](case["data"], **options)


def gaps(case: Case) -> Iterator[Gap]:
    """Every figure of a case for which a tolerance is stated."""
    fit = _quietly(case)
    for peer in case["references"]:
        points, intervals = pd.DataFrame(peer["points"]), peer["ci95"]
        found = fit.statistics(points["psi"])
        pairs = {
            "psi_hat": (fit.estimate, peer["psi_hat"]),
            "r": (found.r, points["r"]),
            "rstar": (found.rstar, points["rstar"]),
        }
        for method in {"r", "rstar"} & intervals.keys():
            pairs[f"ci_{method}"] = (fit.confidence_interval(0.95, method), intervals[method])
        if "rstar_continuity_corrected" in points:
            corrected = _quietly(case, continuity_correction=True)
            wanted = points["rstar_continuity_corrected"]
            pairs["rstar corrected"] = (corrected.statistics(points["psi"]).rstar, wanted)
            pairs["ci_rstar corrected"] = (
                corrected.confidence_interval(),
                intervals["rstar_continuity_corrected"],
            )
        for quantity, (ours, theirs) in sorted(pairs.items()):
            tolerance = peer["tolerance"].get(f"{quantity.split()[0]}_abs")
            if tolerance is not None:
                gap = np.abs(np.asarray(ours) - np.asarray(theirs, float)).max()
                yield Gap(
                    case["id"],
                    f"{peer['peer']} {peer['function'].split()[0]}",
                    quantity,
                    gap,
                    tolerance,
                )


def main() -> int:
    """Print every comparison; the exit status is 1 if any is outside its tolerance."""
    parser = argparse.ArgumentParser(description="Compare with the R packages' results.")
    parser.add_argument("folder", type=Path, nargs="?", default=_STORED)
    paths = sorted(parser.parse_args().folder.glob("*.json"))
    if not paths:
        parser.error("the folder holds no JSON files")
    table = pd.DataFrame([gap for path in paths for gap in gaps(json.loads(path.read_text()))])
    table["agrees"] = table["gap"] <= table["tolerance"]
    print(table.to_string(index=False, float_format="{:.1e}".format))
    print(f"{table['agrees'].sum()} of {len(table)} comparisons agree, in {len(paths)} cases.")
    return int(not table["agrees"].all())


if __name__ == "__main__":
    sys.exit(main())
