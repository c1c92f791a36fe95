"""Matching the rows of pandas objects by their labels."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.errors import DataError
from .data import is_array


class _Labels(NamedTuple):
    name: str
    index: Any

    def __str__(self) -> str:
        shown = ", ".join(map(str, self.index[:4])) + ", ..." * (len(self.index) > 4)
        return f"{self.name} ({shown})"

    def order_of(self, other: "_Labels") -> np.ndarray | None:
        """The other's positions of these labels; None unless it has just these."""
        if len(other.index) != len(self.index):
            return None
        if other.index.equals(self.index):
            return np.arange(len(self.index))
        if not (other.index.is_unique and self.index.is_unique):
            return None
        order = other.index.get_indexer(self.index)
        return None if (order < 0).any() else np.asarray(order)


def _mismatch(first: _Labels, second: _Labels) -> DataError:
    return DataError(
        f"The labels of {first} and of {second} differ, or repeat in another order, so their rows "
        "cannot be matched. Give them one index, or use `.to_numpy()` to match them by position."
    )


def is_labelled(value: Any) -> bool:
    """Whether it is a pandas Series or DataFrame."""
    return hasattr(value, "iloc")


def _labels_in(tree: Any, role: str) -> list[_Labels]:
    named = jax.tree_util.tree_leaves_with_path(tree, is_leaf=is_array)
    return [_Labels(role + jax.tree_util.keystr(p), a.index) for p, a in named if is_labelled(a)]


def _ordered_as(references: list[_Labels], tree: Any, role: str, *, strict: bool) -> Any:
    """Each object in the order of the first reference that has its labels."""

    def ordered(path: Any, leaf: Any) -> Any:
        if not is_labelled(leaf):
            return leaf
        own = _Labels(role + jax.tree_util.keystr(path), leaf.index)
        rivals = [other for other in references if len(other.index) == len(leaf)]
        for other in rivals:
            if (order := other.order_of(own)) is not None:
                return leaf.iloc[order]
        if strict and rivals:
            raise _mismatch(rivals[0], own)
        return leaf

    return jax.tree_util.tree_map_with_path(ordered, tree, is_leaf=is_array)


def _clashes(labels: list[_Labels]) -> Iterator[tuple[_Labels, _Labels]]:
    """The first, with each other of its length that has other labels or another order."""
    for other in labels[1:]:
        if len(other.index) == len(labels[0].index) and not other.index.equals(labels[0].index):
            yield labels[0], other


def _in_order_of(groups: _Labels, rows: _Labels, arrays: Any) -> Any:
    if (order := groups.order_of(rows)) is None:
        raise _mismatch(rows, groups)

    def ordered(leaf: Any) -> Any:
        return np.asanyarray(leaf)[order] if np.shape(leaf)[:1] == order.shape else leaf

    return jax.tree.map(ordered, arrays, is_leaf=is_array)


def aligned(y: Any, covariates: Any, groups: Any = None) -> tuple[Any, Any]:
    """In the order of the first labelled array of y, or in that of the index of some ``groups``.
    Arrays with no labels are taken to be in the order of y. A study has no y."""
    responses, others = _labels_in(y, "y"), _labels_in(covariates, "covariates")
    grouped = [_Labels("groups", groups)] * (groups is not None)
    if y is None:
        return y, _ordered_as(grouped + others, covariates, "covariates", strict=False)
    if not responses:
        is_one_sample = len(jax.tree.leaves(y, is_leaf=is_array)) == 1
        for first, other in _clashes((others + grouped) * is_one_sample):
            raise DataError(
                f"The labels of {first} and of {other} differ, and y has none to say which it "
                "follows. Give y its index, or align them first."
            )
        return y, covariates
    y = _ordered_as(responses, y, "y", strict=False)
    covariates = _ordered_as(responses, covariates, "covariates", strict=True)
    if grouped and len(groups) == len(responses[0].index):
        return _in_order_of(grouped[0], responses[0], (y, covariates))
    return y, covariates


def unpaired(y: Any) -> DataError | None:
    """The error to raise if the model pairs the rows of these `aligned` samples."""
    return next((_mismatch(*pair) for pair in _clashes(_labels_in(y, "y"))), None)
