"""Analysing the questions in batches, into one record each."""

import argparse
import math
from typing import Any

import tangent as tg

from .._analysis import Analysis
from .._cautions import review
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


def _record(question: Question, analysis: Analysis, rows: dict[str, Record], model: str) -> Record:
    (_, first), *others = question.series.items()
    tested = {
        f"The returns of {name}": series.to_numpy() for name, series in question.series.items()
    }
    robust, cautions = review(tested, model, analysis.robust)
    record: Record = {
        "n": len(first),
        "start": label(first.index[0]),
        "end": label(first.index[-1]),
    }
    for name, other in others:
        record |= {"versus": name, "versus_n": len(other)}
        record |= {"versus_start": label(other.index[0]), "versus_end": label(other.index[-1])}
    missing = [
        f"The {method} interval is missing: {row['status']}."
        for method, row in rows.items()
        if row["status"] != "ok"
    ]
    return record | {
        "estimate": rows["rstar"]["estimate"],
        "standard_error": rows["rstar"]["standard_error"],
        "intervals": {
            method: [_finite(row["low"]), _finite(row["high"])] for method, row in rows.items()
        },
        "pvalue": rows["rstar"]["pvalue"],
        "robust_method": robust,
        "robust_pvalue": _finite(rows[robust]["pvalue"]),
        "cautions": [*filter(None, [rows["rstar"]["caution"]]), *cautions, *missing],
    }


def answer(
    questions: list[Question], analysis: Analysis, options: argparse.Namespace, source: str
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
    tables = {
        method: batch.summary(
            options.confidence_level, method, value=options.value, alternative=options.alternative
        ).to_dict("records")
        for method in dict.fromkeys(["rstar", "r", "wald", analysis.robust, "hac"])
    }
    diagnose = sum(row["status"] != "ok" for row in tables["rstar"]) <= _MOST_DIAGNOSED
    for position, i in enumerate(valid):
        rows = {method: table[position] for method, table in tables.items()}
        if (status := rows["rstar"]["status"]) == "ok":
            records[i] |= _record(questions[i], analysis, rows, options.model)
        else:
            cause = _failure(batch, position, status, diagnose, options.confidence_level)
            advice = _SIMPLER.get(options.model, "") if options.df is None else ""
            records[i]["error"] = f"{source}, series {questions[i].name!r}: {cause}{advice}"
    return records
