"""Limits of size, checked before anything large is built. The manual states them."""

import tangent as tg

MOST_ROWS = 10**7
MOST_COLUMNS = 1000  # and so the most levels of a factor, and the most terms
MOST_CELLS = 10**8
MOST_OBSERVATIONS = 10**10  # the total of the frequencies


def require_rows(rows: float, what: str = "The table has") -> None:
    """Refuse too many."""
    if rows > MOST_ROWS:
        raise tg.DataError(f"{what} {rows:,.0f} rows; the limit is {MOST_ROWS:,}.")


def require_columns(columns: float, what: str = "The formula") -> None:
    """Refuse too many. The count may be a lower bound."""
    if columns > MOST_COLUMNS:
        raise tg.ModelError(
            f"{what} needs {columns:,.0f} or more columns; the limit is {MOST_COLUMNS:,}."
        )


def require_cells(rows: int, columns: float, what: str = "The design matrix") -> None:
    """Refuse too large a matrix."""
    if rows * columns > MOST_CELLS:
        raise tg.DataError(
            f"{what} would have {rows:,} rows of {columns:,.0f} columns; the limit is "
            f"{MOST_CELLS:,} cells."
        )
