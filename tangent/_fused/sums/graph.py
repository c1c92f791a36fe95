"""A computation as a graph that knows what each value depends on."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from enum import IntFlag
from itertools import count
from typing import Any

import numpy as np

_order = count()


class Source(IntFlag):
    """What a value is computed from."""

    CONSTANT = 0
    THETA = 1
    DATA = 2
    Y = 4
    SMOOTHLY_Y = 8  # it has a derivative in y


class Node:
    """``function(*arguments)``. An input has no function. Arguments are older than their users."""

    __slots__ = ("arguments", "dtype", "function", "order", "shape", "source")

    def __init__(
        self,
        function: Callable[..., Any] | None,
        arguments: Sequence["Node"],
        shape: Sequence[int],
        source: Source,
        dtype: Any = np.float64,
    ) -> None:
        self.function, self.arguments, self.source = function, tuple(arguments), source
        self.shape, self.dtype, self.order = tuple(shape), dtype, next(_order)

    def __lt__(self, other: "Node") -> bool:
        return self.order < other.order

    @property
    def has_theta(self) -> bool:
        """Whether it changes during a fit."""
        return Source.THETA in self.source


class Graph:
    """Makes nodes, and makes each only once."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Node] = {}

    def node(
        self,
        function: Callable[..., Any],
        *arguments: Node,
        shape: Sequence[int] = (),
        name: Hashable = None,
        dtype: Any = np.float64,
        smooth: bool = True,
    ) -> Node:
        """Nodes with the same arguments and ``name`` (by default, the function) are the same."""
        key = (function if name is None else name, arguments, tuple(shape))
        if key not in self._made:
            source = Source.CONSTANT
            for argument in arguments:
                source |= argument.source
            if not smooth:
                source &= ~Source.SMOOTHLY_Y
            self._made[key] = Node(function, arguments, shape, source, dtype)
        return self._made[key]

    def constant(self, value: Any) -> Node:
        """A known number or array."""
        dtype = getattr(value, "dtype", None) or np.asarray(value).dtype
        number = isinstance(value, np.ndarray | np.generic | int | float) and not np.ndim(value)
        name = (repr(np.asarray(value).item()), dtype) if number else id(value)
        return self.node(lambda: value, shape=np.shape(value), name=name, dtype=dtype)


def ancestors(outputs: Iterable[Node], known: Any = ()) -> list[Node]:
    """What must be computed for these nodes, in order, if the ``known`` ones are given."""
    found, pending = set(), list(outputs)
    while pending:
        node = pending.pop()
        if node not in found and node not in known:
            found.add(node)
            pending.extend(node.arguments)
    return sorted(found)


def evaluate(outputs: Sequence[Node], inputs: Iterable[tuple[Node, Any]]) -> list[Any]:
    """The values of these nodes."""
    values = dict(inputs)
    for node in ancestors(outputs, values):
        assert node.function is not None
        values[node] = node.function(*(values[argument] for argument in node.arguments))
    return [values[node] for node in outputs]
