"""Errors that say where in a file the trouble is."""

import tangent as tg


class ReadError(tg.DataError):
    """A file, or one series in it, is ambiguous or cannot be read safely."""


class Refusal(Exception):
    """A `ReadError` that lacks the file's name. Rows count from 1, as in a spreadsheet."""

    def __init__(self, text: str, row: int | None = None, column: str | None = None) -> None:
        place = "" if row is None else f", row {row}"
        place += "" if column is None else f", column {column!r}"
        super().__init__(f"{place}: {text}")

    def in_file(self, name: str) -> ReadError:
        """The error that a user sees."""
        return ReadError(f"{name}{self}")


def quoted(cell: object) -> str:
    """A cell as a message shows it."""
    return repr(str(cell)[:40])
