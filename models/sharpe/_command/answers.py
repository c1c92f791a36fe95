"""Analysing the questions in batches, into one record each."""

import argparse
import math
from typing import Any

import pandas as pd

import tangent as tg

from .._analysis import Analysis
from .._cautions import review
from .._prediction import future_ratio
from .questions import Question, label

Record = dict[str, Any]

_MOST_DIAGNOSED = 3  # a precise message costs a compilation
_SIMPLER = {
    "student": " Try a fixed --df, or --model normal.",
    "arma": " Try a lower --order, or --model ar1.",
    "garch": " GARCH needs some hundreds of returns; try --model normal.",
}


def _failure(
    batch: tg.InferenceBatch, position: int, status: str, diagnose: bool, level: float
) -> str:
    if diagnose:
        try:
            batch[position].confidence_interval(level)
        except tg.TangentError as error:
            return str(error)
    return next(f"{known.explanation}." for known in tg.Status if known.label == status)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _moments(series: pd.Series, periods: float, prefix: str = "") -> Record:
    """Annual figures are those of a sum of independent returns."""
    mean, volatility = periods * series.mean(), periods**0.5 * series.std(ddof=0)
    return {f"{prefix}mean": float(mean), f"{prefix}volatility": float(volatility)}


def _record(
    question: Question,
    rows: dict[str, Record],
    of_the_fit: tuple[tg.Caution, ...],
    options: argparse.Namespace,
    periods: float,
) -> Record:
    (_, first), *others = question.series.items()
    tested = {
        f"The returns of {name}": series.to_numpy() for name, series in question.series.items()
    }
    record: Record = {
        "n": len(first),
        "start": label(first.index[0]),
        "end": label(first.index[-1]),
    }
    later = _moments(first, periods)
    for name, other in others:
        record |= {"versus": name, "versus_n": len(other)}
        record |= {"versus_start": label(other.index[0]), "versus_end": label(other.index[-1])}
        later |= _moments(other, periods, "versus_")
    if options.predict:
        ratio = first.mean() / first.std()
        limits = future_ratio(ratio, len(first), options.predict, options.confidence_level)
        later["prediction"] = {"low": periods**0.5 * limits[0], "high": periods**0.5 * limits[1]}
    default = rows.pop("auto")
    used = default.get("method", "rstar")
    missing = [
        tg.Caution(f"The {method} interval is missing: {row['status']}.", "interval missing")
        for method, row in rows.items()
        if row["status"] != "ok"
    ]
    # The summary's text is the fit's own cautions, and then any about its limits.
    rest = default["caution"].removeprefix(" ".join(of_the_fit)).strip()
    own = [
        *of_the_fit,
        *[tg.Caution(rest, "fallback" if "profile r" in rest else "pieces")] * bool(rest),
    ]
    return record | {
        "estimate": default["estimate"],
        "standard_error": _finite(default["standard_error"]),
        "intervals": {
            method: [_finite(row["low"]), _finite(row["high"])]
            for method, row in (rows | {used: default}).items()
        },
        "pvalue": default["pvalue"],
        "robust_method": "cosine",
        "robust_pvalue": _finite(rows["cosine"]["pvalue"]),
        "cautions": [*own, *review(tested, options.model), *missing],
        "method": used,
        **later,
    }


def answer(
    questions: list[Question],
    analysis: Analysis,
    options: argparse.Namespace,
    source: str,
    periods: float,
) -> list[Record]:
    """A record for each question, in order; one that failed has only an ``error``."""
    records: list[Record] = [
        {"series": q.name} | ({"error": q.error} if q.error else {}) for q in questions
    ]
    valid = [i for i, question in enumerate(questions) if not question.error]
    if not valid:
        return records
    samples = [tuple(series.to_numpy() for series in questions[i].series.values()) for i in valid]
    datasets = [sample if len(sample) > 1 else sample[0] for sample in samples]
    batch = tg.infer_many(
        analysis.model, datasets, analysis.interest, methods=list(analysis.methods.values())
    )

    def summary(method: str | None) -> list[Record]:
        test = {"value": options.value, "alternative": options.alternative}
        return list(batch.summary(options.confidence_level, method, **test).to_dict("records"))

    tables = {"auto": summary(None)}
    used = {row.get("method", "rstar") for row in tables["auto"]}
    methods = ["rstar", "r", "wald", analysis._delta_method, "hac", "cosine"]
    for method in dict.fromkeys(methods):
        tables[method] = tables["auto"] if used == {method} else summary(method)
    diagnose = sum(row["status"] != "ok" for row in tables["auto"]) <= _MOST_DIAGNOSED
    for position, i in enumerate(valid):
        rows = {method: table[position] for method, table in tables.items()}
        if (status := rows["auto"]["status"]) == "ok":
            records[i] |= _record(questions[i], rows, batch.cautions[position], options, periods)
        else:
            cause = _failure(batch, position, status, diagnose, options.confidence_level)
            advice = _SIMPLER.get(options.model, "") if options.df is None else ""
            records[i]["error"] = f"{source}, series {questions[i].name!r}: {cause}{advice}"
    return records
