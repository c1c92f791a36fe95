"""Records as text, JSON and CSV."""

import json
import textwrap
from typing import Any

import pandas as pd

from .answers import Record

_WIDTH = 96
_MOST_IN_DETAIL = 10
_METHODS = {
    "rstar": "r*",
    "integrated": "integrated r*",
    "r": "r",
    "bootstrap": "bootstrap",
    "wstar": "w*, for normal returns",
    "wright": "Wright's test",
}
_DIVISOR = (
    "Volatility divides by n, so a spreadsheet's ratio, which divides by n - 1, is a little "
    "smaller in size."
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def printable(text: str) -> str:
    """Without the control characters by which a file could drive a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), _WIDTH, initial_indent=indent, subsequent_indent=indent)


def _interval(limits: list[float | None]) -> str:
    return " to ".join("none" if limit is None else f"{limit:.4f}" for limit in limits)


def _pvalue(pvalue: float | None) -> str:
    return "none" if pvalue is None else "< 0.0001" if pvalue < 1e-4 else f"{pvalue:.4f}"


def _verdict(record: Record, shared: Record) -> str:
    value, pvalue = shared["tested_value"], record["pvalue"]
    subject = "the difference" if "versus" in record else "the ratio"
    side = {"greater": "is above", "less": "is below"}.get(shared["alternative"])
    if pvalue >= 1 - shared["confidence_level"]:
        return (
            f"At this level the data do not show that {subject} {side or 'differs from'} {value:g}."
        )
    side = side or ("is above" if record["estimate"] > value else "is below")
    doubt = (record["robust_pvalue"] or 0) >= 1 - shared["confidence_level"]
    return f"By {_METHODS[record['method']]}, {subject} {side} {value:g}" + (
        "; the robust method does not confirm it." if doubt else "."
    )


def _in_detail(record: Record, shared: Record) -> list[str]:
    period = f"{record['start']} to {record['end']}, n = {record['n']}"
    if shared["paired"] is False:
        period += (
            f"; against {record['versus_start']} to {record['versus_end']}, n = "
            f"{record['versus_n']}"
        )
    robust = record["robust_method"]
    own = record["method"]
    rows = ((_METHODS[own], own, "pvalue"), (f"robust ({robust})", robust, "robust_pvalue"))
    holm = (
        {"pvalue": f" (Holm {_pvalue(record['holm_pvalue'])})"} if "holm_pvalue" in record else {}
    )
    moments = [
        " against ".join(f"{record[k]:.3%}" for k in (name, f"versus_{name}") if k in record)
        for name in ("mean", "volatility")
    ]
    predicted = [
        f"  next {periods} periods".ljust(19) + f" {_interval([*record['prediction'].values()])}"
        for periods in filter(None, [shared["predicted_periods"]])
    ]
    return [
        "",
        printable(f"{record['series']}: {period}"),
        f"  {'difference' if 'versus' in record else 'Sharpe ratio':<18}{record['estimate']:.4f}",
        f"  {'mean excess':<18}{moments[0]}",
        f"  {'volatility':<18}{moments[1]}",
        *(
            f"  {title:<18}{_interval(record['intervals'][m]):<22}p-value {_pvalue(record[p])}"
            + holm.get(p, "")
            for title, m, p in rows
        ),
        *predicted,
        _wrapped(_verdict(record, shared), "  "),
        *(_wrapped(f"Caution: {caution}", "  ") for caution in record["cautions"]),
    ]


def _in_brief(records: list[Record]) -> list[str]:
    def row(record: Record) -> Record:
        kinds = dict.fromkeys(caution.kind for caution in record["cautions"])
        limits = [*record.get("prediction", {}).values()]
        return {
            "series": printable(record["series"]),
            **{name: record[name] for name in ("start", "end", "n")},
            **{name: f"{record[name]:.3%}" for name in ("mean", "volatility")},
            "estimate": f"{record['estimate']:.4f}",
            "r* interval": _interval(record["intervals"][record["method"]])
            + f" ({record['method']})" * (record["method"] != "rstar"),
            "p-value": _pvalue(record["pvalue"]),
            "Holm": _pvalue(record["holm_pvalue"]),
            "robust interval": _interval(record["intervals"][record["robust_method"]]),
            **({"prediction": _interval(limits)} if limits else {}),
            "caution": ", ".join(kinds),
        }

    legend = "r* relies on the model. To read a caution in full, choose that series with --column."
    return ["", pd.DataFrame(map(row, records)).to_string(index=False), "", legend]


def _equality(test: Record) -> str:
    if "error" in test:
        return f"There is no test that the ratios are equal. {test['error']}"
    return (
        f"Test that all the ratios are equal ({_METHODS[test['method']]}; {test['n']} common "
        f"periods, taken as independent): p-value {_pvalue(test['pvalue'])}."
    )


def as_text(records: list[Record], shared: Record) -> str:
    """For a person: how the file was read, then each series."""
    periods = shared["periods_per_year"]
    scale = (
        f"annualised, with {periods:g} periods a year" if periods else "per period, not annualised"
    )
    pairing = {
        True: " Series are paired on their common dates.",
        False: " Series are taken as independent.",
        None: "",
    }
    lines = [
        _wrapped(f"Read {shared['source']} as {shared['read_as']}."),
        *map(_wrapped, shared["notes"]),
        _wrapped(
            f"Figures are {scale}. Risk-free rate: {shared['risk_free']}. Model: {shared['model']}."
        ),
        _wrapped(
            f"Intervals are {100 * shared['confidence_level']:g}%; p-values test "
            f"{shared['tested_value']:g} ({shared['alternative']}).{pairing[shared['paired']]}"
        ),
        _wrapped(_DIVISOR),
    ]
    good = [record for record in records if "error" not in record]
    if len(good) > _MOST_IN_DETAIL:
        lines += _in_brief(good)
    else:
        lines += [line for record in good for line in _in_detail(record, shared)]
    if any("holm_pvalue" in record for record in good):
        lines += ["", f"Holm's p-values allow for testing {len(good)} series at once."]
    if "equality_test" in shared:
        lines.append(_wrapped(_equality(shared["equality_test"])))
    if shared["predicted_periods"]:
        lines += ["", "The prediction is of a spreadsheet's ratio, for independent normal returns."]
    if failed := [record["series"] for record in records if "error" in record]:
        lines += ["", _wrapped(f"Not analysed: {', '.join(failed)}.")]
    return "\n".join(lines) + "\n"


def as_json(records: list[Record], shared: Record) -> str:
    """A list with an object for each series. A limit that does not exist is null."""
    return json.dumps([record | shared for record in records], indent=2, allow_nan=False) + "\n"


def _inert(value: Any) -> Any:
    """Text that a spreadsheet will not run as a formula."""
    if isinstance(value, list):
        value = " ".join(value)
    if not isinstance(value, str):
        return value
    # A spreadsheet set to semicolons would start a new cell after one.
    for start in _FORMULA_STARTS:
        value = value.replace(f";{start}", f";'{start}")
    return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def as_csv(records: list[Record], shared: Record) -> str:
    """A row for each series."""
    rows: list[Record] = []
    for record in records:
        row: Record = {}
        for name, value in (record | {"error": record.get("error", "")} | shared).items():
            if name == "intervals":
                for method, (low, high) in value.items():
                    row |= {f"{method}_low": low, f"{method}_high": high}
            elif isinstance(value, dict):
                row |= {f"{name}_{part}": _inert(own) for part, own in value.items()}
            else:
                row[name] = _inert(value)
        rows.append(row)
    fullest = max(rows, key=len)
    table = pd.DataFrame(rows, columns=list(fullest), dtype=object)
    return str(table.to_csv(index=False, lineterminator="\n"))
