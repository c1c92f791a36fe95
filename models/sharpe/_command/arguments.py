"""The command's flags."""

import argparse
import math
from collections.abc import Sequence
from typing import Any


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


_finite.__name__ = "number"  # argparse shows this in its messages


def _level(text: str) -> float:
    try:
        level = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        level = math.nan
    if not 0 < level < 1:
        raise argparse.ArgumentTypeError(f"write a level like 0.95 or 95%, not {text}")
    return level


def _choice(group: Any, flag: str, name: str, value: Any, description: str) -> None:
    group.add_argument(flag, dest=name, action="store_const", const=value, help=description)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tangent-sharpe",
        description="Is this fund's Sharpe ratio above zero, and is it better than that one's?",
        epilog="Exit status: 0 if all went well, 1 if some series failed, 2 if none was analysed.",
        allow_abbrev=False,
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="a CSV, TSV or xlsx file of up to 200 MB; - for standard input",
    )
    source.add_argument("--example", action="store_true", help="use a bundled fund and its market")

    add = parser.add_argument_group("the question").add_argument
    add(
        "--column",
        action="append",
        metavar="NAME",
        help="a series to report; may be repeated (default: all)",
    )
    add("--versus", metavar="NAME", help="compare each series with this one, on their common dates")
    add(
        "--independent",
        action="store_true",
        help="with --versus: treat the series as unrelated samples",
    )
    add("--risk-free", metavar="RATE|COLUMN", help="per period: 0.003, 0.3%%, or a column's name")
    add("--annual-risk-free", metavar="RATE|COLUMN", help="per year: 0.04, 4%%, or a column's name")
    add(
        "--from", dest="start", metavar="DATE", help="the first return: 2020-03-31, 2020-03 or 2020"
    )
    add("--to", dest="end", metavar="DATE", help="the last return")
    add("--predict", type=int, metavar="M", help="an interval for the ratio of the next M returns")
    add(
        "--model",
        default="normal",
        choices=["normal", "ar1", "student", "arma", "garch"],
        help="of the returns (default: normal)",
    )
    add("--df", type=_finite, help="for student: fixed degrees of freedom (default: estimated)")
    add("--order", type=int, nargs=2, metavar=("P", "Q"), help="for arma (default: 1 1)")
    add("--confidence-level", type=_level, default=0.95, metavar="LEVEL", help="default: 0.95")
    add("--value", type=_finite, default=0.0, help="the ratio or difference to test (default: 0)")
    add(
        "--alternative",
        default="two-sided",
        choices=["two-sided", "greater", "less"],
        help="of the test (default: two-sided)",
    )
    add(
        "--annualise",
        "--annualize",
        action="store_true",
        help="give annual figures, using the dates' frequency",
    )
    add(
        "--periods-per-year",
        type=_finite,
        metavar="N",
        help="give annual figures, with N periods in a year",
    )

    reading = parser.add_argument_group("reading the file")
    kind, order = reading.add_mutually_exclusive_group(), reading.add_mutually_exclusive_group()
    _choice(kind, "--prices", "kind", "prices", "the numbers are prices")
    _choice(kind, "--gross", "kind", "gross", "they are gross returns: 1.01 is a gain of 1%%")
    _choice(kind, "--cumulative", "kind", "cumulative", "they are returns compounded to date")
    _choice(kind, "--returns", "kind", "returns", "they are returns, however large they look")
    _choice(order, "--day-first", "day_first", True, "01/02/2024 is the 1st of February")
    _choice(order, "--month-first", "day_first", False, "01/02/2024 is January the 2nd")
    rows = reading.add_mutually_exclusive_group()
    _choice(rows, "--oldest-first", "newest_first", False, "with no dates: time runs down the file")
    _choice(rows, "--newest-first", "newest_first", True, "with no dates: time runs up the file")
    add = reading.add_argument
    add("--percent", action="store_true", help="returns are in percent: 1.2 is 1.2%%")
    add("--date-column", metavar="NAME", help="the column of dates")
    add("--trust-risk-free", action="store_true", help="the rate is right, however high it looks")
    add("--allow-gaps", action="store_true", help="leave out missing periods inside a series")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add(
        "--delimiter",
        type=lambda text: "\t" if text in ("tab", r"\t") else text,
        help="between columns; tab for a tab",
    )
    add("--encoding", help="of a text file, such as cp1250")
    add("--sheet", metavar="NAME", help="of a workbook (default: the first with series)")

    output = parser.add_argument_group("output")
    form = output.add_mutually_exclusive_group()
    _choice(form, "--json", "format", "json", "print JSON, at full precision")
    _choice(form, "--csv", "format", "csv", "print CSV, at full precision")
    output.add_argument(
        "--plot", metavar="FILE", help="draw the intervals to a PNG, PDF or SVG file"
    )
    return parser


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """The options, or an exit with a usage message."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.independent and options.versus is None:
        parser.error("--independent goes with --versus")
    if options.versus is not None and not options.independent and options.model != "normal":
        parser.error("a paired comparison has only --model normal; add --independent for another")
    if options.risk_free is not None and options.annual_risk_free is not None:
        parser.error("give --risk-free or --annual-risk-free, not both")
    if options.predict is not None and options.predict < 2:
        parser.error("--predict takes at least 2 periods")
    if options.predict is not None and (options.versus is not None or options.model != "normal"):
        parser.error("--predict is for single series under --model normal")
    return options
