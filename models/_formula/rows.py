"""Naming the row of a table that breaks a rule."""

import numpy as np

import tangent as tg


def require(valid: np.ndarray, rule: str, origins: np.ndarray | None = None) -> None:
    """Name the first row that breaks a rule. ``origins`` are the rows' places in the table."""
    if not valid.all():
        row = valid.argmin() if origins is None else origins[valid.argmin()]
        raise tg.DataError(f"Row {row} (counting from 0) is not valid: {rule}.")
