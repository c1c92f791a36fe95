"""Errors that say where in a file the trouble is."""

import tangent as tg


class ReadError(tg.DataError):
    """A file, or one series in it, is ambiguous or cannot be read safely."""


def at(source: str, text: str, row: int | None = None, column: str | None = None) -> ReadError:
    """An error at a row, counted from 1 as a spreadsheet does, and a column."""
    place = (
        [source]
        + [f"row {row}"] * (row is not None)
        + [f"column {column!r}"] * (column is not None)
    )
    return ReadError(f"{', '.join(place)}: {text}")


def quoted(cell: object) -> str:
    """A cell as a message shows it."""
    return repr(str(cell)[:40])
