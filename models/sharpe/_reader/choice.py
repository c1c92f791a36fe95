"""Which columns were asked for."""

from collections import defaultdict
from collections.abc import Sequence

from .cells import key
from .errors import Refusal
from .roles import NAMES_LISTED, Roles

Place = tuple[int, int]  # a table, and a column in it


def find_name(names: Sequence[str], wanted: str) -> str:
    """A column's name as the file spells it."""
    found = [wanted] if wanted in names else [name for name in names if key(name) == key(wanted)]
    if len(found) != 1:
        known = ", ".join(map(repr, names[:NAMES_LISTED]))
        more = f" and {len(names) - NAMES_LISTED} more" * (len(names) > NAMES_LISTED)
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
