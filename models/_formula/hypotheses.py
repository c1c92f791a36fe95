"""Combinations of the coefficients: for the test of a term, and whether one is estimable."""

import numpy as np

from .design import Design, independent_columns
from .terms import Term

_ESTIMABLE = 1e-7  # the relative part of a row that may lie outside the design's row space


def is_estimable(design: Design, full: np.ndarray) -> np.ndarray:
    """Whether each row's entries for the aliased columns follow from its others."""
    used = design.is_used | (design.columns == "Intercept")
    relation = np.linalg.lstsq(design.full[:, used], design.full[:, ~used])[0]
    gaps = np.abs(full[:, used] @ relation - full[:, ~used])
    sizes = np.abs(full[:, used]) @ np.abs(relation) + np.abs(design.full[:, ~used]).max(axis=0)
    return np.asarray((gaps <= _ESTIMABLE * sizes).all(axis=1))


def type_two(design: Design, term: Term) -> tuple[np.ndarray, np.ndarray]:
    """The places of a term's columns, and of those of the terms that do not contain it."""
    own = set(term)
    others = [places for other, places in design.terms.items() if not own <= set(other)]
    return design.terms[term], np.concatenate([np.zeros(0, int), *others])


def restrictions(design: Design, own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """L, where Lβ = 0 says that the fitted values have no part along a term's columns, once the
    others are taken out of those. With normal errors its F test is that of type II."""
    full = design.full
    for role in design.extras.keys() & {"weights", "frequencies"}:
        full = full * np.sqrt(design.numbers(role))[:, None]
    columns = full[:, np.concatenate([others, own])]
    flags = independent_columns(columns)
    basis = np.linalg.qr(columns[:, flags])[0][:, flags[: len(others)].sum() :]
    return np.asarray(basis.T @ full[:, design.is_used])
