"""Compare with results of the R packages hoa, likelihoodAsy, mev and metaLik.

    python -m benchmarks.peers FOLDER

FOLDER holds a JSON file for each case, like those in tests/reference/peers.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

import tangent as tg
import tangent_models as models

Case = dict[str, Any]


def _log_mean_ratio(theta: dict[str, Any]) -> Any:
    return jnp.log(models.lognormal.mean(theta["a"]) / models.lognormal.mean(theta["b"]))


def _lognormal_pair(d: Case) -> tg.Inference:
    both = tg.independent(a=models.lognormal.model, b=models.lognormal.model)
    return tg.infer(both, (d["y1"], d["y2"]), _log_mean_ratio)


def _assay(d: Case, interest: str) -> tg.Inference:
    return tg.infer(
        models.nonlinear.dose_response, d["count"], interest, covariates=np.array(d["conc"], float)
    )


def _babies(d: Case, **options: Any) -> tg.Inference:
    trials = np.add(d["r1"], d["r2"])
    return models.glm.logistic("r1 ~ 0 + C(day) + x", d, "x", trials=trials, **options)


_PARETO = models.generalized_pareto
_NUCLEAR = "log(cost) ~ log(N) + date + log(cap) + NE + CT + PT"
_URINE = "r ~ urea + gravity + ph + osmo + conduct + calc"

# Each case is one call of the library, with nothing derived by hand.
ANALYSES: dict[str, Callable[..., tg.Inference]] = {
    "ar1": lambda d: tg.infer(models.ar1.model, d["y"], "rho"),
    "babies_stratified_logistic": _babies,
    "censored_weibull": lambda d: models.weibull.censored(
        "t ~ x", d, "x", event="event", limits=d["censor_time"]
    ),
    "darwin_student3": lambda d: tg.infer(models.student_t.with_df(3), d["y"], "mu"),
    "gamma_mean": lambda d: tg.infer(models.gamma.model, d["y"], "mean"),
    "gpd_quantile": lambda d: tg.infer(_PARETO.model, d["y"], _PARETO.return_level(50)),
    "gpd_shape": lambda d: tg.infer(_PARETO.model, d["y"], "xi"),
    "lognormal_mean_ratio": _lognormal_pair,
    "meta_analysis": lambda d: models.meta_analysis.pool(d["y"], d["s2"]),
    "normal_sharpe": lambda d: tg.infer(
        models.normal.model, d["y"], lambda t: t["mu"] / t["sigma"]
    ),
    "nuclear_student4": lambda d: models.regression.linear(
        _NUCLEAR, d, "log(N)", errors="student", df=4
    ),
    "ria_nonlinear_b4": lambda d: _assay(d, "midpoint"),
    "ria_nonlinear_g": lambda d: _assay(d, "exponent"),
    "two_by_two": lambda d, **options: models.glm.logistic("y ~ x", d, "x", trials="m", **options),
    "urine_logistic": lambda d, **options: models.glm.logistic(
        _URINE, pd.DataFrame(d).astype(float), "urea", **options
    ),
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
    parser.add_argument("folder", type=Path)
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
