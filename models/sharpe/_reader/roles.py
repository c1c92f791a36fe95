"""Which columns are series to analyse, and under which names."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .cells import Cell, is_missing, is_number, key, text
from .errors import Refusal
from .table import Row, Table

_QUOTE_FIELDS = ("open", "high", "low", "close")
_VOLUME = re.compile(
    r"(^|[\W_])(volumes?|volumen|turnover|umsatz|объ[её]м|出来高|成交量|거래량|open.?interest"
    r"|market.?cap|aum)(\W*\(.*\)|[\W_]+(usd|btc|eur|traded|24h))?$|^vol\.?$|^shares"
)
_CUMULATIVE = re.compile(r"[ck]umul|\bcum(\b|_|ret)|since|\bitd\b|накопл|累[计計積]")
_YEAR_TO_DATE = re.compile(r"\bytd\b|year.to.date")
_IDENTIFIER = re.compile(r"(.*_)?(id|code|permno|gvkey|ticker|symbol|fundid|fundno)")
_NAMES_LISTED = 50

Place = tuple[int, int]  # a table, and a column in it


class Roles(NamedTuple):
    """A table's columns of values, those analysed by default, and the reasons."""

    table: Table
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
    return not any(is_number(row.cell(place)) for row in table.rows)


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
    dates = table.date_places()
    places = [j for j in range(len(table.names)) if j not in dates]
    closes = _quote_columns(table)
    chosen = closes or places
    notes = ["The file holds market quotes; by default only closing prices are analysed."]
    notes *= bool(closes)

    def leave_out(unwanted: list[int], what: str) -> None:
        nonlocal chosen
        dropped = set(unwanted)
        chosen = [j for j in chosen if j not in dropped]
        names = [table.names[j] for j in unwanted]
        if names := [name for name in names if not re.match(r"column \d", name)]:
            notes.append(f"{what} were left out: {', '.join(names[:_NAMES_LISTED])}.")

    leave_out([j for j in chosen if _is_label(table, j)], "Columns with no numbers")
    leave_out([j for j in chosen if _is_volume(table, j)], "Volumes")
    totals = [j for j in chosen if names_a_total(table.names[j])]
    running = [j for j in totals if _CUMULATIVE.search(table.names[j].lower())]
    if kind == "cumulative" and running and len(totals) < len(chosen):
        leave_out([j for j in chosen if j not in running], "Other columns")
    elif kind not in ("prices", "cumulative") and len(totals) < len(chosen):
        leave_out(totals, "Cumulative columns")
    return Roles(table, places, chosen, bool(closes), notes)


def _series_column(table: Table) -> int | None:
    """In the long format, the column that tells apart the rows of one date."""
    dates = table.date_places()
    times = [tuple(map(row.cell, dates)) for row in table.rows]
    if not dates or len(set(times)) == len(times):
        return None
    apart = {}
    for j, name in enumerate(table.names):
        if j not in dates and (_IDENTIFIER.fullmatch(key(name)) or _is_label(table, j)):
            labels = table.column(j).cells
            if "" not in labels and 1 < len(set(labels)) <= len(labels) / 3:
                apart[j] = len(set(zip(times, labels, strict=True))) / len(times)
    return max((j for j in apart if apart[j] >= 0.9), key=lambda j: apart[j], default=None)


def by_series(table: Table, kind: str | None, rate: str | None) -> list[Roles]:
    """The table, or in the long format, one for each series. All keep the rate's own name."""
    found = roles(table, kind)
    if (label := _series_column(table)) is None:
        return [found]
    groups: dict[Cell, list[Row]] = defaultdict(list)
    for row in table.rows:
        groups[key(row.cell(label))].append(row)
    shared = {j for j in found.places if rate is not None and key(table.names[j]) == key(rate)}
    values = [j for j in found.default if j != label and j not in shared]
    note = f"The file is in the long format: column {table.names[label]!r} names the series."
    notes = [note, *(text for text in found.notes if "no numbers" not in text)]
    places, tables = [j for j in found.places if j != label], []
    for rows in groups.values():
        series, names = text(rows[0].cell(label)), table.names.copy()
        for j in set(places) - shared:
            names[j] = series if values == [j] else f"{series} {names[j]}"
        own = table._replace(names=names, rows=rows)
        tables.append(Roles(own, places, values, found.is_quotes, notes))
    return tables


def find_name(names: Sequence[str], wanted: str) -> str:
    """A column's name as the file spells it."""
    found = [wanted] if wanted in names else [name for name in names if key(name) == key(wanted)]
    if len(found) != 1:
        known = ", ".join(map(repr, names[:_NAMES_LISTED]))
        more = f" and {len(names) - _NAMES_LISTED} more" * (len(names) > _NAMES_LISTED)
        problem = "several columns match" if found else "there is no column"
        raise Refusal(f"{problem} {wanted!r}. The columns are {known}{more}.")
    return found[0]


def choose(
    tables: list[Roles], columns: Sequence[str] | None, rate: str | None
) -> tuple[list[Place], list[Place]]:
    """The series, and the rate, which the long format has beside each of them."""
    by_name: dict[str, list[Place]] = defaultdict(list)
    for k, found in enumerate(tables):
        for j in found.places:
            by_name[found.table.names[j]].append((k, j))
    rates = [] if rate is None else by_name[find_name(list(by_name), rate)]
    if columns is None:
        chosen = [(k, j) for k, t in enumerate(tables) for j in t.default if (k, j) not in rates]
    else:
        wanted = [columns] if isinstance(columns, str) else columns
        chosen = [place for name in wanted for place in by_name[find_name(list(by_name), name)]]
    if not chosen:
        raise Refusal(" ".join(["there is no series to analyse.", *tables[0].notes]))
    used = {k for k, _ in chosen}
    return list(dict.fromkeys(chosen)), [(k, j) for k, j in rates if k in used] or rates
