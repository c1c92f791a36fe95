"""Which columns were asked for."""

from collections import defaultdict
from collections.abc import Sequence

from .cells import key
from .errors import at
from .layout import Table
from .roles import NAMES_LISTED, Roles

Place = tuple[int, int]  # a table, and a column in it


def find_name(source: str, names: Sequence[str], wanted: str) -> str:
    """A column's name as the file spells it."""
    found = [wanted] if wanted in names else [name for name in names if key(name) == key(wanted)]
    if len(found) != 1:
        known = ", ".join(map(repr, names[:NAMES_LISTED]))
        more = f" and {len(names) - NAMES_LISTED} more" * (len(names) > NAMES_LISTED)
        problem = "several columns match" if found else "there is no column"
        raise at(source, f"{problem} {wanted!r}. The columns are {known}{more}.")
    return found[0]


def choose(
    source: str, tables: list[tuple[Table, Roles]], columns: Sequence[str] | None, rate: str | None
) -> tuple[list[Place], list[Place]]:
    """The series, and the rate, which the long format has beside each of them."""
    by_name: dict[str, list[Place]] = defaultdict(list)
    for k, (table, found) in enumerate(tables):
        for j in found.places:
            by_name[table.names[j]].append((k, j))
    rates = [] if rate is None else by_name[find_name(source, list(by_name), rate)]
    if columns is None:
        chosen = [(k, j) for k, (_, found) in enumerate(tables) for j in found.default]
        chosen = [place for place in chosen if place not in rates]
    else:
        wanted = [columns] if isinstance(columns, str) else columns
        chosen = [p for name in wanted for p in by_name[find_name(source, list(by_name), name)]]
    if not chosen:
        left_out = " ".join(note for _, found in tables[:1] for note in found.notes)
        raise at(source, f"there is no series to analyse. {left_out}".strip())
    return list(dict.fromkeys(chosen)), rates
