"""One run of the command."""

import argparse
import sys
import warnings

import pandas as pd

import tangent as tg

from .._analysis import analysis
from . import formats
from .answers import Record, answer
from .questions import Input, questions, read
from .several import add_joint_results


def _periods(options: argparse.Namespace, given: Input) -> float | None:
    if options.periods_per_year is not None or not options.annualise:
        return options.periods_per_year
    if given.returns.periods_per_year is None:
        raise tg.DataError(f"{given.source}: the dates show no frequency; give --periods-per-year.")
    return given.returns.periods_per_year


def _plot(records: list[Record], name: str, options: argparse.Namespace) -> None:
    good = [record for record in records if "error" not in record]
    rows = [[record["estimate"], *record["intervals"][record["method"]]] for record in good]
    table = pd.DataFrame(
        rows, [record["series"] for record in good], ["estimate", "low", "high"], float
    )
    try:
        from matplotlib.figure import Figure

        from tangent import plots

        figure = Figure(figsize=(6.5, min(1.4 + 0.28 * len(good), 9)), layout="constrained")
        axes = plots.forest(table, reference=options.value, ax=figure.subplots())
        axes.set_xlabel(f"{name}, with {100 * options.confidence_level:g}% r* interval")
        figure.savefig(options.plot, dpi=200)
    except ImportError:
        raise tg.ArgumentError("--plot needs matplotlib: pip install matplotlib") from None
    except (OSError, ValueError) as error:
        raise tg.ArgumentError(f"The plot cannot be written to {options.plot}: {error}") from None


def _report(options: argparse.Namespace) -> int:
    given = read(options)
    paired = None if options.versus is None else not options.independent
    periods = _periods(options, given)
    kind = {None: "ratio", True: "paired", False: "difference"}[paired]
    chosen = analysis(
        kind, options.model, periods_per_year=periods, df=options.df, order=options.order
    )
    records = answer(list(questions(given, options)), chosen, options, given.source, periods or 1)
    rate = given.risk_free
    shared = {
        "model": options.model,
        "df": options.df,
        "order": options.order and ",".join(map(str, options.order)),
        "confidence_level": options.confidence_level,
        "tested_value": options.value,
        "alternative": options.alternative,
        "paired": paired,
        "annualised": periods is not None,
        "periods_per_year": periods,
        "risk_free": f"column {rate.name}"
        if isinstance(rate, pd.Series)
        else f"{rate:.10g} per period",
        "source": given.source,
        "read_as": given.returns.description,
        "notes": given.notes,
        "annual_risk_free": options.annual_risk_free,
        "predicted_periods": options.predict,
        **add_joint_results(records, given, options),
    }
    errors = [record["error"] for record in records if "error" in record]
    if len(errors) < len(records):
        write = {None: formats.as_text, "json": formats.as_json, "csv": formats.as_csv}[
            options.format
        ]
        print(write(records, shared), end="", flush=True)
    for error in errors:
        _complain(error)
    if len(errors) == len(records):
        return 2
    if options.plot:
        _plot(records, chosen.name, options)
    return int(bool(errors))


def _complain(message: object) -> None:
    print(f"tangent-sharpe: {formats.printable(str(message))}", file=sys.stderr)


def run(options: argparse.Namespace) -> int:
    """Print the results, and any errors as one line each."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tg.TangentWarning)  # the records carry these as cautions
        try:
            return _report(options)
        except tg.TangentError as error:
            _complain(error)
            return 2
