"""What one cell looks like: missing, a number in some spelling, or a date."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

Cell = str | float

_MISSING = {"", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "nan", "null", "none", "nd", "#nv"}
_NO_VALUE = ("#n/a", "#n/d", "#н/д")  # a terminal adds a reason: "#N/A Invalid Security"
_MINUS = str.maketrans(dict.fromkeys("−–‒‐－", "-"))
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|CNY|INR|kr\.?|zł)"
)
_NUMBER = re.compile(
    rf"'?(?P<open>\()?\s?(?P<sign>[-+])?\s?{_CURRENCY}?\s?(?P<inner>[-+(])?\s?"
    r"(?P<digits>\d(?:[\d.,]|[\s'’](?=\d{3}))*|[.,]\d+)(?P<exponent>[eE][-+]?\d{1,3})?"
    rf"(?P<after>-)?\s?(?P<percent>%)?\s?{_CURRENCY}?(?P<close>\))?\s?(?P<outside>%)?"
)
_SIGNS = {"": 1, "+": 1, "-": -1, "()": -1}
_PLAIN = re.compile(r"-?\d+\.\d+")
_GROUPED = {
    decimal: re.compile(rf"\d*|[1-9]\d{{0,2}}(?:[{mark}\s'’]\d{{2,3}})*[{mark}\s'’]\d{{3}}")
    for decimal, mark in (".,", ",.")
}
_LONGEST = 60

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>"
    r"\d{4}[-/.] ?\d\d?[-/.] ?\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d\d(?:\d\d)?"
    r"|\d{4}[-/m]\d\d?|\d\d?[-/]\d{4}"
    rf"|(?:\d{{1,4}}(?:st|nd|rd|th)?[-/. ]*)?{_MONTH}"
    rf"[-/,' ]*\d{{1,4}}(?:st|nd|rd|th)?(?:[-/, ]+\d{{2,4}})?"
    rf"|\d{{4}}[-/ ]{_MONTH}|\d{{4}}[- ]?q[1-4]|q[1-4][-/ ]?\d{{4}}"
    r")\.?(?:(?:,? |t)(?P<time>\d\d?:\d\d[\d:.]* ?(?:[ap]m|z|utc|[-+]\d\d:?\d\d)?))?"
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
    return isinstance(cell, str) and (cell.lower() in _MISSING or cell[:4].lower() in _NO_VALUE)


def to_number(cell: Cell, decimal: str) -> Number | None:
    """The number in a cell, given the decimal mark; ``None`` if it holds none."""
    if not isinstance(cell, str) or (decimal == "." and _PLAIN.fullmatch(cell)):
        return Number(float(cell), False)
    if len(cell) > _LONGEST or not (found := _NUMBER.fullmatch(cell.translate(_MINUS))):
        return None
    sign = "".join(filter(None, found.group("open", "sign", "inner", "after", "close")))
    whole, _, fraction = found["digits"].partition(decimal)
    if sign not in _SIGNS or not _GROUPED[decimal].fullmatch(whole) or re.search(r"\D", fraction):
        return None
    value = float(f"{re.sub(r'[^0-9]', '', whole) or 0}.{fraction or 0}{found['exponent'] or ''}")
    return Number(_SIGNS[sign] * value, bool(found["percent"] or found["outside"]))


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def decimal_mark(cells: Iterable[Cell]) -> str | None:
    """The mark that most of the cells need, if any need one."""
    marked = (cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))
    suited = ([mark for mark in ".," if to_number(cell, mark)] for cell in marked)
    votes = Counter(islice((marks[0] for marks in suited if len(marks) == 1), 2000))
    return max(".,", key=lambda mark: votes[mark]) if votes else None


def _is_short_text(cell: Cell) -> bool:
    return isinstance(cell, str) and len(cell) <= _LONGEST


def date_text(cell: Cell, part: str = "date") -> str | None:
    """The date in a cell, without its weekday, if it is spelt unlike any number; or its time."""
    found = _is_short_text(cell) and _DATE.fullmatch(text(cell).lower())
    return found[part] if found else None


def looks_like_date(cell: Cell) -> bool:
    """Whether text has the digits of a date, in whatever language."""
    return _is_short_text(cell) and bool(_DATE_LIKE.search(str(cell))) and not is_number(cell)


def key(name: Cell) -> str:
    """A column's name without regard to case or spacing."""
    return "".join(text(name).casefold().split())


def text(cell: Cell) -> str:
    """A cell as text; a spreadsheet's whole number has no decimals."""
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"
