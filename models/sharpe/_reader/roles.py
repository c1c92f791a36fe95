"""Which columns are series to analyse, and under which names."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .cells import Cell, is_missing, is_number, key, text
from .dates import month_column
from .layout import Table
from .rows import Row

_QUOTE_FIELDS = ("open", "high", "low", "close")
_VOLUME = re.compile(
    r"(^|[\W_])(volumes?|volumen|turnover|umsatz|объ[её]м|出来高|成交量|거래량|open.?interest"
    r"|market.?cap|aum)(\W*\(.*\)|[\W_]+(usd|btc|eur|traded|24h))?$|^vol\.?$|^shares"
)
_CUMULATIVE = re.compile(r"[ck]umul|\bcum(\b|_|ret)|since|\bitd\b|накопл|累[计計積]")
_YEAR_TO_DATE = re.compile(r"\bytd\b|year.to.date")
_IDENTIFIER = re.compile(r"(.*_)?(id|code|permno|gvkey|ticker|symbol|fundid|fundno)")
NAMES_LISTED = 50


class Roles(NamedTuple):
    """A table's columns of values, those analysed by default, and the reasons."""

    places: list[int]
    default: list[int]
    is_quotes: bool
    notes: list[str]


def names_a_total(name: str) -> bool:
    """Whether a heading is one of a running total."""
    return bool(_CUMULATIVE.search(name.lower()) or _YEAR_TO_DATE.search(name.lower()))


def _quote_columns(table: Table) -> list[int]:
    """In a download of quotes such as Yahoo Finance's, the closing prices, adjusted if possible."""
    keys = [key(name).rstrip("*") for name in table.names]
    if not all(any(name.endswith(field) for name in keys) for field in _QUOTE_FIELDS):
        return []
    closes = [j for j, name in enumerate(keys) if name.endswith("close")]
    return [j for j in closes if "adj" in keys[j]] or closes


def _is_label(table: Table, place: int) -> bool:
    """Whether a column is empty or all text, such as a ticker."""
    return not any(
        is_number(row.cell(place)) for row in table.rows if not is_missing(row.cell(place))
    )


def _is_volume(table: Table, place: int) -> bool:
    """By its name, or as large whole numbers that jump about as no price does."""
    if _VOLUME.search(table.names[place].lower()):
        return True
    cells = [text(row.cell(place)) for row in table.rows[:30] if not is_missing(row.cell(place))]
    whole = r"[1-9]\d{3,}|[1-9]\d{0,2}([, .]\d{3}){2,}|[1-9]\d{0,2}[, ]\d{3}"
    if len(cells) < 8 or not all(re.fullmatch(whole, cell) for cell in cells):
        return False
    logs = np.log([float(re.sub(r"\D", "", cell)) for cell in cells])
    steps = np.abs(np.diff(logs))
    return bool(np.median(steps) > 0.1 and np.mean(steps**2) > np.var(logs))


def roles(table: Table, kind: str | None) -> Roles:
    """Text, volumes and running totals are analysed only if they are asked for, or are all."""
    dates = (table.date, month_column(table))
    places = [j for j in range(len(table.names)) if j not in dates]
    closes = _quote_columns(table)
    chosen = closes or places
    notes = ["The file holds market quotes; by default only closing prices are analysed."]
    notes *= bool(closes)

    def leave_out(unwanted: list[int], what: str) -> None:
        nonlocal chosen
        dropped = set(unwanted)
        chosen = [j for j in chosen if j not in dropped]
        if names := [
            table.names[j] for j in unwanted if not re.match(r"column \d", table.names[j])
        ]:
            notes.append(f"{what} were left out: {', '.join(names[:NAMES_LISTED])}.")

    leave_out([j for j in chosen if _is_label(table, j)], "Columns with no numbers")
    leave_out([j for j in chosen if _is_volume(table, j)], "Volumes")
    totals = [j for j in chosen if names_a_total(table.names[j])]
    if 0 < len(totals) < len(chosen) and kind != "prices":
        if kind == "cumulative":
            running = [j for j in totals if _CUMULATIVE.search(table.names[j].lower())]
            leave_out([j for j in chosen if running and j not in running], "Other columns")
        else:
            leave_out(totals, "Cumulative columns")
    return Roles(places, chosen, bool(closes), notes)


def _series_column(table: Table) -> int | None:
    """In the long format, the column that tells apart the rows of one date."""
    if table.date is None:
        return None
    month = month_column(table)
    times = [(row.cell(table.date), month is not None and row.cell(month)) for row in table.rows]
    has_repeats, best = len(set(times)) < len(times), None
    for j, name in enumerate(table.names):
        is_identifier = bool(_IDENTIFIER.fullmatch(key(name)))
        if j in (table.date, month) or not (has_repeats or is_identifier):
            continue
        if is_identifier or _is_label(table, j):
            labels = [row.cell(j) for row in table.rows]
            if "" not in labels and 1 < len(set(labels)) <= len(labels) / 3:
                apart = len(set(zip(times, labels, strict=True)))
                best = max(best or (0, 0), (apart, -j))
    return -best[1] if best and best[0] >= 0.9 * len(times) and has_repeats else None


def by_series(table: Table, kind: str | None, rate: str | None) -> list[tuple[Table, Roles]]:
    """The table, or in the long format, one for each series. All keep the rate's own name."""
    found = roles(table, kind)
    if (label := _series_column(table)) is None:
        return [(table, found)]
    groups: dict[Cell, list[Row]] = defaultdict(list)
    for row in table.rows:
        groups[key(row.cell(label))].append(row)
    shared = {j for j in found.places if rate is not None and key(table.names[j]) == key(rate)}
    values = [j for j in found.default if j != label and j not in shared]
    note = f"The file is in the long format: column {table.names[label]!r} names the series."
    notes = [note, *(text for text in found.notes if "no numbers" not in text)]
    found = Roles([j for j in found.places if j != label], values, found.is_quotes, notes)

    def name(series: str, j: int) -> str:
        if j in shared or j not in found.places:
            return table.names[j]
        return series if values == [j] else f"{series} {table.names[j]}"

    return [
        (
            table._replace(
                names=[name(text(rows[0].cell(label)), j) for j in range(len(table.names))],
                rows=rows,
            ),
            found,
        )
        for rows in groups.values()
    ]
