"""What one cell looks like: missing, a number in some spelling, or a date."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

Cell = str | float

_MISSING = {"", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "nan", "null", "none", "nd", "#nv"}
_NOT_AVAILABLE = ("#n/a", "#n/d", "#н/д")  # a terminal adds a reason: "#N/A Invalid Security"
_MINUS = str.maketrans(dict.fromkeys("−–‒‐－", "-"))
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|CNY|INR|kr\.?|zł)"
)
_NUMBER = re.compile(
    rf"'?(?P<open>\()?\s?(?P<sign>[-+])?\s?{_CURRENCY}?\s?(?P<inner>[-+(])?\s?"
    r"(?P<digits>\d(?:[\d.,]|[\s'’](?=\d{3}))*|[.,]\d+)(?P<exponent>[eE][-+]?\d{1,3})?"
    rf"(?P<after>-)?\s?(?P<percent>%)?\s?{_CURRENCY}?(?P<close>\))?\s?(?P<outside>%)?"
)
_PLAIN = re.compile(r"-?\d+\.\d+")
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}\s'’]\d{{2,3}})*[{mark}\s'’]\d{{3}}")
    for mark in ".,"
}
_OTHER = {".": ",", ",": "."}
_LONGEST = 60

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>"
    r"\d{4}[-/.] ?\d\d?[-/.] ?\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d\d(?:\d\d)?"
    r"|\d{4}[-/m]\d\d?|\d\d?[-/]\d{4}"
    rf"|(?:\d{{1,4}}(?:st|nd|rd|th)?[-/. ]*)?{_MONTH}"
    rf"[-/,' ]*\d{{1,4}}(?:st|nd|rd|th)?(?:[-/, ]+\d{{2,4}})?"
    rf"|\d{{4}}[-/ ]{_MONTH}|\d{{4}}[- ]?q[1-4]|q[1-4][-/ ]?\d{{4}}"
    r")\.?(?:(?:,? |t)(?P<time>\d\d?:\d\d[\d:.]*) ?(?P<suffix>[ap]m|z|utc|[-+]\d\d:?\d\d)?)?"
)
_DATE_LIKE = re.compile(
    r"(?<!\d)(1[89]|2[015])\d\d(?!\d)|\d\D+\d\d?\D+\d|^\d{0,2}\W*[^\d\s]{3,}[-/.' ]+\d\d$"
)
DATE_NAME = re.compile(
    r"(trade|trading|asof|end|nav)?_?(dates?|datetime|timestamp|time|months?|year|quarter|week|day"
    r"|period)_?(end|ending|ended)?(\(.*\))?|yyyymm(dd)?|yearmonth|caldt|datum|fecha|data|mois"
    r"|monat|jahr|unnamed:0|#"
)
COMPACT_DATE = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])([0-3]\d)?")


class Number(NamedTuple):
    """A cell's value, and whether it carried a percent sign."""

    value: float
    percent: bool


def is_missing(cell: Cell) -> bool:
    """Whether the cell is empty or says that it has no value."""
    return isinstance(cell, str) and (
        cell.lower() in _MISSING or (cell[0] == "#" and cell.lower().startswith(_NOT_AVAILABLE))
    )


def _match(cell: str) -> re.Match[str] | None:
    found = _NUMBER.fullmatch(cell.translate(_MINUS)) if len(cell) <= _LONGEST else None
    if found is None:
        return None
    bracketed = bool(found["open"]) + (found["inner"] == "(")
    signs = [found[name] for name in ("open", "sign", "inner", "after") if found[name]]
    return found if bracketed == bool(found["close"]) and len(signs) <= 1 else None


def to_number(cell: Cell, decimal: str) -> Number | None:
    """The number in a cell, given the decimal mark; ``None`` if it holds none."""
    if not isinstance(cell, str) or (decimal == "." and _PLAIN.fullmatch(cell)):
        return Number(float(cell), False)
    if (found := _match(cell)) is None:
        return None
    whole, _, fraction = found["digits"].partition(decimal)
    if (fraction and not fraction.isdecimal()) or (
        whole and not whole.isdecimal() and not _GROUPED[_OTHER[decimal]].fullmatch(whole)
    ):
        return None
    value = float(f"{re.sub(r'[^0-9]', '', whole) or 0}.{fraction or 0}{found['exponent'] or ''}")
    negative = any(found[name] in ("-", "(") for name in ("open", "sign", "inner", "after"))
    return Number(-value if negative else value, bool(found["percent"] or found["outside"]))


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def decimal_votes(cells: Iterable[Cell]) -> Counter[str]:
    """How many cells need each decimal mark; ``"?."`` and ``"?,"`` count those that suit both."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark in ".," if to_number(cell, mark) is not None]
            if marks:
                votes[marks[0] if len(marks) == 1 else "?" + ".,"["," in cell]] += 1
            if max(votes["."], votes[","]) >= 1000:
                break
    return votes


def _date_in(cell: Cell) -> re.Match[str] | None:
    is_short = isinstance(cell, str) and len(cell) <= _LONGEST
    return _DATE.fullmatch(text(cell).lower()) if is_short else None


def date_text(cell: Cell) -> str | None:
    """The date in a cell, without weekday or time, if it is spelt unlike any number."""
    return found["date"] if (found := _date_in(cell)) else None


def seconds_of_day(cell: Cell) -> float:
    """The time that follows a date, in UTC if it has an offset; NaN if there is no valid one."""
    if not (found := _date_in(cell)) or not re.fullmatch(
        r"\d+:\d\d(:\d\d(\.\d+)?)?", found["time"] or ""
    ):
        return float("nan")
    (hours, minutes, seconds, *_), suffix = (
        [*map(float, found["time"].split(":")), 0.0],
        found["suffix"] or "",
    )
    if hours > 24 or minutes >= 60 or seconds > 60:
        return float("nan")
    if suffix.endswith("m"):
        hours = hours % 12 + 12 * (suffix == "pm")
    elif suffix.startswith(("+", "-")):
        hours, minutes = hours - int(suffix[:3]), minutes - int(suffix[0] + suffix[-2:])
    return 3600 * hours + 60 * minutes + seconds


def looks_like_date(cell: Cell) -> bool:
    """Whether text has the digits of a date, in whatever language."""
    return (
        isinstance(cell, str)
        and len(cell) <= _LONGEST
        and bool(_DATE_LIKE.search(cell))
        and not is_number(cell)
    )


def key(name: Cell) -> str:
    """A column's name without regard to case or spacing."""
    return "".join(text(name).casefold().split())


def text(cell: Cell) -> str:
    """A cell as text; a spreadsheet's whole number has no decimals."""
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"
