"""What is said of several series together."""

import argparse

import numpy as np

import tangent as tg

from ..._holm import holm
from .._equality import fewest_periods
from .._several import equality_test
from .answers import Record
from .questions import Input, together

_MOST_FOR_LIKELIHOOD = 5  # the covariance's parameters make larger tests slow to compile
_MOST_COMPARED = 100


def equality(given: Input, names: list[str], options: argparse.Namespace) -> Record:
    """The test that all the ratios are equal, on the common dates, or why there is none."""
    if len(names) > _MOST_COMPARED:
        return {"error": f"There are more than {_MOST_COMPARED} series."}
    table = together(given, names, options)
    if len(table) < len(names) + 3:
        return {"error": f"The series have only {len(table)} dates in common."}
    is_long = len(table) >= fewest_periods(len(names), paired=True)
    method = "wstar" if is_long and len(names) <= _MOST_FOR_LIKELIHOOD else "wright"
    try:
        test = equality_test(table, method=method, check_input=False)  # the reader has checked
    except tg.TangentError as error:
        return {"error": str(error)}
    return {"method": method, "n": len(table), **test._asdict()}


def add_joint_results(records: list[Record], given: Input, options: argparse.Namespace) -> Record:
    """Put adjusted p-values in the records, and return the fields that they share."""
    good = [record for record in records if "error" not in record]
    if len(good) < 2:
        return {}
    for record, adjusted in zip(good, holm(np.array([r["pvalue"] for r in good])), strict=True):
        record["holm_pvalue"] = float(adjusted)
    if options.versus is not None:
        return {}
    return {"equality_test": equality(given, [record["series"] for record in good], options)}
